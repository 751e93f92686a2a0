"""One clear message when the installed libraries cannot run the layers."""

from importlib import metadata

STILL_WORKS = "Designing, saving and loading codebooks still works."


def require_tensorflow_stack() -> None:
    try:
        version = metadata.version("sionna")
    except metadata.PackageNotFoundError:
        version = None  # perhaps a checkout on the path; importing it will tell
    if version and not version.startswith("1."):
        raise ImportError(
            f"sionna-hcb's layers need Sionna 1.2 on TensorFlow, but Sionna {version} is "
            f"installed. Install sionna-hcb in a separate environment. {STILL_WORKS}"
        )
    try:
        import keras
    except ImportError as error:
        found = f"Keras cannot start ({error})"
    else:
        if (backend := keras.backend.backend()) == "tensorflow":
            return
        found = f"Keras is set to {backend}"
    raise ImportError(
        f"sionna-hcb's layers need Keras on TensorFlow, but {found}. Set "
        f"KERAS_BACKEND=tensorflow before Python starts. {STILL_WORKS}"
    )
