"""What every layer owes, on both frameworks. A layer's own tests check only its maths."""

import functools
import inspect

import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb

from cases import QUIET, SEARCHES, H, every_layer, every_search, made, soft_search
from frameworks import (
    MODES,
    UNCHECKED,
    array,
    assert_same,
    check_gradients,
    compiled,
    flatten,
    gradients,
    loss_of,
    tensor,
    traces,
    weights_of,
)
from helpers import TORCH, book, normal


@every_layer
@pytest.mark.parametrize("precision", ["single", "double"])
def test_any_input_ends_in_the_layers_precision(make, args, precision):
    narrow = [x.astype({"c": "c8", "f": "f4", "i": "i8"}[x.dtype.kind]) for x in args]
    layer, real = made(make, precision=precision), {"single": "f4", "double": "f8"}[precision]
    for given in (narrow, [x.tolist() for x in args], list(map(tensor, narrow))):
        for output in map(array, flatten(found := layer(*given))):
            assert output.real.dtype in (np.int32, bool, real)
        assert_same(found, made(make)(*args))


def test_precision_follows_sionna_and_double_loses_nothing(monkeypatch):
    monkeypatch.setattr(phy.config, "precision", "double")
    assert array(hcb.PhaseQuantizer(None)(1 + 1e-12)) == 1 + 1e-12


@pytest.mark.slow
@every_layer
@pytest.mark.parametrize("mode", MODES)
def test_compiled_it_has_the_same_outputs_and_gradients(make, args, mode):
    layer, outputs = made(make, precision="double"), []
    run = compiled(lambda *x: layer(*x), mode)

    def loss(call, *x):
        outputs.append(call(*x))
        return loss_of(outputs[-1])

    floating = any(array(x).dtype.kind in "fc" for x in flatten(layer(*args)))
    if not floating or (mode == "xla" and isinstance(layer, hcb.AdaptiveSearch)):
        assert_same(run(*map(tensor, args)), layer(*args))  # test_keras.py has that gradient
        return
    found = [gradients(functools.partial(loss, f), args, weights_of(layer)) for f in (layer, run)]
    assert_same(*outputs)
    for slopes in zip(*found, strict=True):
        assert all(np.isfinite(slope).all() and slope.any() for slope in slopes)
        if args[1 % len(args)] is not QUIET:  # the modes draw other noise
            np.testing.assert_allclose(*slopes, atol=1e-8)


@pytest.mark.parametrize("paths", [False, True], ids=["matrix", "paths"])
def test_the_soft_searchs_gradient_matches_finite_differences(paths):
    layer = hcb.SoftSearch(book(4), book(2), precision="double")
    parts = [normal(2, 2), normal(2, 2, 4), normal(2, 2, 2)] if paths else [normal(2, 2, 4)]
    check_gradients(
        lambda no, *h: layer(hcb.Multipath(*h) if paths else h[0], no), [np.full(2, 0.5), *parts]
    )


def test_zeros_and_repeated_singular_values_have_finite_gradients():
    channel = hcb.BeamformedChannel(len, SEARCHES["exhaustive"](), pilot_no=0, normalize=True)
    calls = [
        (np.zeros(()), lambda no: soft_search()(H, no)),
        (np.array([[1j], [0]]), lambda f_rf: hcb.HybridPrecoder()([[1]], f_rf=f_rf)),
        (
            H[:, None, :, None, :, None, None],
            lambda a: channel.beamform(a, np.zeros((5, 1, 1, 1)))[0],
        ),
        (H, lambda h: hcb.spectral_efficiency(h, 1, 2)),
        (H, lambda h: hcb.rzf_weights(h, 0)),
        (H, lambda h: hcb.svd_weights(h, 2)),
        (np.eye(2, 4)[None] + 0j, lambda h: hcb.svd_weights(h, 2)),
    ]
    for source, call in calls:
        assert np.isfinite(gradients(lambda x, call=call: loss_of(call(x)), [source])).all()


@every_layer
def test_inside_a_sionna_block_and_as_the_input_of_another(make, args):
    class Block(phy.Block):
        def __init__(self, inner):
            super().__init__()
            self.inner = inner

        def call(self, *inputs):
            return self.inner(*inputs)

    found = Block(made(make))(*args)
    assert_same(found, made(make)(*args))
    if TORCH:  # Sionna 1 makes a list of a tuple
        assert type(Block(lambda x: x)(found)) is type(found)


@every_layer
def test_the_callers_tensors_stay_as_they_were(make, args):
    given = list(map(tensor, args))
    made(make, precision="double")(*given)
    assert_same(given, args, atol=0)


@every_search
@pytest.mark.parametrize("mode", MODES)
def test_noise_is_seeded_fresh_and_does_not_retrace(make, mode):
    layer, h = make(), tensor(np.tile(H, (8, 1, 1)))
    run, runs = compiled(lambda no: layer(h, no).tx_beam, mode), []
    for _ in range(2):
        phy.config.seed = 7
        runs.append([array(run(tensor(no))) for no in (50.0, 50.0, 0.0)])
    assert np.array_equal(*runs) and not np.array_equal(*runs[0][:2])
    assert np.array_equal(runs[0][2], layer(h, 0).tx_beam)
    if mode == UNCHECKED:
        assert (array(run(tensor(-1.0))) == -1).all()
    assert traces(run) == 1


@pytest.mark.slow
@pytest.mark.parametrize("make", [*SEARCHES.values(), soft_search], ids=[*SEARCHES, "soft"])
def test_scale_changes_nothing(make):
    layer, found = made(make), []
    for scale in (1, 1e-8, 1e-17, 1e12):
        phy.config.seed = 3
        found.append(layer(scale * H, 2 * scale**2))
        assert_same(found[-1], found[0])
    assert_same(layer(1e-24 * H, 0), layer(H, 0))


@every_layer
def test_nan_is_refused(make, args):
    first = args[0].copy()
    first.flat[-1] = np.nan
    with pytest.raises(ValueError, match="no NaN or infinity"):
        make()(first, *args[1:])
    with pytest.raises(ValueError, match="give a tensor"):
        make()("text", *args[1:])
    with pytest.raises(ValueError, match="precision='half'"):
        make(precision="half")


LAYERS = [getattr(hcb, name) for name in hcb.__all__]
LAYERS = [each for each in LAYERS if inspect.isclass(each) and hasattr(each, "call")]


@pytest.mark.parametrize("layer", LAYERS)
def test_the_signature_names_every_argument_and_a_typo_blames_the_layer(layer):
    parameters = inspect.signature(layer.__init__).parameters
    assert {"precision", "device", "name"} <= parameters.keys()
    assert not [p for p in parameters.values() if p.kind is p.VAR_KEYWORD]
    with pytest.raises(TypeError, match=f"{layer.__name__}.*'paralel'"):
        layer(paralel=True)


@every_layer
def test_its_repr_shows_its_settings(make, args):
    layer = make(precision="double")
    names = inspect.signature(type(layer).__init__).parameters.keys()
    for name in names - {"self", "device", "name", "trainable"}:
        assert f"{name}={getattr(layer, name)!r}" in repr(layer)
