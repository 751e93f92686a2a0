"""Making the modem of a link or a study."""

from typing import Any

from sionna.phy.ofdm import ResourceGrid

from sionna_hcb.link.coding import Coding
from sionna_hcb.link.modem import Modem
from sionna_hcb.link.ofdm import OfdmModem


def make_modem(
    num_bits_per_symbol: int,
    coderate: float | None,
    num_symbols: int,
    grid: ResourceGrid | None,
    perfect_csi: bool,
    **options: Any,
) -> Modem | OfdmModem:
    """Return a modem for the resource grid, or without a grid one for blocks of `num_symbols`."""
    if grid is None:
        return Modem(Coding(num_bits_per_symbol, num_symbols, coderate, **options))
    coding = Coding(num_bits_per_symbol, int(grid.num_data_symbols), coderate, **options)
    return OfdmModem(grid, coding, perfect_csi, **options)
