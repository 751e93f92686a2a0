"""Noisy measurements: all that a search ever sees of the channel."""

from collections.abc import Callable

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import WORKING_SET, root
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.search.probes import Probe
from sionna_hcb.search.reading import Links


class Pilots:
    """Send pilots through pairs of beams, which are indices into each end's `BeamTable`.

    While a search looks for a further path, the paths already found are taken out of every
    measurement, and their beams are marked as taken.

    Attributes:
        no: the noise variance of each link, [links].
        taken: the (tx, rx) beams, each [links], of the paths already found.
    """

    def __init__(self, links: Links) -> None:
        self._links, self._probe, self.no = links, links.probe, links.no
        self.num_links, self.num_samples = links.probe.num_links, links.probe.num_samples
        self._known: list[Probe] = []
        self.taken: list[tuple[Tensor, Tensor]] = []
        self._sweep_noise: ops.RepeatableNoise | None = None

    def measure(self, tx: Tensor, rx: Tensor) -> Tensor:
        """One pilot for every pair within each group of beams.

        Args:
            tx, rx: int32 [links, groups, T] and [links, groups, R].

        Returns:
            complex [links, samples, groups, R, T], each value with noise of its own.
        """
        y = self._probe.response(tx, rx)
        for path in self._known:
            y = y - path.response(tx, rx)
        return self._noisy(y, ops.normal([2, *ops.dims(y)], self.no.dtype))

    def strength(self, y: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        """The energy of measurements, on a scale of each link's own; -1 where a beam is taken."""
        return self.without_taken(self._links.energy(y), tx, rx)

    def without_taken(self, values: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        """Values [links, ..., R, T], with -1 where a beam belongs to a path already found."""
        for pair in self.taken:
            tx_taken, rx_taken = (ops.reshape(beam, [-1] + [1] * tx.ndim) for beam in pair)
            free = (tx[..., None, :] != tx_taken) & (rx[..., None] != rx_taken)
            values = ops.where(free, values, -ops.ones_like(values))
        return values

    def sweep(self, tx: range, rx: range) -> tuple[Tensor, Tensor]:
        """The strongest of all these pairs. A second sweep rereads the same measurements."""
        noise = self._sweep_noise = self._sweep_noise or ops.RepeatableNoise()
        tx_beams = ops.arange(tx.start, tx.stop)
        table, *known = (probe.table(tx_beams) for probe in [self._probe, *self._known])

        def rows(number: Size, rx_beams: Tensor) -> Tensor:
            y = table(rx_beams)
            for path in known:
                y = y - path(rx_beams)
            y = self._noisy(y, noise.block(number, [2, *ops.dims(y)], self.no.dtype))
            return self.strength(y, tx_beams[None], rx_beams[None])

        return strongest_pair(rows, len(tx), rx, self._probe)

    def take(self, links: Tensor) -> "Pilots":
        """These links alone, for a search that works through a large batch in parts."""
        part = Pilots(self._links.take(links))
        for path, (tx, rx) in zip(self._known, self.taken, strict=True):
            part.remove(path.take(links), ops.take(tx, links), ops.take(rx, links))
        return part

    def remove(self, path: Probe, tx: Tensor, rx: Tensor) -> None:
        self._known.append(path)
        self.taken.append((tx, rx))

    def _noisy(self, y: Tensor, normal: Tensor) -> Tensor:
        spread = ops.reshape(root(self.no / 2), [-1] + [1] * (y.ndim - 1))
        return ops.complex(ops.real(y) + spread * normal[0], ops.imag(y) + spread * normal[1])


def strongest_pair(
    rows: Callable[[Size, Tensor], Tensor], num_tx: int, rx: range, probe: Probe
) -> tuple[Tensor, Tensor]:
    """The column and row of each link's largest entry, reading a few rows at a time."""
    links = probe.num_links if isinstance(probe.num_links, int) else 1024
    samples = probe.num_samples if isinstance(probe.num_samples, int) else 8
    most = min(max(WORKING_SET // max(1, links * samples * num_tx), 1), len(rx))
    size = max(n for n in range(1, most + 1) if len(rx) % n == 0)

    def block(i: Tensor, index: Tensor, value: Tensor) -> tuple[Tensor, Tensor]:
        values = ops.reshape(rows(i, rx.start + i * size + ops.arange(size)), [-1, size * num_tx])
        at = ops.argmax(values := ops.stop_gradient(values))[:, None]
        top = ops.reshape(ops.take_each(values, at), [probe.num_links])
        at = ops.reshape(at, [probe.num_links]) + i * size * num_tx
        return ops.where(top > value, at, index), ops.maximum(top, value)

    none = ops.zeros([probe.num_links], ops.real_dtype(probe.tx_weights)) - 2
    index, _ = ops.repeat(block, len(rx) // size, ops.zeros([probe.num_links], ops.int32), none)
    return index % num_tx, index // num_tx
