"""What holds for any channel: of ports, estimates, several users and the reader of files."""

import functools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import sionna_hcb as hcb

from frameworks import array, assert_same, fast, tensor
from helpers import book, normal, path

SEEDS, SINES = st.integers(0, 2**32), st.floats(-1, 1)
SCALES = st.integers(-30, 30).map(lambda exponent: 2.0**exponent)
RAYS = st.lists(
    st.tuples(SINES, SINES, st.complex_numbers(min_magnitude=0.1, max_magnitude=1)), max_size=4
)


def channel(rays):
    """[1, 4, 8]. Rays may coincide, cancel, or be none."""
    return sum(
        (gain * path(8, [tx], 4, [rx]) for tx, rx, gain in rays), np.zeros((1, 4, 8), complex)
    )


@functools.cache
def with_ports():
    books = book(8), book(4, chains_per_beam=1)
    search = hcb.HierarchicalSearch(*books, num_pilots=10, parallel=True, num_ports=3)
    return fast(hcb.BeamformedChannel(len, search, pilot_no=0).beamform)


@functools.cache
def estimator():
    return hcb.SparseEstimator(book(8), book(4), num_pilots=8, parallel=True, max_paths=5)


@functools.cache
def for_users():
    return fast(lambda h: hcb.multi_user_weights(h, 4, 3, precision="double").f)


@given(RAYS, SCALES, st.floats(0, 10))
def test_ports_are_distinct_beams_and_add_no_power(rays, scale, no):
    h = channel(rays)
    given_ = (scale * h[:, None, :, None, :, None, None], np.zeros((1, 1, 1, 1)), no * scale**2)
    a, _, beams = with_ports()(*(tensor(np.array(x)) for x in given_))
    for chosen, count in zip(beams, (8, 4), strict=True):
        assert len(set(array(chosen).ravel()) & set(range(count))) == 3
    behind, whole = (np.linalg.svd(x, compute_uv=False) for x in (array(a).reshape(3, 3), h[0]))
    assert (behind / scale <= whole[:3] + 1e-4).all()


@given(RAYS, SCALES)
def test_an_estimate_is_the_sum_of_its_paths_and_nearer_than_nothing(rays, scale):
    h = channel(rays)
    found = estimator()(scale * h, 1e-4 * scale**2)
    estimate, gain = array(found.h) / scale, array(found.gain)[0] / scale
    each = path(8, np.sin(array(found.aod)[0]), 4, np.sin(array(found.aoa)[0]))
    assert_same(estimate[0], np.tensordot(gain, each, 1), atol=0.01 * (1 + np.abs(gain).sum()))
    assert np.linalg.norm(estimate - h) <= 0.3 * np.linalg.norm(h) + 0.2


@given(SEEDS, st.lists(SCALES.filter(lambda x: 1e-3 < x < 1e3), min_size=3, max_size=3))
def test_however_unequal_users_get_equal_power_and_no_interference(seed, scales):
    rows = normal(1, 3, 8, seed=seed)
    f = array(for_users()(tensor(rows * np.array(scales)[:, None])))
    assert_same(np.sum(np.abs(f) ** 2, 1), np.full((1, 3), 1 / 3), atol=1e-6)
    assert_same((rows @ f)[0][~np.eye(3, dtype=bool)], np.zeros(6), atol=1e-4)


@given(
    st.permutations(range(4)),
    st.tuples(*4 * [st.integers(2, 4)]),
    st.sampled_from([".npy", ".npz", ".mat"]),
)
def test_named_axes_read_the_same_channels_from_any_order_and_file(
    tmp_path_factory, order, sizes, suffix
):
    h = normal(*sizes[:1], 1, *sizes[2:]) * np.exp(0.1j * np.arange(sizes[1]))[:, None, None]
    file, stored = tmp_path_factory.mktemp("read") / f"h{suffix}", h.transpose(order)
    if suffix == ".mat":
        savemat(file, {"H": stored})
    else:
        (np.save if suffix == ".npy" else np.savez)(file, stored)
    axes = [("trial", "subcarrier", "rx", "tx")[k] for k in order]
    samples = hcb.Study(sizes[3], sizes[2], channel=file, axes=axes).samples
    assert_same(samples.trials(0, len(h), normalize=False), h, atol=1e-6)
