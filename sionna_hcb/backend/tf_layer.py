"""The base classes on Keras: precision, forgiving calls and saving."""

import base64
import io
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import keras
import numpy as np
import tensorflow as tf
from sionna import phy

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.calls import Described, Forgiving
from sionna_hcb.backend.types import Decorated, DType, Tensor
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.files import from_file, to_bytes

__all__ = [
    "Adjustable",
    "ChannelModel",
    "Layer",
    "Model",
    "Tables",
    "open_model",
    "record",
    "serializable",
]

open_model = keras.saving.load_model


RecordClass = TypeVar("RecordClass", bound=type[NamedTuple])

_RECORDS: dict[frozenset[str], Callable[..., tuple[object, ...]]] = {}


def serializable(cls: Decorated) -> Decorated:
    """Register a class with Keras, so that a saved model can hold it."""
    keras.saving.register_keras_serializable("sionna_hcb")(cls)
    return cls


def record(cls: RecordClass) -> RecordClass:
    """Register a named tuple that layers are called with.

    A functional model saves it as a dict, whose keys then tell its class.
    """
    _RECORDS[frozenset(cls._fields)] = cls
    return cls


class Tables:
    """A holder of constant tensors. On TensorFlow they need no care."""


class Adjustable:
    """One number that can be set again without tracing a graph anew."""

    def __init__(self, dtype: DType) -> None:
        with tf.init_scope():
            self._variable = tf.Variable(0, dtype=dtype, trainable=False)

    def read(self) -> Tensor:
        return tf.convert_to_tensor(self._variable)

    def assign(self, value: Tensor) -> None:
        self._variable.assign(value)


def _options(precision: str | None, device: str | None) -> dict[str, Any]:
    """Check a block's precision and device, and return the arguments for Sionna's base class."""
    if device is not None:
        raise _checks.refuse("device", device, "this is Sionna 2's; under Sionna 1 use tf.device")
    with tf.init_scope():  # Sionna makes its generator on first use, which must not be in a graph
        _ = phy.config.tf_rng
    return {"precision": inputs.precision(precision)}


class ChannelModel(phy.channel.ChannelModel):
    """Sionna's channel model, with the `options` of a layer."""

    def __init__(self, precision: str | None = None, device: str | None = None) -> None:
        self.options = _options(precision, device)
        super().__init__(**self.options)


class Layer(Described, Forgiving, keras.layers.Layer):
    """A Keras layer that is called like a Sionna block.

    A subclass keeps each argument of its `__init__` in an attribute of the same name, and is
    then saved with no further code.
    """

    def __init__(
        self,
        *,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        precision = _options(precision, device)["precision"]
        rdtype, cdtype = ops.float_types(precision)
        super().__init__(
            dtype=tf.as_dtype(rdtype).name, autocast=False, name=name, trainable=trainable
        )
        self.precision = precision
        self.rdtype = rdtype
        self.cdtype = cdtype
        self.built = True

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make a block inside this one work as this one does."""
        return {"precision": self.precision}

    def parameter(self, name: str, values: np.ndarray) -> Tensor:
        """Return a trainable weight with these first values. `ops.cast` reads it as a tensor."""
        return self.add_weight(
            name=name, shape=values.shape, initializer=lambda _, dtype: tf.constant(values, dtype)
        )

    @ops.entry_point
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        training = {"training": kwargs.pop("training")} if "training" in kwargs else {}
        args, kwargs = _each(_restored, args, kwargs)
        bound = self._bind(args, kwargs)
        args = bound.args
        kwargs = bound.kwargs
        if any(map(keras.backend.is_keras_tensor, keras.tree.flatten([args, kwargs]))):
            args, kwargs = _each(_savable, args, kwargs)
        return super().__call__(*args, **kwargs, **training)

    def compute_output_spec(self, *args: Any, **kwargs: Any) -> Any:
        args, kwargs = _each(_restored, args, kwargs)
        return super().compute_output_spec(*args, **kwargs)

    def get_config(self) -> dict[str, Any]:
        names = [*self._setting_names(), "name", "trainable"]
        return {name: _encode(self._setting(name)) for name in names}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Any:
        return cls(**{name: _decode(value) for name, value in config.items()})


class Model(Layer, keras.Model):
    """A layer that can be saved by itself."""


def _savable(value: Any) -> Any:
    """Turn a record or a complex tensor into a dict.

    A functional model saves its calls as JSON, which has neither.
    """
    if hasattr(value, "_fields"):
        return {name: _savable(part) for name, part in value._asdict().items()}
    if isinstance(value, tf.Tensor) and value.dtype.is_complex:
        return {"real": tf.math.real(value), "imag": tf.math.imag(value)}
    return value


def _restored(value: Any) -> Any:
    """Undo `_savable`."""
    if isinstance(value, dict) and value.keys() == {"real", "imag"}:
        return tf.complex(value["real"], value["imag"])
    if isinstance(value, dict) and frozenset(value) in _RECORDS:
        kind = _RECORDS[frozenset(value)]
        return kind(**{name: _restored(part) for name, part in value.items()})
    return value


def _each(
    convert: Callable[[Any], Any], args: tuple[Any, ...], kwargs: dict[str, Any]
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Convert every argument of a call."""
    return tuple(map(convert, args)), {name: convert(value) for name, value in kwargs.items()}


def _encode(value: Any) -> Any:
    """Return a layer's setting in a form that JSON can hold."""
    if isinstance(value, Codebook):
        return {"codebook_npz": base64.b64encode(to_bytes(value)).decode()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "c":
        return {"complex_parts": [value.real.tolist(), value.imag.tolist()]}
    return keras.saving.serialize_keras_object(value)


def _decode(value: Any) -> Any:
    """Undo `_encode`."""
    if isinstance(value, dict) and "codebook_npz" in value:
        file = io.BytesIO(base64.b64decode(value["codebook_npz"]))
        return from_file(file, "in this model", Codebook)
    if isinstance(value, dict) and "complex_parts" in value:
        real, imaginary = np.array(value["complex_parts"])
        return real + 1j * imaginary
    return keras.saving.deserialize_keras_object(value)
