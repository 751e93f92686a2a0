"""Our estimator on pilots that someone else measured."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.book import Codebook, checked_codebook
from sionna_hcb.estimation.estimator import Estimate, NearEstimate
from sionna_hcb.estimation.path_finder import MAX_PATHS, PathFinder, check_arrays
from sionna_hcb.pilots.impairments import Impairments, checked_impairments, warn_of_drift
from sionna_hcb.pilots.measurements import Measurements
from sionna_hcb.pilots.record import Record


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
        f, w = (each if len(each) == 1 else each[links] for each in (self.f, self.w))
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
) -> Estimate | NearEstimate:
    """Estimate a channel from pilots on any known weights, as `SparseEstimator` does from its own.

    It takes and returns NumPy arrays. One call for many links is far quicker than a call for each,
    so a method that uses it should have `batched=True`.

    Args:
        measurements: from `trial.measure`, or from a laboratory.
        tx_codebook, rx_codebook: they give the arrays, and the sectors in which paths are sought.
        impairments: their sizes, if the pilots had any. Errors in feedback are drawn here.
        max_paths: the most that are kept, up to 64.
        off_grid: False is plain OMP on a grid of two points for each beamwidth.
        precision: "single" or "double", by default Sionna's.

    Returns:
        `h`, `gain`, `aod`, `zod`, `aoa` and `zoa`, and with a codebook for the near field
        `distance`. Each begins with the axes that y has in front of its pilots. `h` goes on with
        [subcarriers, rx, tx], or [rx, tx] if y has no subcarriers; and a trial's several users
        stand where `trial.h` has them. The others are as from `SparseEstimator`.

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
    books = (
        checked_codebook("tx_codebook", tx_codebook),
        checked_codebook("rx_codebook", rx_codebook),
    )
    check_arrays(*books, "estimate_channel")
    tx, rx = (book.geometry for book in books)
    subarrays = rx.num_subarrays, tx.num_subarrays
    has_subarrays = math.prod(subarrays) > 1
    axis = measurements.pilot_axis(has_subarrays)
    has_subcarriers = axis % 2 == 1
    lead = np.shape(measurements.y)[:axis]
    heard, amplitude = _heard(measurements, books, axis)
    num_links, samples, num_pilots, width = heard.y.shape

    precision = inputs.precision(precision)
    finder, estimate_of = _finder(
        books,
        _checks.integer("the number of pilots", num_pilots, 1, _checks.MAX_PILOTS),
        checked_impairments(impairments),
        _checks.integer("max_paths", max_paths, 1, MAX_PATHS),
        bool(off_grid),
        precision,
        (len(heard.f) == 1, len(heard.w) == 1),
    )
    real, complex_ = ops.float_types(precision)
    size = finder.links_at_once(samples, width)
    parts = []
    for first in range(0, num_links, size):
        y, f, w, no = heard.some(slice(first, first + size))
        fields = estimate_of(
            *(ops.constant(x, complex_) for x in (y, f, w)), ops.constant(no, real)
        )
        parts.append([_checks.on_host(field) for field in fields])
    h, gain, *angles = map(np.concatenate, zip(*parts, strict=True))

    h = h.reshape(num_links, rx.num_elements, *subarrays, -1, tx.num_elements) / amplitude
    h = h.transpose(0, 4, 2, 1, 3, 5).reshape(*lead, -1, rx.num_ant, tx.num_ant)
    if measurements._has_users:
        h = h.swapaxes(-4, -3)
    gain = gain / amplitude if has_subcarriers or has_subarrays else gain[..., 0] / amplitude
    paths = (each.reshape(*lead, *each.shape[1:]) for each in (gain, *angles))
    result: Any = Estimate if len(angles) == 4 else NearEstimate
    return result(h if has_subcarriers else h[..., 0, :, :], *paths)


def _heard(
    measurements: Measurements, books: tuple[Codebook, Codebook], axis: int
) -> tuple[Heard, float]:
    """Also return the transmit weights' mean amplitude, by which they were divided."""
    tx, rx = (book.geometry for book in books)
    y, f, w = (_finite(name, getattr(measurements, name)) for name in ("y", "f", "w"))
    lead = y.shape[:axis]
    (pilots, beams) = y.shape[axis:][:2]
    for name, weights, array in (("f", f, tx), ("w", w, rx)):
        if weights.shape[-1] != array.num_elements or not weights.any():
            remedy = f"give weights that are not all zero, for {array.num_elements} antennas"
            raise _checks.refuse(f"{name}.shape", weights.shape, f"{remedy} of one sub-array")
    subarrays = rx.num_subarrays, tx.num_subarrays
    if math.prod(subarrays) > 1 and y.shape[-2:] != subarrays:
        raise _checks.refuse("y.shape", y.shape, f"end it with the sub-arrays, {list(subarrays)}")

    norms = np.linalg.norm(w, axis=-1)
    is_used = norms > 0
    if (is_used != is_used.reshape(-1, pilots, beams)[0]).any():
        remedy = "links that leave out different beams must be estimated in separate calls"
        raise _checks.refuse("w.shape", w.shape, remedy)
    inverse = is_used / np.where(is_used, norms, 1)
    f, w = _of_links("f", f, lead, 2), _of_links("w", w.conj() * inverse[..., None], lead, 3)
    y = y.reshape(math.prod(lead), pilots, beams, -1, math.prod(subarrays))
    y = y * _of_links("w", inverse, lead, 2)[..., None, None]
    y = y.transpose(0, 4, 3, 1, 2).reshape(len(y), -1, pilots, beams)

    no = _finite("no", measurements.no)
    if no.imag.any() or (no.real < 0).any() or no.shape != lead[: no.ndim]:
        remedy = f"give one variance that is not negative, or one for each of {list(lead[:1])}"
        raise _checks.refuse("no", measurements.no, remedy)
    no = np.broadcast_to(no.real.reshape(no.shape + (1,) * (len(lead) - no.ndim)), lead).ravel()
    amplitude = float(np.linalg.norm(f) / math.sqrt(len(f) * pilots))
    return Heard(y, f / amplitude, w, no), amplitude


def _finite(name: str, values: Any) -> np.ndarray:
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
    are_shared: tuple[bool, bool],
) -> tuple[PathFinder, Callable[..., list[Tensor]]]:
    """Return the estimator, and its function of a `Heard`. Both are kept, since tracing is slow."""
    drift = impairments.drift(num_pilots, with_offset=False)
    warn_of_drift("estimate_channel", drift, "send fewer pilots, or use their power alone")
    dtype = ops.float_types(precision)[1]
    finder = PathFinder(books, num_pilots, impairments, max_paths, off_grid, dtype)

    def estimate_of(y: Tensor, f: Tensor, w: Tensor, no: Tensor) -> list[Tensor]:
        # A graph must know which weights all links share.
        f, w = (
            ops.reshape(weights, [1, *weights.shape[1:]]) if is_shared else weights
            for weights, is_shared in zip((f, w), are_shared, strict=True)
        )
        is_used = ops.sign(ops.sum(ops.abs(w), 3))
        split = is_used * ops.sum(is_used, 2, keepdims=True)
        return finder.estimate(Record(None, None, f, w, split, y), no)

    return finder, ops.graph_when_eager(estimate_of)
