"""What a study needs to know of its channel, which it asks once and never by name again."""

from typing import Any, NamedTuple

from sionna_hcb.datasets.samples import is_data
from sionna_hcb.datasets.stored import is_stored

SALEH_VALENZUELA = "saleh-valenzuela"


class Traits(NamedTuple):
    """The defaults are those of a user's own channel model.

    Attributes:
        places_paths: the study draws paths of its own, as its settings describe them.
        keeps_fading: the mean power is 1 already, so no draw is normalised.
        has_delays: False if all subcarriers see the same channel, unless beams squint.
        is_38901, is_cdl: it is one of the named models of that report, and one of its CDLs.
        site: of a named system-level model, the least distance to a user, the distance between
            sites and the height of the station, in metres (TR 38.901, 7.2).
        is_data, is_stored: it is a fixed set of samples, and one in a file or an array.
        num_trials: by default, unless it is data.
    """

    places_paths: bool = False
    keeps_fading: bool = False
    has_delays: bool = True
    is_38901: bool = False
    is_cdl: bool = False
    site: tuple[float, float, float] | None = None
    is_data: bool = False
    is_stored: bool = False
    num_trials: int = 2_000

    @classmethod
    def of(cls, channel: Any) -> "Traits":
        if isinstance(channel, str):
            return NAMED[channel]
        if type(channel).__name__ == "SalehValenzuela":  # whose import would load a framework
            return cls(keeps_fading=True, has_delays=bool(channel.max_delay or channel.squint))
        return cls(is_data=is_data(channel), is_stored=is_stored(channel))

    @property
    def is_users_model(self) -> bool:
        return not (self.places_paths or self.is_38901 or self.is_data)


NAMED = {
    SALEH_VALENZUELA: Traits(
        places_paths=True, keeps_fading=True, has_delays=False, num_trials=50_000
    ),
    **{f"cdl-{letter}": Traits(is_38901=True, is_cdl=True) for letter in "abcde"},
    "umi": Traits(is_38901=True, site=(10.0, 200.0, 10.0)),
    "uma": Traits(is_38901=True, site=(35.0, 500.0, 25.0)),
    "rma": Traits(is_38901=True, site=(35.0, 5000.0, 35.0)),
}
