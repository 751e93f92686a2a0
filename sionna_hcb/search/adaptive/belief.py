"""The posterior over the directions of one path, given phase-coherent pilots.

A pair of directions predicts the response s_i to each measurement y_i = g·s_i + noise. With the
path's gain g ~ CN(0, snr·noise²) integrated out, the pilots count only through the sums

    match = Σ conj(s_i)·y_i,    energy = Σ |s_i|²,

and the log-likelihood of the pair is

    |match/noise|²·snr/(1 + snr·energy) - log(1 + snr·energy).

Two things count as further noise: a share of the power, for a path between the points of a grid,
and what the best pair leaves unexplained beyond the noise, which is due to other paths. Neither
averages out over the samples of a pilot, as the receiver's noise does.
"""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import peak, power, root, scaled
from sionna_hcb.backend.types import Tensor

OTHER_PATHS = 0.7  # the weight of their power as noise: they are not independent between pilots
NOISE_MARGIN = 2  # standard deviations by which a residual may exceed the noise by chance


class Evidence(NamedTuple):
    """What the pilots say of each pair of directions.

    Attributes:
        matched: the mean over samples of |match/noise|², [links, rx points, tx points].
        energy: the sum Σ|s_i|² of each pair, of the same shape.
        noise: [links], the deviation of all that one path on the grid does not explain.
        looks: [links], how many independent looks the samples amount to.
        others: [links], the share of the power heard that is due to other paths.
    """

    matched: Tensor
    energy: Tensor
    noise: Tensor
    looks: Tensor
    others: Tensor

    @classmethod
    def of(
        cls,
        heard: Tensor,
        count: Tensor | int,
        match: Tensor,
        energy: Tensor,
        no: Tensor,
        mismatch: float,
    ) -> "Evidence":
        """Return the evidence of some measurements with white noise.

        Args:
            heard: [links, samples, places], the measurements, with zeros in the unused places.
            count: [links], how many of those places are used.
            match: [links, samples, rx points, tx points], the sums Σ conj(s_i)·y_i.
            energy: [links, rx points, tx points], the sums Σ|s_i|².
            no: [links], the noise variance.
            mismatch: the share of a path's power that the nearest point fails to explain.
        """
        count = ops.maximum(ops.cast(count, no.dtype), 1)
        samples = ops.cast(ops.dims(heard)[1], no.dtype)

        # All powers are on a scale of each link's own, where they can be squared safely.
        scale = ops.maximum(peak(heard, [1, 2]), root(no)[:, None, None])
        no = ops.square(root(no) / scale[:, 0, 0])
        mean = ops.sum(power(scaled(heard, 1 / scale)), [1, 2]) / (samples * count)
        matched = ops.mean(power(scaled(match, 1 / scale[..., None])), 1)

        by_best_pair = ops.max(matched / (energy + 1e-6), [1, 2]) / count
        by_noise = no * (1 + NOISE_MARGIN * ops.rsqrt(count * samples))
        others = ops.maximum(mean - by_best_pair - by_noise, 0)
        unexplained = mismatch * mean + OTHER_PATHS * others + 1e-12
        variance = no + unexplained
        return cls(
            matched=matched / variance[:, None, None],
            energy=energy,
            noise=ops.maximum(scale[:, 0, 0] * ops.sqrt(variance), 1e-30),
            looks=variance / (no / samples + unexplained),
            others=others / (mean + 1e-12),
        )

    def posterior(self, snr: Tensor) -> tuple[Tensor, Tensor]:
        """Return the probability of each pair of directions, and the path's SNR if it lies there.

        Both are [links, rx points, tx points]. `snr`, [links], is the path's SNR in the prior.
        """
        snr = snr[:, None, None]
        looks = self.looks[:, None, None]
        variance = snr / (1 + snr * self.energy)
        log_likelihood = looks * (self.matched * variance - ops.log(1 + snr * self.energy))
        weight = ops.exp(log_likelihood - ops.max(log_likelihood, [1, 2], keepdims=True))
        probability = weight / ops.sum(weight, [1, 2], keepdims=True)
        return probability, self.matched * variance**2 + variance
