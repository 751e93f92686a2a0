"""The paper's channel: a few paths with random gains and directions."""

from collections.abc import Sequence
from typing import Any

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import ArrayLike, Geometry, as_geometry
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import ChannelModel, serializable
from sionna_hcb.backend.types import Size, Tensor, TensorLike
from sionna_hcb.design.patterns import interval
from sionna_hcb.search.multipath import Multipath
from sionna_hcb.search.tables import array_response


@serializable
class SalehValenzuela(ChannelModel):
    """H = Σ μ·a_rx·a_txᵀ/√L over L paths, with μ ~ CN(0, 1), Ω uniform and a[n] = exp(jπnΩ).

    The mean power of each pair of antennas is 1, and nothing changes with time. On a panel, Ω is
    drawn for each axis by itself.

    Args:
        tx_array, rx_array: an int, (rows, cols) or a codebook; one panel and one polarisation.
        num_paths: L.
        max_delay: delays are uniform up to this, in seconds. With 0 the channel is flat.
        tx_sector, rx_sector: the (low, high) of Ω, across the columns, in which paths lie.

    >>> list(SalehValenzuela(16, 8, num_paths=3).matrix(5).shape)
    [5, 8, 16]
    """

    def __init__(
        self,
        tx_array: ArrayLike,
        rx_array: ArrayLike,
        num_paths: int = 1,
        *,
        max_delay: float = 0.0,
        tx_sector: Sequence[float] = (-1, 1),
        rx_sector: Sequence[float] = (-1, 1),
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision, device)
        self.tx_array = as_geometry(tx_array, "tx_array")
        self.rx_array = as_geometry(rx_array, "rx_array")
        self.tx_array.check_one_subarray("tx_array")
        self.rx_array.check_one_subarray("rx_array")
        self.num_paths = _checks.integer("num_paths", num_paths, 1, _checks.MAX_PATHS)
        self.max_delay = _checks.real("max_delay", max_delay, 0, 1)
        self.tx_sector = interval(tx_sector, "tx_sector")
        self.rx_sector = interval(rx_sector, "rx_sector")

    @ops.entry_point
    def paths(self, batch_size: Size) -> Multipath:
        """Draw channels as paths, on which a search is fastest."""
        shape = [inputs.count("batch_size", batch_size), self.num_paths]

        def response(array: Geometry, sector: tuple[float, float]) -> Tensor:
            low, high = (
                ops.constant(ends, self.rdtype) for ends in zip((-1, 1), sector, strict=True)
            )
            omega = low + (high - low) * ops.uniform([*shape, 2], self.rdtype)
            return array_response(array.rows, array.cols, omega)

        re, im = ops.unstack(ops.normal([2, *shape], self.rdtype) / (2 * self.num_paths) ** 0.5)
        return Multipath(
            ops.complex(re, im),
            response(self.tx_array, self.tx_sector),
            response(self.rx_array, self.rx_sector),
        )

    def matrix(self, batch_size: Size) -> Tensor:
        """Draw flat channels, [batch, num_rx_ant, num_tx_ant]."""
        return self.paths(batch_size).matrix()

    @ops.entry_point
    def __call__(
        self, batch_size: Size, num_time_steps: Size = 1, sampling_frequency: TensorLike = None
    ) -> tuple[Tensor, Tensor]:
        """Draw impulse responses (a, tau) in Sionna's layout."""
        gain, tx, rx = self.paths(batch_size)
        a = ops.einsum("bp,bpr,bpt->brtp", gain, rx, tx)[:, None, :, None, :, :, None]
        tau = self.max_delay * ops.uniform(ops.dims(gain), self.rdtype)
        steps = inputs.count("num_time_steps", num_time_steps)
        return ops.tile(a, [1, 1, 1, 1, 1, 1, steps]), tau[:, None, None]

    def get_config(self) -> dict[str, Any]:
        names = ("num_paths", "max_delay", "tx_sector", "rx_sector", "precision")
        arrays = {"tx_array": self.tx_array, "rx_array": self.rx_array}
        sizes = {name: [array.rows, array.cols] for name, array in arrays.items()}
        return sizes | {name: getattr(self, name) for name in names}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "SalehValenzuela":
        return cls(**config)
