"""Noisy measurements: all that a search, a sweep or a tracker ever sees of the channel."""

import math
from collections.abc import Callable
from typing import TypeAlias, TypeVar

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.linalg import (
    WORKING_SET,
    coloured,
    parts,
    phasor,
    power,
    root,
    scaled,
    times,
    unit_norm,
)
from sionna_hcb.backend.types import Pick, Size, Tensor, TensorLike
from sionna_hcb.pilots.impairments import IDEAL, Impairments, Oscillators
from sionna_hcb.pilots.probes import FEW_BEAMS, Probe
from sionna_hcb.pilots.reading import Links, per_link
from sionna_hcb.pilots.record import Keep, Record, in_groups

MAX_NOISE_RATIO = 1e12  # of the noise's amplitude to a link's scale, so that its square is finite

# What is assumed, to bound the memory, where a graph does not know a size.
ASSUMED_LINKS = 1024
ASSUMED_SAMPLES = 8

Count = TypeVar("Count", float, Tensor)
Noise: TypeAlias = tuple[Tensor, Tensor]  # its real and its imaginary part, each of variance 1


class Pilots:
    """Send pilots through pairs of beams, which are indices into each end's `BeamTable`.

    A pilot is one transmit beam, heard on `at_once` consecutive receive beams. Those share the
    antennas' noise, whose covariance between them is no·WᴴW. While a search looks for a further
    path, the paths already found are taken out of every measurement, and their beams are marked
    as taken. In the shapes below, T counts transmit beams and R receive beams.

    Args:
        links: the channel and its noise level.
        num_rf_chains: the receiver's, which is the most beams at once that `send` accepts.
        keep: what is recorded of each pilot. By default nothing is.
        impairments: those of the hardware. By default there are none.

    Attributes:
        impairments: what the hardware does to every pilot, and to `feed_back`.
        no: the noise variance of each link, [links].
        num_links: every transmitter and receiver of every example form a link.
        num_samples: the values of one measurement: resource elements × pairs of sub-arrays.
        count: the pilots that each link has sent. A loop that is traced once counts once.
        num_decisions: how often `feed_back` was called.
        taken: the (tx, rx) beams, each [links], of the paths already found.
        is_recording: whether ports or an estimate will be concluded from the `record`.
    """

    def __init__(
        self,
        links: Links,
        num_rf_chains: int = 1,
        keep: Keep = Keep.NOTHING,
        impairments: Impairments | None = None,
    ) -> None:
        impairments = IDEAL if impairments is None else impairments
        self._num_rf_chains = num_rf_chains
        self._keep = keep
        self.impairments = impairments
        self._oscillators = Oscillators(impairments, links.no) if impairments.turns_phase else None
        self.is_recording = keep is not Keep.NOTHING
        self._records: list[Record] = []
        self._links = links
        self._probe = links.probe
        self.no = links.no
        self._deviation = root(links.no / 2)  # of the noise's real part, and of its imaginary one
        self.num_links = links.probe.num_links
        self.num_samples = links.probe.num_samples
        self.count = 0
        self.num_decisions = 0
        self._known: list[Probe] = []  # the paths already found
        self.taken: list[tuple[Tensor, Tensor]] = []
        # A second sweep rereads the first. Without a record, it draws the same noise again. With
        # one, it has the measurements, and the number of paths that were taken out of them.
        self._sweep_noise: ops.RepeatableNoise | None = None
        self._swept: tuple[Tensor, int] | None = None

    def measure(
        self, tx: Tensor, rx: Tensor, at_once: int = 1, phases: Tensor | None = None
    ) -> Tensor:
        """Measure every pair within each group of beams, which takes groups·T·⌈R/at_once⌉ pilots.

        Args:
            tx: the transmit beams, int32 [links, groups, T].
            rx: the receive beams, int32 [links, groups, R].
            at_once: how many receive beams hear one pilot, 1 by default.
            phases: for a loop that is traced once, these pilots' share of `next_phases`. By
                default the oscillators advance here.

        Returns:
            The noisy measurements, complex [links, samples, groups, R, T].
        """
        y = self._noisy(*self._signal_and_noise(tx, rx, at_once, phases))
        self.count += tx.shape[1] * num_pilots(tx.shape[2], rx.shape[2], at_once)
        self.note(tx, rx, y, at_once)
        return y

    def _signal_and_noise(
        self,
        tx: Tensor,
        rx: Tensor,
        at_once: int,
        phases: Tensor | None = None,
        normal: Tensor | None = None,
    ) -> tuple[Tensor, Noise]:
        """Return the two parts of `measure`, which `_noisy` adds up at any noise level.

        `normal`, [2, links, samples, groups, R, T], holds the standard normal values that become
        the noise. By default they are drawn here.
        """
        signal = self._turned(self._probe.response(tx, rx), at_once, phases)
        for path in self._known:
            signal = signal - path.response(tx, rx)
        if normal is None:
            normal = ops.normal([2, *ops.dims(signal)], self.no.dtype)
        return signal, self._beam_noise(normal, rx[:, None], at_once)

    def send(self, tx: TensorLike, rx: TensorLike) -> Tensor:
        """Send pilots on weights of your own, to which a gradient flows.

        The weights are what the antennas multiply by, like `BeamTable.weights`, and each beam is
        scaled to unit norm. Nothing checks that your phase shifters can form them. With the links
        on a further first axis, each link has its own weights.

        Args:
            tx: the transmit weights, complex [pilots, num_elements].
            rx: the receive weights, complex [pilots, beams at once, num_elements].

        Returns:
            The noisy measurements, complex [links, samples, pilots, beams at once].
        """
        tx = _own_weights("tx", tx, self._probe.tx_weights, ["pilots"])
        count = tx.shape[1]
        rx = _own_weights("rx", rx, self._probe.rx_weights, [count, "beams at once"])
        at_once = rx.shape[2]
        _checks.integer("receive beams at once", at_once, 1, self._num_rf_chains)
        self.count += count

        noiseless = self._probe.behind(tx, rx)  # [links, samples, pilots, at once]
        normal = ops.normal([2, *ops.dims(noiseless)], self.no.dtype)
        white = ops.complex(normal[0], normal[1])
        covariance = self.impairments.covariance(ops.matmul(rx, rx, adjoint_b=True))
        noise = coloured(white[..., None], covariance[:, None])[..., 0]
        # Each pilot counts as a group with a single transmit beam.
        turned = self._turned(noiseless[..., None], at_once)[..., 0]
        y = self._noisy(turned, parts(noise))
        if self.is_recording:
            self._note_own_weights(tx, rx, y)
        for path in self._known:
            y = y - path.behind(tx, rx)
        return y

    def _note_own_weights(self, tx: Tensor, rx: Tensor, y: Tensor) -> None:
        """Record what `send` measured. Its weights are in no codebook, and get the index -1."""
        count, at_once = rx.shape[1:3]
        no_beams = ops.zeros([self.num_links, count, at_once], ops.int32) - 1
        record = Record(
            tx=no_beams[..., 0],
            rx=no_beams,
            tx_weights=self._keep.of_weights(tx),
            rx_weights=self._keep.of_weights(rx),
            split=ops.ones_like(ops.real(y[:, 0])) * y.shape[-1],
            y=y,
        )
        self._records.append(record)

    def feed_back(self, choice: Tensor, num_choices: int) -> Tensor:
        """Return what the transmitter learns of a choice, after any errors in feedback.

        A search that never calls this feeds back its last transmit beam alone.

        Args:
            choice: int32 indices of any shape.
            num_choices: how many values each index can take.
        """
        self.num_decisions += 1
        return self.impairments.received(choice, num_choices)

    def next_phases(self, count: int) -> Tensor:
        """Return the phases by which the oscillators turn the next pilots. No receiver knows them.

        Args:
            count: the number of pilots. The result is [links, count], in radians.
        """
        if self._oscillators is None:
            return ops.zeros([self.num_links, count], self.no.dtype)
        return self._oscillators.advance(count)

    def note(self, tx: Tensor, rx: Tensor, y: Tensor, at_once: int) -> None:
        """Record what `measure` gave. Only a search that measures through `take` must call this.

        Args:
            tx: the transmit beams, int32 [links, groups, T].
            rx: the receive beams, int32 [links, groups, R].
            y: the measurements, complex [links, samples, groups, R, T].
            at_once: how many receive beams heard one pilot.
        """
        if not self.is_recording:
            return
        for path in self._known:  # a record holds what was heard, with no path taken out
            y = y + path.response(tx, rx)
        tx_weights = self._keep.of_weights(self._probe.tx_weights)
        rx_weights = self._keep.of_weights(self._probe.rx_weights)
        self._records.append(Record.of_groups(tx, rx, y, at_once, (tx_weights, rx_weights)))

    @property
    def record(self) -> Record | None:
        """The record of all pilots so far, or None if none was recorded."""
        return Record.joined(self._records) if self._records else None

    def measure_all(self, tx: Tensor, rx: Tensor, at_once: int = 1) -> Tensor:
        """Measure every pair of some beams, which are the same for all links.

        Args:
            tx: the transmit beams, int32 [T].
            rx: the receive beams, int32 [R].
            at_once: how many receive beams hear one pilot, 1 by default.

        Returns:
            The noisy measurements, complex [links, samples, R, T].
        """
        one_group = self._probe.table(tx)(rx)[:, :, None]  # [links, samples, 1, R, T]
        y = self._turned(one_group, at_once)[:, :, 0]
        for path in self._known:
            y = y - path.table(tx)(rx)
        self.count += num_pilots(tx.shape[0], rx.shape[0], at_once)
        normal = ops.normal([2, *ops.dims(y)], self.no.dtype)
        y = self._noisy(y, self._beam_noise(normal, rx, at_once))
        if self.is_recording:
            each_tx = ops.tile(tx[None, None], [self.num_links, 1, 1])  # [links, 1, T]
            each_rx = ops.tile(rx[None, None], [self.num_links, 1, 1])  # [links, 1, R]
            self.note(each_tx, each_rx, y[:, :, None], at_once)
        return y

    def energy(self, y: Tensor) -> Tensor:
        """Return `Σ|y|²` over the samples, as [links, ...], on a scale of each link's own.

        Args:
            y: measurements, complex [links, samples, ...].
        """
        return self._links.energy(y)

    def strength(self, y: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        """Return the energy of measurements, [links, ..., R, T], with -1 where a beam is taken.

        Args:
            y: the measurements, complex [links, samples, ..., R, T].
            tx: their transmit beams, int32 [links, ..., T].
            rx: their receive beams, int32 [links, ..., R].
        """
        return self.without_taken(self.energy(y), tx, rx)

    def without_taken(self, values: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        """Return the values, with -1 where a beam belongs to a path already found.

        Args:
            values: one for each pair of beams, [links, ..., R, T].
            tx: the transmit beams, int32 [links, ..., T].
            rx: the receive beams, int32 [links, ..., R].
        """
        for tx_taken, rx_taken in self.taken:
            tx_is_free = tx[..., None, :] != per_link(tx_taken, tx.ndim + 1)
            rx_is_free = rx[..., None] != per_link(rx_taken, tx.ndim + 1)
            values = ops.where(tx_is_free & rx_is_free, values, -ops.ones_like(values))
        return values

    def sweep(self, tx: range, rx: range, at_once: int = 1) -> tuple[Tensor, Tensor]:
        """Measure all pairs of these beams, and return the strongest.

        A second sweep rereads the same measurements. Without a record, a sweep goes by power
        alone, which no phase changes.

        Args:
            tx: the transmit beams.
            rx: the receive beams.
            at_once: how many receive beams hear one pilot, 1 by default.

        Returns:
            The places of the strongest pair within `tx` and within `rx`, each int32 [links].
        """
        if self.is_recording:
            every_tx = ops.arange(tx.start, tx.stop)
            every_rx = ops.arange(rx.start, rx.stop)
            return self._recorded_sweep(every_tx, every_rx, at_once)
        if self._sweep_noise is None:
            self._sweep_noise = ops.RepeatableNoise()
            self.count += num_pilots(len(tx), len(rx), at_once)
        noise = self._sweep_noise
        tx_beams = ops.arange(tx.start, tx.stop)
        table = self._table(tx_beams)

        def rows(number: Size, rx_beams: Tensor) -> Tensor:
            y = table(rx_beams)
            normal = noise.block(number, [2, *ops.dims(y)], self.no.dtype)
            y = self._noisy(y, self._beam_noise(normal, rx_beams, at_once))
            return self.strength(y, tx_beams[None], rx_beams[None])

        return strongest_pair(rows, len(tx), rx, self._probe, at_once)

    def _recorded_sweep(self, tx: Tensor, rx: Tensor, at_once: int) -> tuple[Tensor, Tensor]:
        """Sweep the beams [T] and [R] in one piece, because the record needs the whole table."""
        if self._swept is None:
            self._swept = self.measure_all(tx, rx, at_once), len(self._known)
        y, num_taken_out = self._swept
        for path in self._known[num_taken_out:]:
            y = y - path.table(tx)(rx)
        strength = self.strength(y, tx[None], rx[None])  # [links, R, T]
        num_tx = tx.shape[0]
        best = ops.argmax(ops.reshape(strength, [-1, rx.shape[0] * num_tx]))
        return best % num_tx, best // num_tx

    def sweep_at_each(
        self, tx: range, rx: range, at_once: int, no: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the pair that `sweep` would find at each of several noise levels.

        One draw n of the noise is scaled to serve them all, since `|y + r·n|²` is a parabola in r.

        Args:
            tx: the transmit beams.
            rx: the receive beams.
            at_once: how many receive beams hear one pilot.
            no: the noise variances, [levels].

        Returns:
            The places within `tx` and within `rx`, each int32 [links, levels].
        """
        table = self._table(ops.arange(tx.start, tx.stop))
        noise = ops.RepeatableNoise()
        num_levels = no.shape[0]
        scale = self._links.scale[:, None, None, None]
        deviation = root(ops.cast(no, scale.dtype) / 2)[:, None, None]
        ratio = ops.minimum(deviation / scale, MAX_NOISE_RATIO)  # r, [links, levels, 1, 1]

        def rows(number: Size, rx_beams: Tensor) -> Tensor:
            y = table(rx_beams)
            normal = noise.block(number, [2, *ops.dims(y)], self.no.dtype)
            n_re, n_im = self._beam_noise(normal, rx_beams, at_once)
            y = scaled(y, 1 / scale)
            # Each is [links, 1, R, T].
            signal_energy = ops.sum(power(y), 1, keepdims=True)
            cross_term = ops.sum(ops.real(y) * n_re + ops.imag(y) * n_im, 1, keepdims=True)
            noise_energy = ops.sum(n_re**2 + n_im**2, 1, keepdims=True)
            return signal_energy + ratio * (2 * cross_term + ratio * noise_energy)

        best_tx, best_rx = strongest_pair(rows, len(tx), rx, self._probe, at_once, num_levels)
        return ops.reshape(best_tx, [-1, num_levels]), ops.reshape(best_rx, [-1, num_levels])

    def take(self, links: Tensor) -> "Pilots":
        """Return the pilots of some links, for a search that works through a batch in parts.

        Args:
            links: the indices of those links, int32 [count].
        """
        part = Pilots(self._links.take(links), self._num_rf_chains, impairments=self.impairments)
        for path, (tx, rx) in zip(self._known, self.taken, strict=True):
            part.remove(path.take(links), ops.take(tx, links), ops.take(rx, links))
        return part

    def remove(self, path: Probe, tx: Tensor, rx: Tensor) -> None:
        """Take a path out of all later measurements, and mark its beams as taken.

        Args:
            path: the estimate of the path.
            tx: its transmit beam, int32 [links].
            rx: its receive beam, int32 [links].
        """
        self._known.append(path)
        self.taken.append((tx, rx))

    def _table(self, tx: Tensor) -> Callable[[Tensor], Tensor]:
        """Return `Probe.table` of the channel without the paths already found."""
        table = self._probe.table(tx)
        known = [path.table(tx) for path in self._known]

        def rows(rx: Tensor) -> Tensor:
            y = table(rx)
            for path in known:
                y = y - path(rx)
            return y

        return rows

    def _turned(self, y: Tensor, at_once: int, phases: Tensor | None = None) -> Tensor:
        """Turn responses [links, samples, groups, R, T] by the oscillators' phase at their pilot.

        The pilots are sent in the order of a record: by group, by transmit beam, by receive beam.
        """
        if self._oscillators is None:
            return y
        groups, num_rx, num_tx = y.shape[2:]
        pilots_per_tx = num_pilots(1, num_rx, at_once)
        if phases is None:
            phases = self.next_phases(groups * num_tx * pilots_per_tx)
        turns = ops.reshape(phasor(phases), [-1, 1, groups, num_tx, pilots_per_tx])
        pilot_of_beam = [beam // at_once for beam in range(num_rx)]
        turns = ops.take(turns, pilot_of_beam, axis=4)  # [links, 1, groups, T, R]
        return times(y, ops.matrix_transpose(turns))

    def _beam_noise(self, normal: Tensor, rx: Tensor, at_once: int) -> Noise:
        """Return the real and the imaginary noise, each [..., R, T], on the beams `rx` [..., R].

        `normal`, [2, ..., R, T], is white. The beams that hear one pilot get correlated noise.
        """
        num_rx = rx.shape[-1]
        at_once = min(at_once, num_rx)
        if at_once == 1:
            return normal[0], normal[1]
        beams = _by_pilot(rx, rx.ndim - 1, at_once)  # [..., pilots, at once]
        white = ops.complex(normal[0], normal[1])
        white = _by_pilot(white, white.ndim - 2, at_once)  # [..., pilots, at once, T]
        overlaps = _overlaps(self._probe.rx_weights, beams)
        noise = coloured(white, self.impairments.covariance(overlaps))
        *lead, pilots, width, num_tx = ops.dims(noise)
        noise = ops.reshape(noise, [*lead, pilots * width, num_tx])
        return parts(noise[..., :num_rx, :])  # without the repeats that filled the last pilot

    def _noisy(self, y: Tensor, noise: Noise) -> Tensor:
        """Scale the noise to each link's variance, and add it to y."""
        deviation = per_link(self._deviation, y.ndim)
        return ops.complex(ops.real(y) + deviation * noise[0], ops.imag(y) + deviation * noise[1])


def at_any_noise_level(
    pilots: Pilots, tx: Tensor, rx: Tensor, at_once: int, normal: Tensor
) -> Callable[[Pilots], Tensor]:
    """Do the part of `Pilots.measure` that no noise level changes, for a study of many SNRs.

    The function that is returned takes pilots on the same channel, and gives the measurements at
    their noise level. Nothing is counted or recorded, so this is not for a search to call.
    """
    signal, noise = pilots._signal_and_noise(tx, rx, at_once, normal=normal)
    return lambda at_level: at_level._noisy(signal, noise)


def _own_weights(name: str, value: TensorLike, table: Tensor, sizes: list[int | str]) -> Tensor:
    """Check a user's weights, and return them with unit norm, as [1 or links, ..., num_elements].

    `sizes` gives the axes in between, where a word stands for any size. `table` is the end's own
    weights, which give the type and the number of elements.
    """
    weights = inputs.finite(name, value, table.dtype)
    sizes = [*sizes, table.shape[-1]]
    if weights.ndim == len(sizes):  # all links share them
        weights = weights[None]
    wanted = [None if isinstance(size, str) else size for size in sizes]
    if not inputs.compatible(weights.shape[1:], wanted):
        raise inputs.refuse_shape(name, weights, f"give [{', '.join(map(str, sizes))}]")
    return unit_norm(weights, -1)


def _by_pilot(x: Tensor, axis: int, at_once: int) -> Tensor:
    """Split an axis of receive beams into [pilots, at once]. The last beam fills the last pilot."""
    num_rx = x.shape[axis]
    if num_rx % at_once:
        return ops.take(x, in_groups(num_rx, at_once), axis=axis)
    sizes = ops.dims(x)
    return ops.reshape(x, [*sizes[:axis], num_rx // at_once, at_once, *sizes[axis + 1 :]])


def _overlaps(weights: Tensor, beams: Tensor) -> Tensor:
    """Return WᴴW, [..., k, k], of the beams [..., k] of a table of weights."""
    num_beams = weights.shape[0]
    if num_beams > FEW_BEAMS:
        chosen = ops.take(weights, beams)  # [..., k, num_elements]
        return ops.matmul(chosen, chosen, adjoint_b=True)
    # With few beams, one product serves every link.
    every_pair = ops.reshape(ops.matmul(weights, weights, adjoint_b=True), [-1])
    return ops.take(every_pair, num_beams * beams[..., None] + beams[..., None, :])


def num_pilots(num_tx: int, num_rx: int, at_once: int) -> int:
    """Return the pilots that measure all pairs, if `at_once` receive beams hear each pilot."""
    return num_tx * math.ceil(num_rx / at_once)


def mean_power(y: Tensor) -> Tensor:
    """Return the mean of `|y|²` over the samples of y [links, samples, ...]."""
    return ops.mean(power(y), 1)


def noise_ceiling(num_samples: Count, deviations: float) -> Count:
    """Return the level, over `no`, that the mean power of so many samples of noise rarely passes.

    It does so as rarely as a standard normal value passes `deviations`. This is Wilson and
    Hilferty's form of the gamma quantile, which also takes a tensor.
    """
    variance = 1 / (9 * num_samples)
    return (1 - variance + deviations * variance**0.5) ** 3


def strongest_pair(
    rows: Callable[[Size, Tensor], Tensor],
    num_tx: int,
    rx: range,
    probe: Probe,
    at_once: int = 1,
    tables: int = 1,
) -> tuple[Tensor, Tensor]:
    """Find the largest entry of each link's tables, a block of rows at a time to save memory.

    Args:
        rows: takes the number of a block and its receive beams [R], and returns those rows of
            the tables, [links, R, num_tx] or [links, tables, R, num_tx].
        num_tx: the number of columns.
        rx: the receive beams of all rows.
        probe: the channel, for its sizes.
        at_once: how many consecutive rows belong to one pilot, and so must stay in one block.
        tables: how many tables each link has.

    Returns:
        The column and the row, each int32 [links·tables].
    """
    num_groups = math.ceil(len(rx) / at_once)
    groups_per_block = _groups_per_block(probe, num_groups, num_tx * at_once, tables)
    block_rows = groups_per_block * at_once
    count = probe.num_links * tables

    def read_block(i: Tensor, place: Tensor, value: Tensor) -> tuple[Tensor, Tensor]:
        beams = ops.minimum(rx.start + i * block_rows + ops.arange(block_rows), rx.stop - 1)
        values = ops.reshape(rows(i, beams), [-1, block_rows * num_tx])
        values = ops.stop_gradient(values)
        largest = ops.reshape(ops.max(values, 1), [count])

        # Finding where the largest entry is takes far longer than finding its value.
        def place_in_block(pick: Pick, _: Tensor) -> Tensor:
            return ops.argmax(pick(values)) + i * block_rows * num_tx

        is_better = largest > value
        return ops.update_rows(is_better, place_in_block, place), ops.maximum(largest, value)

    lowest = ops.zeros([count], ops.real_dtype(probe.tx_weights)) - 2  # a taken beam has -1
    num_blocks = num_groups // groups_per_block
    place, _ = ops.repeat(read_block, num_blocks, ops.zeros([count], ops.int32), lowest)
    return place % num_tx, ops.minimum(place // num_tx, len(rx) - 1)


def _groups_per_block(probe: Probe, num_groups: int, pairs_per_group: int, tables: int) -> int:
    """Return the largest divisor of `num_groups` whose values fit into `WORKING_SET`, or 1."""
    links = probe.num_links if isinstance(probe.num_links, int) else ASSUMED_LINKS
    samples = probe.num_samples if isinstance(probe.num_samples, int) else ASSUMED_SAMPLES
    values_per_group = max(1, links * max(samples, tables) * pairs_per_group)
    fitting = max(WORKING_SET // values_per_group, 1)
    most = min(fitting, num_groups)
    return max(n for n in range(1, most + 1) if num_groups % n == 0)
