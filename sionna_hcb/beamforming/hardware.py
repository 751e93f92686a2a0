"""Reading the arguments that describe the hardware of a link's two ends."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, TypeVar

from sionna_hcb import _checks
from sionna_hcb.backend.types import Size
from sionna_hcb.beamforming.analog import Shifters

_Value = TypeVar("_Value")

# One value for both ends, or a tuple or list with one for each.
PerEnd: TypeAlias = _Value | Sequence[_Value]


class AskedHardware(NamedTuple):
    """The hardware of one end as the caller gave it, before any check.

    Attributes:
        num_ant: the antennas that the channel has at this end.
        num_rf_chains, num_bits, sub_connected, num_subarrays: meant for the fields of `Shifters`.
    """

    num_ant: Size
    num_rf_chains: object
    num_bits: object
    sub_connected: object
    num_subarrays: object

    def checked(self, num_streams: int) -> Shifters:
        """Check that this hardware can be built and can carry the streams, and return it."""
        num_ant = self.num_ant
        chains = _checks.num_rf_chains(self.num_rf_chains)
        if chains > num_ant:
            remedy = (
                f"an end has {num_ant} antennas; give no more chains, as (tx chains, rx chains)"
            )
            raise _checks.refuse("num_rf_chains", chains, remedy)
        if num_streams > chains:
            remedy = f"an end has {chains} RF chains; give no more"
            raise _checks.refuse("num_streams", num_streams, remedy)
        if self.sub_connected and num_ant % chains:
            remedy = f"sub-connected, give a divisor of {num_ant}"
            raise _checks.refuse("num_rf_chains", chains, remedy)
        subarrays = _checks.integer("num_subarrays", self.num_subarrays, 1, chains)
        if num_ant % subarrays or chains % subarrays:
            remedy = f"give a divisor of an end's {num_ant} antennas and of its {chains} RF chains"
            raise _checks.refuse("num_subarrays", subarrays, remedy)
        bits = None if self.num_bits is None else _checks.num_bits(self.num_bits)
        return Shifters(chains, bits, bool(self.sub_connected), subarrays)


def both_ends_of(name: str, value: object) -> tuple[object, object]:
    """Return the argument `name` as (transmitter's, receiver's), from one value or a pair."""
    if not isinstance(value, tuple | list):
        return value, value
    if len(value) != 2:
        raise _checks.refuse(name, value, "give one value, or (transmitter's, receiver's)")
    return value[0], value[1]


def hardware_of_ends(
    num_ant: tuple[Size, Size],
    num_rf_chains: object,
    num_bits: object,
    sub_connected: object,
    num_subarrays: object,
) -> tuple[AskedHardware, AskedHardware]:
    """Sort arguments, which are each one value or a pair, into the transmitter's and receiver's."""
    tx_ant, rx_ant = num_ant
    tx_chains, rx_chains = both_ends_of("num_rf_chains", num_rf_chains)
    tx_bits, rx_bits = both_ends_of("num_bits", num_bits)
    tx_sub_connected, rx_sub_connected = both_ends_of("sub_connected", sub_connected)
    tx_subarrays, rx_subarrays = both_ends_of("num_subarrays", num_subarrays)
    return (
        AskedHardware(tx_ant, tx_chains, tx_bits, tx_sub_connected, tx_subarrays),
        AskedHardware(rx_ant, rx_chains, rx_bits, rx_sub_connected, rx_subarrays),
    )
