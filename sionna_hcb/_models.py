"""Opening saved models, with every layer of this package known to Keras."""

import importlib
import pkgutil
from typing import Any

from sionna_hcb._files import PathLike, resolve


def register_layers() -> None:
    """Keras learns of a layer when its file is imported."""
    for folder in ("beamforming", "search", "estimation", "channel", "link"):
        package = importlib.import_module(f"sionna_hcb.{folder}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)


def load_model(path: PathLike, **kwargs: Any) -> Any:
    """`keras.saving.load_model` for a `.keras` file that holds this package's layers.

    Args:
        path: the file. Only Keras on TensorFlow can read it; PyTorch has `state_dict`.
        kwargs: passed on to Keras.
    """
    from sionna_hcb.backend.base import open_model

    register_layers()
    return open_model(resolve(path), **kwargs)
