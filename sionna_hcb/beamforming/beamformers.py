"""The two ends of the paper's system model, y = W_BBᴴ·W_RFᴴ·(H·F_RF·F_BB·x + noise)."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Layer, record, serializable
from sionna_hcb.backend.linalg import peak, power, product, scaled
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming.matrices import leading_axes_clash
from sionna_hcb.beamforming.ports import Ports
from sionna_hcb.beamforming.quantizer import PhaseQuantizer
from sionna_hcb.beamforming.weights import (
    DelayedWeights,
    HybridWeights,
    UplinkWeights,
    is_of_both_ends,
    turned,
)
from sionna_hcb.codebook.book import Codebook, checked_codebook
from sionna_hcb.codebook.tree import antenna_weights
from sionna_hcb.design.codeword import Codeword


class HasBeamIndices(Protocol):
    """What any search returns: the indices of the beams that it chose at both ends."""

    @property
    def tx_beam(self) -> Tensor: ...
    @property
    def rx_beam(self) -> Tensor: ...


# What a layer takes as `beams`. A tensor holds indices into the codebook's last level.
BeamsLike: TypeAlias = HasBeamIndices | HybridWeights | DelayedWeights | Codeword | TensorLike


@record
class _Delays(NamedTuple):
    """The effect of delay lines, which a call gets in place of beams, beside its phase shifters.

    Attributes:
        turns: the phasors that multiply the phase shifters,
            [batch, 1, ..., subcarriers, num_ant, chains].
    """

    turns: Tensor


class _Beamformer(Layer):
    """What the precoder and the combiner share: turning a call's arguments into two matrices."""

    _beam_field: str  # the field of a search's result that holds this end's beams
    _rf: str  # the name of this end's analog matrix, as an argument and in `HybridWeights`
    _bb: str  # the name of its digital matrix

    def _set_hardware(self, codebook: Codebook | None, num_bits: int | None) -> None:
        """Check and keep the codebook, if any, and the resolution of the phase shifters."""
        self.codebook = None if codebook is None else checked_codebook("codebook", codebook)
        self._ports = None if codebook is None else Ports(codebook, self.cdtype)
        if codebook is not None:
            if num_bits not in (None, codebook.num_bits):
                remedy = f"the codebook's is {codebook.num_bits}; leave it out, or design another"
                raise _checks.refuse("num_bits", num_bits, remedy)
            num_bits = codebook.num_bits
        self._quantizer = PhaseQuantizer(num_bits, **self.options)
        self.num_bits = self._quantizer.num_bits

    def _as_written(self, weights: Tensor) -> Tensor:
        """Turn what the antennas multiply by into the matrix that the system model writes."""
        return weights

    def _normalized(self, column_power: Tensor) -> Tensor:
        """Return the power that must become 1, given that of each stream, [..., 1, num_streams]."""
        raise NotImplementedError

    def _converted(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Take this end's indices or matrices out of `beams`, and convert all to tensors."""
        beams = arguments.get("beams")
        if isinstance(beams, UplinkWeights):
            remedy = "this layer would undo the users' powers; multiply by their f and w yourself"
            raise _checks.refuse("beams", "weights of the uplink", remedy)
        if hasattr(beams, self._beam_field):
            arguments["beams"] = getattr(beams, self._beam_field)
        elif is_of_both_ends(beams):
            arguments["beams"] = self._delays_of(beams)
            arguments[self._rf] = getattr(beams, self._rf)
            if arguments.get(self._bb) is None:
                arguments[self._bb] = getattr(beams, self._bb)
        elif isinstance(beams, Codeword):
            arguments["beams"] = None
            arguments[self._rf] = self._of_codeword(beams.f_rf)
            arguments[self._bb] = self._of_codeword(beams.f_bb[:, None])
        return super()._converted(arguments)

    def _delays_of(self, weights: HybridWeights | DelayedWeights) -> _Delays | None:
        """Return the effect of this end's delay lines, or None if the design has none."""
        if not isinstance(weights, DelayedWeights):
            return None
        f_turns, w_turns = weights.own_turns
        return _Delays(w_turns if self._rf == "w_rf" else f_turns)

    def _of_codeword(self, matrix: np.ndarray) -> Tensor:
        """Return one of a codeword's matrices as the system model writes it at this end."""
        return self._as_written(ops.constant(antenna_weights(matrix)))

    @ops.entry_point
    def stages(
        self, beams: BeamsLike | None = None, **weights: TensorLike | None
    ) -> tuple[Tensor, Tensor]:
        """Return the analog and the digital matrix that a call with these arguments would use.

        Args:
            beams: what a search or `hybrid_weights` returned, indices [batch, num_beams] into the
                codebook's last level, one such index, or a `Codeword`.
            **weights: your own matrices, under the names that a call takes. Those are `f_rf` and
                `f_bb` for the precoder, and `w_rf` and `w_bb` for the combiner.

        Returns:
            The analog matrix, [..., num_ant, num_ports], and the normalised digital matrix,
            [..., num_ports, num_streams].

        Example:
            >>> import sionna_hcb as hcb
            >>> f_rf, f_bb = hcb.HybridPrecoder().stages(f_rf=[[1], [1], [-1], [1]])
            >>> list(f_rf.shape), f_bb.numpy().real.tolist()
            ([4, 1], [[0.5]])
        """
        defaults = {"beams": beams, self._rf: None, self._bb: None}
        unknown = weights.keys() - defaults.keys()
        if unknown:
            raise TypeError(f"stages takes {', '.join(defaults)}, not {', '.join(unknown)}")
        arguments = self._converted(defaults | weights)
        return self._stages(arguments["beams"], arguments[self._rf], arguments[self._bb])

    def _stages(
        self, beams: Tensor | _Delays | None, rf: Tensor | None, bb: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Return the analog and the normalised digital matrix, for arguments that are converted."""
        delays = None
        if isinstance(beams, _Delays):
            delays = beams
            beams = None
        if beams is not None and rf is None:
            analog, digital = self._from_beams(beams)
        elif beams is None and rf is not None:
            analog, digital = self._from_phase_shifters(rf, delays)
        else:
            raise ValueError(f"give either beams or {self._rf}, and not both")
        if bb is not None:
            digital = product(digital, self._checked_digital(bb, num_ports=digital.shape[-1]))
        column_power = ops.sum(power(product(analog, digital)), -2, keepdims=True)
        return analog, scaled(digital, ops.rsqrt(self._normalized(column_power) + 1e-20))

    def _from_beams(self, beams: Tensor) -> tuple[Tensor, Tensor]:
        """Check beam indices, and return the analog and the digital matrix of their ports."""
        if self._ports is None:
            raise _checks.refuse("codebook", None, "give the layer a codebook to use beam indices")
        if not ops.is_integer(beams):
            remedy = f"give integer indices; pass your own matrix as {self._rf}=..."
            raise _checks.refuse("beams.dtype", inputs.dtype_name(beams), remedy)
        if beams.ndim == 4 and inputs.shape(beams)[1:3] == (1, 1):
            beams = beams[:, 0, 0]  # the only link of [batch, num_rx, num_tx, num_beams]
        if beams.ndim not in (0, 2):
            remedy = "give one index or [batch, num_beams]; for many links use BeamformedChannel"
            raise inputs.refuse_shape("beams", beams, remedy)
        if beams.ndim == 0:
            beams = ops.reshape(beams, [1])
        analog, digital = self._ports.stages(beams)
        return self._as_written(analog), self._as_written(digital)

    def _from_phase_shifters(self, rf: Tensor, delays: _Delays | None) -> tuple[Tensor, Tensor]:
        """Check and round a given analog matrix, and return it with an identity as digital one."""
        self._warn_of_phases(rf)
        rf = self._checked_matrix(self._rf, rf)
        analog = ops.where(rf == 0, rf, self._quantizer(rf))  # a zero is no connection
        digital = ops.eye(analog.shape[-1], self.cdtype)
        self._check_hardware(rf)
        if delays is not None:
            analog = turned(analog, ops.cast(delays.turns, self.cdtype))
        return analog, digital

    def _warn_of_phases(self, rf: Tensor) -> None:
        """Warn if an analog matrix seems to hold phases in place of weights.

        Real weights can only be signs and zeros. Any other real numbers are likely phases.
        """
        if rf.dtype.is_complex:
            return
        values = ops.known(rf)
        if values is not None:
            magnitudes = np.unique(np.abs(values[values != 0]).round(6))
            if magnitudes.size == 1 and magnitudes[0] <= 1:
                return
        _checks.warn(
            f"{self._rf} is real, so only its signs count; if it holds phases, give exp(1j·phases)"
        )

    def _check_hardware(self, rf: Tensor) -> None:
        """Check that an analog matrix can be built, on the codebook's array if there is one."""
        num_ant, chains = rf.shape[-2:]
        if chains > num_ant:
            remedy = "give [..., num_ant, num_rf_chains], with no more chains than antennas"
            raise inputs.refuse_shape(self._rf, rf, remedy)
        book = self.codebook
        if not book:
            return
        most_chains = book.num_rf_chains * book.geometry.num_subarrays
        if num_ant != book.num_ant or chains > most_chains:
            remedy = f"the codebook's array has {book.num_ant} antennas and {most_chains} RF chains"
            raise inputs.refuse_shape(self._rf, rf, remedy)

    def _checked_digital(self, bb: Tensor, num_ports: int) -> Tensor:
        """Check that a digital matrix fits the ports, and return it divided by its peak."""
        bb = self._checked_matrix(self._bb, bb)
        if bb.shape[-2] != num_ports or bb.shape[-1] > num_ports:
            remedy = f"give [..., {num_ports}, num_streams], with at most {num_ports} streams"
            raise inputs.refuse_shape(self._bb, bb, remedy)
        return scaled(bb, 1 / peak(bb, [-2, -1]))

    def _checked_matrix(self, name: str, value: Tensor) -> Tensor:
        """Check that a tensor holds finite matrices, and return it in the layer's complex type."""
        if value.ndim < 2:
            raise inputs.refuse_shape(name, value, "give a matrix, as w[:, None]")
        return inputs.finite(name, value, self.cdtype)

    def _multiply(self, name: str, x: Tensor, matrix: Tensor, last_axis: str) -> Tensor:
        """Return x @ matrix, where each matrix serves all the vectors under its leading axes.

        `x` is [*lead, ..., rows] and `matrix` is [*lead, rows, columns]. An error calls the input
        `name`, and its last axis `last_axis`.
        """
        lead = matrix.shape[:-2]
        num_rows, num_columns = matrix.shape[-2:]
        if x.ndim <= len(lead) or x.shape[-1] != num_rows or leading_axes_clash(matrix, x):
            lead_names = [str(size or "batch") for size in lead]
            wanted = ", ".join([*lead_names, "...", str(num_rows)])
            raise inputs.refuse_shape(name, x, f"give [{wanted}], {last_axis} last")
        x = inputs.finite(name, x, self.cdtype)
        outer = ops.dims(x)[:-1]
        num_vectors = math.prod(outer[len(lead) :])  # that each matrix serves
        vectors = ops.reshape(x, [*outer[: len(lead)], num_vectors, num_rows])
        return ops.reshape(vectors @ matrix, [*outer, num_columns])


@serializable
class HybridPrecoder(_Beamformer):
    """Send streams as F_RF·F_BB·x, scaled so that unit-power streams radiate total power 1.

    This is the transmitter of Chen, Qi and Li (arXiv:2002.06351). XLA is the faster mode.

    Args:
        codebook: the codebook whose beams the indices of a call refer to. By default there is none,
            and a call must bring its own matrices.
        num_bits: the resolution to which your own `f_rf` is rounded, 1 to 10. By default it is the
            codebook's, and without a codebook the phases are continuous.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Example:
        >>> precoder = HybridPrecoder()
        >>> precoder([[1]], f_rf=[[1], [1], [-1], [1]]).numpy().real.tolist()
        [[0.5, 0.5, -0.5, 0.5]]
    """

    _beam_field = "tx_beam"
    _rf = "f_rf"
    _bb = "f_bb"

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        num_bits: int | None = None,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(precision=precision, device=device, name=name, trainable=trainable)
        self._set_hardware(codebook, num_bits)

    def _normalized(self, column_power: Tensor) -> Tensor:
        return ops.sum(column_power, -1, keepdims=True)  # all streams together

    def call(
        self,
        x: Tensor,
        beams: Tensor | _Delays | None = None,
        f_bb: Tensor | None = None,
        f_rf: Tensor | None = None,
    ) -> Tensor:
        """Map streams to the antennas, through either `beams` or `f_rf`.

        Args:
            x: the streams' symbols, [batch, ..., num_streams].
            beams: what a search or `hybrid_weights` returned, indices [batch, num_beams] into the
                codebook's last level, one such index, or a `Codeword`.
            f_bb: the digital precoder, [batch, ..., num_ports, num_streams] or one matrix for all.
                There is a port for each sub-array and beam, or for each column of `f_rf`. By
                default it is the one that came with `beams`, or else each port carries one stream.
            f_rf: the analog precoder in place of `beams`, [batch, num_ant, num_rf_chains] or one
                matrix for all. Only its phases count, and a zero is no connection. It is applied as
                written, so to aim at Ω, give exp(-jπnΩ).

        Returns:
            The signal at the antennas, [batch, ..., num_ant].
        """
        analog, digital = self._stages(beams, f_rf, f_bb)
        f = product(analog, digital)  # [..., num_ant, num_streams]
        return self._multiply("x", x, ops.matrix_transpose(f), last_axis="streams")

    if TYPE_CHECKING:

        def __call__(
            self,
            x: TensorLike,
            beams: BeamsLike | None = None,
            f_bb: TensorLike | None = None,
            f_rf: TensorLike | None = None,
        ) -> Tensor: ...


@serializable
class HybridCombiner(_Beamformer):
    """Receive streams as W_BBᴴ·W_RFᴴ·y. Each stream keeps the noise variance of one antenna.

    With beams and no `w_bb`, the noise of the streams is also uncorrelated. XLA is the faster mode.

    Args:
        codebook: the codebook whose beams the indices of a call refer to. By default there is none,
            and a call must bring its own matrices.
        num_bits: the resolution to which your own `w_rf` is rounded, 1 to 10. By default it is the
            codebook's, and without a codebook the phases are continuous.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Example:
        >>> combiner = HybridCombiner()
        >>> combiner([[1, 1, -1, 1]], w_rf=[[1], [1], [-1], [1]]).numpy().real.tolist()
        [[2.0]]
    """

    _beam_field = "rx_beam"
    _rf = "w_rf"
    _bb = "w_bb"

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        num_bits: int | None = None,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(precision=precision, device=device, name=name, trainable=trainable)
        self._set_hardware(codebook, num_bits)

    def _as_written(self, weights: Tensor) -> Tensor:
        return ops.conj(weights)  # undone by the Hermitian of the system model

    def _normalized(self, column_power: Tensor) -> Tensor:
        return column_power  # each stream by itself

    def call(
        self,
        y: Tensor,
        beams: Tensor | _Delays | None = None,
        w_bb: Tensor | None = None,
        w_rf: Tensor | None = None,
    ) -> Tensor:
        """Combine the antennas' signals into streams, through either `beams` or `w_rf`.

        Args:
            y: the signal at the antennas, [batch, ..., num_ant].
            beams: what a search or `hybrid_weights` returned, indices [batch, num_beams] into the
                codebook's last level, one such index, or a `Codeword`.
            w_bb: the digital combiner, [batch, ..., num_ports, num_streams] or one matrix for all.
                There is a port for each sub-array and beam, or for each column of `w_rf`. By
                default it is the one that came with `beams`, or else each port gives one stream.
            w_rf: the analog combiner in place of `beams`, [batch, num_ant, num_rf_chains] or one
                matrix for all. Only its phases count, and a zero is no connection. Its Hermitian is
                applied, so to aim at Ω, give exp(+jπnΩ).

        Returns:
            The streams, [batch, ..., num_streams].
        """
        analog, digital = self._stages(beams, w_rf, w_bb)
        w = product(analog, digital)  # [..., num_ant, num_streams]
        return self._multiply("y", y, ops.conj(w), last_axis="antennas")

    if TYPE_CHECKING:

        def __call__(
            self,
            y: TensorLike,
            beams: BeamsLike | None = None,
            w_bb: TensorLike | None = None,
            w_rf: TensorLike | None = None,
        ) -> Tensor: ...
