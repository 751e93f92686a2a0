"""What belongs to Keras and TensorFlow alone."""

import pickle
import runpy

import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna import phy

import sionna_hcb as hcb

from cases import CASES, QUIET, SEARCHES, H, every_layer, made
from frameworks import MODES, assert_same, loss_of
from helpers import ROOT, book, normal, output_of, path


def functional(layer, args):
    inputs = [keras.Input(x.shape[1:], dtype=x.dtype.name) for x in args]
    return keras.Model(inputs, tf.nest.flatten(layer(*inputs)))


@every_layer
@pytest.mark.optimised
@pytest.mark.parametrize("mode", MODES)
def test_compiled_for_any_batch_size_it_does_the_same(make, args, mode):
    xla = mode == "xla"
    layer, specs = made(make), [tf.TensorSpec([None, *x.shape[1:]], x.dtype) for x in args]
    compiled = tf.function(lambda *x: layer(*x), input_signature=specs, jit_compile=xla)
    assert_same(compiled(*args), layer(*args))
    if not xla:
        assert_same(compiled(*(x[:2] for x in args)), layer(*(x[:2] for x in args)))


def test_a_functional_model_saves_with_complex_constants(tmp_path):
    x, codeword = keras.Input((1,), dtype="complex64"), book(8).levels[0].codewords[1]
    sent = hcb.HybridPrecoder()(x, codeword)
    model = keras.Model(x, [sent, hcb.HybridCombiner()(sent, w_rf=normal(8, 2))])
    model.save(tmp_path / "fixed.keras")
    found = hcb.load_model(tmp_path / "fixed.keras")(np.ones((1, 1), "c8"))
    assert_same(found, model(np.ones((1, 1), "c8")))
    assert_same(found[0][0], codeword.vector.conj())


def test_a_functional_model_saves_with_paths_and_tracked_beams(tmp_path):
    paths, no = hcb.SalehValenzuela(8, 4).paths(5), 0.0
    inputs = [keras.Input(part.shape[1:], dtype="complex64") for part in paths]
    h = hcb.HardwareErrors()(hcb.Multipath(*inputs))
    beams, tracker = SEARCHES["exhaustive"]()(h, no), hcb.BeamTracker(book(8), book(4))
    model = keras.Model(inputs, list(tracker(h, no, tracker(h, no, beams))))
    model.save(tmp_path / "paths.keras")
    found = hcb.load_model(tmp_path / "paths.keras")(list(paths))
    assert_same(found[:2], SEARCHES["exhaustive"]()(paths, no))


@pytest.mark.slow
@every_layer
def test_inside_keras_models(make, args):
    class Model(keras.Model):
        def __init__(self):
            super().__init__()
            self.inner = made(make)

        def call(self, inputs):
            return self.inner(*inputs)

    expected, tensors = made(make)(*args), list(map(tf.constant, args))
    for found in (functional(made(make), args)(tensors), Model()(tensors)):
        assert_same(found, expected)


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_model_saved_by_version_0_1_opens():
    model = hcb.load_model(ROOT / "tests/fixtures/model_v1.keras")
    h = path(8, [0.375], 4, [-0.75]).astype("c8")
    *beams, sent, received, chance, phase = model([h, np.zeros(1, "f4"), np.ones((1, 1), "c8")])
    assert np.ravel(beams).tolist() == [5, 0] * 3
    assert np.linalg.norm(h[0] @ sent[0].numpy()) ** 2 == pytest.approx(32, rel=1e-4)
    assert float(abs(received[0, 0])) == pytest.approx(2, rel=1e-4) and chance[0] > 0.99
    assert np.angle(phase) == pytest.approx(np.pi / 8)


@pytest.mark.slow
def test_models_saved_by_version_0_2_open():
    """Doubled by its coupling, the path goes through a plan, a tracker and a sweep."""
    model = hcb.load_model(ROOT / "tests/fixtures/model_v2.keras")
    *beams, pilots, power = model([path(8, [0.3125], 4, [-0.75]).astype("c8"), np.zeros(1, "f4")])
    assert np.ravel(beams).tolist() == [10, 0] * 2 and np.ravel(pilots).tolist() == [3]
    assert power.shape == (1, 1, 2) and float(power[0, 0, 1]) == pytest.approx(4 * 32, rel=1e-2)

    link = hcb.load_model(ROOT / "tests/fixtures/link_v2.keras")
    assert (link.errors.phase_std, link.channel_model.num_rays, link.normalize) == (0.1, 3, True)
    assert link.search.parallel and np.array_equal(*link(50, 30.0))


@pytest.mark.slow
def test_models_saved_by_version_0_3_open():
    """Ports, a search by power and an estimate from those ports' pilots; then a near path."""
    model, h = hcb.load_model(ROOT / "tests/fixtures/model_v3.keras"), path(8, [0.375], 4, [-0.75])
    metres = np.hypot(0.3, (np.arange(20) - 9.5) * 0.5 * 299_792_458 / 28e9)
    near = np.outer(np.ones(4), np.exp(-2j * np.pi * metres * 28e9 / 299_792_458))[None]
    ports, beam, estimate, distance = model([h.astype("c8"), near.astype("c8"), np.full(1, 1e-3)])
    assert ports.shape == (1, 2) and ports[0, 0] == beam[0, 0] == 5
    assert_same(estimate, h, atol=0.1)
    assert float(distance[0, 0]) == pytest.approx(0.3, rel=0.05)

    link = hcb.load_model(ROOT / "tests/fixtures/link_v3.keras")
    channel, (bits, bits_hat) = link.channel_model, link(50, 30.0)
    assert (channel.squint, channel.distance, link.search.impairments.chain_noise) == (
        True,
        (0.15, 1),
        0.5,
    )
    assert bits.shape == (50, 2, 32) and np.mean(bits != bits_hat) < 0.02


@pytest.mark.slow
def test_an_uplink_saved_by_version_0_4_opens():
    link = hcb.load_model(ROOT / "tests/fixtures/link_v4.keras")
    assert (link.get_config()["precoder"], link.uplink) == ("max-min", True)
    bits, bits_hat = link(50, 30.0)
    assert bits.shape == (50, 2, 32) and np.mean(bits != bits_hat) < 0.02


@pytest.mark.slow
def test_a_program_for_version_0_1_still_passes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(ROOT / "tests/fixtures/program_v1.py"))["results"].rows


def test_a_graph_raises_on_bad_values():
    layer = tf.function(SEARCHES["exhaustive"]())
    with pytest.raises(tf.errors.InvalidArgumentError, match="finite variance"):
        layer(H, tf.constant(-1.0))


@pytest.mark.slow
def test_under_xla_the_adaptive_search_has_gradients_for_a_tape_inside():
    layer, h = SEARCHES["adaptive"](), tf.constant(H)

    @tf.function(jit_compile=True)
    def slope():
        with tf.GradientTape() as tape:
            tape.watch(h)
            loss = loss_of(layer(h, QUIET))
        return tape.gradient(loss, h)

    assert np.isfinite(slope()).all() and np.any(slope())


def test_a_device_is_refused():
    with pytest.raises(ValueError, match=r"use tf\.device"):
        hcb.PhaseQuantizer(device="cpu")


def test_a_saved_link_repeats_a_seeded_run(tmp_path):
    channel, search = hcb.SalehValenzuela(8, 4), hcb.HierarchicalSearch(book(8), book(4))
    link = hcb.HybridLink(channel, search, num_symbols=16, coderate=0.5, pilot_snr_db=np.inf)
    link.save(tmp_path / "link.keras")
    runs = []
    for model in (link, hcb.load_model(tmp_path / "link.keras")):
        phy.config.seed = 3
        runs.append(model(8, -12.0))
    assert np.array_equal(*runs)


@pytest.mark.slow
def test_replicas_of_a_strategy_draw_different_noise():
    code = """
import numpy as np, tensorflow as tf
cpu = tf.config.list_physical_devices("CPU")[0]
tf.config.set_logical_device_configuration(cpu, 2 * [tf.config.LogicalDeviceConfiguration()])
import sionna_hcb as hcb
strategy, book = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"]), hcb.design_codebook(4)
with strategy.scope():
    link = hcb.HybridLink(hcb.SalehValenzuela(4, 4), hcb.HierarchicalSearch(book, book))
run = tf.function(lambda *args: strategy.run(link, args))
bits, bits_hat = (np.array(x.values) for x in run(tf.constant(200), tf.constant(-5.0)))
errors = (bits != bits_hat).mean(axis=(2, 3))
print(bits.shape[:2], abs(np.corrcoef(errors)[0, 1]) < 0.3, 0.02 < errors.mean() < 0.4)
"""
    assert output_of(code) == "(2, 200) True True"
