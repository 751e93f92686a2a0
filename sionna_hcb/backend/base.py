"""What every layer shares: precision, forgiving calls and saving."""

import base64
import inspect
import io
from typing import Any

import keras
import tensorflow as tf
from sionna.phy import dtypes

from sionna_hcb.backend import inputs
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.files import from_file, to_bytes

serializable = keras.saving.register_keras_serializable("sionna_hcb")


class Layer(keras.layers.Layer):
    """A Keras layer that is called like a Sionna block.

    A subclass keeps each argument of its `__init__` in an attribute of the same name, and is
    then saved with no further code.
    """

    def __init__(self, *, precision: str | None = None, **kwargs: Any) -> None:
        precision = inputs.precision(precision)
        kinds = dtypes[precision]["tf"]
        super().__init__(dtype=kinds["rdtype"].name, autocast=False, **kwargs)
        self.precision = precision
        self.rdtype, self.cdtype = kinds["rdtype"], kinds["cdtype"]
        self.built = True
        inputs.start_generator()

    @inputs.no_autograph
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        training = {"training": kwargs.pop("training")} if "training" in kwargs else {}
        bound = inspect.signature(self.call).bind(*args, **kwargs)
        self._unpack(bound.arguments)
        for name, value in bound.arguments.items():
            bound.arguments[name] = inputs.as_tensors(name, _joined(value))
        args, kwargs = bound.args, bound.kwargs
        if any(map(keras.backend.is_keras_tensor, keras.tree.flatten([args, kwargs]))):
            args, kwargs = tf.nest.map_structure(_split_constant, (args, kwargs))
        return super().__call__(*args, **kwargs, **training)

    def compute_output_spec(self, *args: Any, **kwargs: Any) -> Any:
        joined = {name: _joined(value) for name, value in kwargs.items()}
        return super().compute_output_spec(*map(_joined, args), **joined)

    def _unpack(self, arguments: dict[str, Any]) -> None:
        """Replace objects among the arguments of a call by the arrays that they hold."""

    def get_config(self) -> dict[str, Any]:
        names = [
            parameter.name
            for cls in type(self).__mro__
            if issubclass(cls, Layer)
            for parameter in list(inspect.signature(cls.__init__).parameters.values())[1:]
            if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        ]
        return {name: _encode(getattr(self, name)) for name in [*names, "name", "trainable"]}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Any:
        return cls(**{name: _decode(value) for name, value in config.items()})


def _split_constant(value: Any) -> Any:
    """A functional model saves the constants of its calls as JSON, which has no complex numbers."""
    if isinstance(value, tf.Tensor) and value.dtype.is_complex:
        return {"real": tf.math.real(value), "imag": tf.math.imag(value)}
    return value


def _joined(value: Any) -> Any:
    if isinstance(value, dict) and value.keys() == {"real", "imag"}:
        return tf.complex(value["real"], value["imag"])
    if hasattr(value, "_fields"):
        return type(value)(*map(_joined, value))
    return value


def _encode(value: Any) -> Any:
    if isinstance(value, Codebook):
        return {"codebook_npz": base64.b64encode(to_bytes(value)).decode()}
    return keras.saving.serialize_keras_object(value)


def _decode(value: Any) -> Any:
    if isinstance(value, dict) and "codebook_npz" in value:
        return from_file(
            io.BytesIO(base64.b64decode(value["codebook_npz"])), "in this model", Codebook
        )
    return keras.saving.deserialize_keras_object(value)
