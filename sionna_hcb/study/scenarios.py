"""The channels of a study, each drawn as what a search takes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sionna.phy.channel import gen_single_sector_topology
from sionna.phy.channel.tr38901 import CDL, PanelArray, UMi

from sionna_hcb.arrays.geometry import Geometry, uniform
from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.channel import cir
from sionna_hcb.channel.errors import HardwareErrors, with_errors
from sionna_hcb.channel.saleh_valenzuela import SalehValenzuela
from sionna_hcb.study.settings import ERRORS, SALEH_VALENZUELA, Study

CARRIER = 28e9
DELAY_SPREAD = 100e-9
SUBCARRIERS = [(k - 3.5) * 12.5e6 for k in range(8)]  # spread over 100 MHz
PRECISION = "single"
SECTOR = np.radians(60)  # how far a base station turns away from the user, to either side
TILT = np.radians(30)  # how far a panel tilts, up or down


def sampler(study: Study) -> Callable[[], Any]:
    draw, errors = _perfect_sampler(study), {name: getattr(study, name) for name in ERRORS}
    layer = HardwareErrors(**errors, precision=PRECISION) if any(errors.values()) else None
    return lambda: with_errors(draw(), layer)


def _perfect_sampler(study: Study) -> Callable[[], Any]:
    """Draws one chunk: paths, or a downlink's frequency response at unit mean power."""
    size = study.chunk_size
    if study.channel == SALEH_VALENZUELA:
        model = SalehValenzuela(*study.codebooks, study.num_paths, precision=PRECISION)
        return lambda: model.paths(size)
    tx, rx = (uniform(book.geometry, "array", "").whole for book in study.codebooks)
    arrays = _panel(rx, "omni"), _panel(tx, "38.901")
    if study.channel == "umi":
        model = UMi(CARRIER, "low", *arrays, "downlink", False, False, precision=PRECISION)
    else:
        letter = study.channel[-1].upper()
        model = CDL(letter, DELAY_SPREAD, CARRIER, *arrays, "downlink", precision=PRECISION)
        if not study.fixed_orientation:
            _turn_in_each_trial(model, size, tx, rx)

    def draw() -> Tensor:
        if isinstance(model, UMi):
            outdoors = {"indoor_probability": 0.0, "precision": PRECISION}
            model.set_topology(*gen_single_sector_topology(size, 1, "umi", **outdoors))
        a, tau = model(size, 1, 1.0)
        a = cir.normalized(a, cir.subcarrier_coherence(tau, SUBCARRIERS))
        return cir.first_response(a, tau, SUBCARRIERS)

    return lambda: ops.call_foreign(draw)


def _turn_in_each_trial(cdl: CDL, size: int, tx: Geometry, rx: Geometry) -> None:
    """CDL has one orientation for a batch, but the generator inside it takes one per example."""
    name = "_cir_gen" if hasattr(cdl, "_cir_gen") else "_cir_sampler"  # in Sionna 2, and in 1
    generate = getattr(cdl, name)

    def turned(*args: Any, **kwargs: Any) -> Any:
        topology = kwargs["topology"] if "topology" in kwargs else args[4]
        topology.tx_orientations = _orientations(size, tx, SECTOR)
        topology.rx_orientations = _orientations(size, rx, np.pi)
        return generate(*args, **kwargs)

    vars(cdl)[name] = turned


def _orientations(size: int, array: Geometry, yaw: float) -> Tensor:
    """[size, 1, 3], uniform in yaw, and in tilt if the array has beams to tilt."""
    reach = ops.constant([yaw, TILT if array.rows > 1 else 0, 0], ops.float32)
    return reach * (2 * ops.uniform([size, 1, 3], ops.float32) - 1)


def _panel(array: Geometry, pattern: str) -> PanelArray:
    polarization = ("single", "V") if array.num_polarizations == 1 else ("dual", "cross")
    return PanelArray(
        array.rows,
        array.cols,
        *polarization,
        pattern,
        CARRIER,
        num_cols=array.num_panels,
        element_vertical_spacing=array.vertical_spacing,
        element_horizontal_spacing=array.horizontal_spacing,
        precision=PRECISION,
    )
