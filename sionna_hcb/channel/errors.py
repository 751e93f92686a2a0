"""Faults of the antennas that a codebook's design does not know."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar, overload

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Layer, serializable
from sionna_hcb.backend.layout import as_response, axes
from sionna_hcb.backend.linalg import phasor, scaled
from sionna_hcb.backend.types import Size, Tensor, TensorLike
from sionna_hcb.beamforming.multipath import ChannelLike, Multipath


@serializable
class HardwareErrors(Layer):
    """Turn an array's response a into D·C·a, with new errors for each example and device.

    D is diagonal: a normal phase, a log-normal gain of mean power 1, and 0 for a dead element. C
    is the mutual coupling. Give the layer to a link or a channel as `errors=`, so that training
    and data see the same errors, or call it on a channel.

    Args:
        phase_std: the standard deviation of an element's phase error, in radians, up to π. By
            default it is 0.
        gain_std_db: the standard deviation of an element's gain, in dB, up to 20. By default it
            is 0.
        dead_probability: the probability that an element passes nothing. By default it is 0.
        coupling: the matrix C, [num_ant, num_ant]. Or a number c from 0 to 1, for a symmetric
            Gaussian C in which all other elements together leak c² times the power of an element's
            own signal into it. By default there is no coupling.
        end: the arrays that have these errors, "tx", "rx" or "both". By default both do.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Example:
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
        coupling: TensorLike = 0.0,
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
        self.coupling = _checked_coupling(coupling)
        self._has_matrix = isinstance(self.coupling, np.ndarray)
        self._leak = 0.0  # the c of a coupling that is drawn
        if isinstance(self.coupling, np.ndarray):
            self._matrix = ops.table(self.coupling, self.cdtype)
        else:
            self._leak = self.coupling

    def call(self, h: Tensor | Multipath) -> Tensor | Multipath:
        """Apply newly drawn errors to a channel.

        Args:
            h: matrices [batch, num_rx_ant, num_tx_ant], a `Multipath`, or a frequency response or
                the gains `a` of an impulse response in Sionna's layout.

        Returns:
            The channel with the errors, in the same form and shape.
        """
        return self._on_paths(h) if isinstance(h, tuple) else self._on_tensor(h)

    if TYPE_CHECKING:
        # To a type checker, a `Multipath` is a sequence of tensors too.
        @overload
        def __call__(self, h: Multipath) -> Multipath: ...  # type: ignore[overload-overlap]
        @overload
        def __call__(self, h: TensorLike) -> Tensor: ...
        def __call__(self, h: ChannelLike) -> Tensor | Multipath: ...

    def _on_paths(self, paths: Multipath) -> Multipath:
        """Apply the errors to the arrays' responses, with the same errors for all paths."""
        gain, tx, rx = paths
        gain = inputs.finite("h", gain, self.cdtype)
        tx = inputs.finite("h", tx, self.cdtype)
        rx = inputs.finite("h", rx, self.cdtype)
        # [batch, antennas, paths]
        tx = self._at_end("tx", ops.matrix_transpose(tx), antenna_axis=1)
        rx = self._at_end("rx", ops.matrix_transpose(rx), antenna_axis=1)
        return Multipath(gain, ops.matrix_transpose(tx), ops.matrix_transpose(rx))

    def _on_tensor(self, h: Tensor) -> Tensor:
        """Apply the errors to matrices, or to a tensor in Sionna's layout."""
        h = inputs.finite("h", h, self.cdtype)
        x = as_response(h)
        size = axes(x)
        rest = math.prod(size.tail)
        x = ops.reshape(x, [size.batch, size.num_rx, size.rx_ant, size.num_tx, size.tx_ant, rest])
        x = self._at_end("rx", x, antenna_axis=2)
        swap_ends = [0, 3, 4, 1, 2, 5]
        x = ops.transpose(x, swap_ends)  # [batch, num_tx, tx_ant, num_rx, rx_ant, rest]
        x = self._at_end("tx", x, antenna_axis=2)
        return ops.reshape(ops.transpose(x, swap_ends), ops.dims(h))

    def _at_end(self, end: str, x: Tensor, antenna_axis: int) -> Tensor:
        """Apply the errors of one end, drawn anew along all axes before that of its antennas."""
        if self.end not in (end, "both"):
            return x
        shape = ops.dims(x)
        arrays = shape[: antenna_axis + 1]  # [..., num_ant]
        rest = math.prod(shape[antenna_axis + 1 :])
        rows = ops.reshape(x, [*arrays, rest])
        if self._has_matrix:
            if self._matrix.shape[0] != x.shape[antenna_axis]:
                remedy = f"the {end} array has {x.shape[antenna_axis]} antennas; choose an end"
                raise inputs.refuse_shape("coupling", self._matrix, remedy)
            rows = self._matrix @ rows
        elif self._leak and shape[antenna_axis] > 1:
            rows = self._drawn_coupling(arrays) @ rows
        return ops.reshape(self._drawn_diagonal(arrays)[..., None] * rows, shape)

    def _drawn_diagonal(self, shape: Sequence[Size]) -> Tensor:
        """Draw the diagonal of D, in the given shape [..., num_ant]."""
        for_phase, for_gain = ops.unstack(ops.normal([2, *shape], self.rdtype))
        is_alive = ops.cast(ops.uniform(shape, self.rdtype) >= self.dead_probability, self.rdtype)
        nepers = self.gain_std_db * math.log(10) / 20
        gain = ops.exp(nepers * for_gain - nepers**2)  # the offset makes its mean power 1
        return scaled(phasor(self.phase_std * for_phase), is_alive * gain)

    def _drawn_coupling(self, shape: Sequence[Size]) -> Tensor:
        """Draw C, [..., num_ant, num_ant], for a shape [..., num_ant]. A row has mean power 1."""
        num_ant = int(shape[-1])
        own = ops.eye(num_ant, self.cdtype)
        re, im = ops.unstack(ops.normal([2, *shape, num_ant], self.rdtype))
        leak = ops.complex(re, im)
        leak = (leak + ops.matrix_transpose(leak)) * (1 - own)  # symmetric, and of variance 4
        coupling = own + scaled(leak, self._leak / math.sqrt(4 * (num_ant - 1)))
        return scaled(coupling, 1 / math.sqrt(1 + self._leak**2))


def _checked_coupling(coupling: object) -> float | np.ndarray:
    """Check that a coupling is a number from 0 to 1 or a square matrix, and return it."""
    values = _checks.array("coupling", coupling, complex)
    if values.ndim == 0:
        return _checks.real("coupling", coupling, 0, 1)
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise _checks.refuse("coupling.shape", values.shape, "give [num_ant, num_ant]")
    return values


# What `errors=` takes: one layer, several of them as for two ends that differ, or none.
Errors = HardwareErrors | Sequence[HardwareErrors] | None

_Channel = TypeVar("_Channel", Multipath, Tensor)


def checked_errors(errors: Errors) -> Errors:
    """Check that `errors` is None, a `HardwareErrors` or a list of them, and return it."""
    layers = errors if isinstance(errors, list | tuple) else [errors]
    if errors is not None and not all(isinstance(layer, HardwareErrors) for layer in layers):
        raise _checks.refuse("errors", errors, "give HardwareErrors, or a list of them")
    return errors


def with_errors(h: _Channel, errors: Errors) -> _Channel:
    """Return a channel after each layer of `errors` in turn has been applied to it."""
    if isinstance(errors, HardwareErrors):
        return errors(h)
    for layer in errors or ():
        h = layer(h)
    return h
