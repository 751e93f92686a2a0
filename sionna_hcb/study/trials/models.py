"""The 38.901 channels that a study knows by name.

Sionna 1 and 2 differ in their defaults, so every argument that decides a result is passed.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from sionna.phy.channel import gen_single_sector_topology, tr38901

from sionna_hcb import _sionna
from sionna_hcb.arrays.geometry import Geometry, uniform
from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.channel.source import Topology
from sionna_hcb.study.scenario import TR_38901
from sionna_hcb.study.settings.table import Settings

PRECISION = "single"
SECTOR = np.radians(60)  # how far a base station turns away from the user, to either side
TILT = np.radians(30)  # how far a panel tilts, up or down
USER_HEIGHT = 1.5
DROP = ("ut_loc", "bs_loc", "ut_orientations", "bs_orientations", "ut_velocities", "in_state")


def named_model(study: Settings, size: int) -> tuple[Any, Topology | None]:
    """The base station has 38.901's elements, and the user isotropic ones."""
    tx, rx = (uniform(array, "array", "") for array in study.arrays)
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
    model = tr38901.CDL(
        str(study.name)[-1].upper(),
        study.delay_spread,
        min_speed=study.speed,
        max_speed=study.speed,
        **link,
        **_if_taken(tr38901.CDL, spec_version=TR_38901, normalize_delays=True),
    )
    if not study.fixed_orientation:
        size = size * study.num_users
        tx_yaw, rx_yaw = (np.pi, SECTOR) if study.uplink else (SECTOR, np.pi)
        _sionna.turn_arrays(
            model, lambda: (_orientations(size, tx, tx_yaw), _orientations(size, rx, rx_yaw))
        )
    return model, None


def _system_level(
    study: Settings, link: dict[str, Any], site: tuple[float, ...]
) -> tuple[Any, Topology]:
    """With a new user in each trial, who is outdoors and not in a car."""
    name = str(study.name)
    kind = {"umi": tr38901.UMi, "uma": tr38901.UMa, "rma": tr38901.RMa}[name]
    streets = {"average_street_width": 20.0, "average_building_height": 5.0}
    model = kind(
        **link,
        **(streets if name == "rma" else {"o2i_model": "low"}),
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
            *site,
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


def _if_taken(function: Callable[..., Any], **arguments: Any) -> dict[str, Any]:
    """Those that this Sionna has. One that lacks an argument behaves as these values ask."""
    taken = inspect.signature(function).parameters
    return {name: value for name, value in arguments.items() if name in taken}


def _orientations(size: int, array: Geometry, yaw: float) -> Tensor:
    """[size, 1, 3], uniform in yaw, and in tilt if the array has beams to tilt."""
    reach = ops.constant([yaw, TILT if array.rows > 1 else 0, 0], ops.float32)
    return reach * (2 * ops.uniform([size, 1, 3], ops.float32) - 1)


def _panel(array: Geometry, pattern: str, carrier: float) -> Any:
    polarization = ("single", "V") if array.num_polarizations == 1 else ("dual", "cross")
    return tr38901.PanelArray(
        array.rows,
        array.cols,
        *polarization,
        pattern,
        carrier,
        num_cols=array.num_panels,
        element_vertical_spacing=array.vertical_spacing,
        element_horizontal_spacing=array.horizontal_spacing,
        precision=PRECISION,
    )
