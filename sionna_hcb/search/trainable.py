"""Tuning a codebook's wide beams to the channels that it will meet."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Layer, serializable
from sionna_hcb.backend.kernels import beam_gains
from sionna_hcb.backend.linalg import peak, phasor, power, root, scaled, unit_norm
from sionna_hcb.backend.types import Tensor, TensorLike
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
DEFAULT_BITS = 6  # for a codebook of ideal beams
# Without noise there would be no gradient. So the noise counts as at least this share of the peak
# amplitude, which is an SNR of 40 dB.
LEAST_NOISE = 1e-2


@serializable
class TrainableCodebook(Layer):
    """A codebook whose wide beams are variables: phases behind a quantiser, and digital weights.

    The narrow beams stay as they are, since they carry the data and define success. Train it
    through `SoftSearch`, or on a loss of your own over a `BeamSweep` or this layer's output. XLA is
    the faster mode.

    Args:
        codebook: the beams to start from. Ideal beams are first built with FS-AltMin.
        num_bits: the phase shifters' resolution for a codebook of ideal beams, 6 by default. Any
            other codebook has its own.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Attributes:
        phases: the trainable phases in radians, [wide beams, num_elements, num_rf_chains].
        digital: the trainable digital weights, [wide beams, num_rf_chains, 2], as their real and
            imaginary parts.

    Example:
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
        asked_bits = DEFAULT_BITS if num_bits is None else num_bits
        bits = _checks.num_bits(codebook.num_bits or asked_bits)
        self.num_bits = bits
        self._quantizer = PhaseQuantizer(bits, **self.options)

        phases, digital = _initial_values(codebook, bits)
        self.phases = self.parameter("phases", phases)
        self.digital = self.parameter("digital", digital)

        last = codebook.levels[-1]
        self._last = last.codewords or tuple(one_chain(v, bits) for v in last.vectors)
        narrow = np.stack([codeword.vector for codeword in self._last])
        self._narrow = ops.table(antenna_weights(narrow), self.cdtype)

    def _stages(self) -> tuple[Tensor, Tensor]:
        """Return the wide beams' stages, [beams, num_elements, chains] and [beams, chains]."""
        analog = phasor(self._quantizer(self.phases))
        return analog, ops.complex(self.digital[..., 0], self.digital[..., 1])

    @ops.entry_point
    def antenna_weights(self) -> Tensor:
        """Return what the antennas multiply by, with a gradient to the variables.

        Returns:
            Complex [num_beams, num_elements], for the beams of all levels, widest first.

        Example:
            >>> import sionna_hcb as hcb
            >>> list(TrainableCodebook(hcb.design_codebook(8)).antenna_weights().shape)
            [14, 8]
        """
        analog, digital = self._stages()
        wide = unit_norm(ops.sum(analog * digital[:, None], -1), -1)
        return ops.concat([wide, self._narrow], 0)

    def call(self, x: TensorLike) -> Tensor:
        """Receive signals on every beam.

        Args:
            x: complex [..., num_elements], the signals at the antennas of one sub-array.

        Returns:
            Complex [..., num_beams], what every beam of every level receives, widest first.
        """
        x = inputs.as_tensors("x", x)
        if inputs.shape(x)[-1:] != inputs.shape(self._narrow)[-1:]:
            raise inputs.refuse_shape("x", x, f"give [..., {self._narrow.shape[-1]}]")
        return beam_gains(inputs.finite("x", x, self.cdtype), self.antenna_weights())

    if TYPE_CHECKING:
        __call__ = call

    @ops.entry_point
    def to_codebook(self) -> Codebook:
        """Return the beams as they are now, as an ordinary realisable codebook.

        Example:
            >>> import sionna_hcb as hcb
            >>> book = TrainableCodebook(hcb.design_codebook(8)).to_codebook()
            >>> [level.num_beams for level in book.levels]
            [2, 4, 8]
        """
        book = self.codebook
        analog, digital = self._stages()
        all_f_rf = antenna_weights(np.asarray(ops.known(analog)))
        all_f_bb = antenna_weights(np.asarray(ops.known(digital)))
        codewords = (
            Codeword(nearest_index(np.angle(f_rf), self.num_bits), f_bb, self.num_bits)
            for f_rf, f_bb in zip(all_f_rf, all_f_bb, strict=True)
        )
        # Each wide level takes as many of them as it has beams.
        wide = [[next(codewords) for _ in level.vectors] for level in book.levels[:-1]]
        cells = [level.cells for level in book.levels]
        settings = book.settings | {"trained": True}
        return Codebook(book.geometry, cells, [*wide, self._last], book.num_rf_chains, settings)


def _initial_values(codebook: Codebook, num_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `phases` and the `digital` weights that form a codebook's wide beams."""
    chains = codebook.num_rf_chains
    size = codebook.geometry.num_elements
    codewords: list[Codeword] = []
    for level in codebook.levels[:-1]:
        if level.codewords:
            codewords.extend(level.codewords)
        else:
            codewords.extend(fs_altmin(ideal, chains, num_bits) for ideal in level.vectors)

    phases = np.zeros((len(codewords), size, chains))
    digital = np.zeros((len(codewords), chains, 2))
    for beam, codeword in enumerate(codewords):
        chains_used = codeword.f_bb.size
        # Times √N, the weights are near 1 like the phases, and one learning rate suits both.
        f_bb = antenna_weights(codeword.f_bb) * np.sqrt(size)
        phases[beam, :, :chains_used] = np.angle(antenna_weights(codeword.f_rf))
        digital[beam, :chains_used] = np.stack([f_bb.real, f_bb.imag], axis=1)
    return phases, digital


@serializable
class SoftSearch(Layer):
    """A differentiable stand-in for the chance that `HierarchicalSearch` finds the best pair.

    At each level, a softmax of the measured amplitudes over the noise's deviation stands for the
    chance that the best pair's ancestor wins. The output is the product over the levels. The
    loss to minimise is one minus its mean. Keras is given that, so `model.fit` needs no labels.
    XLA is the faster mode.

    Args:
        tx_codebook: the transmitter's `TrainableCodebook`, or a `Codebook` that stays fixed.
        rx_codebook: the same for the receiver.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Example:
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
        self.tx_codebook = tx_codebook
        self.rx_codebook = rx_codebook
        self.tx = BeamTable(checked_codebook("tx_codebook", design_of(tx_codebook)), self.cdtype)
        self.rx = BeamTable(checked_codebook("rx_codebook", design_of(rx_codebook)), self.cdtype)
        self._depths = max(len(self.tx.sizes), len(self.rx.sizes))
        self._tx_way = _level_by_level(self.tx, self._depths)
        self._rx_way = _level_by_level(self.rx, self._depths)

    def call(self, h: ChannelLike, no: TensorLike) -> Tensor:
        """Return the soft chance that the search succeeds on each link.

        Args:
            h: the channel. It is complex [batch, num_rx_ant, num_tx_ant], a `Multipath`, or a
                frequency response [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_symbols,
                num_subcarriers] on the pilot's resource elements. The six axes of the ray
                tracer's `paths.cfr()` are a batch of one.
            no: the noise variance at each antenna, one value or [batch]. 0 is noiseless.

        Returns:
            Values between 0 and 1, as [batch] or [batch, num_rx, num_tx].
        """
        links = current_links(h, no, (self.tx_codebook, self.rx_codebook), (self.tx, self.rx))
        best_tx, best_rx = best_pair(links, self.tx, self.rx)
        chance = ops.ones_like(links.no)
        for depth in range(self._depths):
            tx, tx_place = _siblings(self.tx, self._tx_way, best_tx, depth)
            rx, rx_place = _siblings(self.rx, self._rx_way, best_rx, depth)
            chances = _chances_to_win(links, tx, rx)
            chance = chance * ops.take_each(chances, rx_place * tx.shape[-1] + tx_place)
        chance = inputs.nan_unless(links.valid, chance)
        self.add_loss(1 - ops.mean(chance))
        return ops.reshape(chance, links.shape)

    if TYPE_CHECKING:
        __call__ = call


def design_of(book: Codebook | TrainableCodebook) -> Codebook:
    """Return a codebook itself, or the one that a trainable codebook started from."""
    return book.codebook if isinstance(book, TrainableCodebook) else book


def current_links(
    h: ChannelLike,
    no: TensorLike,
    books: Sequence[Codebook | TrainableCodebook],
    tables: Sequence[BeamTable],
) -> Links:
    """Return the channel behind the (tx, rx) beams as they are now, with a gradient to them."""
    tx_book, rx_book = books
    tx, rx = tables
    weights = _current_weights(tx_book, tx), _current_weights(rx_book, rx)
    return read_links(h, no, (tx.geometry, rx.geometry), weights)


def _current_weights(book: Codebook | TrainableCodebook, table: BeamTable) -> Tensor:
    """Return the weights of a trainable codebook, or else the fixed ones of its table."""
    if isinstance(book, TrainableCodebook):
        return ops.cast(book.antenna_weights(), table.weights.dtype)
    return table.weights


def _level_by_level(table: BeamTable, num_steps: int) -> Descent:
    """Return the way down through every level, which then stays on the last."""
    last = len(table.sizes) - 1
    return Descent(table, [min(step, last) for step in range(num_steps)])


def _chances_to_win(links: Links, tx: Tensor, rx: Tensor) -> Tensor:
    """Return each pair's soft chance, [links, R·T], among beams [links, 1, T] and [links, 1, R]."""
    y = links.probe.response(tx, rx)
    y = ops.reshape(y, [-1, links.probe.num_samples, rx.shape[-1] * tx.shape[-1]])
    deviation = ops.maximum(root(links.no)[:, None, None], LEAST_NOISE * peak(y, [1, 2]))
    snr = power(scaled(y, 1 / deviation))
    amplitude = ops.sqrt(ops.sum(snr + 0.5, 1))
    return ops.softmax(LOGISTIC * amplitude)


def _siblings(table: BeamTable, way: Descent, leaf: Tensor, depth: int) -> tuple[Tensor, Tensor]:
    """Return the beams among which a leaf's ancestor competes at this depth, and its place there.

    The leaf and the place are [links], and the beams are [links, 1, siblings].
    """
    ancestors = ops.take(table.ancestors, leaf)  # [links, levels]
    last = len(table.sizes) - 1
    parent = ancestors[:, min(depth - 1, last)] if depth else ops.zeros_like(leaf)
    own = ancestors[:, min(depth, last)]
    beams = way.below(depth, parent)
    place = ops.argmax(ops.cast(beams == own[:, None], ops.int32))
    return beams[:, None], place
