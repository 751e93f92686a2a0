"""What every layer owes, checked in one place. A layer's own tests check only its maths."""

import functools
import pickle

import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna import phy

import sionna_hcb as hcb

from helpers import ROOT, book, normal, output_of, path

BEAMS = np.array([[0, 2], [3, 1], [1, 1], [2, 0], [3, 2]], np.int32)
H = path(8, [0.3, -0.6, 0.1, 0.85, -0.15], 4, [0.7, 0.2, -0.3, -0.8, 0.3]) + 0.05 * normal(5, 4, 8)
H += 0.4 * path(8, [-0.6, 0.4, -0.9, 0.1, 0.6], 4, [-0.3, -0.7, 0.7, 0.2, -0.7])
QUIET = np.full(5, 1e-8)


def soft_search(**options):
    return hcb.SoftSearch(hcb.TrainableCodebook(book(8), **options), book(4), **options)


def search(kind, **settings):
    return lambda **options: kind(book(8), book(4), **settings, **options)


SEARCHES = {
    "hierarchical": search(hcb.HierarchicalSearch, num_beams=2, num_branches=2),
    "exhaustive": search(hcb.ExhaustiveSearch),
    "adaptive": search(hcb.AdaptiveSearch, num_pilots=12),
}
CASES = {
    "quantizer": (functools.partial(hcb.PhaseQuantizer, 3), [normal(5, 3).real]),
    "precoder": (
        functools.partial(hcb.HybridPrecoder, book(8)),
        [normal(5, 3, 1), BEAMS, normal(5, 2, 1)],
    ),
    "combiner": (functools.partial(hcb.HybridCombiner, book(4)), [normal(5, 3, 4), BEAMS]),
    "trainable": (functools.partial(hcb.TrainableCodebook, book(8)), [normal(5, 8)]),
    "soft": (soft_search, [H, np.full(5, 0.5)]),
    **{name: (make, [H, QUIET]) for name, make in SEARCHES.items()},
}
every_layer = pytest.mark.parametrize(("make", "args"), CASES.values(), ids=CASES)
every_search = pytest.mark.parametrize("make", SEARCHES.values(), ids=SEARCHES)


def assert_same(found, expected):
    for a, b in zip(tf.nest.flatten(found), tf.nest.flatten(expected), strict=True):
        np.testing.assert_allclose(a, b, atol=2e-3)


def functional(layer, args):
    inputs = [keras.Input(x.shape[1:], dtype=x.dtype.name) for x in args]
    return keras.Model(inputs, tf.nest.flatten(layer(*inputs)))


@every_layer
@pytest.mark.parametrize("xla", [False, True], ids=["graph", "xla"])
def test_compiled_for_any_batch_size_it_does_the_same(make, args, xla):
    layer, specs = make(), [tf.TensorSpec([None, *x.shape[1:]], x.dtype) for x in args]
    compiled = tf.function(lambda *x: layer(*x), input_signature=specs, jit_compile=xla)
    assert_same(compiled(*args), layer(*args))
    if not xla:
        assert_same(compiled(*(x[:2] for x in args)), layer(*(x[:2] for x in args)))


@every_layer
@pytest.mark.parametrize("precision", ["single", "double"])
def test_any_input_ends_in_the_layers_precision(make, args, precision):
    narrow = [x.astype({"c": "c8", "f": "f4", "i": "i8"}[x.dtype.kind]) for x in args]
    layer, real = make(precision=precision), {"single": tf.float32, "double": tf.float64}[precision]
    for given in (narrow, [x.tolist() for x in args]):
        for output in tf.nest.flatten(found := layer(*given)):
            assert output.dtype == tf.int32 or output.dtype.real_dtype == real
        assert_same(found, make()(*args))


def test_precision_follows_sionna_and_double_loses_nothing(monkeypatch):
    monkeypatch.setattr(phy.config, "precision", "double")
    assert hcb.PhaseQuantizer(None)(tf.constant(1 + 1e-12, tf.float64)) == 1 + 1e-12


def loss_of(outputs):
    """One number that depends on every floating output, or None if there is none."""
    floats = [x for x in tf.nest.flatten(outputs) if not x.dtype.is_integer]
    mixed = [
        tf.math.real(x * (1 + 2j if x.dtype.is_complex else 1)) * normal(*x.shape).real
        for x in floats
    ]
    return sum(map(tf.reduce_sum, mixed)) if floats else None


@every_layer
@pytest.mark.parametrize("mode", ["graph", "xla"])
def test_every_floating_input_and_weight_has_the_same_gradient_in_every_mode(make, args, mode):
    layer, tensors = make(precision="double"), list(map(tf.constant, args))
    sources = [x for x in tensors if not x.dtype.is_integer]
    sources += [weight.value for weight in layer.trainable_weights]

    def gradients(call):
        with tf.GradientTape() as tape:
            tape.watch(sources)
            loss = loss_of(call(*tensors))
        return [] if loss is None else tape.gradient(loss, sources)

    compile = functools.partial(tf.function, jit_compile=mode == "xla")
    if mode == "xla" and isinstance(layer, hcb.AdaptiveSearch):  # XLA keeps a loop's record inside
        found = gradients(layer), compile(lambda: gradients(layer))()
    else:
        found = gradients(layer), gradients(compile(lambda *x: layer(*x)))
    for eager, compiled in zip(*found, strict=True):
        assert np.isfinite(eager).all() and np.any(eager)
        if args[-1] is not QUIET:  # the modes draw other noise
            np.testing.assert_allclose(eager, compiled, atol=1e-8)
        assert np.isfinite(compiled).all() and np.any(compiled)


@pytest.mark.parametrize("paths", [False, True], ids=["matrix", "paths"])
def test_the_soft_searchs_gradient_matches_finite_differences(paths):
    layer = hcb.SoftSearch(book(4), book(2), precision="double")
    parts = [normal(2, 2), normal(2, 2, 4), normal(2, 2, 2)] if paths else [normal(2, 2, 4)]

    def chance(no, *h):
        return layer(hcb.Multipath(*h) if paths else h[0], no)

    start = list(map(tf.constant, [np.full(2, 0.5), *parts]))
    for exact, numerical in zip(*tf.test.compute_gradient(chance, start, 1e-6), strict=True):
        assert np.abs(exact).max() > 0.01
        np.testing.assert_allclose(exact, numerical, atol=1e-7)


def test_zeros_have_finite_gradients():
    no, f_rf, h = tf.zeros([]), tf.constant([[1j], [0]]), tf.constant(H)
    channel = hcb.BeamformedChannel(len, SEARCHES["exhaustive"](), pilot_no=0, normalize=True)
    calls = [
        (no, lambda: soft_search()(H, no)),
        (f_rf, lambda: hcb.HybridPrecoder()([[1]], f_rf=f_rf)),
        (
            h,
            lambda: channel.beamform(h[:, None, :, None, :, None, None], np.zeros((5, 1, 1, 1)))[0],
        ),
        (h, lambda: hcb.spectral_efficiency(h, 1, 2)),
        (h, lambda: hcb.rzf_weights(h, 0)),
        (h, lambda: hcb.svd_weights(h, 2)),
    ]
    for source, call in calls:
        with tf.GradientTape() as tape:
            tape.watch(source)
            loss = loss_of(call())
        assert np.isfinite(tape.gradient(loss, source)).all()


def test_a_functional_model_saves_with_complex_constants(tmp_path):
    x, codeword = keras.Input((1,), dtype="complex64"), book(8).levels[0].codewords[1]
    sent = hcb.HybridPrecoder()(x, codeword)
    model = keras.Model(x, [sent, hcb.HybridCombiner()(sent, w_rf=normal(8, 2))])
    model.save(tmp_path / "fixed.keras")
    found = hcb.load_model(tmp_path / "fixed.keras")(np.ones((1, 1), "c8"))
    assert_same(found, model(np.ones((1, 1), "c8")))
    assert_same(found[0][0], codeword.vector.conj())


@every_layer
def test_inside_keras_models_and_sionna_blocks(make, args):
    class Model(keras.Model):
        def __init__(self):
            super().__init__()
            self.inner = make()

        def call(self, inputs):
            return self.inner(*inputs)

    class Block(phy.Block):
        inner = make()

        def call(self, *inputs):
            return self.inner(*inputs)

    expected, tensors = make()(*args), list(map(tf.constant, args))
    for found in (functional(make(), args)(tensors), Model()(tensors), Block()(*args)):
        assert_same(found, expected)


def test_saved_models_load_in_a_new_process_without_designing(tmp_path):
    expected = {}
    for name, (make, args) in CASES.items():
        model = functional(make(), args)
        for weight in model.weights:
            weight.assign(weight + 0.3)
        model.save(tmp_path / f"{name}.keras")
        expected[name] = [x.numpy() for x in tf.nest.flatten(model(list(map(tf.constant, args))))]
    (tmp_path / "inputs").write_bytes(
        pickle.dumps({name: args for name, (_, args) in CASES.items()})
    )
    code = """
import pickle, sys, keras, sionna_hcb, tensorflow as tf
found = {}
for name, args in pickle.load(open("inputs", "rb")).items():
    model = keras.saving.load_model(name + ".keras")
    found[name] = [x.numpy() for x in tf.nest.flatten(model(list(map(tf.constant, args))))]
pickle.dump(found, open("found", "wb"))
print("sionna_hcb.codebook.factory" in sys.modules)
"""
    assert output_of(code, cwd=tmp_path) == "False"
    assert_same(pickle.loads((tmp_path / "found").read_bytes()), expected)


def test_a_model_saved_by_version_0_1_opens():
    model = hcb.load_model(ROOT / "tests/fixtures/model_v1.keras")
    h = path(8, [0.375], 4, [-0.75]).astype("c8")
    *beams, sent, received, chance, phase = model([h, np.zeros(1, "f4"), np.ones((1, 1), "c8")])
    assert np.ravel(beams).tolist() == [5, 0] * 3
    assert np.linalg.norm(h[0] @ sent[0].numpy()) ** 2 == pytest.approx(32, rel=1e-4)
    assert float(abs(received[0, 0])) == pytest.approx(2, rel=1e-4) and chance[0] > 0.99
    assert np.angle(phase) == pytest.approx(np.pi / 8)


@every_search
@pytest.mark.parametrize("xla", [False, True], ids=["graph", "xla"])
def test_noise_is_seeded_fresh_and_does_not_retrace(make, xla):
    layer, h = make(), np.tile(H, (8, 1, 1))
    compiled = tf.function(lambda no: layer(h, no).tx_beam, jit_compile=xla)
    runs = []
    for _ in range(2):
        phy.config.seed = 7
        runs.append([compiled(tf.constant(no)).numpy() for no in (50.0, 50.0, 0.0)])
    assert np.array_equal(*runs) and not np.array_equal(*runs[0][:2])
    assert np.array_equal(runs[0][2], layer(h, 0).tx_beam)
    assert compiled.experimental_get_tracing_count() == 1
    if xla:  # which cannot raise
        assert (compiled(tf.constant(-1.0)).numpy() == -1).all()
    else:
        with pytest.raises(tf.errors.InvalidArgumentError, match="finite variance"):
            compiled(tf.constant(-1.0))


@pytest.mark.parametrize("make", [*SEARCHES.values(), soft_search], ids=[*SEARCHES, "soft"])
def test_scale_changes_nothing(make):
    layer, found = make(), []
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
