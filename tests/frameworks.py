"""What a user does differently on each framework, written without the package's own backend."""

import contextlib
import functools

import numpy as np
import pytest
from sionna import phy

from helpers import TORCH

if TORCH:
    import torch

    MODES = [pytest.param("compile", marks=pytest.mark.slow)]
    UNCHECKED = "compile"  # the mode that cannot raise errors on values

    def tensor(value):
        return torch.tensor(np.array(value, np.float32) if type(value) is float else value)

    def compiled(function, mode):
        if mode != "compile":
            return function
        torch.compiler.reset()
        torch._dynamo.utils.counters.clear()
        return torch.compile(function, backend="aot_eager", fullgraph=True)

    step_by_step = contextlib.nullcontext

    def traces(function):
        return torch._dynamo.utils.counters["stats"]["unique_graphs"]

    def weights_of(layer):
        return list(layer.parameters())

    def assign(weight, values):
        weight.data.copy_(tensor(values))

    def gradients(function, args, weights=()):
        """Of a real number, with respect to each floating argument and then each weight."""
        args = [tensor(x).requires_grad_(np.asarray(x).dtype.kind in "fc") for x in args]
        sources = [*(x for x in args if x.requires_grad), *weights]
        return list(map(array, torch.autograd.grad(function(*args), sources)))

    def total(x):
        return x.real.sum()

    def train(layer, loss, rate, steps):
        optimizer = torch.optim.Adam(layer.parameters(), rate)
        for _ in range(steps):
            optimizer.zero_grad()
            loss().backward()
            optimizer.step()

else:
    import keras
    import tensorflow as tf

    MODES = ["graph", pytest.param("xla", marks=pytest.mark.slow)]
    UNCHECKED = "xla"
    tensor = tf.constant

    def compiled(function, mode):
        if mode is None:
            return function
        return tf.function(functools.partial(function), jit_compile=mode == "xla")

    @contextlib.contextmanager
    def step_by_step():
        """Every pass of every loop runs in Python."""
        tf.config.run_functions_eagerly(True)
        try:
            yield
        finally:
            tf.config.run_functions_eagerly(False)

    def traces(function):
        return function.experimental_get_tracing_count()

    def weights_of(layer):
        return [weight.value for weight in layer.trainable_weights]

    def assign(weight, values):
        weight.assign(values)

    def gradients(function, args, weights=()):
        args = list(map(tensor, args))
        sources = [*(x for x in args if not x.dtype.is_integer), *weights]
        with tf.GradientTape() as tape:
            tape.watch(sources)
            loss = function(*args)
        return [array(tf.convert_to_tensor(slope)) for slope in tape.gradient(loss, sources)]

    def total(x):
        return tf.reduce_sum(tf.math.real(x))

    def train(layer, loss, rate, steps):
        optimizer = keras.optimizers.Adam(rate)

        @tf.function(jit_compile=True)
        def step():
            with tf.GradientTape() as tape:
                value = loss()
            optimizer.apply(tape.gradient(value, layer.trainable_weights), layer.trainable_weights)

        for _ in range(steps):
            step()


def fast(function, mode="graph"):
    """Compiled where that saves time: PyTorch is quickest as it is."""
    return function if TORCH else compiled(function, mode)


def array(x):
    return np.asarray(x.numpy(force=True) if TORCH and torch.is_tensor(x) else x).copy()


def flatten(outputs):
    if isinstance(outputs, dict):
        outputs = list(outputs.values())
    if isinstance(outputs, list | tuple):
        return [leaf for part in outputs for leaf in flatten(part)]
    return [outputs]


def assert_same(found, expected, atol=2e-3):
    for a, b in zip(flatten(found), flatten(expected), strict=True):
        np.testing.assert_allclose(array(a), array(b), atol=atol)


def loss_of(outputs):
    """One number that depends on every floating output."""
    loss = 0
    for x in flatten(outputs):
        name = str(getattr(x.dtype, "name", x.dtype)).removeprefix("torch.")
        if name.startswith(("float", "complex")):
            mix = np.random.default_rng(0).normal(size=(*x.shape, 2)) @ [1, 1j]
            loss += total(x * tensor(np.asarray(mix if "complex" in name else mix.real, name)))
    return loss


def check_gradients(function, args, atol=1e-6):
    """Against central differences along a random direction in each argument."""
    slopes, rng = gradients(lambda *x: loss_of(function(*x)), args), np.random.default_rng(1)
    for k, slope in enumerate(slopes):
        step = rng.normal(size=(*slope.shape, 2)) @ [1, 1j]
        step = step if np.iscomplexobj(slope) else step.real
        ends = [
            [tensor(x + t * step if i == k else x) for i, x in enumerate(args)]
            for t in (1e-6, -1e-6)
        ]
        above, below = (float(array(loss_of(function(*end)))) for end in ends)
        exact = np.vdot(slope, step).real
        assert abs(exact) > 1e-4
        np.testing.assert_allclose(exact, (above - below) / 2e-6, atol=atol)


def sim_ber(link, ebno_db, batch_size, iterations, mode=None):
    """Sionna's own loop. On PyTorch only the mode "compile" compiles."""
    if TORCH:
        link, options = compiled(link, mode), {}
    else:
        options = {"graph_mode": mode}
    ebno_db = tensor(np.array(ebno_db, np.float32))
    ber, _ = phy.utils.sim_ber(link, ebno_db, batch_size, iterations, verbose=False, **options)
    return array(ber)
