"""Sionna's LDPC decoder, which leaves a block alone once its parity checks hold.

So it does once no bit changes between two checks, as happens far below the waterfall.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPCBPDecoder

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.cells import padded

MAX_ITERATIONS = 20  # Sionna's default
BETWEEN_CHECKS = 4  # iterations
MESSAGES_AT_ONCE = 2**18  # so that the blocks of one group stay in a CPU's cache
MIN_GROUP = 8


class ParityChecks(Tables):
    def __init__(self, pcm: Any) -> None:
        super().__init__()
        rows = sparse.csr_matrix(pcm)
        bits = padded(np.split(rows.indices, rows.indptr[1:-1]))
        self._bits = ops.table(bits + 1, ops.int32)  # with a zero in front of the first

    def hold(self, bits: Tensor) -> Tensor:
        """[blocks], for bits [blocks, n]."""
        bits = ops.matrix_transpose(ops.cast(bits, ops.int32))
        bits = ops.concat([ops.zeros_like(bits[:1]), bits], 0)
        return ops.all(ops.sum(ops.take(bits, self._bits), 1) % 2 == 0, 0)


class _StoppingEarly(LDPCBPDecoder):
    """Belief propagation on groups of blocks, each of which ends when all its blocks are done.

    A compiled graph cannot shrink its batch. So blocks of like reliability are grouped instead.
    """

    def __init__(self, pcm: Any, **options: Any) -> None:
        super().__init__(pcm, **options)
        self._checks = ParityChecks(pcm)
        self._group = max(MIN_GROUP, 2 ** round(math.log2(MESSAGES_AT_ONCE / self.num_edges)))
        self._decode = ops.graph_when_eager(self._in_groups)

    def call(self, llr: Tensor, **_: Any) -> tuple[Tensor, None]:
        return self._decode(llr), None

    def _in_groups(self, llr: Tensor) -> Tensor:
        order = ops.argsort(ops.sum(ops.minimum(ops.abs(llr), 4.0), 1))
        (bits,) = ops.in_parts(
            lambda places: [self._decoded(ops.take(llr, ops.take(order, places)))],
            ops.dims(llr)[0],
            self._group,
            [(llr.dtype, self.num_vns)],
        )
        return ops.take(bits, ops.argsort(order))

    def _decoded(self, llr: Tensor) -> Tensor:
        iterate = super().call

        def goes_on(bits: Tensor, messages: Tensor, is_done: Tensor) -> Tensor:
            return ~ops.all(is_done)

        def step(bits: Tensor, messages: Tensor, is_done: Tensor) -> tuple[Tensor, ...]:
            new, messages = iterate(llr, num_iter=BETWEEN_CHECKS, msg_v2c=messages)
            new = ops.where(is_done[:, None], bits, ops.reshape(new, ops.dims(bits)))
            return new, messages, self._checks.hold(new) | ops.all(new == bits, 1)

        messages = iterate(llr, num_iter=0)[1]
        none_done = ops.zeros(ops.dims(llr)[:1]) > 0
        most = MAX_ITERATIONS // BETWEEN_CHECKS
        return ops.repeat_while(goes_on, step, most, ops.zeros_like(llr) - 1, messages, none_done)[
            0
        ]


class Decoder(LDPC5GDecoder, _StoppingEarly):
    """In this order of bases, Sionna undoes the rate matching and then calls the class above."""

    def __init__(self, encoder: Any, **options: Any) -> None:
        # The same rule as the default, boxplus-phi, in fewer operations.
        options |= {"cn_update": "boxplus", "return_state": True}
        # Where every parity bit is sent there is nothing to prune, and Sionna 1 would prune all.
        sendable = encoder.n_ldpc - (encoder.k_ldpc - encoder.k) - 2 * encoder.z
        super().__init__(encoder, prune_pcm=bool(encoder.n < sendable), **options)

    def call(self, llr: Tensor) -> Any:  # type: ignore[override]
        return super().call(llr)[0]
