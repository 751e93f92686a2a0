"""The two ends of the paper's system model, y = W_BBᴴ·W_RFᴴ·(H·F_RF·F_BB·x + noise)."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Layer, record, serializable
from sionna_hcb.backend.linalg import peak, power, product, scaled
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming.ports import Ports
from sionna_hcb.beamforming.quantizer import PhaseQuantizer
from sionna_hcb.beamforming.weights import DelayedWeights, UplinkWeights, turned
from sionna_hcb.codebook.book import Codebook, checked_codebook
from sionna_hcb.codebook.tree import antenna_weights
from sionna_hcb.design.codeword import Codeword

BeamsLike: TypeAlias = Any  # what a search or hybrid_weights returned, indices, or a Codeword


@record
class _Delays(NamedTuple):
    """In place of beams, beside given phase shifters: how delay lines turn each subcarrier."""

    turns: Tensor


class _Beamformer(Layer):
    _end: str  # the field of a search's result that holds this end's beams
    _rf: str
    _bb: str

    def _set_hardware(self, codebook: Codebook | None, num_bits: int | None) -> None:
        self.codebook = None if codebook is None else checked_codebook("codebook", codebook)
        self._ports = None if codebook is None else Ports(codebook, self.cdtype)
        if codebook is not None and num_bits not in (None, codebook.num_bits):
            remedy = f"the codebook's is {codebook.num_bits}; leave it out, or design another"
            raise _checks.refuse("num_bits", num_bits, remedy)
        num_bits = num_bits if codebook is None else codebook.num_bits
        self._quantizer = PhaseQuantizer(num_bits, **self.options)
        self.num_bits = self._quantizer.num_bits

    def _as_written(self, weights: Tensor) -> Tensor:
        """What the antennas multiply by, as the system model writes it at this end."""
        return weights

    def _converted(self, arguments: dict[str, Any]) -> dict[str, Any]:
        beams = arguments.get("beams")
        if isinstance(beams, UplinkWeights):
            remedy = "this layer would undo the users' powers; multiply by their f and w yourself"
            raise _checks.refuse("beams", "weights of the uplink", remedy)
        if hasattr(beams, self._end):
            arguments["beams"] = getattr(beams, self._end)
        elif hasattr(beams, "w_rf"):  # the weights of both ends
            own = getattr(beams, self._bb)
            given = arguments.get(self._bb)
            arguments["beams"] = None
            arguments[self._rf] = getattr(beams, self._rf)
            arguments[self._bb] = own if given is None else given
            if isinstance(beams, DelayedWeights):
                arguments["beams"] = _Delays(beams.own_turns[self._end == "rx_beam"])
        elif isinstance(beams, Codeword):
            arguments["beams"] = None
            for name, weights in ((self._rf, beams.f_rf), (self._bb, beams.f_bb[:, None])):
                arguments[name] = self._as_written(ops.constant(antenna_weights(weights)))
        return super()._converted(arguments)

    @ops.entry_point
    def stages(self, beams: BeamsLike = None, **weights: Tensor) -> tuple[Tensor, Tensor]:
        """The analog and the normalised digital matrix that a call with these arguments uses."""
        arguments = {"beams": beams, self._rf: None, self._bb: None}
        if unknown := weights.keys() - arguments.keys():
            raise TypeError(f"stages takes {', '.join(arguments)}, not {', '.join(unknown)}")
        return self._stages(*self._converted(arguments | weights).values())

    def _stages(self, beams: BeamsLike, rf: Tensor, bb: Tensor) -> tuple[Tensor, Tensor]:
        delays, beams = (beams, None) if isinstance(beams, _Delays) else (None, beams)
        if (beams is None) == (rf is None):
            raise ValueError(f"give either beams or {self._rf}, and not both")
        if beams is None:
            self._warn_of_phases(rf)
            rf = self._matrix(self._rf, rf)
            analog = ops.where(rf == 0, rf, self._quantizer(rf))
            digital = ops.eye(analog.shape[-1], self.cdtype)
            self._check_hardware(rf)
            if delays is not None:
                analog = turned(analog, ops.cast(delays.turns, self.cdtype))
        else:
            analog, digital = self._from_beams(beams)
        if bb is not None:
            bb = self._matrix(self._bb, bb)
            ports = digital.shape[-1]
            if bb.shape[-2] != ports or bb.shape[-1] > ports:
                remedy = f"give [..., {ports}, num_streams], with at most {ports} streams"
                raise inputs.refuse_shape(self._bb, bb, remedy)
            digital = product(digital, scaled(bb, 1 / peak(bb, [-2, -1])))
        column_power = ops.sum(power(product(analog, digital)), -2, keepdims=True)
        return analog, scaled(digital, ops.rsqrt(self._normalized(column_power) + 1e-20))

    def _normalized(self, column_power: Tensor) -> Tensor:
        """The power that must become 1."""
        raise NotImplementedError

    def _warn_of_phases(self, rf: Tensor) -> None:
        """Real weights can only be signs and zeros. Any other real numbers are likely phases."""
        if rf.dtype.is_complex:
            return
        known = ops.known(rf)
        if known is not None:
            sizes = np.unique(np.abs(known[known != 0]).round(6))
            if sizes.size == 1 and sizes[0] <= 1:
                return
        _checks.warn(
            f"{self._rf} is real, so only its signs count; if it holds phases, give exp(1j·phases)"
        )

    def _check_hardware(self, rf: Tensor) -> None:
        (antennas, chains) = rf.shape[-2:]
        book = self.codebook
        most = book.num_rf_chains * book.geometry.num_subarrays if book else antennas
        if chains > antennas:
            remedy = "give [..., num_ant, num_rf_chains], with no more chains than antennas"
        elif book and (antennas != book.num_ant or chains > most):
            remedy = f"the codebook's array has {book.num_ant} antennas and {most} RF chains"
        else:
            return
        raise inputs.refuse_shape(self._rf, rf, remedy)

    def _from_beams(self, beams: Tensor) -> tuple[Tensor, Tensor]:
        if self._ports is None:
            raise _checks.refuse("codebook", None, "give the layer a codebook to use beam indices")
        if not ops.is_integer(beams):
            remedy = f"give integer indices; pass your own matrix as {self._rf}=..."
            raise _checks.refuse("beams.dtype", inputs.dtype_name(beams), remedy)
        if beams.ndim == 4 and inputs.shape(beams)[1:3] == (1, 1):
            beams = beams[:, 0, 0]
        if beams.ndim not in (0, 2):
            remedy = "give one index or [batch, num_beams]; for many links use BeamformedChannel"
            raise inputs.refuse_shape("beams", beams, remedy)
        analog, digital = self._ports.stages(beams if beams.ndim else ops.reshape(beams, [1]))
        return self._as_written(analog), self._as_written(digital)

    def _matrix(self, name: str, value: Tensor) -> Tensor:
        if value.ndim < 2:
            raise inputs.refuse_shape(name, value, "give a matrix, as w[:, None]")
        return inputs.finite(name, value, self.cdtype)

    def _multiply(self, name: str, x: Tensor, matrix: Tensor, what: str) -> Tensor:
        """x @ matrix, where each matrix serves all the vectors under its leading axes."""
        lead = matrix.shape[:-2]
        size = matrix.shape[-2]
        sizes = zip(lead, x.shape, strict=False)
        clash = any(a not in (1, None, b) and b is not None for a, b in sizes)
        if x.ndim <= len(lead) or x.shape[-1] != size or clash:
            wanted = ", ".join([*(str(n or "batch") for n in lead), "...", str(size)])
            raise inputs.refuse_shape(name, x, f"give [{wanted}], {what} last")
        *outer, _ = ops.dims(x := inputs.finite(name, x, self.cdtype))
        rows = ops.reshape(x, [*outer[: len(lead)], math.prod(outer[len(lead) :]), size])
        return ops.reshape(rows @ matrix, [*outer, matrix.shape[-1]])


@serializable
class HybridPrecoder(_Beamformer):
    """Send streams as F_RF·F_BB·x, scaled so that unit-power streams radiate total power 1.

    This is the transmitter of Chen, Qi and Li (arXiv:2002.06351). XLA is the faster mode.

    Args:
        codebook: the beams that indices refer to; not needed for your own `f_rf`.
        num_bits: the resolution to which your own `f_rf` is rounded. By default it is the
            codebook's, and without a codebook the phases are continuous.

    Input:
        x: [batch, ..., num_streams].
        beams: what a search or `hybrid_weights` returned, int [batch, num_beams], one index, or a
            `Codeword`.
        f_bb: [batch, ..., num_ports, num_streams], or one matrix for all. By default each port
            carries one stream. There is a port for each sub-array and beam, or column of `f_rf`.
        f_rf: in place of `beams`, [batch, num_ant, num_rf_chains] or one matrix for all. Only its
            phases count, and a zero is no connection. It is applied as written: to aim at Ω,
            give exp(-jπnΩ).

    Output:
        [batch, ..., num_ant].

    >>> HybridPrecoder()([[1]], f_rf=[[1], [1], [-1], [1]]).numpy().real.tolist()
    [[0.5, 0.5, -0.5, 0.5]]
    """

    _end = "tx_beam"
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
        return ops.sum(column_power, -1, keepdims=True)

    def call(
        self, x: Tensor, beams: BeamsLike = None, f_bb: TensorLike = None, f_rf: TensorLike = None
    ) -> Tensor:
        weights = product(*self._stages(beams, f_rf, f_bb))
        return self._multiply("x", x, ops.matrix_transpose(weights), "streams")

    if TYPE_CHECKING:
        __call__ = call


@serializable
class HybridCombiner(_Beamformer):
    """Receive streams as W_BBᴴ·W_RFᴴ·y. Each stream keeps the noise variance of one antenna.

    With beams and no `w_bb`, the noise of the streams is also uncorrelated. The arguments are
    those of `HybridPrecoder`, and XLA is again the faster mode.

    Input:
        y: [batch, ..., num_ant].
        beams, w_bb, w_rf: as the precoder's `beams`, `f_bb` and `f_rf`. To aim `w_rf` at Ω,
            give exp(+jπnΩ).

    Output:
        [batch, ..., num_streams].

    >>> HybridCombiner()([[1, 1, -1, 1]], w_rf=[[1], [1], [-1], [1]]).numpy().real.tolist()
    [[2.0]]
    """

    _end = "rx_beam"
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
        return column_power

    def call(
        self, y: Tensor, beams: BeamsLike = None, w_bb: TensorLike = None, w_rf: TensorLike = None
    ) -> Tensor:
        weights = product(*self._stages(beams, w_rf, w_bb))
        return self._multiply("y", y, ops.conj(weights), "antennas")

    if TYPE_CHECKING:
        __call__ = call
