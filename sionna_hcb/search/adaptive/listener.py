"""The pilots of an adaptive search so far, and the sums through which they count."""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import mean_amplitude, peak, power, reciprocal, root, scaled, times
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.pilots.pilots import Pilots, mean_power
from sionna_hcb.pilots.tables import BeamTable
from sionna_hcb.search.adaptive.belief import Evidence
from sionna_hcb.search.adaptive.directions import CloseLook, Grid

# Chosen on 16×16 antennas with one path, and on 16×8 with three clusters.
NOISE_BIAS = 0.8  # the share of the noise that is taken off the power of a single sample


class Log(NamedTuple):
    """With zeros for the pilots to come."""

    tx: Tensor  # [links, pilots]
    rx: Tensor  # [links, pilots, at once]
    strength: Tensor  # the same
    heard: Tensor  # [links, samples, pilots, at once], behind orthonormalised receive beams
    count: Tensor  # [links], of the distinct values among those
    match: tuple[Tensor, ...]  # real and imaginary parts, which XLA updates faster
    energy: Tensor
    phases: Tensor  # [links, pilots], of the oscillators, for `Pilots` alone to read
    measured: tuple[Tensor, ...]  # `heard` as it was measured, or nothing if no record is kept


class Listener(Tables):
    """Sends one pilot at a time, each heard on `width` beams, and keeps the log."""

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
        count = phases.shape[1]
        links = pilots.num_links
        samples = pilots.num_samples
        real = pilots.no.dtype
        points = self.rx_grid.num_points, self.tx_grid.num_points
        heard = ops.zeros([links, samples, count, self.width], self.tx.weights.dtype)
        return Log(
            tx=ops.zeros([links, count], ops.int32),
            rx=ops.zeros([links, count, self.width], ops.int32),
            strength=ops.zeros([links, count, self.width], real),
            heard=heard,
            count=ops.zeros([links], real),
            match=2 * (ops.zeros([links, self.num_sums(samples), *points], real),),
            energy=ops.zeros([links, *points], real),
            phases=phases,
            measured=(heard,) if record else (),
        )

    def listen(
        self, pilots: Pilots, log: Log, i: Tensor, tx: Tensor, rx: Tensor, sent: Tensor
    ) -> Log:
        """Hear pilot i on the beams `rx` [links, width]. It is `sent` on a beam taken for `tx`."""
        phase = ops.take(log.phases, ops.cast(i, ops.int32), axis=1)[:, None]
        y = measured = pilots.measure(sent[:, None, None], rx[:, None], self.width, phase)
        strength = pilots.strength(y, tx[:, None, None], rx[:, None])[..., 0]
        weights, whitener = self._whitened(pilots, rx)
        y = ops.sum(y[:, :, 0] * whitener[:, None], 2)  # [links, samples, width]
        s_tx = self.tx_grid.gains(ops.take(self.tx.weights, tx))[:, None]
        s_rx = self.rx_grid.gains(weights)  # [links, width, points]
        at_rx, at_tx = self.factors(y, s_rx, s_tx, pilots.no)
        term = times(at_rx[..., None], at_tx[:, :, None])
        slot = ops.arange(log.tx.shape[1]) == i
        return Log(
            ops.where(slot, tx[:, None], log.tx),
            ops.where(slot[:, None], rx[:, None], log.rx),
            ops.where(slot[:, None], strength, log.strength),
            ops.where(slot[:, None], y[:, :, None], log.heard),
            log.count + ops.sum(ops.sign(power(ops.diag_part(whitener))), 1),
            (log.match[0] + ops.real(term), log.match[1] + ops.imag(term)),
            log.energy + ops.sum(power(s_rx), 1)[..., None] * power(s_tx),
            log.phases,
            tuple(ops.where(slot[:, None], measured[..., 0], old) for old in log.measured),
        )

    def evidence(self, pilots: Pilots, log: Log) -> Evidence:
        """On the points of the grids."""
        mismatch = self.tx_grid.mismatch + self.rx_grid.mismatch
        return _evidence(pilots, log, ops.complex(*log.match), log.energy, mismatch)

    def close_evidence(self, pilots: Pilots, log: Log, tx: CloseLook, rx: CloseLook) -> Evidence:
        """On the points of two close looks."""
        links, count, width = ops.dims(log.rx)
        weights = ops.reshape(self._whitened(pilots, log.rx)[0], [links, count * width, -1])
        s_tx = ops.matmul(ops.take(self.tx.weights, log.tx), tx.response, transpose_b=True)
        s_rx = ops.matmul(weights, rx.response, transpose_b=True)
        s_rx = ops.reshape(s_rx, [links, count, width, self.rx_grid.num_close_points])
        at_rx, at_tx = self.factors(log.heard, s_rx, s_tx, pilots.no)
        match = ops.matmul(at_rx, at_tx[:, None], transpose_a=True)
        energy = ops.matmul(ops.sum(power(s_rx), 2), power(s_tx), transpose_a=True)
        mismatch = self.tx_grid.close_mismatch + self.rx_grid.close_mismatch
        return _evidence(pilots, log, match, energy, mismatch)

    def num_sums(self, num_samples: Size) -> Size:
        """The matches that are kept for each pair of directions."""
        return num_samples

    def factors(self, y: Tensor, s_rx: Tensor, s_tx: Tensor, no: Tensor) -> tuple[Tensor, Tensor]:
        """The two ends' factors of conj(s)·y, for y [links, samples, ..., width].

        The responses are [links, ..., width, rx points] and [links, ..., tx points].
        """
        return ops.sum(times(y[..., None], ops.conj(s_rx)[:, None]), -2), ops.conj(s_tx)

    def _whitened(self, pilots: Pilots, rx: Tensor) -> tuple[Tensor, Tensor]:
        """Weights [..., width, num_elements] with white noise, and what turns y into theirs."""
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
        amplitude = mean_amplitude(super().factors(y, s_rx, s_tx, no)[0], 1)
        deviation = ops.reshape(root(no), [-1] + [1] * (amplitude.ndim - 1))
        noise = root(ops.sum(power(s_rx), -2))[:, None] * deviation
        bias = 1 - (1 - NOISE_BIAS) / ops.cast(ops.dims(y)[1], no.dtype)
        share = ops.square(ops.minimum(noise * reciprocal(amplitude), 10))
        at_rx, at_tx = amplitude * root(1 - bias * share), root(power(s_tx))
        return ops.cast(at_rx, y.dtype), ops.cast(at_tx, y.dtype)


def stands_out(heard: Tensor, no: Tensor, level: float) -> Tensor:
    """Whether the strongest of a log's measurements is √level deviations above one of noise."""
    scale = ops.maximum(peak(heard, [1, 2, 3]), root(no)[:, None, None, None])
    no = ops.square(root(no) / scale[:, 0, 0, 0])
    signal = ops.maximum(ops.max(mean_power(scaled(heard, 1 / scale)), [1, 2]) - no, 0)
    variance = 2 * no * (no + signal) / ops.cast(ops.dims(heard)[1], no.dtype)  # of the difference
    return signal**2 > level * variance


def _evidence(pilots: Pilots, log: Log, match: Tensor, energy: Tensor, mismatch: float) -> Evidence:
    links, samples, count, width = ops.dims(log.heard)
    heard = ops.reshape(log.heard, [links, samples, count * width])
    return Evidence.of(heard, log.count, match, energy, pilots.no, mismatch)
