"""The sparse estimator, on pilots that were measured elsewhere."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.book import Codebook, checked_codebook
from sionna_hcb.estimation.estimator import Estimate, NearEstimate
from sionna_hcb.estimation.path_finder import MAX_PATHS, PathFinder, check_arrays
from sionna_hcb.estimation.sensing import Observed
from sionna_hcb.pilots.impairments import Impairments, checked_impairments, warn_of_drift
from sionna_hcb.pilots.measurements import Measurements

# The results are the layer's records, with arrays in them. Only type checkers see a difference.
if TYPE_CHECKING:

    class ArrayEstimate(NamedTuple):
        h: np.ndarray
        gain: np.ndarray
        aod: np.ndarray
        zod: np.ndarray
        aoa: np.ndarray
        zoa: np.ndarray

    class NearArrayEstimate(NamedTuple):
        h: np.ndarray
        gain: np.ndarray
        aod: np.ndarray
        zod: np.ndarray
        aoa: np.ndarray
        zoa: np.ndarray
        distance: np.ndarray

else:
    ArrayEstimate = Estimate
    NearArrayEstimate = NearEstimate


class Heard(NamedTuple):
    """Measurements as the estimator reads them, with all leading axes as one of links.

    Attributes:
        y: [links, samples, pilots, beams], behind receive beams of norm 1.
        f, w: [1 or links, pilots, tx] and [1 or links, pilots, beams, rx], with w conjugated.
        no: [links].
    """

    y: np.ndarray
    f: np.ndarray
    w: np.ndarray
    no: np.ndarray

    def some(self, links: slice) -> "Heard":
        """Return these links alone. Weights that all links share stay as they are."""
        f = self.f if len(self.f) == 1 else self.f[links]
        w = self.w if len(self.w) == 1 else self.w[links]
        return Heard(self.y[links], f, w, self.no[links])


def estimate_channel(
    measurements: Measurements,
    tx_codebook: Codebook,
    rx_codebook: Codebook,
    *,
    impairments: Impairments | None = None,
    max_paths: int = 24,
    off_grid: bool = True,
    precision: str | None = None,
) -> ArrayEstimate | NearArrayEstimate:
    """Estimate a channel from pilots on any known weights, as `SparseEstimator` does from its own.

    It fits H = Σ gain·a_rx·a_txᵀ by orthogonal matching pursuit, and takes and returns NumPy
    arrays. One call for many links is far quicker than a call for each, so a method that uses it
    should have `batched=True`.

    Args:
        measurements: the pilots, from `trial.measure` or from a laboratory.
        tx_codebook: gives the transmitter's array, and the sector in which paths are sought.
        rx_codebook: gives the same for the receiver.
        impairments: their sizes, if the pilots had any. By default they had none. Errors in
            feedback are drawn here.
        max_paths: the most paths that are kept, up to 64, and 24 by default.
        off_grid: whether directions are refined, True by default. False is plain OMP on a grid of
            two points for each beamwidth.
        precision: "single" or "double". By default it is Sionna's `config.precision`.

    Returns:
        An `Estimate` with `h`, `gain`, `aod`, `zod`, `aoa` and `zoa`. With a codebook for the near
        field it is a `NearEstimate`, in which `distance` follows, in metres. Each field begins with
        the axes that y has in front of its pilots. `h` goes on with [subcarriers, rx, tx], or
        [rx, tx] if y has no subcarriers, and a trial's several users stand where `trial.h` has
        them. The others go on with [max_paths], and the angles are in radians. If y has subcarriers
        or sub-arrays, `gain` has a last axis of rx sub-arrays × tx sub-arrays × subcarriers.

    Example:
        >>> from sionna_hcb import design_codebook
        >>> tx, rx = design_codebook(16), design_codebook(1)
        >>> h = np.exp(1j * np.pi * np.sin(0.3) * np.arange(16))[None]
        >>> f, w = tx.levels[-1].f, np.ones((16, 1, 1))
        >>> estimate = estimate_channel(Measurements(f @ h.T, f, w, no=1e-4), tx, rx)
        >>> estimate.h.shape, round(float(estimate.aod[0]), 3)
        ((1, 16), 0.3)
    """
    if not isinstance(measurements, Measurements):
        raise _checks.refuse("measurements", measurements, "give Measurements(y, f, w, no)")
    tx_codebook = checked_codebook("tx_codebook", tx_codebook)
    rx_codebook = checked_codebook("rx_codebook", rx_codebook)
    check_arrays(tx_codebook, rx_codebook, "estimate_channel")
    tx, rx = tx_codebook.geometry, rx_codebook.geometry
    has_subarrays = rx.num_subarrays * tx.num_subarrays > 1
    axis = measurements.pilot_axis(has_subarrays)
    has_subcarriers = axis % 2 == 1  # the beams, and any sub-arrays, leave it even
    lead = np.shape(measurements.y)[:axis]
    heard, amplitude = _heard(measurements, tx, rx, axis)
    _, samples, num_pilots, width = heard.y.shape

    precision = inputs.precision(precision)
    finder, estimate_of = _finder(
        books=(tx_codebook, rx_codebook),
        num_pilots=_checks.integer("the number of pilots", num_pilots, 1, _checks.MAX_PILOTS),
        impairments=checked_impairments(impairments),
        max_paths=_checks.integer("max_paths", max_paths, 1, MAX_PATHS),
        off_grid=bool(off_grid),
        precision=precision,
        is_f_shared=len(heard.f) == 1,
        is_w_shared=len(heard.w) == 1,
    )
    links_at_once = finder.links_at_once(samples, width)
    h, gain, *angles = _in_parts(estimate_of, heard, links_at_once, precision)

    h = _by_subcarrier(h / amplitude, lead, tx, rx)
    if measurements._has_users:
        h = h.swapaxes(-4, -3)  # [..., subcarriers, users, rx, tx]
    if not has_subcarriers:
        h = h[..., 0, :, :]
    if not has_subcarriers and not has_subarrays:
        gain = gain[..., 0]  # of the only sample
    paths = [field.reshape(*lead, *field.shape[1:]) for field in (gain / amplitude, *angles)]
    has_distance = len(angles) > 4
    return NearArrayEstimate(h, *paths) if has_distance else ArrayEstimate(h, *paths)


def _in_parts(
    estimate_of: Callable[..., list[Tensor]], heard: Heard, links_at_once: int, precision: str
) -> list[np.ndarray]:
    """Estimate a few links at a time, and return the fields for all of them."""
    rdtype, cdtype = ops.float_types(precision)
    parts = []
    for first in range(0, len(heard.y), links_at_once):
        some = heard.some(slice(first, first + links_at_once))
        fields = estimate_of(
            ops.constant(some.y, cdtype),
            ops.constant(some.f, cdtype),
            ops.constant(some.w, cdtype),
            ops.constant(some.no, rdtype),
        )
        parts.append([_checks.on_host(field) for field in fields])
    return [np.concatenate(field) for field in zip(*parts, strict=True)]


def _by_subcarrier(h: np.ndarray, lead: tuple[int, ...], tx: Array, rx: Array) -> np.ndarray:
    """Return h [links, rx elements, samples, tx elements] as [..., subcarriers, rx, tx]."""
    h = h.reshape(len(h), rx.num_elements, rx.num_subarrays, tx.num_subarrays, -1, tx.num_elements)
    # [links, subcarriers, rx sub-arrays, rx elements, tx sub-arrays, tx elements]
    h = h.transpose(0, 4, 2, 1, 3, 5)
    return h.reshape(*lead, -1, rx.num_ant, tx.num_ant)


def _heard(measurements: Measurements, tx: Array, rx: Array, axis: int) -> tuple[Heard, float]:
    """Check measurements whose pilots are on this axis of y, and return them as `Heard`.

    The second result is the mean amplitude of the transmit weights, by which they were divided.
    """
    y = _finite("y", measurements.y)
    f = _finite("f", measurements.f)
    w = _finite("w", measurements.w)
    lead = y.shape[:axis]
    pilots = y.shape[axis]
    beams = y.shape[axis + 1]
    _check_weights("f", f, tx)
    _check_weights("w", w, rx)
    subarrays = rx.num_subarrays, tx.num_subarrays
    if math.prod(subarrays) > 1 and y.shape[-2:] != subarrays:
        raise _checks.refuse("y.shape", y.shape, f"end it with the sub-arrays, {list(subarrays)}")

    inverse_norms = _inverse_norms(w, pilots, beams)
    f = _of_links("f", f, lead, 2)
    w = _of_links("w", w.conj() * inverse_norms[..., None], lead, 3)
    # [links, pilots, beams, subcarriers, pairs of sub-arrays]
    y = y.reshape(math.prod(lead), pilots, beams, -1, math.prod(subarrays))
    y = y * _of_links("w", inverse_norms, lead, 2)[..., None, None]
    # [links, samples, pilots, beams]
    y = y.transpose(0, 4, 3, 1, 2).reshape(len(y), -1, pilots, beams)

    no = _noise_of_links(measurements.no, lead)
    amplitude = float(np.linalg.norm(f) / math.sqrt(len(f) * pilots))
    return Heard(y, f / amplitude, w, no), amplitude


def _check_weights(name: str, weights: np.ndarray, array: Array) -> None:
    """Refuse weights that are all zero, or that do not fit one sub-array."""
    if weights.shape[-1] != array.num_elements or not weights.any():
        remedy = f"give weights that are not all zero, for {array.num_elements} antennas"
        raise _checks.refuse(f"{name}.shape", weights.shape, f"{remedy} of one sub-array")


def _inverse_norms(w: np.ndarray, pilots: int, beams: int) -> np.ndarray:
    """Return 1/‖w‖, [..., pilots, beams], with 0 for the unused beams, which all links share."""
    norms = np.linalg.norm(w, axis=-1)
    is_used = norms > 0
    used_by_first_link = is_used.reshape(-1, pilots, beams)[0]
    if (is_used != used_by_first_link).any():
        remedy = "links that leave out different beams must be estimated in separate calls"
        raise _checks.refuse("w.shape", w.shape, remedy)
    return is_used / np.where(is_used, norms, 1)


def _noise_of_links(given: object, lead: tuple[int, ...]) -> np.ndarray:
    """Check a noise variance, which may have the first axes of `lead`, and return it as [links]."""
    no = _finite("no", given)
    if no.imag.any() or (no.real < 0).any() or no.shape != lead[: no.ndim]:
        remedy = f"give one variance that is not negative, or one for each of {list(lead[:1])}"
        raise _checks.refuse("no", given, remedy)
    missing_axes = (1,) * (len(lead) - no.ndim)
    return np.broadcast_to(no.real.reshape(no.shape + missing_axes), lead).ravel()


def _finite(name: str, values: object) -> np.ndarray:
    """Return the values as a complex array, and refuse anything but finite numbers."""
    array = np.asarray(_checks.on_host(values))
    if array.dtype.kind not in "iufc" or not array.size or not np.isfinite(array).all():
        raise _checks.refuse(name, values, "give finite numbers")
    return array.astype(complex)


def _of_links(name: str, weights: np.ndarray, lead: tuple[int, ...], own: int) -> np.ndarray:
    """Return weights with their `own` last axes behind one of links, or of 1 if all share them."""
    shape = weights.shape[-own:]
    if weights.size == math.prod(shape):
        return weights.reshape(1, *shape)
    try:
        return np.broadcast_to(weights, lead + shape).reshape(-1, *shape)
    except ValueError:
        remedy = f"y has {list(lead)} in front of its pilots; give the same axes, or none"
        raise _checks.refuse(f"{name}.shape", weights.shape, remedy) from None


@functools.lru_cache(maxsize=8)
def _finder(
    books: tuple[Codebook, Codebook],
    num_pilots: int,
    impairments: Impairments,
    max_paths: int,
    off_grid: bool,
    precision: str,
    is_f_shared: bool,
    is_w_shared: bool,
) -> tuple[PathFinder, Callable[..., list[Tensor]]]:
    """Return the estimator, and its function of a `Heard`. Both are kept, since tracing is slow."""
    drift = impairments.drift(num_pilots, with_offset=False)
    warn_of_drift("estimate_channel", drift, "send fewer pilots, or use their power alone")
    dtype = ops.float_types(precision)[1]
    finder = PathFinder(books, num_pilots, impairments, max_paths, off_grid, dtype)

    def estimate_of(y: Tensor, f: Tensor, w: Tensor, no: Tensor) -> list[Tensor]:
        # A graph must know which weights all links share.
        if is_f_shared:
            f = ops.reshape(f, [1, *f.shape[1:]])
        if is_w_shared:
            w = ops.reshape(w, [1, *w.shape[1:]])
        is_used = ops.sign(ops.sum(ops.abs(w), 3))  # [1 or links, pilots, beams]
        split = is_used * ops.sum(is_used, 2, keepdims=True)
        return finder.estimate(Observed(tx_weights=f, rx_weights=w, split=split, y=y), no)

    return finder, ops.graph_when_eager(estimate_of)
