"""Opening saved models, with every layer of this package known to Keras."""

import importlib
import pkgutil
from typing import Any, TypeAlias

from sionna_hcb._files import PathLike, resolve

KerasModel: TypeAlias = Any  # Keras has no types


def register_layers() -> None:
    """Make every layer known to Keras, which learns of one when its file is imported."""
    for folder in ("beamforming", "search", "estimation", "channel", "link"):
        package = importlib.import_module(f"sionna_hcb.{folder}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)


def load_model(path: PathLike, **kwargs: Any) -> KerasModel:
    """Load a Keras model that holds this package's layers from a `.keras` file.

    This makes all those layers known to Keras, and then calls `keras.saving.load_model`. It needs
    Sionna 1, on TensorFlow. On PyTorch, keep a layer's weights with its `state_dict` instead.

    Args:
        path: the file that the model's `save` wrote.
        **kwargs: further arguments of `keras.saving.load_model`, such as `custom_objects`.

    Returns:
        The Keras model, with its weights.

    Raises:
        ImportError: under Sionna 2, which does not use Keras.

    Example:
        >>> import tempfile
        >>> import keras
        >>> import sionna_hcb as hcb
        >>> codeword = hcb.design_codebook(8).levels[0].codewords[0]
        >>> x = keras.Input((1,), dtype="complex64")
        >>> precoder = keras.Model(x, hcb.HybridPrecoder()(x, codeword))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     precoder.save(f"{folder}/precoder.keras")
        ...     hcb.load_model(f"{folder}/precoder.keras").output_shape
        (None, 8)
    """
    from sionna_hcb.backend.base import open_model

    register_layers()
    return open_model(resolve(path), **kwargs)
