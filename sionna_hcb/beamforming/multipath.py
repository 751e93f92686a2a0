"""A flat channel kept as its paths."""

from typing import NamedTuple, TypeAlias

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import record
from sionna_hcb.backend.linalg import peak, root, scaled
from sionna_hcb.backend.types import Tensor, TensorLike


@record
class Multipath(NamedTuple):
    """A flat channel H = Σ gain·rx_response·tx_responseᵀ, kept as its paths.

    A search takes it in place of H, and is much faster on it if the paths are few.

    Attributes:
        gain: complex [batch, num_paths].
        tx_response, rx_response: complex [batch, num_paths, num_ant].

    >>> import sionna_hcb as hcb
    >>> paths = hcb.SalehValenzuela(8, 4, num_paths=3).paths(batch_size=5)
    >>> list(paths.tx_response.shape), list(paths.matrix().shape)
    ([5, 3, 8], [5, 4, 8])
    """

    gain: Tensor
    tx_response: Tensor
    rx_response: Tensor

    def matrix(self) -> Tensor:
        """H, [batch, num_rx_ant, num_tx_ant]."""
        weighted = self.gain[..., None] * self.rx_response
        return ops.matmul(weighted, self.tx_response, transpose_a=True)

    def amplitude(self) -> Tensor:
        """[batch], the root mean square of the entries of H, without forming H."""
        scale = peak(self.gain, 1)
        gain = scaled(self.gain, 1 / scale)
        overlap = gain[:, :, None] * ops.conj(gain)[:, None]  # [batch, paths, paths]
        for response in (self.tx_response, self.rx_response):
            overlap = overlap * ops.matmul(response, response, adjoint_b=True) / response.shape[-1]
        return scale[:, 0] * root(ops.real(ops.sum(overlap, [1, 2])))


ChannelLike: TypeAlias = TensorLike | Multipath  # a matrix, a frequency response or paths
