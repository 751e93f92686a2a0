"""Choosing Sionna's channel estimator for the pilots of a resource grid."""

import itertools
from typing import Any

import numpy as np
from sionna.phy import nr, ofdm

from sionna_hcb import _checks

DMRS_LENGTHS = (1, 2)  # the OFDM symbols that one cover code of NR may span
CDM_GROUPS = (1, 2, 3)  # the groups that may share a symbol, taking two pilots each in turn
LEAK_TOLERANCE = 1e-4  # the most that one stream may add to another's estimate


def channel_estimator(grid: ofdm.ResourceGrid, **options: Any) -> ofdm.BaseChannelEstimator:
    """Return least squares with linear interpolation, which undoes NR's cover codes if need be."""
    if not int(grid.num_pilot_symbols):
        remedy = 'give it pilot_pattern="kronecker", or give the link perfect_csi=True'
        raise _checks.refuse("pilots of resource_grid", 0, remedy)
    is_pilot = _checks.on_host(grid.pilot_pattern.mask)[0] != 0  # [streams, symbols, subcarriers]
    pilots = _checks.on_host(grid.pilot_pattern.pilots)[0]  # [streams, pilots]
    if (is_pilot != is_pilot[0]).any():
        raise _inseparable("one stream sends data where another sends a pilot")
    most_streams_on_one_element = np.count_nonzero(pilots, axis=0).max()
    if most_streams_on_one_element <= 1:
        return ofdm.LSChannelEstimator(grid, interpolation_type="lin", **options)
    num_symbols = int(is_pilot[0].any(axis=1).sum())  # that have pilots
    for length, groups in itertools.product(DMRS_LENGTHS, CDM_GROUPS):
        if _cover_codes_separate(pilots, num_symbols, length, groups):
            further_positions = num_symbols // length - 1
            return nr.PUSCHLSChannelEstimator(
                grid, length, further_positions, groups, interpolation_type="lin", **options
            )
    raise _inseparable("streams share resource elements, and not by the cover codes of NR's DMRS")


def _cover_codes_separate(pilots: np.ndarray, num_symbols: int, length: int, groups: int) -> bool:
    """Return whether Sionna's PUSCH estimator tells the streams apart exactly.

    It averages over blocks of pilots, which span `length` symbols and two pilots of each of the
    CDM `groups`. `pilots` is [streams, pilots], spread over `num_symbols` symbols.
    """
    streams, count = pilots.shape
    if num_symbols % length or count % (num_symbols * 2 * groups):
        return False
    # [streams, positions in time, symbols of one, blocks in frequency, pilots of one]
    blocks = pilots.reshape(streams, num_symbols // length, length, -1, 2 * groups)
    inverses = np.divide(1, blocks, out=np.zeros_like(blocks), where=blocks != 0)
    # [positions, blocks, the stream that is estimated, the stream that is heard in it]
    heard = np.einsum("apsbk,cpsbk->pbac", inverses, blocks) / (2 * length)
    return bool(np.allclose(heard, np.eye(streams), atol=LEAK_TOLERANCE))


def _inseparable(cause: str) -> ValueError:
    """Return the error for a pilot pattern from which the streams cannot be estimated."""
    remedy = (
        f"the streams' channels cannot be told apart, since {cause}; give each stream pilots of "
        'its own, as pilot_pattern="kronecker" does, or give the link perfect_csi=True'
    )
    return _checks.refuse("resource_grid.pilot_pattern", "given", remedy)
