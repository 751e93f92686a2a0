"""Finding the 5G LDPC code for a block, within what Sionna's encoder takes."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from sionna.phy.fec.ldpc import LDPC5GEncoder

from sionna_hcb import _checks
from sionna_hcb.link.decoder import MAX_ITERATIONS

MAX_RATE = 0.95
# The two base graphs of TS 38.212: the lowest rate of each, and the most information bits that
# Sionna gives it.
FAST_GRAPH = 1 / 3, 8448
SLOW_GRAPH = 1 / 5, 3824


def ldpc_code(
    num_bits_per_symbol: int, num_symbols: int, coderate: float, **options: Any
) -> tuple[int, Any]:
    """Return the fewest equal codewords that hold a block, and the encoder of one.

    Given the modulation, the encoder interleaves as TS 38.212 does.
    """
    lowest_rate, most_bits = FAST_GRAPH if coderate >= FAST_GRAPH[0] else SLOW_GRAPH
    for words in (count for count in range(1, num_symbols + 1) if num_symbols % count == 0):
        n = num_symbols // words * num_bits_per_symbol
        # Rounding must not take the rate past a bound that the asked rate keeps.
        k = min(
            max(round(n * coderate), math.ceil(n * lowest_rate - 1e-9)), math.floor(n * MAX_RATE)
        )
        if k <= most_bits:
            break
    try:
        encoder = LDPC5GEncoder(k, n, num_bits_per_symbol, **options)
    except ValueError as error:
        remedy = f"5G LDPC has no such code at coderate={coderate} ({error}); change either"
        raise _checks.refuse("num_symbols", num_symbols, remedy) from None
    if lost := _bits_never_recovered(encoder):
        _checks.warn(
            f"coderate={coderate:g} on {num_symbols} symbols fails even without noise: 5G LDPC "
            f"sends too few parity bits to recover {lost} of the bits that it punctures; give a "
            "lower rate or more symbols"
        )
    return words, encoder


def _bits_never_recovered(encoder: Any) -> int:
    """Return how many information bits belief propagation leaves unknown on a perfect channel.

    In each iteration, a check with a single unknown bit tells that bit.
    """
    checks = sparse.csr_matrix(encoder.pcm).astype(int)
    punctured = 2 * encoder.z
    filler = encoder.k_ldpc - encoder.k
    is_unknown = np.zeros(encoder.n_ldpc, int)
    is_unknown[:punctured] = 1
    is_unknown[punctured + encoder.n + filler :] = 1
    is_unknown[encoder.k : encoder.k_ldpc] = 0
    for _ in range(MAX_ITERATIONS):
        telling = (checks @ is_unknown == 1).astype(int)
        is_unknown[checks.T @ telling > 0] = 0
    return int(is_unknown[: encoder.k].sum())
