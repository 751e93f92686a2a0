"""The gains of given paths, and the step that moves their directions to fit better.

All samples share the directions, and each has its own gains.
"""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, power, scaled
from sionna_hcb.backend.types import Tensor
from sionna_hcb.estimation.sensing import Sensing

MAX_STEP = 0.25  # beamwidths
DAMPING = 1e-3  # of the curvature's diagonal, as in Levenberg and Marquardt's method
LEAST_POWER = 1e-12  # of a path, since 0 marks an empty place


class Paths(NamedTuple):
    """The paths found so far. Their *room* is the number of places, which need not all be filled.

    Attributes:
        tx, rx: [links, room], the points of each end's grid.
        offset: [links, room, tx axes + rx axes], from those points, in beamwidths.
        power: [links, room], that of each gain's prior, and 0 for an empty place.
        turn: [links], the phase from pilot to pilot, which all paths of a link share.
    """

    tx: Tensor
    rx: Tensor
    offset: Tensor
    power: Tensor
    turn: Tensor

    @property
    def num_paths(self) -> Tensor:
        """The number of filled places, [links]. They are the first."""
        return ops.sum(ops.cast(self.power > 0, ops.int32), 1)

    def with_room(self, room: int) -> "Paths":
        """Return the same paths, with empty places added up to `room`."""

        def padded(x: Tensor) -> Tensor:
            links, size, *axes = ops.dims(x)
            return ops.concat([x, ops.zeros([links, room - size, *axes], x.dtype)], 1)

        return Paths(
            padded(self.tx), padded(self.rx), padded(self.offset), padded(self.power), self.turn
        )


class Fit(NamedTuple):
    """The gains of some paths, and all that follows from them.

    Attributes:
        gain: [links, room, samples].
        residual: [links, samples, measurements], what the paths leave unexplained.
        misfit: [links], the summed power of the residual.
        power: [links, room], the power that each path has learned.
        signatures: [links, room, measurements].
        slopes: [links, room, axes, measurements], the signatures' derivatives by the offsets.
        covariance: [links, room, room], that of the gains, over the noise.
    """

    gain: Tensor
    residual: Tensor
    misfit: Tensor
    power: Tensor
    signatures: Tensor
    slopes: Tensor
    covariance: Tensor


def offsets(sensing: Sensing, paths: Paths) -> tuple[Tensor, Tensor]:
    """Return the transmitter's and the receiver's offsets, each [links, room, its axes]."""
    split = sensing.tx.num_axes
    return paths.offset[..., :split], paths.offset[..., split:]


def responses(sensing: Sensing, paths: Paths) -> tuple[Tensor, Tensor]:
    """Return both ends' responses with their slopes, [links, room, 1 + axes, num_elements]."""
    tx_offset, rx_offset = offsets(sensing, paths)
    return sensing.tx.responses(paths.tx, tx_offset), sensing.rx.responses(paths.rx, rx_offset)


def fit_gains(sensing: Sensing, paths: Paths, with_prior: bool) -> Fit:
    """Fit the gains of the paths by least squares.

    With the prior, each gain is normal with its path's power, and that power is learned in turn
    (Tipping, 2001).
    """
    y = sensing.turned_back(paths.turn)
    no = sensing.no[:, None]
    is_path = paths.power > 0
    tx, rx = responses(sensing, paths)
    signatures, slopes = sensing.signatures(tx, rx)
    signatures = scaled(signatures, ops.cast(is_path, no.dtype)[..., None])
    matched = ops.conj(signatures)

    gram = ops.matmul(matched, signatures, transpose_b=True)  # [links, room, room]
    ridge = 100 * ops.eps(no) * ops.real(ops.diag_part(gram))  # against rounding
    if with_prior:
        ridge = ridge + no / ops.maximum(paths.power, LEAST_POWER)
    ridge = ops.where(is_path, ridge + LEAST_POWER, ops.ones_like(ridge))
    identity = ops.eye(gram.shape[-1], gram.dtype)
    regularised = gram + scaled(identity, ridge[..., None])
    covariance = ops.solve_positive(regularised, identity + ops.zeros_like(gram))
    gain = covariance @ ops.matmul(matched, y, transpose_b=True)

    learned = ops.mean(power(gain), -1) + no * ops.real(ops.diag_part(covariance))
    learned = ops.where(is_path, ops.maximum(learned, LEAST_POWER), paths.power)
    residual = y - ops.matmul(gain, signatures, transpose_a=True)
    misfit = ops.sum(power(residual), [1, 2])
    return Fit(gain, residual, misfit, learned, signatures, slopes, covariance)


def gauss_newton_step(fit: Fit, no: Tensor) -> tuple[Tensor, Tensor]:
    """Return the step of all offsets, [links, room, axes], and the score [links] that it promises.

    The gains are projected out, so the step allows for how they will change with it (compare
    Mamandipoor, Ramasamy and Madhow, 2016).
    """
    links, _, _, measurements = ops.dims(fit.slopes)
    room, axes = fit.slopes.shape[1:3]  # which a graph always knows
    num_offsets = room * axes
    samples = ops.cast(ops.dims(fit.gain)[-1], no.dtype)
    slopes = ops.reshape(fit.slopes, [links, num_offsets, measurements])
    matched = ops.conj(slopes)
    # [links, offsets, samples], the gain of each offset's path
    gains = ops.take(fit.gain, [k // axes for k in range(num_offsets)], axis=1)

    # Each of these is [links, offsets, offsets].
    overlap = ops.matmul(matched, slopes, transpose_b=True)
    in_span = ops.matmul(matched, fit.signatures, transpose_b=True)
    taken_up_by_gains = in_span @ fit.covariance @ adjoint(in_span)
    weights = ops.matmul(ops.conj(gains), gains, transpose_b=True)
    curvature = ops.real((overlap - taken_up_by_gains) * weights)

    prior = no[:, None] / (2 * MAX_STEP**2)
    damping = DAMPING * ops.real(ops.diag_part(overlap) * ops.diag_part(weights)) + prior
    curvature = curvature + ops.eye(num_offsets, no.dtype) * damping[..., None]
    match = ops.matmul(matched, fit.residual, transpose_b=True)
    descent = ops.sum(ops.real(ops.conj(gains) * match), -1)  # [links, offsets]

    step = ops.solve_positive(curvature, descent[..., None])[..., 0]
    step = ops.where(ops.is_finite(step), step, ops.zeros_like(step))
    step = ops.clip(step, -MAX_STEP, MAX_STEP)
    return ops.reshape(step, [links, room, axes]), ops.sum(step * descent, 1) / samples
