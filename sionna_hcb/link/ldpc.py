"""Finding the 5G LDPC code for a block, within what Sionna's encoder takes."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sionna.phy.fec.ldpc import LDPC5GEncoder

from sionna_hcb import _checks
from sionna_hcb.link.decoder import MAX_ITERATIONS

MAX_RATE = 0.95
ROUNDING = 1e-9  # by which a number of bits may pass an integer, and still count as that integer


class BaseGraph(NamedTuple):
    """The limits of one of the two base graphs of TS 38.212.

    Attributes:
        lowest_rate: its lowest code rate.
        most_bits: the most information bits that Sionna gives one of its codewords.
    """

    lowest_rate: float
    most_bits: int


HIGH_RATE_GRAPH = BaseGraph(lowest_rate=1 / 3, most_bits=8448)
LOW_RATE_GRAPH = BaseGraph(lowest_rate=1 / 5, most_bits=3824)


def ldpc_code(
    num_bits_per_symbol: int, num_symbols: int, coderate: float, **options: Any
) -> tuple[int, LDPC5GEncoder]:
    """Return the fewest equal codewords that hold a block, and the encoder of one.

    Given the modulation, the encoder interleaves as TS 38.212 does.
    """
    num_words, k, n = _split_into_codewords(num_bits_per_symbol, num_symbols, coderate)
    try:
        encoder = LDPC5GEncoder(k, n, num_bits_per_symbol, **options)
    except ValueError as error:
        remedy = f"5G LDPC has no such code at coderate={coderate} ({error}); change either"
        raise _checks.refuse("num_symbols", num_symbols, remedy) from None
    lost = _bits_never_recovered(encoder)
    if lost:
        _checks.warn(
            f"coderate={coderate:g} on {num_symbols} symbols fails even without noise: 5G LDPC "
            f"sends too few parity bits to recover {lost} of the bits that it punctures; give a "
            "lower rate or more symbols"
        )
    return num_words, encoder


def _split_into_codewords(
    num_bits_per_symbol: int, num_symbols: int, coderate: float
) -> tuple[int, int, int]:
    """Return the fewest codewords that share the symbols equally, and the k and n of each."""
    graph = HIGH_RATE_GRAPH if coderate >= HIGH_RATE_GRAPH.lowest_rate else LOW_RATE_GRAPH
    divisors = (count for count in range(1, num_symbols + 1) if num_symbols % count == 0)
    for num_words in divisors:
        n = num_symbols // num_words * num_bits_per_symbol
        # Rounding must not take the rate past a bound that the asked rate keeps.
        least_k = math.ceil(n * graph.lowest_rate - ROUNDING)
        most_k = math.floor(n * MAX_RATE)
        k = min(max(round(n * coderate), least_k), most_k)
        if k <= graph.most_bits:
            break
    return num_words, k, n


def _bits_never_recovered(encoder: LDPC5GEncoder) -> int:
    """Return how many information bits belief propagation leaves unknown on a perfect channel.

    In each iteration, a check with a single unknown bit tells that bit.
    """
    checks = sparse.csr_matrix(encoder.pcm).astype(int)
    num_punctured = 2 * encoder.z
    num_filler = encoder.k_ldpc - encoder.k
    end_of_sent = num_punctured + encoder.n + num_filler
    is_unknown = np.zeros(encoder.n_ldpc, int)
    is_unknown[:num_punctured] = 1
    is_unknown[end_of_sent:] = 1
    is_unknown[encoder.k : encoder.k_ldpc] = 0  # the filler bits
    for _ in range(MAX_ITERATIONS):
        has_one_unknown = (checks @ is_unknown == 1).astype(int)
        is_unknown[checks.T @ has_one_unknown > 0] = 0
    return int(is_unknown[: encoder.k].sum())
