"""Sionna's LDPC decoder, made to stop early.

It leaves a codeword alone once its parity checks hold. It also does so once no bit changes between
two checks, as happens far below the waterfall.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder, LDPCBPDecoder

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.cells import padded

MAX_ITERATIONS = 20  # Sionna's default
BETWEEN_CHECKS = 4  # iterations between two looks at the parity checks
MESSAGES_AT_ONCE = 2**18  # so that the codewords of one group stay in a CPU's cache
MIN_GROUP = 8  # codewords
SURE_LLR = 4.0  # a larger |LLR| adds no more than this to a codeword's reliability


class ParityChecks(Tables):
    """The checks of a parity-check matrix `pcm`, [checks, n], kept as the bits that each adds."""

    def __init__(self, pcm: np.ndarray | sparse.spmatrix) -> None:
        super().__init__()
        rows = sparse.csr_matrix(pcm)
        bits_of_checks = padded(np.split(rows.indices, rows.indptr[1:-1]))
        # The padding, -1, becomes the index of a zero that `hold` puts before the first bit.
        self._bits = ops.table(bits_of_checks + 1, ops.int32)

    def hold(self, bits: Tensor) -> Tensor:
        """Return whether all checks hold, [codewords], for bits [codewords, n]."""
        bits = ops.matrix_transpose(ops.cast(bits, ops.int32))
        bits = ops.concat([ops.zeros_like(bits[:1]), bits], 0)  # [1 + n, codewords]
        sums = ops.sum(ops.take(bits, self._bits), 1)  # [checks, codewords]
        return ops.all(sums % 2 == 0, 0)


class _StoppingEarly(LDPCBPDecoder):
    """Belief propagation on groups of codewords, each of which ends when all of its own are done.

    A compiled graph cannot shrink its batch. So codewords of like reliability are grouped instead.
    """

    def __init__(self, pcm: np.ndarray | sparse.spmatrix, **options: Any) -> None:
        super().__init__(pcm, **options)
        self._checks = ParityChecks(pcm)
        nearest_power_of_two = 2 ** round(math.log2(MESSAGES_AT_ONCE / self.num_edges))
        self._group_size = max(MIN_GROUP, nearest_power_of_two)
        self._decode = ops.graph_when_eager(self._in_groups)

    def call(self, llr: Tensor, **_: object) -> tuple[Tensor, None]:
        """Return the bits of LLRs [codewords, n], and None in place of the decoder's state."""
        return self._decode(llr), None

    def _in_groups(self, llr: Tensor) -> Tensor:
        """Decode the codewords in the order of their reliability, and return them in their own."""
        reliability = ops.sum(ops.minimum(ops.abs(llr), SURE_LLR), 1)
        order = ops.argsort(reliability)

        def decode_group(places: Tensor) -> list[Tensor]:
            return [self._decoded(ops.take(llr, ops.take(order, places)))]

        num_words = ops.dims(llr)[0]
        result_specs = [(llr.dtype, self.num_vns)]
        (bits,) = ops.in_parts(decode_group, num_words, self._group_size, result_specs)
        return ops.take(bits, ops.argsort(order))

    def _decoded(self, llr: Tensor) -> Tensor:
        """Return the bits of one group, iterating until all its codewords are done."""
        iterate = super().call

        def goes_on(bits: Tensor, messages: Tensor, is_done: Tensor) -> Tensor:
            return ~ops.all(is_done)

        def step(bits: Tensor, messages: Tensor, is_done: Tensor) -> tuple[Tensor, ...]:
            new_bits, messages = iterate(llr, num_iter=BETWEEN_CHECKS, msg_v2c=messages)
            new_bits = ops.where(is_done[:, None], bits, ops.reshape(new_bits, ops.dims(bits)))
            is_codeword = self._checks.hold(new_bits)
            is_unchanged = ops.all(new_bits == bits, 1)
            return new_bits, messages, is_codeword | is_unchanged

        _, first_messages = iterate(llr, num_iter=0)
        none_done = ops.zeros(ops.dims(llr)[:1]) > 0
        undecided = ops.zeros_like(llr) - 1  # which differs from any first decision
        most_steps = MAX_ITERATIONS // BETWEEN_CHECKS
        bits, _, _ = ops.repeat_while(
            goes_on, step, most_steps, undecided, first_messages, none_done
        )
        return bits


class Decoder(LDPC5GDecoder, _StoppingEarly):
    """Sionna's 5G LDPC decoder, with belief propagation that stops early.

    In this order of bases, Sionna undoes the rate matching and then calls `_StoppingEarly`.
    """

    def __init__(self, encoder: LDPC5GEncoder, **options: Any) -> None:
        # The same rule as the default, boxplus-phi, in fewer operations.
        options |= {"cn_update": "boxplus", "return_state": True}
        num_filler = encoder.k_ldpc - encoder.k
        num_punctured = 2 * encoder.z
        sendable = encoder.n_ldpc - num_filler - num_punctured
        # Where every parity bit is sent there is nothing to prune, and Sionna 1 would prune all.
        super().__init__(encoder, prune_pcm=bool(encoder.n < sendable), **options)

    def call(self, llr: Tensor) -> Tensor:  # type: ignore[override]
        """Return the information bits [codewords, k] of LLRs [codewords, n]."""
        bits, _ = super().call(llr)
        return bits
