import numpy as np
import pytest

import sionna_hcb as hcb

from frameworks import (
    array,
    assign,
    total,
    train,
    weights_of,
)
from helpers import book, error, normal, same_pair


def vectors(codebook):
    return np.concatenate([level.vectors for level in codebook.levels])


@pytest.mark.parametrize("shape", [1, 2, 6, (2, 4)])
def test_it_starts_from_the_codebook_and_gives_back_what_it_computes(shape):
    layer, x = hcb.TrainableCodebook(book(shape, num_bits=3)), normal(3, book(shape).num_ant)
    np.testing.assert_allclose(vectors(layer.to_codebook()), vectors(layer.codebook), atol=1e-5)
    for weight in weights_of(layer):
        assign(weight, array(weight) + normal(*weight.shape).real.astype("f4"))
    assert layer.to_codebook().num_bits == 3
    np.testing.assert_allclose(
        array(layer(x)), x @ vectors(layer.to_codebook()).conj().T, atol=1e-5
    )


def test_ideal_beams_become_realisable():
    built = hcb.TrainableCodebook(book(8, practical=None), num_bits=7).to_codebook()
    assert built.num_bits == 7
    assert (
        hcb.deviation(built.levels[0].vectors[0], book(8, practical=None).levels[0].vectors[0])
        < 0.01
    )


def success(tx, rx, paths, no):
    best = hcb.ExhaustiveSearch(tx, rx)(paths, 0)
    return same_pair(hcb.HierarchicalSearch(tx, rx)(paths, no), best).mean()


@pytest.mark.slow
@pytest.mark.parametrize("no", [0.03, 1, 10])
def test_the_stand_in_is_near_the_real_success_rate(no):
    paths = hcb.SalehValenzuela(16, 8).paths(100_000)
    chance = array(hcb.SoftSearch(book(16), book(8))(paths, no)).mean()
    assert chance == pytest.approx(success(book(16), book(8), paths, no), abs=0.06)


@pytest.mark.slow
def test_an_optimiser_tunes_one_codebook_for_both_ends(tmp_path):
    channel = hcb.SalehValenzuela(8, 8, tx_sector=(-0.2, 0.5), rx_sector=(-0.2, 0.5))
    shared = hcb.TrainableCodebook(book(8))
    soft = hcb.SoftSearch(shared, shared)
    train(soft, lambda: -total(soft(channel.paths(256), 2.0)) / 256, 0.05, 100)
    shared.to_codebook().save(tmp_path / "tuned.npz")
    tuned, paths = hcb.load_codebook(tmp_path / "tuned.npz"), channel.paths(5000)
    gain = success(tuned, tuned, paths, 2) - success(book(8), book(8), paths, 2)
    assert gain > error(0.5, 5000, 5000)
