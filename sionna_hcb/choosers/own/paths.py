"""The paths of a trial's channel, for a method that reads them."""

from typing import NamedTuple

import numpy as np

from sionna_hcb.choosers.own.function import Broken

PLANE = 1e-3  # the relative error up to which a path's matrix is a product of two responses


class TruePaths(NamedTuple):
    """H(f) = Σ gain·rx_response·tx_responseᵀ·exp(-j2πf·delay), before any hardware errors.

    Several users have an axis in front of each, and the trials of a batch one before that.

    Attributes:
        gain: complex [paths].
        tx_response, rx_response: complex [paths, antennas], at the carrier.
        delay: [paths], in seconds.
    """

    gain: np.ndarray
    tx_response: np.ndarray
    rx_response: np.ndarray
    delay: np.ndarray


def true_paths(origin: list[np.ndarray], h: np.ndarray, frequencies: np.ndarray) -> TruePaths:
    """Return the paths of links [trials, users], on the scale of h.

    Args:
        origin: the three arrays of a `Multipath`, the two of an impulse response, or none.
        h: [trials, users, subcarriers, rx, tx], which may have been normalised since.
    """
    if not origin:
        raise Broken("this channel comes as matrices, and has no paths; read trial.h")
    if len(origin) == 3:
        gain, tx, rx = (
            part.reshape(*h.shape[:2], *part.shape[-axes:])
            for part, axes in zip(origin, (1, 2, 2), strict=True)
        )
        paths = TruePaths(
            gain.astype(complex), tx.astype(complex), rx.astype(complex), np.zeros(gain.shape)
        )
        delays = paths.delay[:, :, None, None]
    else:
        paths, delays = _of_impulse_response(*origin)
    turns = np.exp(-2j * np.pi * delays[..., None] * frequencies)
    each = np.einsum("bup,bupr,bupt->burtp", paths.gain, paths.rx_response, paths.tx_response)
    drawn = np.sqrt(np.sum(np.abs(each[..., None, :] @ turns) ** 2, axis=(2, 3, 4, 5)))
    scale = np.sqrt(np.sum(np.abs(h.astype(complex)) ** 2, axis=(2, 3, 4))) / drawn.clip(1e-300)
    return paths._replace(gain=paths.gain * scale[..., None])


def _of_impulse_response(a: np.ndarray, tau: np.ndarray) -> tuple[TruePaths, np.ndarray]:
    """Also return the delays of each pair of antennas, [trials, users, rx, tx, paths] or fewer."""
    # [trials, users, paths, rx, tx]
    matrices = np.moveaxis(a[:, :, :, 0, :, :, 0], -1, 2).astype(complex)
    gain = matrices[..., 0, 0]
    divisor = np.where(gain == 0, 1, gain)[..., None]
    tx, rx = matrices[..., 0, :] / divisor, matrices[..., :, 0] / divisor
    error = matrices - gain[..., None, None] * rx[..., None] * tx[..., None, :]
    if np.linalg.norm(error) > PLANE * np.linalg.norm(matrices):
        raise Broken(
            "this channel's paths are clusters or near lines of sight, which have no single "
            "response; read trial.h"
        )
    delays = tau[:, :, :, 0] if tau.ndim == 6 else tau[:, :, None]
    return TruePaths(gain, tx, rx, delays.mean(axis=(2, 3)).astype(float)), delays
