"""A Bayesian search that picks each pilot from what the earlier ones showed."""

from typing import Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import record, serializable
from sionna_hcb.backend.kernels import times
from sionna_hcb.backend.linalg import power, root
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.search.base import BeamSearch
from sionna_hcb.search.belief import Evidence, Grid, num_points, pool
from sionna_hcb.search.pilots import Pilots

MAX_POINTS = 2**12  # at one end
MAX_STATE = 2**24  # pairs of points × samples, for one link
STATE_AT_ONCE = 2**18
MISMATCH = 0.03  # the share of a pilot's power that the nearest point of the grid fails to explain
CLEAR_SNR = 4.0  # at which a pilot answers half of its question


@record
class RatedBeams(NamedTuple):
    """`Beams`, and the probability that each pair is the best one."""

    tx_beam: Tensor
    rx_beam: Tensor
    confidence: Tensor


class _State(NamedTuple):
    """The pilots so far, their sums, and the posterior that follows."""

    sent: Tensor  # [2, links, pilots], the transmit and the receive beams
    heard: Tensor  # [links, samples, pilots]
    match: tuple[Tensor, ...]  # real and imaginary parts, which XLA updates faster
    energy: Tensor
    amplitude: Tensor  # [links], the path's, as the prior has it
    probability: Tensor
    gain: Tensor


@serializable
class AdaptiveSearch(BeamSearch):
    """Keep a belief over directions, and send each pilot where it should teach the most.

    Any pair of beams, from any levels, may come next, so an early mistake is not final. Unlike
    the tree, this **needs phase-coherent pilots**: the channel and both oscillators must hold
    their phase through the training.

    The other arguments and the input are those of `BeamSearch`. The output also has a
    `confidence`, calibrated on a channel with one path. XLA is much the faster mode. Memory does
    not grow with the batch. An end takes up to 1024 narrow beams in a row or 256 on a panel.

    Args:
        num_pilots: the measurements of one training, for all `num_beams` together.
        channel_power: the mean of |h|² for one pair of antennas, or None to estimate it from
            the pilots of each link.
    """

    result_type = RatedBeams

    def __init__(
        self,
        tx_codebook: Codebook,
        rx_codebook: Codebook,
        *,
        num_pilots: int = 20,
        channel_power: float | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(tx_codebook, rx_codebook, **kwargs)
        least = self.num_beams + self._locating_pilots
        self._budget = _checks.integer("num_pilots", num_pilots, least, _checks.MAX_PILOTS)
        if channel_power is not None:
            channel_power = _checks.real("channel_power", channel_power, 1e-60, 1e60)
        self.channel_power = channel_power
        for name, table in (("tx_codebook", self.tx), ("rx_codebook", self.rx)):
            if num_points(table) > MAX_POINTS:
                remedy = "give at most 1024 in a row or 256 on a panel, or use HierarchicalSearch"
                raise _checks.refuse(f"narrow beams of {name}", table.num_leaves, remedy)
        self._tx_grid, self._rx_grid = Grid(self.tx), Grid(self.rx)

    def pilots_per_beam(self, index: int) -> int:
        each, spare = divmod(self._budget - self._locating_pilots, self.num_beams)
        return each + (index < spare)

    def find(self, pilots: Pilots, index: int) -> tuple[Tensor, ...]:
        def part(links: Tensor) -> tuple[Tensor, ...]:
            return self._train(pilots.take(links), self.pilots_per_beam(index))

        types = ops.int32, ops.int32, self.rdtype
        return tuple(ops.in_parts(part, pilots.num_links, self._links_at_once(pilots), types))

    def _links_at_once(self, pilots: Pilots) -> int:
        tx, rx = self._tx_grid, self._rx_grid
        pairs = max(tx.num_points * rx.num_points, tx.num_close_points * rx.num_close_points)
        samples = pilots.num_samples if isinstance(pilots.num_samples, int) else 1
        if pairs * samples > MAX_STATE:
            remedy = (
                f"these arrays allow {MAX_STATE // pairs} resource elements × pairs of sub-arrays; "
                "give h on fewer subcarriers"
            )
            raise _checks.refuse("values per pilot", samples, remedy)
        close = sum(g.num_close_points * (g.table.num_leaves + self._budget) for g in (tx, rx))
        size = max(1, STATE_AT_ONCE // max(pairs * samples, close))
        return min(size, max(1, pilots.num_links)) if isinstance(pilots.num_links, int) else size

    def _train(self, pilots: Pilots, count: int) -> tuple[Tensor, ...]:
        tx, rx = self._tx_grid, self._rx_grid

        def step(i: Tensor, old: _State) -> tuple[_State]:
            t, r = self._next_pair(old.probability, old.gain)
            # One pilot cannot tell a weak path inside its beams from a strong one outside, so
            # the widest pairs come first.
            opening = i < min(self.tx.sizes[0] * self.rx.sizes[0], count // 2)
            t = ops.where(opening, i % self.tx.sizes[0], t)
            r = ops.where(opening, i // self.tx.sizes[0], r)
            y = pilots.measure(t[:, None, None], r[:, None, None])[:, :, 0, 0]

            slot = ops.arange(count) == i
            sent = ops.where(slot, ops.stack([t, r])[..., None], old.sent)
            heard = ops.where(slot, y, old.heard)
            s_tx, s_rx = ops.take(tx.gains, t)[:, None], ops.take(rx.gains, r)[:, None]
            term = times((y * ops.conj(s_rx))[..., None], ops.conj(s_tx)[:, :, None])
            match = old.match[0] + ops.real(term), old.match[1] + ops.imag(term)
            energy = old.energy + power(s_rx)[:, 0, :, None] * power(s_tx)
            evidence = Evidence.of(heard, i + 1, ops.complex(*match), energy, pilots.no, MISMATCH)
            snr = self._snr(evidence.noise, ops.sum(old.probability * old.gain, [1, 2]))
            amplitude = ops.sqrt(snr) * evidence.noise
            return (_State(sent, heard, match, energy, amplitude, *evidence.posterior(snr)),)

        (state,) = ops.repeat(step, count, self._prior(pilots, count))
        return self._decide(pilots, state)

    def _prior(self, pilots: Pilots, count: int) -> _State:
        links, samples = pilots.num_links, pilots.num_samples
        points = self._rx_grid.num_points, self._tx_grid.num_points
        zeros = ops.zeros([links, *points], self.rdtype)
        hopeful = CLEAR_SNR / (self.tx.sizes[0] * self.rx.sizes[0])  # the widest beams will do
        snr = self._snr(root(pilots.no), ops.zeros_like(pilots.no) + hopeful)
        return _State(
            sent=ops.zeros([2, links, count], ops.int32),
            heard=ops.zeros([links, samples, count], self.cdtype),
            match=2 * (ops.zeros([links, samples, *points], self.rdtype),),
            energy=zeros,
            amplitude=ops.zeros_like(snr),
            probability=zeros + 1 / (points[0] * points[1]),
            gain=zeros + snr[:, None, None],
        )

    def _next_pair(self, probability: Tensor, gain: Tensor) -> tuple[Tensor, Tensor]:
        """Ask the question whose answer is least certain, as far as it can be heard."""
        tx, rx = self._tx_grid, self._rx_grid
        mass = ops.clip(pool(rx.covers, probability, tx.covers), 1e-9, 1)
        entropy = -mass * ops.log(mass) - (1 - mass) * ops.log(1 - mass + 1e-6)
        snr = pool(power(rx.gains), probability * gain, power(tx.gains)) / (mass + 1e-3)
        return _largest(entropy * snr / (snr + CLEAR_SNR))

    def _decide(self, pilots: Pilots, state: _State) -> tuple[Tensor, ...]:
        """Share out the likeliest points' probability on a finer grid, then pick a pair."""
        sent, heard, _, _, amplitude, probability, _ = state
        tx = self._tx_grid.look_closer(ops.sum(probability, 1), sent[0])
        rx = self._rx_grid.look_closer(ops.sum(probability, 2), sent[1])
        weighted = heard[..., None] * ops.conj(rx.gains)[:, None]
        match = ops.matmul(weighted, ops.conj(tx.gains)[:, None], transpose_a=True)
        energy = ops.matmul(power(rx.gains), power(tx.gains), transpose_a=True)
        finer = min(g.magnification for g in (self._tx_grid, self._rx_grid))
        evidence = Evidence.of(heard, sent.shape[-1], match, energy, pilots.no, MISMATCH / finer**2)
        close, _ = evidence.posterior(ops.square(amplitude / evidence.noise))

        replaced = probability * rx.replaced[:, :, None] * tx.replaced[:, None]
        leaves = [g.covers[g.table.first_leaf :] for g in (self._rx_grid, self._tx_grid)]
        mass = pool(leaves[0], probability - replaced, leaves[1])
        mass = mass + pool(rx.leaves, close, tx.leaves) * ops.sum(replaced, [1, 2], keepdims=True)
        beams = (
            ops.arange(table.leaves.start, table.leaves.stop)[None] for table in (self.tx, self.rx)
        )
        mass = pilots.without_taken(mass, *beams)
        return *_largest(mass), ops.clip(ops.max(mass, [1, 2]), 0, 1)

    def _snr(self, noise: Tensor, estimate: Tensor) -> Tensor:
        """The path's mean power over the noise's, as given or as the pilots so far suggest."""
        if self.channel_power is not None:
            amplitude = (self.channel_power / self.tx.geometry.num_subarrays) ** 0.5
            return ops.clip(amplitude / noise, 1e-6, 1e3) ** 2
        # Err on the high side: a path wrongly thought weak is hunted with narrow beams only.
        weakest = 30 / (self.tx.geometry.num_elements * self.rx.geometry.num_elements)
        return ops.clip(2 * estimate, weakest, 1e6)


def _largest(values: Tensor) -> tuple[Tensor, Tensor]:
    """The column and the row of each matrix's largest entry."""
    links, rows, cols = ops.dims(values)
    at = ops.argmax(ops.reshape(values, [links, rows * cols]))
    return at % cols, at // cols
