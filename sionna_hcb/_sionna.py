"""All that reads or patches Sionna's private parts, for what it has no public way to do.

Nothing here imports Sionna. A part that has moved raises an error that says so.
"""

from collections.abc import Callable, Iterator
from typing import Any

from sionna_hcb import _stack

SPEED_OF_LIGHT = 299_792_458.0


def _private(owner: Any, *names: str) -> str:
    """The first of these names that the object has."""
    for name in names:
        if hasattr(owner, name):
            return name
    versions = " and ".join(_stack.installed(*_stack.SIONNAS).values())
    raise RuntimeError(
        f"{type(owner).__name__} of Sionna {versions} has no {names[0]}, which sionna-hcb needs; "
        "upgrade sionna-hcb, or install Sionna 1.2 or 2.2"
    )


def wavelength(panel: Any) -> float:
    return float(getattr(panel, _private(panel, "_lambda_0")))


def carrier_frequency(model: Any) -> float | None:
    """Of traced paths, of a model with 38.901's arrays, or of one of ours that was given it."""
    if hasattr(model, "synthetic_array"):
        return float(getattr(model, _private(model, "_frequency"))[0])
    panels = [array for array in arrays(model) if hasattr(array, "ant_pos")]
    if panels:
        return SPEED_OF_LIGHT / wavelength(panels[0])
    return getattr(model, "carrier_frequency", None)


def has_directive_elements(array: Any) -> bool:
    return getattr(getattr(array, "ant_pol1", None), "_pattern", "omni") != "omni"


def arrays(model: Any) -> tuple[Any, ...]:
    """A channel model's transmit and receive array, or nothing if it does not know them."""
    for owner in (model, getattr(model, "_cir_sampler", None)):
        for names in (("tx_array", "rx_array"), ("_tx_array", "_rx_array")):
            if all(hasattr(owner, name) for name in names):
                return tuple(getattr(owner, name) for name in names)
    return ()


def scenario(model: Any) -> Any:
    """That of UMi, UMa or RMa, and None for any other model."""
    is_sionnas = type(model).__module__.startswith("sionna.") and hasattr(model, "set_topology")
    return getattr(model, _private(model, "_scenario") if is_sionnas else "_scenario", None)


def topology_as_given(model: Any) -> dict[str, Any]:
    """What was last given to Sionna 2's `set_topology`, without what it drew from that."""
    state = scenario(model)
    if state is None or state.ut_loc is None:
        return {}
    names = ("ut_loc", "bs_loc", "ut_orientations", "bs_orientations", "ut_velocities")
    given = {name: getattr(state, name) for name in names}
    given |= {"in_state": state.indoor, "los": getattr(state, _private(state, "_requested_los"))}
    if getattr(state, "_in_car_explicit", False):
        given["in_car"] = state.in_car
    return given


def turn_arrays(cdl: Any, orientations: Callable[[], tuple[Any, Any]]) -> None:
    """Give each example of a CDL the (tx, rx) orientations [batch, 1, 3] of a new call.

    A CDL has one orientation for a batch, but the generator inside it takes one per example.
    """
    name = _private(cdl, "_cir_gen", "_cir_sampler")  # in Sionna 2, and in 1
    generate = getattr(cdl, name)

    def turned(*args: Any, **kwargs: Any) -> Any:
        topology = kwargs["topology"] if "topology" in kwargs else args[4]
        _private(topology, "tx_orientations")
        topology.tx_orientations, topology.rx_orientations = orientations()
        return generate(*args, **kwargs)

    vars(cdl)[name] = turned


def dataset_generator(model: Any) -> Callable[[], Iterator[Any]] | None:
    """The generator behind a `CIRDataset`, and None for any other model."""
    is_dataset = type(model).__name__ == "CIRDataset"
    return getattr(model, _private(model, "_cir_generator")) if is_dataset else None


def set_device(block: Any, device: str) -> None:
    """Sionna 2's objects keep the device that they were made for."""
    setattr(block, _private(block, "_device_str"), device)


def mark_built(block: Any) -> None:
    """Our layers have nothing to build, and are called past the `__call__` that would do so."""
    setattr(block, _private(block, "_built"), True)
