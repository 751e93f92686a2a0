"""Which framework the installed Sionna is built on, found without importing either."""

from importlib import metadata

STILL_WORKS = "Designing, saving and loading codebooks still works."
INSTALL = (
    "In a new environment, install either sionna-hcb (Sionna 1.2, on TensorFlow) or its "
    f"packaging/torch folder (Sionna 2, on PyTorch). {STILL_WORKS}"
)
SIONNAS = ("sionna", "sionna-no-rt")
# For each major version of Sionna: its framework, and our distribution for it.
PLATFORMS = {"1": ("tensorflow", "sionna-hcb"), "2": ("torch", "sionna-hcb-torch")}


def installed(*names: str) -> dict[str, str]:
    """Return the version of each of these distributions that is installed."""
    return {name: found.version for name in names for found in metadata.distributions(name=name)}


def framework() -> str:
    """Return "tensorflow" or "torch". A mixed or unknown environment raises `ImportError`."""
    sionnas = installed(*SIONNAS)
    our_names = [distribution for _, distribution in PLATFORMS.values()]
    ours = installed(*our_names)
    majors = {version.partition(".")[0] for version in sionnas.values()}
    for major, (name, distribution) in PLATFORMS.items():
        if majors == {major} and ours.keys() <= {distribution}:
            return name
    found = " and ".join(f"{name} {version}" for name, version in (sionnas | ours).items())
    problem = f"{found}, which do not go together" if sionnas else "no Sionna"
    raise ImportError(f"sionna-hcb's layers cannot run: this environment has {problem}. {INSTALL}")


def keras_only(what: str) -> ImportError:
    """Return the error to raise on PyTorch for a function or method that only Keras has."""
    return ImportError(
        f"{what} belongs to Keras, which Sionna 2 does not use. Keep a codebook with "
        "codebook.save(path), and trained weights with torch.save(layer.state_dict(), path)."
    )
