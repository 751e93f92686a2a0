"""Hybrid beamforming, hierarchical codebooks and beam training for Sionna.

Each name is imported on first use, so that design and files never wait for a framework.
`__init__.pyi` lists the names, for type checkers and for this loader alike.
"""

import contextlib
import sys

import lazy_loader

from sionna_hcb import _models
from sionna_hcb._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

if "keras" in sys.modules:  # then it costs little to let Keras know our layers in saved models
    with contextlib.suppress(ImportError):
        _models.register_layers()
