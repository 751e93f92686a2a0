"""A flat channel kept as its paths."""

from typing import NamedTuple, TypeAlias

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import record
from sionna_hcb.backend.linalg import peak, root, scaled
from sionna_hcb.backend.types import Tensor, TensorLike


@record
class Multipath(NamedTuple):
    r"""A flat channel that is kept as its paths.

    .. math::
        H = \sum_p g_p \, a_{rx,p} \, a_{tx,p}^T

    A search takes it in place of H, and is much faster on it if the paths are few.

    Attributes:
        gain: each path's complex amplitude g, [batch, num_paths].
        tx_response: the transmit array's response to each path, complex
            [batch, num_paths, num_tx_ant].
        rx_response: the receive array's response to each path, complex
            [batch, num_paths, num_rx_ant].

    Example:
        >>> import sionna_hcb as hcb
        >>> paths = hcb.SalehValenzuela(8, 4, num_paths=3).paths(batch_size=5)
        >>> list(paths.tx_response.shape), list(paths.matrix().shape)
        ([5, 3, 8], [5, 4, 8])
    """

    gain: Tensor
    tx_response: Tensor
    rx_response: Tensor

    def matrix(self) -> Tensor:
        """Return the channel matrix H, [batch, num_rx_ant, num_tx_ant]."""
        weighted = self.gain[..., None] * self.rx_response  # [batch, paths, rx]
        return ops.matmul(weighted, self.tx_response, transpose_a=True)

    def amplitude(self) -> Tensor:
        """Return the root mean square of the entries of H, [batch], without forming H."""
        scale = peak(self.gain, 1)
        gain = scaled(self.gain, 1 / scale)
        overlap = gain[:, :, None] * ops.conj(gain)[:, None]  # [batch, paths, paths]
        for response in (self.tx_response, self.rx_response):
            gram = ops.matmul(response, response, adjoint_b=True)
            overlap = overlap * gram / response.shape[-1]
        mean_power = ops.real(ops.sum(overlap, [1, 2]))
        return scale[:, 0] * root(mean_power)


ChannelLike: TypeAlias = TensorLike | Multipath  # a matrix, a frequency response or paths
