"""The pilots of an adaptive search so far, and the sums through which they count."""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import mean_amplitude, peak, power, reciprocal, root, scaled, times
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.pilots.pilots import Pilots, mean_power
from sionna_hcb.pilots.reading import per_link
from sionna_hcb.pilots.tables import BeamTable
from sionna_hcb.search.adaptive.belief import Evidence
from sionna_hcb.search.adaptive.directions import CloseLook, Grid

# Chosen on 16×16 antennas with one path, and on 16×8 with three clusters.
NOISE_BIAS = 0.8  # the share of the noise that is taken off the power of a single sample


class Log(NamedTuple):
    """The pilots so far, and their sums. Its size is fixed, with zeros for the pilots to come.

    Attributes:
        tx: [links, pilots], the transmit beams that the receiver asked for.
        rx: [links, pilots, width], the receive beams.
        strength: [links, pilots, width], the energy heard, or -1 where a beam is taken.
        heard: [links, samples, pilots, width], the measurements behind whitened receive beams.
        num_distinct: [links], how many of those, in one sample, repeat no other.
        match_re, match_im: [links, sums, rx points, tx points], Σ conj(s)·y for each pair of
            directions. Its parts are kept apart, because XLA updates real numbers faster.
        energy: [links, rx points, tx points], Σ|s|² for each pair of directions.
        phases: [links, pilots], those of the oscillators, for `Pilots` alone to read.
        measured: `heard` as it was before whitening, or nothing if no record is kept.
    """

    tx: Tensor
    rx: Tensor
    strength: Tensor
    heard: Tensor
    num_distinct: Tensor
    match_re: Tensor
    match_im: Tensor
    energy: Tensor
    phases: Tensor
    measured: tuple[Tensor, ...]


class Listener(Tables):
    """Sends one pilot at a time, each heard on `width` beams, and keeps the `Log`."""

    clear_snr = 2.0  # at which a pilot answers half of its question

    def __init__(
        self, tx: BeamTable, rx: BeamTable, tx_grid: Grid, rx_grid: Grid, width: int
    ) -> None:
        super().__init__()
        self.tx = tx
        self.rx = rx
        self.tx_grid = tx_grid
        self.rx_grid = rx_grid
        self.width = width

    def empty_log(self, pilots: Pilots, phases: Tensor, record: bool) -> Log:
        """Return the log before the first pilot, with room for as many as there are `phases`."""
        count = phases.shape[1]
        links = pilots.num_links
        samples = pilots.num_samples
        real = pilots.no.dtype
        rx_points = self.rx_grid.num_points
        tx_points = self.tx_grid.num_points
        heard = ops.zeros([links, samples, count, self.width], self.tx.weights.dtype)
        no_match = ops.zeros([links, self.num_sums(samples), rx_points, tx_points], real)
        return Log(
            tx=ops.zeros([links, count], ops.int32),
            rx=ops.zeros([links, count, self.width], ops.int32),
            strength=ops.zeros([links, count, self.width], real),
            heard=heard,
            num_distinct=ops.zeros([links], real),
            match_re=no_match,
            match_im=no_match,
            energy=ops.zeros([links, rx_points, tx_points], real),
            phases=phases,
            measured=(heard,) if record else (),
        )

    def listen(
        self, pilots: Pilots, log: Log, i: Tensor, tx: Tensor, rx: Tensor, sent: Tensor
    ) -> Log:
        """Send pilot i, and return the log with it.

        The receiver asks for the transmit beam `tx`, [links], and listens on `rx`, [links, width].
        The transmitter uses the beam `sent`, which differs from `tx` after an error in feedback.
        """
        phase = ops.take(log.phases, ops.cast(i, ops.int32), axis=1)[:, None]
        # [links, samples, 1, width, 1]
        measured = pilots.measure(sent[:, None, None], rx[:, None], self.width, phase)
        strength = pilots.strength(measured, tx[:, None, None], rx[:, None])[..., 0]
        weights, whitener = self._whitened(pilots, rx)
        y = ops.sum(measured[:, :, 0] * whitener[:, None], 2)  # [links, samples, width]
        num_distinct = ops.sum(ops.sign(power(ops.diag_part(whitener))), 1)

        s_tx = self.tx_grid.gains(ops.take(self.tx.weights, tx))[:, None]  # [links, 1, points]
        s_rx = self.rx_grid.gains(weights)  # [links, width, points]
        at_rx, at_tx = self.factors(y, s_rx, s_tx, pilots.no)
        match = times(at_rx[..., None], at_tx[:, :, None])  # [links, sums, rx points, tx points]
        energy = ops.sum(power(s_rx), 1)[..., None] * power(s_tx)

        slot = ops.arange(log.tx.shape[1]) == i  # [pilots], True for this one
        return Log(
            tx=ops.where(slot, tx[:, None], log.tx),
            rx=ops.where(slot[:, None], rx[:, None], log.rx),
            strength=ops.where(slot[:, None], strength, log.strength),
            heard=ops.where(slot[:, None], y[:, :, None], log.heard),
            num_distinct=log.num_distinct + num_distinct,
            match_re=log.match_re + ops.real(match),
            match_im=log.match_im + ops.imag(match),
            energy=log.energy + energy,
            phases=log.phases,
            measured=tuple(ops.where(slot[:, None], measured[..., 0], old) for old in log.measured),
        )

    def evidence(self, pilots: Pilots, log: Log) -> Evidence:
        """Return the evidence for the points of the grids, from the log's running sums."""
        match = ops.complex(log.match_re, log.match_im)
        mismatch = self.tx_grid.mismatch + self.rx_grid.mismatch
        return _evidence(pilots, log, match, log.energy, mismatch)

    def close_evidence(self, pilots: Pilots, log: Log, tx: CloseLook, rx: CloseLook) -> Evidence:
        """Return the evidence for the points of two close looks, from all pilots of the log."""
        links, count, width = ops.dims(log.rx)
        weights, _ = self._whitened(pilots, log.rx)
        weights = ops.reshape(weights, [links, count * width, -1])
        # [links, pilots, close points]
        s_tx = ops.matmul(ops.take(self.tx.weights, log.tx), tx.response, transpose_b=True)
        s_rx = ops.matmul(weights, rx.response, transpose_b=True)
        s_rx = ops.reshape(s_rx, [links, count, width, self.rx_grid.num_close_points])
        at_rx, at_tx = self.factors(log.heard, s_rx, s_tx, pilots.no)
        match = ops.matmul(at_rx, at_tx[:, None], transpose_a=True)
        energy = ops.matmul(ops.sum(power(s_rx), 2), power(s_tx), transpose_a=True)
        mismatch = self.tx_grid.close_mismatch + self.rx_grid.close_mismatch
        return _evidence(pilots, log, match, energy, mismatch)

    def num_sums(self, num_samples: Size) -> Size:
        """Return how many matches are kept for each pair of directions."""
        return num_samples

    def factors(self, y: Tensor, s_rx: Tensor, s_tx: Tensor, no: Tensor) -> tuple[Tensor, Tensor]:
        """Return the receiver's and the transmitter's factor of the match conj(s)·y.

        Args:
            y: [links, samples, ..., width], the whitened measurements.
            s_rx, s_tx: the responses, [links, ..., width, rx points] and [links, ..., tx points].
            no: [links], the noise variance.

        Returns:
            [links, sums, ..., rx points] and [links, ..., tx points].
        """
        return ops.sum(times(y[..., None], ops.conj(s_rx)[:, None]), -2), ops.conj(s_tx)

    def _whitened(self, pilots: Pilots, rx: Tensor) -> tuple[Tensor, Tensor]:
        """Whiten the noise of the receive beams `rx`, [..., width].

        Returns:
            The weights with white noise, [..., width, num_elements], and the matrix
            [..., width, width] that turns a measurement into theirs.
        """
        weights = ops.take(self.rx.weights, rx)
        if self.width == 1:
            return weights, ops.ones_like(weights[..., :1])
        whitener = pilots.impairments.whitener(ops.matrix_transpose(weights))
        return ops.matmul(whitener, weights, transpose_a=True), whitener


class PowerListener(Listener):
    """Gives each pilot a phase of its own, so that only its amplitude counts.

    With that phase integrated out, a pilot adds -a²‖s‖²/no + log I₀(2a·|sᴴy|/no) to the
    log-likelihood of an amplitude a. That is nearly a parabola in a, as for a coherent pilot whose
    match is |sᴴy| less the share of the noise. So the same sums and the same belief serve.
    """

    clear_snr = 6.0

    def num_sums(self, num_samples: Size) -> Size:
        return 1

    def factors(self, y: Tensor, s_rx: Tensor, s_tx: Tensor, no: Tensor) -> tuple[Tensor, Tensor]:
        coherent, _ = super().factors(y, s_rx, s_tx, no)
        amplitude = mean_amplitude(coherent, 1)  # [links, 1, ..., rx points]
        noise = root(ops.sum(power(s_rx), -2))[:, None] * per_link(root(no), amplitude.ndim)
        samples = ops.cast(ops.dims(y)[1], no.dtype)
        bias = 1 - (1 - NOISE_BIAS) / samples
        noise_share = ops.square(ops.minimum(noise * reciprocal(amplitude), 10))
        at_rx = amplitude * root(1 - bias * noise_share)
        at_tx = root(power(s_tx))
        return ops.cast(at_rx, y.dtype), ops.cast(at_tx, y.dtype)


def stands_out(heard: Tensor, no: Tensor, level: float) -> Tensor:
    """Return whether the strongest measurement is √level deviations above one of noise, [links].

    `heard` is [links, samples, pilots, width], and the noise variance `no` is [links].
    """
    scale = ops.maximum(peak(heard, [1, 2, 3]), root(no)[:, None, None, None])
    no = ops.square(root(no) / scale[:, 0, 0, 0])
    strongest = ops.max(mean_power(scaled(heard, 1 / scale)), [1, 2])
    signal = ops.maximum(strongest - no, 0)
    samples = ops.cast(ops.dims(heard)[1], no.dtype)
    variance = 2 * no * (no + signal) / samples  # of the difference between the two
    return signal**2 > level * variance


def _evidence(pilots: Pilots, log: Log, match: Tensor, energy: Tensor, mismatch: float) -> Evidence:
    """Return the evidence of these sums, weighed against all that the log has heard."""
    links, samples, count, width = ops.dims(log.heard)
    heard = ops.reshape(log.heard, [links, samples, count * width])
    return Evidence.of(heard, log.num_distinct, match, energy, pilots.no, mismatch)
