"""Phase shifters of finite resolution."""

from typing import TYPE_CHECKING

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Layer, serializable
from sionna_hcb.backend.linalg import phasor
from sionna_hcb.backend.types import Tensor, TensorLike


@serializable
class PhaseQuantizer(Layer):
    """Round phases to the set Φ_b, the odd multiples of π/2^b. Ties go up.

    Φ_b is that of Chen, Qi and Li (arXiv:2002.06351). The gradient passes straight through, as if
    nothing were rounded. XLA is the faster mode.

    Args:
        num_bits: the resolution b, 1 to 10, or None for continuous phases. By default it is 6.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Example:
        >>> import numpy as np
        >>> phases = PhaseQuantizer(num_bits=2)(np.radians([10, -100, 190]))
        >>> np.degrees(phases.numpy()).round().tolist()
        [45.0, -135.0, -135.0]
    """

    def __init__(
        self,
        num_bits: int | None = 6,
        *,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(precision=precision, device=device, name=name, trainable=trainable)
        self.num_bits = None if num_bits is None else _checks.num_bits(num_bits)

    def call(self, x: Tensor) -> Tensor:
        """Round phases, or the phases of complex weights.

        Args:
            x: real phases in radians, or complex weights, of any shape.

        Returns:
            The rounded phases, or for complex input the weights exp(j·phase) of modulus 1, in the
            shape of `x`.
        """
        if not x.dtype.is_complex:
            return rounded(inputs.finite("x", x, self.rdtype), self.num_bits)
        x = inputs.finite("x", x, self.cdtype)
        phase = ops.angle(ops.where(x == 0, ops.ones_like(x), x))  # 0 would have no gradient
        weights = phasor(rounded(phase, self.num_bits))
        return inputs.nan_unless(inputs.is_finite(x), weights)

    if TYPE_CHECKING:

        def __call__(self, x: TensorLike) -> Tensor: ...


def rounded(phase: Tensor, num_bits: int | None) -> Tensor:
    """Return the nearest phases of Φ_b, between -π and π, with the gradient of `phase` itself."""
    if num_bits is None:
        return phase
    half = 2 ** (num_bits - 1)  # the number of steps in π
    # As in the designers, a nudge keeps rounding noise from deciding ties.
    is_double = ops.eps(phase) < 1e-9
    nudge = 1e-7 if is_double else 1e-6 * half
    index = ops.floor(phase * (half / np.pi) + nudge)
    wrapped = (index + half) % (2 * half) - half  # from -half to half - 1
    nearest = (wrapped + 0.5) * (np.pi / half)
    return ops.stop_gradient(nearest) + (phase - ops.stop_gradient(phase))
