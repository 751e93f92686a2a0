"""Opening saved models, with every layer of this package known to Keras."""

from typing import Any

from sionna_hcb._files import PathLike, resolve
from sionna_hcb.link import hybrid_link  # noqa: F401
from sionna_hcb.search import adaptive, hierarchical, trainable  # noqa: F401


def load_model(path: PathLike, **kwargs: Any) -> Any:
    """`keras.saving.load_model` for a `.keras` file that holds this package's layers."""
    import keras

    return keras.saving.load_model(resolve(path), **kwargs)
