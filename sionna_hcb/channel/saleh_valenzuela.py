"""The paper's channel: a few paths with random gains and directions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import ChannelModel
from sionna.phy.utils import complex_normal

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import Geometry, as_geometry
from sionna_hcb.backend import inputs
from sionna_hcb.backend.base import serializable
from sionna_hcb.design.patterns import interval
from sionna_hcb.search.probes import Multipath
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

    >>> SalehValenzuela(16, 8, num_paths=3).matrix(5).shape.as_list()
    [5, 8, 16]
    """

    def __init__(
        self,
        tx_array: Any,
        rx_array: Any,
        num_paths: int = 1,
        *,
        max_delay: float = 0.0,
        tx_sector: Sequence[float] = (-1, 1),
        rx_sector: Sequence[float] = (-1, 1),
        precision: str | None = None,
    ) -> None:
        super().__init__(precision=inputs.precision(precision))
        self.tx_array = as_geometry(tx_array, "tx_array")
        self.rx_array = as_geometry(rx_array, "rx_array")
        self.tx_array.check_one_subarray("tx_array")
        self.rx_array.check_one_subarray("rx_array")
        self.num_paths = _checks.integer("num_paths", num_paths, 1, _checks.MAX_PATHS)
        self.max_delay = _checks.real("max_delay", max_delay, 0, 1)
        self.tx_sector = interval(tx_sector, "tx_sector")
        self.rx_sector = interval(rx_sector, "rx_sector")
        inputs.start_generator()

    @inputs.no_autograph
    def paths(self, batch_size: Any) -> Multipath:
        """Draw channels as paths, on which a search is fastest."""
        shape = [inputs.count("batch_size", batch_size), self.num_paths]

        def response(array: Geometry, sector: tuple[float, float]) -> tf.Tensor:
            low, high = np.array([(-1, 1), sector]).T
            omega = low + (high - low) * config.tf_rng.uniform([*shape, 2], dtype=self.rdtype)
            return array_response(array.rows, array.cols, omega)

        return Multipath(
            complex_normal(shape, 1 / self.num_paths, self.precision),
            response(self.tx_array, self.tx_sector),
            response(self.rx_array, self.rx_sector),
        )

    def matrix(self, batch_size: Any) -> tf.Tensor:
        """Draw flat channels, [batch, num_rx_ant, num_tx_ant]."""
        return self.paths(batch_size).matrix()

    def __call__(
        self, batch_size: Any, num_time_steps: Any = 1, sampling_frequency: Any = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Draw impulse responses (a, tau) in Sionna's layout."""
        gain, tx, rx = self.paths(batch_size)
        a = tf.einsum("bp,bpr,bpt->brtp", gain, rx, tx)[:, None, :, None, :, :, None]
        tau = self.max_delay * config.tf_rng.uniform(inputs.dims(gain), dtype=self.rdtype)
        steps = inputs.count("num_time_steps", num_time_steps)
        return tf.tile(a, [1, 1, 1, 1, 1, 1, steps]), tau[:, None, None]

    def get_config(self) -> dict[str, Any]:
        names = ("num_paths", "max_delay", "tx_sector", "rx_sector", "precision")
        arrays = {"tx_array": self.tx_array, "rx_array": self.rx_array}
        sizes = {name: [array.rows, array.cols] for name, array in arrays.items()}
        return sizes | {name: getattr(self, name) for name in names}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "SalehValenzuela":
        return cls(**config)
