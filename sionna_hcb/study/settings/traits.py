"""What a study needs to know of its channel, which it asks once and never by name again."""

from typing import Any, NamedTuple, TypeAlias

from sionna_hcb.datasets.samples import is_data
from sionna_hcb.datasets.stored import is_stored

SALEH_VALENZUELA = "saleh-valenzuela"

# A study's channel, which may be an object of any library. `Traits` says what it is.
ForeignChannel: TypeAlias = Any


class Site(NamedTuple):
    """The layout of a system-level model, in metres (TR 38.901, 7.2).

    Attributes:
        min_distance: the least distance from the base station to a user.
        inter_site_distance: the distance between base stations.
        station_height: the height of the base station.
    """

    min_distance: float
    inter_site_distance: float
    station_height: float


class Traits(NamedTuple):
    """What sort of channel a study has. The defaults describe a user's own channel model.

    Attributes:
        places_paths: whether the study draws Saleh-Valenzuela's paths from its own settings.
        keeps_fading: whether the mean power is 1 already, so that no draw is normalised.
        has_delays: False if all subcarriers see the same channel, unless beams squint.
        is_38901: whether it is one of the models of TR 38.901 that a study knows by name.
        is_cdl: whether it is one of the CDLs among those.
        site: the layout of a named system-level model, or None for any other channel.
        is_data: whether it is a fixed set of samples.
        is_stored: whether those samples are in a file or an array.
        num_trials: the default number of trials, unless it is data.
    """

    places_paths: bool = False
    keeps_fading: bool = False
    has_delays: bool = True
    is_38901: bool = False
    is_cdl: bool = False
    site: Site | None = None
    is_data: bool = False
    is_stored: bool = False
    num_trials: int = 2_000

    @classmethod
    def of(cls, channel: ForeignChannel) -> "Traits":
        """Return the traits of a checked channel, which is a full name or an object."""
        if isinstance(channel, str):
            return NAMED[channel]
        if type(channel).__name__ == "SalehValenzuela":  # whose import would load a framework
            return cls(keeps_fading=True, has_delays=bool(channel.max_delay or channel.squint))
        return cls(is_data=is_data(channel), is_stored=is_stored(channel))

    @property
    def is_users_model(self) -> bool:
        """Whether the user gave a channel model, or a function that makes one."""
        return not (self.places_paths or self.is_38901 or self.is_data)


NAMED = {
    SALEH_VALENZUELA: Traits(
        places_paths=True, keeps_fading=True, has_delays=False, num_trials=50_000
    ),
    **{f"cdl-{letter}": Traits(is_38901=True, is_cdl=True) for letter in "abcde"},
    "umi": Traits(is_38901=True, site=Site(10.0, 200.0, 10.0)),
    "uma": Traits(is_38901=True, site=Site(35.0, 500.0, 25.0)),
    "rma": Traits(is_38901=True, site=Site(35.0, 5000.0, 35.0)),
}
