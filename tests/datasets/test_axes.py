"""The axes of a user's channels are read as they are meant, or the study says what it guessed."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sionna_hcb as hcb

from helpers import normal, path


def read(channel, tx=8, rx=4, **options):
    found = hcb.Study(tx, rx, channel=channel, **options).samples
    return found.trials(0, found.count, normalize=False)


def test_each_receiver_of_a_traced_response_is_a_trial():
    h = normal(5, 4, 1, 8, 2, 3)
    np.testing.assert_allclose(read(h), h[:, :, 0, :, 0].transpose(0, 3, 1, 2), 1e-6)
    with pytest.raises(ValueError, match="--axes trial,rx,trial,tx,"):
        read(normal(5, 4, 2, 8, 1, 3))


def paths(gains):
    omega = np.random.default_rng(0).uniform(-1, 1, (2, 50, len(gains)))
    return np.moveaxis(path(8, omega[0], 4, omega[1]), 1, -1) * gains


@pytest.mark.parametrize(
    "h",
    [
        paths([1, 0, 0, 0, 0]),
        paths([1, 1j, -1]),
        normal(50, 4, 8, 6) * 0.7 ** np.arange(6),
        paths([1, 1j, -1])[:, :, None, :, :, None],
    ],
    ids=["padded", "equal", "taps", "paths.cir"],
)
def test_paths_are_noticed_and_the_remedy_adds_them_up(h):
    with pytest.warns(UserWarning, match="look like paths") as caught:
        read(h)
    axes = re.search(r"--axes (\S+),", str(caught[0].message))[1]
    expected = h.reshape(50, 4, 8, -1).sum(-1)
    np.testing.assert_allclose(read(h, axes=axes)[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("gains", [[1], [1, 1], [1, 0.5, 0.1, 0.1]])
def test_true_subcarriers_pass_without_a_warning(gains):
    delays = np.random.default_rng(1).uniform(0, 5, (50, 1, len(gains), 1))
    h = paths(gains) @ np.exp(2j * np.pi * delays * np.linspace(0, 1, 6))
    assert read(h).shape == (50, 6, 4, 8)


@given(st.permutations(range(5)), st.integers(0, 29), st.integers(1, 30))
def test_several_axes_count_as_trials_in_any_order(order, first, count):
    h, roles = normal(2, 5, 3, 4, 8), ["drop", "user", "trial", "rx", "tx"]
    axes = [roles[axis] for axis in order]
    samples = hcb.Study(8, 4, channel=h.transpose(order), axes=axes).samples
    expected = h.transpose(*(axis for axis in order if axis < 3), 3, 4).reshape(30, 1, 4, 8)
    expected = expected.take(range(first, first + count), axis=0, mode="wrap")
    np.testing.assert_allclose(samples.trials(first, count, normalize=False), expected, 1e-6)


@pytest.mark.parametrize("shape", [(8, 4), (50, 4, 8, 16, 3), (5, 3, 4, 1, 8, 1, 6)])
def test_a_refusal_shows_the_shape_and_readings_that_work(shape):
    with pytest.raises(ValueError, match=re.escape(str(list(shape)))) as caught:
        read(normal(*shape))
    readings = re.search(r"--axes (.*?)\. ", str(caught.value))[1].split(" or ")
    assert {read(normal(*shape), axes=axes).shape[2:] for axes in readings} == {(4, 8)}


def test_a_list_of_antennas_warns_and_a_tuple_does_not():
    with pytest.warns(UserWarning, match="one panel"):
        assert hcb.Study([2, 4]).tx == hcb.Study((2, 4)).tx
