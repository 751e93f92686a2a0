"""One small case of every layer, for the tests of what all layers owe."""

import functools

import numpy as np
import pytest

import sionna_hcb as hcb

from helpers import book, circle, normal, path

BEAMS = np.array([[0, 2], [3, 1], [1, 1], [2, 0], [3, 2]], np.int32)
H = path(8, [0.3, -0.6, 0.1, 0.85, -0.15], 4, [0.7, 0.2, -0.3, -0.8, 0.3]) + 0.05 * normal(5, 4, 8)
H += 0.4 * path(8, [-0.6, 0.4, -0.9, 0.1, 0.6], 4, [-0.3, -0.7, 0.7, 0.2, -0.7])
QUIET, SLIGHT = np.full(5, 1e-10), hcb.Impairments(frequency_offset=1e-6, chain_noise=0.5)


def soft_search(**options):
    return hcb.SoftSearch(hcb.TrainableCodebook(book(8), **options), book(4), **options)


def learned_sweep(**options):
    return hcb.BeamSweep(hcb.TrainableCodebook(book(8), **options), book(4), tx_level=1, **options)


def search(kind, **settings):
    return lambda **options: kind(book(8), book(4), **settings, **options)


SEARCHES = {
    "hierarchical": search(hcb.HierarchicalSearch, num_beams=2, num_branches=2),
    "exhaustive": search(hcb.ExhaustiveSearch),
    "adaptive": search(hcb.AdaptiveSearch, num_pilots=12),
    "noncoherent": search(hcb.AdaptiveSearch, num_pilots=8, coherent=False),
    "planned": lambda **options: hcb.HierarchicalSearch(
        book(circle(8)), book(4, chains_per_beam=1), num_pilots=9, parallel=True, **options
    ),
    "ports": lambda **options: hcb.HierarchicalSearch(
        book(8), book(4, chains_per_beam=1), num_pilots=8, parallel=True, num_ports=2, **options
    ),
}
# Without errors in feedback, and with a phase that no result by power depends on.
SEARCHES["impaired"] = lambda **options: hcb.HierarchicalSearch(
    book(8),
    book(4, chains_per_beam=1),
    parallel=True,
    num_ports=2,
    impairments=hcb.Impairments(phase_noise=1, frequency_offset=1, chain_noise=0.5),
    **options,
)
CASES = {
    "quantizer": (functools.partial(hcb.PhaseQuantizer, 3), [normal(5, 3).real]),
    "precoder": (
        functools.partial(hcb.HybridPrecoder, book(8)),
        [normal(5, 3, 1), BEAMS, normal(5, 2, 1)],
    ),
    "combiner": (functools.partial(hcb.HybridCombiner, book(4)), [normal(5, 3, 4), BEAMS]),
    "errors": (functools.partial(hcb.HardwareErrors, coupling=normal(4, 4), end="rx"), [H]),
    "trainable": (functools.partial(hcb.TrainableCodebook, book(8)), [normal(5, 8)]),
    "sweep": (search(hcb.BeamSweep, tx_beams=[5, 0], parallel=True), [H, QUIET]),
    "learned sweep": (learned_sweep, [H, QUIET]),
    "estimator": (
        search(hcb.SparseEstimator, num_pilots=10, parallel=True, max_paths=2),
        [H, QUIET],
    ),
    "offset": (
        search(hcb.SparseEstimator, num_pilots=12, parallel=True, max_paths=2, impairments=SLIGHT),
        [H, QUIET],
    ),
    "soft": (soft_search, [H, np.full(5, 0.5)]),
    **{name: (make, [H, QUIET]) for name, make in SEARCHES.items()},
}
CASES["focused"] = (
    lambda **options: hcb.HierarchicalSearch(
        book(8, distance=(0.05, 1), carrier_frequency=28e9), book(4), **options
    ),
    [H, QUIET],
)
# Their graphs take seconds to trace, and a quicker case runs the same layer.
VARIANTS = ("offset", "noncoherent", "impaired", "focused")


def _marked(name, *values):
    return pytest.param(*values, id=name, marks=[pytest.mark.slow] * (name in VARIANTS))


@functools.cache
def made(make, **options):
    """One layer for all tests that only read it."""
    return make(**options)


every_layer = pytest.mark.parametrize(("make", "args"), [_marked(k, *v) for k, v in CASES.items()])
every_search = pytest.mark.parametrize("make", [_marked(k, v) for k, v in SEARCHES.items()])
