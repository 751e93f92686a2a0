# Shipped as sionna_hcb/backend/tensor.pyi, so that an editor knows our results as PyTorch's own.
from typing import TypeAlias

import torch

Tensor: TypeAlias = torch.Tensor
DType: TypeAlias = torch.dtype
