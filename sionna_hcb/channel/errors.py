"""Faults of the antennas that a codebook's design does not know."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy.typing as npt

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Layer, serializable
from sionna_hcb.backend.layout import as_response, axes
from sionna_hcb.backend.linalg import phasor, scaled
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.beamforming.multipath import ChannelLike, Multipath


@serializable
class HardwareErrors(Layer):
    """Turn an array's response a into D·C·a, with new errors for each example and device.

    D is diagonal: a normal phase, a log-normal gain of mean power 1, and 0 for a dead element. C
    is the mutual coupling. Give the layer to a link or a channel as `errors=`, so that training
    and data see the same errors, or call it on a channel.

    Args:
        phase_std: in radians.
        gain_std_db: in dB.
        dead_probability: that an element passes nothing.
        coupling: C, [num_ant, num_ant]. Or a number c, for a symmetric Gaussian C in which all
            other elements together leak c² times the power of an element's own signal into it.
        end: "tx", "rx" or "both".

    Input:
        h: [batch, num_rx_ant, num_tx_ant], a `Multipath`, or a frequency response or the gains
            `a` of an impulse response in Sionna's layout.

    Output:
        The channel in the same form.

    >>> import numpy as np
    >>> h = HardwareErrors(phase_std=0.2)(np.ones((1, 2, 8))).numpy()
    >>> bool(np.allclose(abs(h), 1)), bool(np.allclose(h, 1))
    (True, False)
    """

    def __init__(
        self,
        *,
        phase_std: float = 0.0,
        gain_std_db: float = 0.0,
        dead_probability: float = 0.0,
        coupling: float | npt.ArrayLike = 0.0,
        end: str = "both",
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(precision=precision, device=device, name=name, trainable=trainable)
        self.phase_std = _checks.radians("phase_std", phase_std, math.pi, usual=0.5)
        self.gain_std_db = _checks.real("gain_std_db", gain_std_db, 0, 20)
        self.dead_probability = _checks.real("dead_probability", dead_probability, 0, 1)
        self.end = _checks.choice("end", end, ("tx", "rx", "both"))
        self.coupling: Any = _checks.array("coupling", coupling, complex)
        self._leak = 0.0
        self._is_given = self.coupling.ndim > 0
        if not self._is_given:
            self.coupling = self._leak = _checks.real("coupling", coupling, 0, 1)
        elif self.coupling.shape != 2 * self.coupling.shape[:1]:
            raise _checks.refuse("coupling.shape", self.coupling.shape, "give [num_ant, num_ant]")
        else:
            self._matrix = ops.table(self.coupling, self.cdtype)

    def call(self, h: ChannelLike) -> Any:
        if isinstance(h, tuple):
            gain, tx, rx = (inputs.finite("h", part, self.cdtype) for part in h)
            tx, rx = (
                ops.matrix_transpose(self._at(end, ops.matrix_transpose(part), 1))
                for end, part in (("tx", tx), ("rx", rx))
            )
            return Multipath(gain, tx, rx)
        h = inputs.finite("h", h, self.cdtype)
        x = as_response(h)
        size = axes(x)
        swap = [0, 3, 4, 1, 2, 5]
        x = ops.reshape(x, [*size[:5], math.prod(size.tail)])
        x = ops.transpose(self._at("rx", x, 2), swap)
        return ops.reshape(ops.transpose(self._at("tx", x, 2), swap), ops.dims(h))

    if TYPE_CHECKING:
        __call__ = call

    def _at(self, end: str, x: Tensor, axis: int) -> Tensor:
        """With the antennas of this end on `axis`, and new errors along all axes before it."""
        if self.end not in (end, "both"):
            return x
        shape = ops.dims(x)
        rows = ops.reshape(x, [*shape[: axis + 1], math.prod(shape[axis + 1 :])])
        if self._is_given:
            if self._matrix.shape[0] != x.shape[axis]:
                remedy = f"the {end} array has {x.shape[axis]} antennas; choose an end"
                raise inputs.refuse_shape("coupling", self._matrix, remedy)
            rows = self._matrix @ rows
        elif self._leak and shape[axis] > 1:
            rows = self._drawn_coupling(shape[: axis + 1]) @ rows
        return ops.reshape(self._diagonal(shape[: axis + 1])[..., None] * rows, shape)

    def _diagonal(self, shape: Sequence[Size]) -> Tensor:
        phase, gain = ops.unstack(ops.normal([2, *shape], self.rdtype))
        nepers = self.gain_std_db * math.log(10) / 20
        alive = ops.cast(ops.uniform(shape, self.rdtype) >= self.dead_probability, self.rdtype)
        return scaled(phasor(self.phase_std * phase), alive * ops.exp(nepers * gain - nepers**2))

    def _drawn_coupling(self, shape: Sequence[Size]) -> Tensor:
        size = shape[-1]
        own = ops.eye(size, self.cdtype)
        leak = ops.complex(*ops.unstack(ops.normal([2, *shape, size], self.rdtype)))
        leak = (leak + ops.matrix_transpose(leak)) * (1 - own)  # of variance 4
        whole = own + scaled(leak, self._leak / math.sqrt(4 * (size - 1)))
        return scaled(whole, 1 / math.sqrt(1 + self._leak**2))


Errors = HardwareErrors | Sequence[HardwareErrors] | None


def checked_errors(errors: Errors) -> Errors:
    """One layer, or a pair of them for two ends that differ."""
    each = errors if isinstance(errors, list | tuple) else [errors]
    if errors is not None and not all(isinstance(layer, HardwareErrors) for layer in each):
        raise _checks.refuse("errors", errors, "give HardwareErrors, or a list of them")
    return errors


def with_errors(h: ChannelLike, errors: Errors) -> Any:
    for layer in [errors] if isinstance(errors, HardwareErrors) else errors or ():
        h = layer(h)
    return h
