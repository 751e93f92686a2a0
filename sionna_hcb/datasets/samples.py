"""A study's own channels as a set of samples: from a file, an array, ray-traced paths or rays."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeGuard

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.steering import spread_evenly
from sionna_hcb.datasets.stored import Stored, is_stored

BANDWIDTH = 100e6  # in Hz, by default
NUM_SUBCARRIERS = 8  # of the default band
NUM_WIDE_SUBCARRIERS = 16  # of any other band
OF_A_USER = (1, 3, 4)  # the axes of one user's channel in [samples, subcarriers, users, rx, tx]
VALUES_AT_ONCE = 2**21  # in one piece that is read, unless a single sample has more
MAX_SAMPLE = 2**28  # values in one sample
TINY = 1e-300  # the least divisor in normalising, so that a blocked user's zeros stay zeros


class RaySamples(Protocol):
    """What is used here of a `RayChannel`."""

    num_rays: int
    num_samples: int

    def impulse_responses(self, samples: np.ndarray) -> tuple[object, object]:
        """Return the tensors (a, tau) of the samples with these indices, in Sionna's layout."""


class TracedPaths(Protocol):
    """What is used here of the `Paths` of Sionna's ray tracer."""

    def cir(self, *, out_type: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the gains and the delays of the paths, (a, tau)."""


def subcarriers(bandwidth: float | None) -> list[float]:
    """Return the subcarriers' offsets in Hz, one in the middle of each equal part of the band."""
    count = NUM_SUBCARRIERS if bandwidth is None else NUM_WIDE_SUBCARRIERS
    spacing = (BANDWIDTH if bandwidth is None else bandwidth) / count
    return [(k - (count - 1) / 2) * spacing for k in range(count)]


class Samples:
    """A fixed set of channels, [count, subcarriers, users, rx, tx], that is read in pieces.

    Making it reads every sample once, to check the numbers and to fill in the attributes.

    Args:
        source: where the channels come from and how they are read, in words.
        count: the number of samples.
        size: how many values the reading of one sample touches.
        read: takes `start` and `stop`, and returns the channels of those samples.

    Attributes:
        has_path: [count], False for a sample in which some user has only zeros.
        num_blocked: the number of such samples.
        num_subcarriers: the subcarriers of each sample.
        largest: the largest magnitude of any entry.
        is_real: whether no entry has an imaginary part.
        digest: a hash of the numbers, which is the same wherever and however they are stored.
    """

    def __init__(
        self, source: str, count: int, size: int, read: Callable[[int, int], np.ndarray]
    ) -> None:
        self.source = source
        self.count = count
        self._read = read
        size = _checks.integer("values of a sample", size, 1, MAX_SAMPLE)
        self._samples_at_once = max(1, VALUES_AT_ONCE // size)

        sha = hashlib.sha256()
        self.largest = 0.0
        self.is_real = True
        self.has_path = np.empty(count, bool)
        for start in range(0, count, self._samples_at_once):
            stop = min(start + self._samples_at_once, count)
            h = np.ascontiguousarray(read(start, stop), complex)
            _check_finite(source, h, start)
            sha.update(h.tobytes())
            self.is_real = self.is_real and not h.imag.any()
            user_has_path = h.any(axis=OF_A_USER)  # [samples, users]
            self.has_path[start : start + len(h)] = np.all(user_has_path, axis=1)
            self.largest = max(self.largest, float(np.abs(h).max()))

        self.num_blocked = int(count - self.has_path.sum())
        if self.num_blocked == count:
            raise _checks.refuse("channel", source, "every sample is zero; give a user with a path")
        self.digest = sha.hexdigest()[:16]
        self.num_subcarriers = h.shape[1]

    def trials(
        self, first: int, count: int, normalize: bool, most: int = NUM_SUBCARRIERS
    ) -> np.ndarray:
        """Return the channels of consecutive trials. After the last sample comes the first again.

        Args:
            first: the index of the first trial.
            count: the number of trials.
            normalize: whether to scale each user's channel to a mean power of 1 in each entry.
            most: the largest number of subcarriers to keep, which are spread evenly.

        Returns:
            The channels as complex64, [count, subcarriers, users × rx, tx].
        """
        kept_subcarriers = spread_evenly(most, self.num_subcarriers)
        num_distinct = min(count, self.count)
        pieces = []
        num_read = 0
        while num_read < num_distinct:
            start = (first + num_read) % self.count
            size = min(self._samples_at_once, num_distinct - num_read, self.count - start)
            h = np.asarray(self._read(start, start + size), complex)
            if normalize:
                h = _normalized(h)
            h = h[:, kept_subcarriers].astype(np.complex64)
            # [size, subcarriers, users, rx, tx] -> [size, subcarriers, users × rx, tx]
            pieces.append(h.reshape(size, len(kept_subcarriers), -1, h.shape[-1]))
            num_read += size
        return np.concatenate(pieces).take(np.arange(count), axis=0, mode="wrap")


def _check_finite(source: str, h: np.ndarray, start: int) -> None:
    """Check that the samples from `start` on, [samples, subcarriers, users, rx, tx], are finite."""
    bad = np.argwhere(~np.isfinite(h))
    if not bad.size:
        return
    sample, subcarrier, user, rx, tx = bad[0].tolist()
    name = f"{source}: [trial, subcarrier, rx, tx]={[start + sample, subcarrier, rx, tx]}"
    remedy = "give finite numbers, and zeros for a blocked user (indices count from 0)"
    raise ValueError(f"{name} is {h[sample, subcarrier, user, rx, tx]}: {remedy}")


def _normalized(h: np.ndarray) -> np.ndarray:
    """Return [samples, subcarriers, users, rx, tx] with a mean power of 1 for each user."""
    # Dividing by the peak first keeps the squares from overflowing or vanishing.
    peak = np.abs(h).max(axis=OF_A_USER, keepdims=True)
    h = h / peak.clip(TINY)
    rms = np.sqrt(np.mean(np.abs(h) ** 2, axis=OF_A_USER, keepdims=True))
    return h / rms.clip(TINY)


def is_data(channel: object) -> bool:
    """Whether a channel is a fixed set of samples: stored, traced, or rays."""
    return is_stored(channel) or _is_rays(channel) or _is_traced(channel)


def _is_rays(channel: object) -> TypeGuard[RaySamples]:
    return hasattr(channel, "impulse_responses")


def _is_traced(channel: object) -> TypeGuard[TracedPaths]:
    return hasattr(channel, "cir")


def read_samples(
    channel: object,
    arrays: tuple[Array, Array],
    variable: str | None,
    axes: str | Sequence[str] | None,
    order: str,
    num_users: int,
    frequencies: list[float],
    seed: int = 0,
    uplink: bool = False,
) -> Samples | None:
    """Return the samples of a study's channel, or None if it is a model that draws them.

    Args:
        channel: a file, an array, a `RayChannel`, traced paths, or any other channel.
        arrays: the transmit and the receive array.
        variable: the name of the channels in a file, or None to find them.
        axes: the roles of the axes of a file or an array, or None to guess them.
        order: the order of the antennas in a file or an array.
        num_users: how many users a trial serves together.
        frequencies: the offsets in Hz at which the response of paths and rays is taken.
        seed: decides how the users of paths and rays are dealt into groups.
        uplink: whether the users of traced paths are their transmitters.
    """
    if is_stored(channel):
        return _stored(Stored(channel, arrays, variable, axes, order, num_users))
    if _is_rays(channel):
        links = _of_rays(channel, arrays, frequencies)
    elif _is_traced(channel):
        links = _of_paths(channel, frequencies, uplink, num_users)
    else:
        return None

    def read(start: int, stop: int) -> np.ndarray:
        return links.of(np.arange(start, stop))

    single_users = Samples(links.source, links.count, links.size, read)
    if num_users == 1:
        return single_users
    return _in_groups(links, single_users.has_path, num_users, seed)


@dataclass(frozen=True)
class StationLinks:
    """One station's links to its users.

    Attributes:
        source: where they come from, in words.
        count: the number of links.
        size: how many values the reading of one link touches.
        of: takes the indices of some links, and returns their channels,
            [links, subcarriers, 1, rx, tx].
    """

    source: str
    count: int
    size: int
    of: Callable[[np.ndarray], np.ndarray]


def _of_rays(
    channel: RaySamples, arrays: tuple[Array, Array], frequencies: list[float]
) -> StationLinks:
    """Return a link for each sample of a `RayChannel`."""

    def of(links: np.ndarray) -> np.ndarray:
        gains, delays = channel.impulse_responses(links)
        # Drop the axes of the one receiver and of the one time step.
        a = _checks.on_host(gains)[:, 0, ..., 0]  # [links, rx, 1, tx, paths]
        tau = _checks.on_host(delays)[:, 0]
        return _responses(a, tau, frequencies)

    tx, rx = arrays
    size = len(frequencies) * channel.num_rays * tx.num_ant * rx.num_ant
    return StationLinks("rays", channel.num_samples, size, of)


def _of_paths(
    paths: TracedPaths, frequencies: list[float], uplink: bool, num_users: int
) -> StationLinks:
    """Return a link for each user of ray-traced paths, which must have one station."""
    # a is [receivers, rx, transmitters, tx, paths, time steps]. tau is the same without the time
    # steps, or [receivers, transmitters, paths] if all antennas share their delays.
    a, tau = paths.cir(out_type="numpy")
    # One user's uplink may also have been traced to several places of the station.
    users_send = uplink and (num_users > 1 or a.shape[2] > 1)
    if users_send:
        a = a.swapaxes(0, 2)
        tau = tau.swapaxes(0, 1 if tau.ndim == 3 else 2)

    # a is now [users, rx, stations, tx, paths, time steps].
    num_stations = a.shape[2]
    if num_stations != 1:
        name = "num_rx" if users_send else "num_tx"
        station = "receiver" if users_send else "transmitter"
        remedy = f"trace one {station}, or give uplink={not users_send}"
        raise _checks.refuse(f"the paths' {name}", num_stations, remedy)

    def of(links: np.ndarray) -> np.ndarray:
        return _responses(a[links, ..., 0], tau[links], frequencies)

    size = len(frequencies) * math.prod(a.shape[1:5])
    return StationLinks("ray-traced paths", len(a), size, of)


def _in_groups(links: StationLinks, has_path: np.ndarray, num_users: int, seed: int) -> Samples:
    """Shuffle the users who have a path, and deal them into groups. No user is in two."""
    users = np.random.default_rng(seed).permutation(np.flatnonzero(has_path))
    count = len(users) // num_users
    if not count:
        remedy = f"only {len(users)} users have a path; trace more, or serve fewer"
        raise _checks.refuse("num_users", num_users, remedy)
    groups = users[: count * num_users].reshape(count, num_users)

    def read(start: int, stop: int) -> np.ndarray:
        # For each place in a group, [groups, subcarriers, 1, rx, tx].
        channels = [links.of(members) for members in groups[start:stop].T]
        return np.concatenate(channels, axis=2)  # [groups, subcarriers, users, rx, tx]

    source = f"{links.source}, grouped from the {len(users)} of {links.count} users with a path"
    return Samples(source, count, num_users * links.size, read)


def _responses(a: np.ndarray, tau: np.ndarray, frequencies: list[float]) -> np.ndarray:
    """Return the frequency response Σ a·exp(-j2πfτ) of paths, [samples, subcarriers, 1, rx, tx].

    Args:
        a: the gains, [samples, rx, 1, tx, paths].
        tau: the delays in seconds, in that shape or, for all antennas alike, [samples, 1, paths].
        frequencies: the subcarriers' offsets in Hz.
    """
    # [samples, rx or 1, tx or 1, paths]
    delays = tau[:, :, 0] if tau.ndim == a.ndim else tau[:, None]
    # [samples, rx or 1, tx or 1, paths, subcarriers]
    phasors = np.exp(-2j * np.pi * np.multiply.outer(delays, frequencies))
    gains = a[:, :, 0, :, None]  # [samples, rx, tx, 1, paths]
    h = (gains @ phasors)[..., 0, :]  # [samples, rx, tx, subcarriers]
    h = np.moveaxis(h, -1, 1)  # [samples, subcarriers, rx, tx]
    return h[:, :, None]


def _stored(stored: Stored) -> Samples:
    """Return the samples of a file or an array, with a warning if they seem to be misread."""
    samples = Samples(stored.source, stored.count, stored.size, stored.read)
    if samples.is_real:
        _checks.warn(
            f"{stored.source}: these channels have no imaginary part, so every path has a mirror "
            "image; give both parts, as --variable h_real,h_imag or as an axis named part "
            "(--axes). For [Re H, Im H] side by side, halve --tx and name that axis part:tx"
        )
    stored.warn_of_paths()
    return samples
