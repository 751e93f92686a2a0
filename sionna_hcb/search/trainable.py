"""Tuning a codebook's wide beams to the channels that it will meet."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Layer, serializable
from sionna_hcb.backend.kernels import beam_gains
from sionna_hcb.backend.linalg import peak, phasor, power, root, scaled, unit_norm
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.beamforming.quantizer import PhaseQuantizer
from sionna_hcb.codebook.book import Codebook, checked_codebook
from sionna_hcb.codebook.tree import antenna_weights
from sionna_hcb.design.codeword import Codeword, nearest_index, one_chain
from sionna_hcb.design.fs_altmin import fs_altmin
from sionna_hcb.pilots.reading import Links, read_links
from sionna_hcb.pilots.tables import BeamTable
from sionna_hcb.search.base import best_pair
from sionna_hcb.search.tree.descent import Descent

LOGISTIC = 1.7  # sigmoid(1.7·x) is close to the normal distribution function


@serializable
class TrainableCodebook(Layer):
    """A codebook whose wide beams are variables: phases behind a quantiser, and digital weights.

    The narrow beams stay as they are, since they carry the data and define success. Train it
    through `SoftSearch`, or on a loss of your own over a `BeamSweep` or this layer's output. XLA is
    the faster mode.

    Args:
        codebook: where to start. Ideal beams are first built with FS-AltMin.
        num_bits: the resolution for a codebook of ideal beams, by default 6.

    Input:
        x: [..., num_elements], the signals at the antennas of one sub-array.

    Output:
        [..., num_beams], what every beam of every level receives, widest first.

    >>> import sionna_hcb as hcb
    >>> beams = TrainableCodebook(hcb.design_codebook(8))
    >>> list(beams(np.ones((5, 8))).shape)  # levels of 2, 4 and 8 beams
    [5, 14]
    """

    def __init__(
        self,
        codebook: Codebook,
        *,
        num_bits: int | None = None,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(precision=precision, device=device, name=name, trainable=trainable)
        self.codebook = checked_codebook("codebook", codebook)
        if codebook.num_bits and num_bits not in (None, codebook.num_bits):
            remedy = f"the codebook's is {codebook.num_bits}; leave it out"
            raise _checks.refuse("num_bits", num_bits, remedy)
        bits = _checks.num_bits(codebook.num_bits or (6 if num_bits is None else num_bits))
        self.num_bits = bits
        self._quantizer = PhaseQuantizer(bits, **self.options)
        *wide, last = codebook.levels
        chains = codebook.num_rf_chains
        size = codebook.geometry.num_elements
        starts = [
            codeword
            for level in wide
            for codeword in level.codewords or (fs_altmin(v, chains, bits) for v in level.vectors)
        ]
        phases = np.zeros((len(starts), size, chains))
        digital = np.zeros((len(starts), chains, 2))
        for beam, codeword in enumerate(starts):
            # Times √N, the weights are near 1 like the phases, and one learning rate suits both.
            used = codeword.f_bb.size
            f_bb = antenna_weights(codeword.f_bb) * np.sqrt(size)
            phases[beam, :, :used] = np.angle(antenna_weights(codeword.f_rf))
            digital[beam, :used] = np.stack([f_bb.real, f_bb.imag], axis=1)
        self.phases = self.parameter("phases", phases)
        self.digital = self.parameter("digital", digital)
        self._last = last.codewords or tuple(one_chain(v, bits) for v in last.vectors)
        narrow = np.stack([codeword.vector for codeword in self._last])
        self._narrow = ops.table(antenna_weights(narrow), self.cdtype)

    def _stages(self) -> tuple[Tensor, Tensor]:
        analog = phasor(self._quantizer(self.phases))
        return analog, ops.complex(self.digital[..., 0], self.digital[..., 1])

    @ops.entry_point
    def antenna_weights(self) -> Tensor:
        """What the antennas multiply by, [num_beams, num_elements] for all levels."""
        analog, digital = self._stages()
        wide = unit_norm(ops.sum(analog * digital[:, None], -1), -1)
        return ops.concat([wide, self._narrow], 0)

    def call(self, x: Tensor) -> Tensor:
        if inputs.shape(x)[-1:] != inputs.shape(self._narrow)[-1:]:
            raise inputs.refuse_shape("x", x, f"give [..., {self._narrow.shape[-1]}]")
        return beam_gains(inputs.finite("x", x, self.cdtype), self.antenna_weights())

    if TYPE_CHECKING:
        __call__ = call

    @ops.entry_point
    def to_codebook(self) -> Codebook:
        """The beams as they are now, as an ordinary realisable codebook."""
        book = self.codebook
        stages = (antenna_weights(np.asarray(ops.known(part))) for part in self._stages())
        wide = (
            Codeword(nearest_index(np.angle(f_rf), self.num_bits), f_bb, self.num_bits)
            for f_rf, f_bb in zip(*stages, strict=True)
        )
        beams = [[next(wide) for _ in level.vectors] for level in book.levels[:-1]]
        cells = [level.cells for level in book.levels]
        settings = book.settings | {"trained": True}
        return Codebook(book.geometry, cells, [*beams, self._last], book.num_rf_chains, settings)


@serializable
class SoftSearch(Layer):
    """A differentiable stand-in for the chance that `HierarchicalSearch` finds the best pair.

    At each level, a softmax of the measured amplitudes over the noise's deviation stands for the
    chance that the best pair's ancestor wins. The output is the product over the levels. The
    loss to minimise is one minus its mean. Keras is given that, so `model.fit` needs no labels.
    XLA is the faster mode.

    Args:
        tx_codebook, rx_codebook: each a `TrainableCodebook`, or a `Codebook` that stays fixed.

    Input:
        h: [batch, rx, tx], a `Multipath`, or a frequency response in Sionna's layout.
        no: the noise variance at each antenna, one value or [batch]; 0 is noiseless.

    Output:
        [batch] or [batch, num_rx, num_tx], between 0 and 1.

    >>> import sionna_hcb as hcb
    >>> tx, rx = hcb.design_codebook(8), hcb.design_codebook(1)
    >>> h = tx.levels[-1].vectors[5].reshape(1, 1, 8)  # a path in the middle of beam 5
    >>> round(float(SoftSearch(tx, rx)(h, no=1e-4)[0]), 2)
    1.0
    """

    def __init__(
        self,
        tx_codebook: Codebook | TrainableCodebook,
        rx_codebook: Codebook | TrainableCodebook,
        *,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(precision=precision, device=device, name=name, trainable=trainable)
        self.tx_codebook, self.rx_codebook = tx_codebook, rx_codebook
        self.tx, self.rx = (
            BeamTable(checked_codebook(name, design_of(book)), self.cdtype)
            for name, book in (("tx_codebook", tx_codebook), ("rx_codebook", rx_codebook))
        )
        self._depths = max(len(self.tx.sizes), len(self.rx.sizes))
        self._tx_way, self._rx_way = (
            Descent(end, [min(depth, len(end.sizes) - 1) for depth in range(self._depths)])
            for end in (self.tx, self.rx)
        )

    def call(self, h: ChannelLike, no: Tensor) -> Tensor:
        links = current_links(h, no, (self.tx_codebook, self.rx_codebook), (self.tx, self.rx))
        best = best_pair(links, self.tx, self.rx)
        chance = ops.ones_like(links.no)
        for depth in range(self._depths):
            tx, t = _siblings(self.tx, self._tx_way, best[0], depth)
            rx, r = _siblings(self.rx, self._rx_way, best[1], depth)
            y = links.probe.response(tx, rx)
            y = ops.reshape(y, [-1, links.probe.num_samples, rx.shape[-1] * tx.shape[-1]])
            # Without noise there would be no gradient, so the SNR counts as at most 40 dB.
            deviation = ops.maximum(root(links.no)[:, None, None], 1e-2 * peak(y, [1, 2]))
            amplitude = ops.sqrt(ops.sum(power(scaled(y, 1 / deviation)) + 0.5, 1))
            chance = chance * ops.take_each(ops.softmax(LOGISTIC * amplitude), r * tx.shape[-1] + t)
        chance = inputs.nan_unless(links.valid, chance)
        self.add_loss(1 - ops.mean(chance))
        return ops.reshape(chance, links.shape)

    if TYPE_CHECKING:
        __call__ = call


def design_of(book: Codebook | TrainableCodebook) -> Codebook:
    return book.codebook if isinstance(book, TrainableCodebook) else book


def current_links(
    h: ChannelLike,
    no: Tensor,
    books: Sequence[Codebook | TrainableCodebook],
    tables: Sequence[BeamTable],
) -> Links:
    """The channel behind the (tx, rx) beams as they are now, with a gradient to trained ones."""
    tx, rx = (
        ops.cast(book.antenna_weights(), table.weights.dtype)
        if isinstance(book, TrainableCodebook)
        else table.weights
        for book, table in zip(books, tables, strict=True)
    )
    return read_links(h, no, (tables[0].geometry, tables[1].geometry), (tx, rx))


def _siblings(table: BeamTable, way: Descent, leaf: Tensor, depth: int) -> tuple[Tensor, Tensor]:
    """The beams among which a leaf's ancestor competes at this depth, and its place there."""
    line = ops.take(table.ancestors, leaf)
    last = len(table.sizes) - 1
    beams = way.below(depth, line[:, min(depth - 1, last)] if depth else ops.zeros_like(leaf))
    place = ops.argmax(ops.cast(beams == line[:, min(depth, last), None], ops.int32))
    return beams[:, None], place
