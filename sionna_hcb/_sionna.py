"""All that reads or patches Sionna's private parts, for what it has no public way to do.

Nothing here imports Sionna. A part that has moved raises an error that says so.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from sionna_hcb import _stack

SionnaObject: TypeAlias = Any  # an object or a tensor of Sionna's, which has no types

SPEED_OF_LIGHT = 299_792_458.0  # in m/s
_TOPOLOGY_ARGUMENT = 4  # the place of `topology` in a call of a CDL's generator


def _private_name(owner: object, *names: str) -> str:
    """Return the first of these attribute names that an object has, or raise `RuntimeError`."""
    for name in names:
        if hasattr(owner, name):
            return name
    versions = " and ".join(_stack.installed(*_stack.SIONNAS).values())
    raise RuntimeError(
        f"{type(owner).__name__} of Sionna {versions} has no {names[0]}, which sionna-hcb needs; "
        "upgrade sionna-hcb, or install Sionna 1.2 or 2.2"
    )


def _private_value(owner: object, name: str) -> SionnaObject:
    """Return an attribute of an object, or raise `RuntimeError` if Sionna has moved it."""
    return getattr(owner, _private_name(owner, name))


def wavelength(panel: object) -> float:
    """Return the wavelength in metres that one of Sionna's 38.901 arrays was made for."""
    return float(_private_value(panel, "_lambda_0"))


def carrier_frequency(model: object) -> float | None:
    """Return the carrier frequency of a channel in Hz, or None if it does not know one.

    Traced paths know it, as do models with 38.901's arrays, and those of ours that were given it.
    """
    if hasattr(model, "synthetic_array"):  # traced paths
        return float(_private_value(model, "_frequency")[0])
    panels = [array for array in arrays(model) if hasattr(array, "ant_pos")]
    if panels:
        return SPEED_OF_LIGHT / wavelength(panels[0])
    return getattr(model, "carrier_frequency", None)


def has_directive_elements(array: object) -> bool:
    """Whether this is one of Sionna's arrays whose elements are not omnidirectional."""
    element = getattr(array, "ant_pol1", None)
    return getattr(element, "_pattern", "omni") != "omni"


def arrays(model: object) -> tuple[SionnaObject, ...]:
    """Return a channel model's transmit and receive array, or () if it does not know them."""
    for owner in (model, getattr(model, "_cir_sampler", None)):
        for tx_name, rx_name in (("tx_array", "rx_array"), ("_tx_array", "_rx_array")):
            if hasattr(owner, tx_name) and hasattr(owner, rx_name):
                return getattr(owner, tx_name), getattr(owner, rx_name)
    return ()


def scenario(model: object) -> SionnaObject:
    """Return the scenario inside a UMi, UMa or RMa model, or None for any other model."""
    is_sionnas = type(model).__module__.startswith("sionna.") and hasattr(model, "set_topology")
    if is_sionnas:
        return _private_value(model, "_scenario")
    return getattr(model, "_scenario", None)  # a user's subclass has one too


def topology_as_given(model: object) -> dict[str, SionnaObject]:
    """Return the last arguments of Sionna 2's `set_topology`, without what it drew from them."""
    state = scenario(model)
    if state is None or state.ut_loc is None:
        return {}
    names = ("ut_loc", "bs_loc", "ut_orientations", "bs_orientations", "ut_velocities")
    given = {name: getattr(state, name) for name in names}
    given["in_state"] = state.indoor
    given["los"] = _private_value(state, "_requested_los")
    if getattr(state, "_in_car_explicit", False):
        given["in_car"] = state.in_car
    return given


def turn_arrays(cdl: object, orientations: Callable[[], tuple[object, object]]) -> None:
    """Patch a CDL so that the arrays of each example have an orientation of their own.

    At each draw, `orientations` returns the transmitters' and the receivers', each [batch, 1, 3].
    A CDL has one orientation for a batch, but the generator inside it takes one per example.
    """
    name = _private_name(cdl, "_cir_gen", "_cir_sampler")  # in Sionna 2, and in 1
    generate = getattr(cdl, name)

    def turned(*args: SionnaObject, **kwargs: SionnaObject) -> SionnaObject:
        topology = kwargs["topology"] if "topology" in kwargs else args[_TOPOLOGY_ARGUMENT]
        _private_name(topology, "tx_orientations")  # only checks that it is still there
        topology.tx_orientations, topology.rx_orientations = orientations()
        return generate(*args, **kwargs)

    # This goes past `setattr`, with which PyTorch refuses a function in the place of a module.
    vars(cdl)[name] = turned


def dataset_generator(model: object) -> Callable[[], Iterator[SionnaObject]] | None:
    """Return the generator behind a `CIRDataset`, or None for any other model."""
    is_dataset = type(model).__name__ == "CIRDataset"
    return _private_value(model, "_cir_generator") if is_dataset else None


def set_device(block: object, device: str) -> None:
    """Set the device of a Sionna 2 object, which would otherwise keep the one it was made for."""
    setattr(block, _private_name(block, "_device_str"), device)


def mark_built(block: object) -> None:
    """Mark one of our layers as built.

    They have nothing to build, and are called past the `__call__` of Sionna's that would do so.
    """
    setattr(block, _private_name(block, "_built"), True)
