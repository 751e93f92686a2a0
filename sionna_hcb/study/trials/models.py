"""The 38.901 channels that a study knows by name.

Sionna 1 and 2 differ in their defaults, so every argument that decides a result is passed.
"""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from sionna.phy.channel import gen_single_sector_topology, tr38901

from sionna_hcb import _sionna
from sionna_hcb.arrays.geometry import Geometry, uniform
from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.channel.source import Topology
from sionna_hcb.study.scenario import TR_38901
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.settings.traits import ForeignChannel, Site

SionnaArguments: TypeAlias = dict[str, Any]  # by keyword, for Sionna's untyped classes

PRECISION = "single"  # of all tensors in a study
SECTOR = np.radians(60)  # how far a base station turns away from the user, to either side
TILT = np.radians(30)  # how far a panel tilts, up or down
USER_HEIGHT = 1.5  # m

# The names that `set_topology` has for the results of `gen_single_sector_topology`.
DROP = ("ut_loc", "bs_loc", "ut_orientations", "bs_orientations", "ut_velocities", "in_state")


def named_model(study: Settings, size: int) -> tuple[ForeignChannel, Topology | None]:
    """Return Sionna's model for blocks of `size` trials, and what drops its users if it has any.

    The base station has 38.901's elements, and the user isotropic ones.
    """
    tx = uniform(study.arrays[0], "array", "")
    rx = uniform(study.arrays[1], "array", "")
    user, station = (tx, rx) if study.uplink else (rx, tx)
    link = {
        "carrier_frequency": study.carrier_frequency,
        "ut_array": _panel(user, "omni", study.carrier_frequency),
        "bs_array": _panel(station, "38.901", study.carrier_frequency),
        "direction": "uplink" if study.uplink else "downlink",
        "precision": PRECISION,
    }
    if study.traits.site:
        return _system_level(study, link, study.traits.site)
    model = _cdl(study, link)
    if not study.fixed_orientation:
        _turn_in_each_draw(model, size * study.num_users, tx, rx, study.uplink)
    return model, None


def _cdl(study: Settings, link: SionnaArguments) -> ForeignChannel:
    letter = str(study.name).removeprefix("cdl-").upper()
    return tr38901.CDL(
        letter,
        study.delay_spread,
        min_speed=study.speed,
        max_speed=study.speed,
        **link,
        **_if_taken(tr38901.CDL, spec_version=TR_38901, normalize_delays=True),
    )


def _turn_in_each_draw(
    cdl: ForeignChannel, num_links: int, tx: Geometry, rx: Geometry, uplink: bool
) -> None:
    """Make a CDL turn the station within its sector, and the user all the way round."""
    tx_yaw, rx_yaw = (np.pi, SECTOR) if uplink else (SECTOR, np.pi)

    def orientations() -> tuple[Tensor, Tensor]:
        return _orientations(num_links, tx, tx_yaw), _orientations(num_links, rx, rx_yaw)

    _sionna.turn_arrays(cdl, orientations)


def _system_level(
    study: Settings, link: SionnaArguments, site: Site
) -> tuple[ForeignChannel, Topology]:
    """Return UMi, UMa or RMa, and what drops new users for each trial, outdoors and not in cars."""
    name = str(study.name)
    kind = {"umi": tr38901.UMi, "uma": tr38901.UMa, "rma": tr38901.RMa}[name]
    surroundings: SionnaArguments
    if name == "rma":
        surroundings = {"average_street_width": 20.0, "average_building_height": 5.0}
    else:
        surroundings = {"o2i_model": "low"}
    model = kind(
        **link,
        **surroundings,
        enable_pathloss=not study.normalize,
        enable_shadow_fading=not study.normalize,
        always_generate_lsp=False,
        **_if_taken(
            kind, spec_version=TR_38901, enable_spatial_consistency=False, enable_blockage=False
        ),
    )

    def outdoors(size: int) -> dict[str, Tensor]:
        parts = gen_single_sector_topology(
            size,
            study.num_users,
            name,
            site.min_distance,
            site.inter_site_distance,
            site.station_height,
            min_ut_height=USER_HEIGHT,
            max_ut_height=USER_HEIGHT,
            indoor_probability=0.0,
            min_ut_velocity=study.speed,
            max_ut_velocity=study.speed,
            precision=PRECISION,
        )
        drop = dict(zip(DROP, parts, strict=True))
        return drop | _if_taken(model.set_topology, in_car=ops.zeros_like(drop["in_state"]))

    return model, outdoors


def _if_taken(function: Callable[..., object], **arguments: object) -> SionnaArguments:
    """Return those of the arguments that the installed Sionna's function takes.

    A Sionna that lacks one of them behaves as its value here asks.
    """
    taken = inspect.signature(function).parameters
    return {name: value for name, value in arguments.items() if name in taken}


def _orientations(size: int, array: Geometry, yaw: float) -> Tensor:
    """Return random angles (yaw, tilt, slant) of an array in radians, [size, 1, 3].

    They are uniform within ±`yaw`, and within ±`TILT` if the array has beams to tilt.
    """
    tilt = TILT if array.rows > 1 else 0
    largest = ops.constant([yaw, tilt, 0], ops.float32)
    return largest * (2 * ops.uniform([size, 1, 3], ops.float32) - 1)


def _panel(array: Geometry, pattern: str, carrier: float) -> tr38901.PanelArray:
    """Return a uniform array as Sionna's, with elements of this pattern."""
    is_dual = array.num_polarizations > 1
    polarization = "dual" if is_dual else "single"
    polarization_type = "cross" if is_dual else "V"
    return tr38901.PanelArray(
        array.rows,
        array.cols,
        polarization,
        polarization_type,
        pattern,
        carrier,
        num_cols=array.num_panels,
        element_vertical_spacing=array.vertical_spacing,
        element_horizontal_spacing=array.horizontal_spacing,
        precision=PRECISION,
    )
