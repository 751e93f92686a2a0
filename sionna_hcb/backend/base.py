"""The base classes of this package, on the framework of the installed Sionna.

- `Layer` is a Keras layer or a Sionna block, and `Model` one that can be saved by itself.
- `ChannelModel` is Sionna's, with the `rdtype`, `cdtype` and `options` of a layer.
- `Tables` holds constant tensors, and `Adjustable` one value that can be set again. Both follow
  their layer to another device.
- `serializable` lets a class be saved in a Keras model, and `record` lets a named tuple pass
  through a Sionna block.
"""

from typing import TYPE_CHECKING

from sionna_hcb.backend import FRAMEWORK

if TYPE_CHECKING or FRAMEWORK == "tensorflow":
    from sionna_hcb.backend.tf_layer import *  # noqa: F403
else:
    from sionna_hcb.backend.torch_layer import *  # noqa: F403
