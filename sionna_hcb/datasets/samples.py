"""A study's own channels as a set of samples: from a file, an array, ray-traced paths or rays."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.steering import spread_evenly
from sionna_hcb.datasets.stored import Stored, is_stored

BANDWIDTH, NUM_SUBCARRIERS = 100e6, 8  # by default
NUM_WIDE_SUBCARRIERS = 16  # of any other band
OF_A_USER = 1, 3, 4  # the axes
VALUES_AT_ONCE = 2**21
MAX_SAMPLE = 2**28  # values


def subcarriers(bandwidth: float | None) -> list[float]:
    """Offsets in Hz, one in the middle of each equal part of the band."""
    count = NUM_SUBCARRIERS if bandwidth is None else NUM_WIDE_SUBCARRIERS
    spacing = (BANDWIDTH if bandwidth is None else bandwidth) / count
    return [(k - (count - 1) / 2) * spacing for k in range(count)]


class Samples:
    """Channels [count, subcarriers, users, rx, tx] that are read in pieces, and were all seen once.

    Attributes:
        count, num_blocked: of all samples, and of those in which a user has only zeros.
        has_path: [count], False for the latter.
        digest: of the numbers, wherever and however they are stored.
        source: how they were read, for a person.
    """

    def __init__(
        self, source: str, count: int, size: int, read: Callable[[int, int], np.ndarray]
    ) -> None:
        """`read(start, stop)` touches `size` values for each sample."""
        self.source = source
        self.count = count
        self._read = read
        self._step = max(
            1, VALUES_AT_ONCE // _checks.integer("values of a sample", size, 1, MAX_SAMPLE)
        )
        sha = hashlib.sha256()
        self.largest = 0.0
        self.is_real = True
        self.has_path = np.empty(count, bool)
        for start in range(0, count, self._step):
            h = np.ascontiguousarray(read(start, min(start + self._step, count)), complex)
            if (bad := np.argwhere(~np.isfinite(h))).size:
                trial, subcarrier, _, *antennas = bad[0].tolist()
                rest = [subcarrier, *antennas]
                remedy = "give finite numbers, and zeros for a blocked user (indices count from 0)"
                name = f"{source}: [trial, subcarrier, rx, tx]={[start + trial, *rest]}"
                raise ValueError(f"{name} is {h[tuple(bad[0])]}: {remedy}")
            sha.update(h.tobytes())
            self.is_real = self.is_real and not h.imag.any()
            self.has_path[start : start + len(h)] = np.all(h.any(axis=OF_A_USER), axis=1)
            self.largest = max(self.largest, float(np.abs(h).max()))
        self.num_blocked = int(count - self.has_path.sum())
        if self.num_blocked == count:
            raise _checks.refuse("channel", source, "every sample is zero; give a user with a path")
        self.digest = sha.hexdigest()[:16]
        self.num_subcarriers = h.shape[1]

    def trials(
        self, first: int, count: int, normalize: bool, most: int = NUM_SUBCARRIERS
    ) -> np.ndarray:
        """Complex64 [count, `most` subcarriers, users × rx, tx]. The first follows the last."""
        pieces: list[np.ndarray] = []
        chosen = spread_evenly(most, self.num_subcarriers)
        while (done := sum(map(len, pieces))) < min(count, self.count):
            start = (first + done) % self.count
            size = min(self._step, min(count, self.count) - done, self.count - start)
            h = np.asarray(self._read(start, start + size), complex)
            if normalize:
                h = h / np.abs(h).max(axis=OF_A_USER, keepdims=True).clip(1e-300)
                h = h / np.sqrt(np.mean(np.abs(h) ** 2, axis=OF_A_USER, keepdims=True)).clip(1e-300)
            pieces.append(
                h[:, chosen].astype(np.complex64).reshape(size, len(chosen), -1, h.shape[-1])
            )
        return np.concatenate(pieces).take(np.arange(count), axis=0, mode="wrap")


def is_data(channel: Any) -> bool:
    """Whether a channel is a fixed set of samples: stored, traced, or rays."""
    return is_stored(channel) or hasattr(channel, "impulse_responses") or hasattr(channel, "cir")


def read_samples(
    channel: Any,
    arrays: tuple[Array, Array],
    variable: str | None,
    axes: Any,
    order: str,
    num_users: int,
    frequencies: list[float],
    seed: int = 0,
    uplink: bool = False,
) -> Samples | None:
    """Paths and rays are taken at these `frequencies`. None for a channel that is drawn instead."""
    if is_stored(channel):
        return _stored(Stored(channel, arrays, variable, axes, order, num_users))
    if hasattr(channel, "impulse_responses"):
        links = _of_rays(channel, arrays, frequencies)
    elif hasattr(channel, "cir"):
        links = _of_paths(channel, frequencies, uplink, num_users)
    else:
        return None
    singly = Samples(links.source, links.count, links.size, lambda i, j: links.of(np.arange(i, j)))
    return singly if num_users == 1 else _in_groups(links, singly.has_path, num_users, seed)


@dataclass(frozen=True)
class StationLinks:
    """One station's links to its users.

    Attributes:
        size: the values that reading one link touches.
        of: from the indices of some links to their channels, [links, subcarriers, 1, rx, tx].
    """

    source: str
    count: int
    size: int
    of: Callable[[np.ndarray], np.ndarray]


def _of_rays(channel: Any, arrays: tuple[Array, Array], frequencies: list[float]) -> StationLinks:
    def of(links: np.ndarray) -> np.ndarray:
        a, tau = map(_checks.on_host, channel.impulse_responses(links))
        return _responses(a[:, 0, :, :, :, :, 0], tau[:, 0], frequencies)

    size = len(frequencies) * channel.num_rays * arrays[0].num_ant * arrays[1].num_ant
    return StationLinks("rays", channel.num_samples, size, of)


def _of_paths(paths: Any, frequencies: list[float], uplink: bool, num_users: int) -> StationLinks:
    a, tau = paths.cir(out_type="numpy")
    # One user's uplink may also have been traced to several places of the station.
    users_send = uplink and (num_users > 1 or a.shape[2] > 1)
    if users_send:
        a = a.swapaxes(0, 2)
        tau = tau.swapaxes(0, 1 if tau.ndim == 3 else 2)
    if a.shape[2] != 1:
        name, station = ("num_rx", "receiver") if users_send else ("num_tx", "transmitter")
        raise _checks.refuse(
            f"the paths' {name}",
            a.shape[2],
            f"trace one {station}, or give uplink={not users_send}",
        )

    def of(links: np.ndarray) -> np.ndarray:
        return _responses(a[links, ..., 0], tau[links], frequencies)

    return StationLinks("ray-traced paths", len(a), len(frequencies) * math.prod(a.shape[1:5]), of)


def _in_groups(links: StationLinks, has_path: np.ndarray, num_users: int, seed: int) -> Samples:
    """Shuffle the users who have a path, and deal them into groups. No user is in two."""
    users = np.random.default_rng(seed).permutation(np.flatnonzero(has_path))
    count = len(users) // num_users
    if not count:
        remedy = f"only {len(users)} users have a path; trace more, or serve fewer"
        raise _checks.refuse("num_users", num_users, remedy)
    groups = users[: count * num_users].reshape(count, num_users)

    def read(start: int, stop: int) -> np.ndarray:
        return np.concatenate([links.of(members) for members in groups[start:stop].T], axis=2)

    source = f"{links.source}, grouped from the {len(users)} of {links.count} users with a path"
    return Samples(source, count, num_users * links.size, read)


def _responses(a: np.ndarray, tau: np.ndarray, frequencies: list[float]) -> np.ndarray:
    """From a [samples, rx, 1, tx, paths], with delays for each pair of antennas or for all."""
    delays = tau[:, :, 0] if tau.ndim == a.ndim else tau[:, None]
    turns = np.exp(-2j * np.pi * np.multiply.outer(delays, frequencies))
    return np.moveaxis((a[:, :, 0, :, None] @ turns)[..., 0, :], -1, 1)[:, :, None]


def _stored(stored: Stored) -> Samples:
    samples = Samples(stored.source, stored.count, stored.size, stored.read)
    if samples.is_real:
        _checks.warn(
            f"{stored.source}: these channels have no imaginary part, so every path has a mirror "
            "image; give both parts, as --variable h_real,h_imag or as an axis named part "
            "(--axes). For [Re H, Im H] side by side, halve --tx and name that axis part:tx"
        )
    stored.warn_of_paths()
    return samples
