"""Tensor operations, the layer base and checks on tensors: all that knows the framework.

`ops` is `tf_ops` under Sionna 1 and `torch_ops` under Sionna 2. They define the same names.
"""

import importlib
from typing import TYPE_CHECKING

from sionna_hcb import _stack

FRAMEWORK = _stack.framework()

try:
    importlib.import_module("sionna.phy")
    if FRAMEWORK == "tensorflow":
        keras_is_on = importlib.import_module("keras").backend.backend()
        if keras_is_on != "tensorflow":
            raise ImportError(f"Keras is set to {keras_is_on}")
except ImportError as error:
    hint = ""
    if FRAMEWORK == "tensorflow":
        hint = "If Keras is the cause, set KERAS_BACKEND=tensorflow. "
    raise ImportError(
        f"sionna-hcb's layers cannot start ({error}). {hint}{_stack.INSTALL}"
    ) from error

if TYPE_CHECKING or FRAMEWORK == "tensorflow":
    from sionna_hcb.backend import tf_ops as ops
else:
    from sionna_hcb.backend import torch_ops as ops

__all__ = ["FRAMEWORK", "ops"]
