"""The paths of a trial's channel, for a method that reads them."""

from typing import NamedTuple

import numpy as np

from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.choosers.own.function import Broken
from sionna_hcb.choosers.own.shifters import LEAST_DIVISOR

PLANE = 1e-3  # the relative error up to which a path's matrix is a product of two responses


class TruePaths(NamedTuple):
    r"""The paths of a trial's channel, before any hardware errors. `trial.paths` returns them.

    At the frequency f from the carrier, the channel is

    .. math::

        H(f) = \sum_p g_p \, r_p \, t_p^T \, e^{-j 2 \pi f \tau_p}.

    With several users, each array has the users in front. In a batch, the trials come before that.

    Attributes:
        gain: g, complex [paths].
        tx_response: t, complex [paths, tx], the transmit array's response at the carrier.
        rx_response: r, complex [paths, rx], the receive array's response at the carrier.
        delay: τ, [paths], in seconds.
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
        frequencies: those of h's subcarriers, in Hz from the carrier.
    """
    if not origin:
        raise Broken("this channel comes as matrices, and has no paths; read trial.h")
    if len(origin) == len(Multipath._fields):
        gain, tx, rx = origin
        paths = _of_multipath(gain, tx, rx, links=h.shape[:2])
        delays = paths.delay[:, :, None, None]
    else:
        a, tau = origin
        paths, delays = _of_impulse_response(a, tau)
    norm_of_h = np.sqrt(np.sum(np.abs(h.astype(complex)) ** 2, axis=(2, 3, 4)))
    scale = norm_of_h / _norm_on_band(paths, delays, frequencies).clip(LEAST_DIVISOR)
    return paths._replace(gain=paths.gain * scale[..., None])


def _norm_on_band(paths: TruePaths, delays: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return the norm [trials, users] of the paths' channel, over antennas and subcarriers."""
    # [trials, users, 1 or rx, 1 or tx, paths, subcarriers]
    turns = np.exp(-2j * np.pi * delays[..., None] * frequencies)
    # [trials, users, rx, tx, paths]
    by_path = np.einsum("bup,bupr,bupt->burtp", paths.gain, paths.rx_response, paths.tx_response)
    h = by_path[..., None, :] @ turns  # [trials, users, rx, tx, 1, subcarriers]
    return np.asarray(np.sqrt(np.sum(np.abs(h) ** 2, axis=(2, 3, 4, 5))))


def _of_multipath(
    gain: np.ndarray, tx: np.ndarray, rx: np.ndarray, links: tuple[int, ...]
) -> TruePaths:
    """Return the paths of a flat channel, with the axes `links`, [trials, users], in front."""
    gain = gain.reshape(links + gain.shape[-1:]).astype(complex)
    tx = tx.reshape(links + tx.shape[-2:]).astype(complex)
    rx = rx.reshape(links + rx.shape[-2:]).astype(complex)
    return TruePaths(gain, tx, rx, delay=np.zeros(gain.shape))


def _of_impulse_response(a: np.ndarray, tau: np.ndarray) -> tuple[TruePaths, np.ndarray]:
    """Split each tap of Sionna's impulse response into a gain and two array responses.

    Returns:
        The paths, and the delays of each pair of antennas, [trials, users, 1 or rx, 1 or tx,
        paths].
    """
    first_step = a[:, :, :, 0, :, :, 0]  # [trials, users, rx, tx, paths], of the one transmitter
    matrices = np.moveaxis(first_step, -1, 2).astype(complex)  # [trials, users, paths, rx, tx]
    gain = matrices[..., 0, 0]
    divisor = np.where(gain == 0, 1, gain)[..., None]
    tx = matrices[..., 0, :] / divisor
    rx = matrices[..., :, 0] / divisor
    error = matrices - gain[..., None, None] * rx[..., None] * tx[..., None, :]
    if np.linalg.norm(error) > PLANE * np.linalg.norm(matrices):
        raise Broken(
            "this channel's paths are clusters or near lines of sight, which have no single "
            "response; read trial.h"
        )
    antennas_have_own_delays = tau.ndim == 6
    delays = tau[:, :, :, 0] if antennas_have_own_delays else tau[:, :, None]
    mean_delay = delays.mean(axis=(2, 3)).astype(float)
    return TruePaths(gain, tx, rx, mean_delay), delays
