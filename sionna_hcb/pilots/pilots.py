"""Noisy measurements: all that a search, a sweep or a tracker ever sees of the channel."""

from collections.abc import Callable
from typing import Any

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
from sionna_hcb.backend.types import Size, Tensor, TensorLike
from sionna_hcb.pilots.impairments import IDEAL, Impairments, Oscillators
from sionna_hcb.pilots.probes import FEW_BEAMS, Probe
from sionna_hcb.pilots.reading import Links
from sionna_hcb.pilots.record import Keep, Record, in_groups


class Pilots:
    """Send pilots through pairs of beams, which are indices into each end's `BeamTable`.

    A pilot is one transmit beam, heard on `at_once` consecutive receive beams. Those share the
    antennas' noise, whose covariance between them is no·WᴴW. While a search looks for a further
    path, the paths already found are taken out of every measurement, and their beams are marked
    as taken.

    Attributes:
        impairments: what the hardware does to every pilot, and to `feed_back`.
        no: the noise variance of each link, [links].
        num_links: every transmitter and receiver of every example form a link.
        num_samples: the values of one measurement: resource elements × pairs of sub-arrays.
        count: the pilots that each link has sent. A loop that is traced once counts once.
        num_decisions: the calls of `feed_back`.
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
        self.num_links = links.probe.num_links
        self.num_samples = links.probe.num_samples
        self.count = self.num_decisions = 0
        self._known: list[Probe] = []
        self.taken: list[tuple[Tensor, Tensor]] = []
        self._sweep_noise: ops.RepeatableNoise | None = None
        self._swept: tuple[Tensor, int] | None = None

    def measure(self, tx: Tensor, rx: Tensor, at_once: int = 1, phases: Tensor = None) -> Tensor:
        """Every pair within each group of beams, for groups·T·⌈R/at_once⌉ pilots.

        Args:
            tx, rx: int32 [links, groups, T] and [links, groups, R].
            phases: for a loop that is traced once, these pilots' share of `next_phases`.

        Returns:
            complex [links, samples, groups, R, T].
        """
        y = self._turned(self._probe.response(tx, rx), at_once, phases)
        for path in self._known:
            y = y - path.response(tx, rx)
        self.count += tx.shape[1] * num_pilots(tx.shape[2], rx.shape[2], at_once)
        normal = ops.normal([2, *ops.dims(y)], self.no.dtype)
        y = self._noisy(y, self._shared(normal, rx[:, None], at_once))
        self.note(tx, rx, y, at_once)
        return y

    def send(self, tx: TensorLike, rx: TensorLike) -> Tensor:
        """Pilots on weights of your own, to which a gradient flows. Each is scaled to unit norm.

        They are what the antennas multiply by, as in `BeamTable.weights`. That your phase shifters
        can form them is for you to see to.

        Args:
            tx, rx: [pilots, num_elements] and [pilots, beams at once, num_elements]. With the
                links on a further first axis, each link has its own.

        Returns:
            complex [links, samples, pilots, beams at once].
        """
        tx = _own_weights("tx", tx, self._probe.tx_weights, ["pilots"])
        rx = _own_weights("rx", rx, self._probe.rx_weights, [tx.shape[1], "beams at once"])
        _checks.integer("receive beams at once", rx.shape[2], 1, self._num_rf_chains)
        heard, *known = (probe.behind(tx, rx) for probe in [self._probe, *self._known])
        self.count += tx.shape[1]
        white = ops.complex(*ops.unstack(ops.normal([2, *ops.dims(heard)], self.no.dtype)))
        covariance = self.impairments.covariance(ops.matmul(rx, rx, adjoint_b=True))
        noise = coloured(white[..., None], covariance[:, None])
        y = self._noisy(self._turned(heard[..., None], rx.shape[2])[..., 0], parts(noise[..., 0]))
        if self.is_recording:
            in_no_codebook = ops.zeros([self.num_links, *rx.shape[1:3]], ops.int32) - 1
            tx, rx = self._keep.of_weights(tx), self._keep.of_weights(rx)
            split = ops.ones_like(ops.real(y[:, 0])) * y.shape[-1]
            self._records.append(Record(in_no_codebook[..., 0], in_no_codebook, tx, rx, split, y))
        for path in known:
            y = y - path
        return y

    def feed_back(self, choice: Tensor, num_choices: int) -> Tensor:
        """What the transmitter learns of int32 indices among so many choices.

        A search that never calls this feeds back its last transmit beam alone.
        """
        self.num_decisions += 1
        return self.impairments.received(choice, num_choices)

    def next_phases(self, count: int) -> Tensor:
        """[links, count], by which the oscillators turn the next pilots. No receiver knows them."""
        if self._oscillators is None:
            return ops.zeros([self.num_links, count], self.no.dtype)
        return self._oscillators.advance(count)

    def note(self, tx: Tensor, rx: Tensor, y: Tensor, at_once: int) -> None:
        """Record what `measure` gave. Only a search that measures through `take` calls this."""
        if self.is_recording:
            for path in self._known:
                y = y + path.response(tx, rx)
            kept = self._keep.of_weights
            tables = kept(self._probe.tx_weights), kept(self._probe.rx_weights)
            self._records.append(Record.of_groups(tx, rx, y, at_once, tables))

    @property
    def record(self) -> Record | None:
        """All pilots so far, or None if there are none."""
        return Record.joined(self._records) if self._records else None

    def measure_all(self, tx: Tensor, rx: Tensor, at_once: int = 1) -> Tensor:
        """The same beams, [T] and [R], for all links. Returns [links, samples, R, T]."""
        y = self._turned(self._probe.table(tx)(rx)[:, :, None], at_once)[:, :, 0]
        for path in self._known:
            y = y - path.table(tx)(rx)
        self.count += num_pilots(tx.shape[0], rx.shape[0], at_once)
        normal = ops.normal([2, *ops.dims(y)], self.no.dtype)
        y = self._noisy(y, self._shared(normal, rx, at_once))
        if self.is_recording:
            tx, rx = (ops.tile(beams[None, None], [self.num_links, 1, 1]) for beams in (tx, rx))
            self.note(tx, rx, y[:, :, None], at_once)
        return y

    def energy(self, y: Tensor) -> Tensor:
        """Σ|y|² over the samples of [links, samples, ...], on a scale of each link's own."""
        return self._links.energy(y)

    def strength(self, y: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        """The energy of measurements, with -1 where a beam is taken."""
        return self.without_taken(self.energy(y), tx, rx)

    def without_taken(self, values: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        """Values [links, ..., R, T], with -1 where a beam belongs to a path already found."""
        for pair in self.taken:
            tx_taken, rx_taken = (ops.reshape(beam, [-1] + [1] * tx.ndim) for beam in pair)
            free = (tx[..., None, :] != tx_taken) & (rx[..., None] != rx_taken)
            values = ops.where(free, values, -ops.ones_like(values))
        return values

    def sweep(self, tx: range, rx: range, at_once: int = 1) -> tuple[Tensor, Tensor]:
        """The strongest of all these pairs. A second sweep rereads the same measurements.

        Without a record it goes by power alone, which no phase changes.
        """
        if self.is_recording:
            return self._recorded_sweep(
                ops.arange(tx.start, tx.stop), ops.arange(rx.start, rx.stop), at_once
            )
        if self._sweep_noise is None:
            self._sweep_noise = ops.RepeatableNoise()
            self.count += num_pilots(len(tx), len(rx), at_once)
        noise = self._sweep_noise
        tx_beams = ops.arange(tx.start, tx.stop)
        table = self._table(tx_beams)

        def rows(number: Size, rx_beams: Tensor) -> Tensor:
            y = table(rx_beams)
            normal = noise.block(number, [2, *ops.dims(y)], self.no.dtype)
            y = self._noisy(y, self._shared(normal, rx_beams, at_once))
            return self.strength(y, tx_beams[None], rx_beams[None])

        return strongest_pair(rows, len(tx), rx, self._probe, at_once)

    def _recorded_sweep(self, tx: Tensor, rx: Tensor, at_once: int) -> tuple[Tensor, Tensor]:
        """The record needs the whole table, which is otherwise never held."""
        if self._swept is None:
            self._swept = self.measure_all(tx, rx, at_once), len(self._known)
        y, num_known = self._swept
        for path in self._known[num_known:]:
            y = y - path.table(tx)(rx)
        strength = self.strength(y, tx[None], rx[None])
        best = ops.argmax(ops.reshape(strength, [-1, rx.shape[0] * tx.shape[0]]))
        return best % tx.shape[0], best // tx.shape[0]

    def sweep_at_each(
        self, tx: range, rx: range, at_once: int, no: Tensor
    ) -> tuple[Tensor, Tensor]:
        """`sweep` as it would end at each of the noise levels `no`, [links, levels].

        One draw of the noise is scaled to serve them all: |y + r·n|² is a parabola in r.
        """
        table = self._table(ops.arange(tx.start, tx.stop))
        noise = ops.RepeatableNoise()
        scale = self._links.scale[:, None, None, None]
        ratio = ops.minimum(root(no / 2)[:, None, None] / scale, 1e12)  # [links, levels, 1, 1]

        def rows(number: Size, rx_beams: Tensor) -> Tensor:
            y = table(rx_beams)
            normal = noise.block(number, [2, *ops.dims(y)], self.no.dtype)
            (n_re, n_im) = self._shared(normal, rx_beams, at_once)
            y = scaled(y, 1 / scale)
            terms = power(y), ops.real(y) * n_re + ops.imag(y) * n_im, n_re**2 + n_im**2
            signal, cross, alone = (ops.sum(term, 1, keepdims=True) for term in terms)
            return signal + ratio * (2 * cross + ratio * alone)

        found = strongest_pair(rows, len(tx), rx, self._probe, at_once, no.shape[0])
        return ops.reshape(found[0], [-1, no.shape[0]]), ops.reshape(found[1], [-1, no.shape[0]])

    def take(self, links: Tensor) -> "Pilots":
        """These links alone, for a search that works through a large batch in parts."""
        part = Pilots(self._links.take(links), self._num_rf_chains, impairments=self.impairments)
        for path, (tx, rx) in zip(self._known, self.taken, strict=True):
            part.remove(path.take(links), ops.take(tx, links), ops.take(rx, links))
        return part

    def remove(self, path: Probe, tx: Tensor, rx: Tensor) -> None:
        self._known.append(path)
        self.taken.append((tx, rx))

    def _table(self, tx: Tensor) -> Callable[[Tensor], Tensor]:
        table, *known = (probe.table(tx) for probe in [self._probe, *self._known])

        def rows(rx: Tensor) -> Tensor:
            y = table(rx)
            for path in known:
                y = y - path(rx)
            return y

        return rows

    def _turned(self, y: Tensor, at_once: int, phases: Tensor = None) -> Tensor:
        """Responses [links, samples, groups, R, T], sent in the order of a record."""
        if self._oscillators is None:
            return y
        groups, r, t = y.shape[2:]
        each = num_pilots(1, r, at_once)
        phases = self.next_phases(groups * t * each) if phases is None else phases
        turns = ops.reshape(phasor(phases), [-1, 1, groups, t, each])
        turns = ops.take(turns, [k // at_once for k in range(r)], axis=4)
        return times(y, ops.matrix_transpose(turns))

    def _shared(self, normal: Tensor, rx: Tensor, at_once: int) -> tuple[Tensor, Tensor]:
        """White values [2, ..., R, T] as the two parts of the noise on the beams [..., R]."""
        count = rx.shape[-1]
        if min(at_once, count) == 1:
            return normal[0], normal[1]
        together = in_groups(count, min(at_once, count))
        beams = ops.take(rx, together, axis=rx.ndim - 1)
        white = ops.take(ops.complex(normal[0], normal[1]), together, axis=normal.ndim - 3)
        overlaps = _overlaps(self._probe.rx_weights, beams)
        noise = coloured(white, self.impairments.covariance(overlaps))
        *lead, groups, size, width = ops.dims(noise)
        return parts(ops.reshape(noise, [*lead, groups * size, width])[..., :count, :])

    def _noisy(self, y: Tensor, normal: tuple[Tensor, Tensor]) -> Tensor:
        spread = ops.reshape(root(self.no / 2), [-1] + [1] * (y.ndim - 1))
        return ops.complex(ops.real(y) + spread * normal[0], ops.imag(y) + spread * normal[1])


def _own_weights(name: str, value: TensorLike, table: Tensor, sizes: list[int | str]) -> Tensor:
    """[1 or links, *sizes, num_elements], checked and of unit norm. A word stands for any size."""
    weights = inputs.finite(name, value, table.dtype)
    sizes = [*sizes, table.shape[-1]]
    weights = weights[None] if weights.ndim == len(sizes) else weights
    wanted = [None if isinstance(size, str) else size for size in sizes]
    if not inputs.compatible(weights.shape[1:], wanted):
        raise inputs.refuse_shape(name, weights, f"give [{', '.join(map(str, sizes))}]")
    return unit_norm(weights, -1)


def _overlaps(weights: Tensor, beams: Tensor) -> Tensor:
    """WᴴW, [..., k, k], of the beams [..., k]. With few beams, one product serves every link."""
    if (count := weights.shape[0]) > FEW_BEAMS:
        chosen = ops.take(weights, beams)
        return ops.matmul(chosen, chosen, adjoint_b=True)
    every = ops.reshape(ops.matmul(weights, weights, adjoint_b=True), [-1])
    return ops.take(every, count * beams[..., None] + beams[..., None, :])


def num_pilots(num_tx: int, num_rx: int, at_once: int) -> int:
    return num_tx * -(-num_rx // at_once)


def mean_power(y: Tensor) -> Tensor:
    """The mean of |y|² over the samples of [links, samples, ...]."""
    return ops.mean(power(y), 1)


def noise_ceiling(num_samples: Any, deviations: float) -> Any:
    """The mean power over `no` that is as rare for noise as `deviations` for a normal value.

    This is Wilson and Hilferty's form of the gamma quantile, which also takes a tensor.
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
    """The column and row of the largest entry of each link's tables, a few rows at a time."""
    links = probe.num_links if isinstance(probe.num_links, int) else 1024
    samples = probe.num_samples if isinstance(probe.num_samples, int) else 8
    count = probe.num_links * tables
    groups = -(-len(rx) // at_once)
    most = min(
        max(WORKING_SET // max(1, links * max(samples, tables) * num_tx * at_once), 1), groups
    )
    each = max(n for n in range(1, most + 1) if groups % n == 0)
    size = each * at_once

    def block(i: Tensor, index: Tensor, value: Tensor) -> tuple[Tensor, Tensor]:
        beams = ops.minimum(rx.start + i * size + ops.arange(size), rx.stop - 1)
        values = ops.reshape(rows(i, beams), [-1, size * num_tx])
        at = ops.argmax(values := ops.stop_gradient(values))[:, None]
        top = ops.reshape(ops.take_each(values, at), [count])
        at = ops.reshape(at, [count]) + i * size * num_tx
        return ops.where(top > value, at, index), ops.maximum(top, value)

    none = ops.zeros([count], ops.real_dtype(probe.tx_weights)) - 2
    index, _ = ops.repeat(block, groups // each, ops.zeros([count], ops.int32), none)
    return index % num_tx, ops.minimum(index // num_tx, len(rx) - 1)
