"""Any Sionna channel, seen between RF ports after beam training."""

import math
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel

from sionna_hcb import _checks
from sionna_hcb.channel import cir
from sionna_hcb.codebook.tree import check_num_beams
from sionna_hcb.layers import inputs
from sionna_hcb.layers.links import check_antennas
from sionna_hcb.layers.ports import Ports
from sionna_hcb.layers.search import BeamSearch, checked_search


class BeamformedChannel(ChannelModel):
    """A channel model whose antennas are the RF ports of a hybrid transmitter and receiver.

    Each draw trains beams with noisy pilots at its first time step, and holds them to its last.
    Leave `normalize_channel` off in the Sionna blocks that use this model: normalising after
    beamforming erases the array gain. XLA is the faster mode.

    A device has a port for each sub-array, each partner that it serves and each beam, the beam
    counting fastest. The ports are orthonormal, so white noise at the ports is exact, and power
    at the ports is the radiated power. A beam that repeats an earlier one leaves its port silent.

    Args:
        channel_model: a Sionna `ChannelModel`, or the `Paths` of `sionna.rt`.
        search: trains the beams, and sets the precision.
        resource_grid: the band. Without one, pilots and `normalize` see the carrier alone.
        pilot_no: the noise variance of the training pilots. It can be set again at any time,
            inside a graph too, with no retracing.
        num_pilot_subcarriers: how many subcarriers, spread over the band, carry each pilot.
        normalize: scale each link to unit mean power per pair of antennas, before training.
        rx_tx_association: [num_rx, num_tx], 1 where a pair aims beams at each other, as in
            Sionna's `StreamManagement`. It is needed only with several devices at both ends.

    Output:
        (a, tau) as from any channel model, with ports in place of antennas.
    """

    def __init__(
        self,
        channel_model: Any,
        search: BeamSearch,
        resource_grid: Any = None,
        *,
        pilot_no: Any,
        num_pilot_subcarriers: int = 8,
        normalize: bool = False,
        rx_tx_association: Any = None,
    ) -> None:
        super().__init__(precision=checked_search(search).precision)
        self.channel_model, self.search = cir.checked_model(channel_model, search), search
        self.normalize = bool(normalize)
        self._band, self.pilot_frequencies = _frequencies(resource_grid, num_pilot_subcarriers)
        self._association = None if rx_tx_association is None else _association(rx_tx_association)
        self._tx_ports = Ports(search.tx_codebook, self.cdtype)
        self._rx_ports = Ports(search.rx_codebook, self.cdtype)
        self._beams: Any = None
        with tf.init_scope():
            self._pilot_no = tf.Variable(0, dtype=self.rdtype, trainable=False)
        self.pilot_no = pilot_no

    @property
    def pilot_no(self) -> tf.Tensor:
        return tf.convert_to_tensor(self._pilot_no)

    @pilot_no.setter
    @inputs.no_autograph
    def pilot_no(self, value: Any) -> None:
        value = inputs.as_tensors("pilot_no", value)
        if value.shape.num_elements() != 1:
            remedy = "give one value; beamform takes one for each example"
            raise _checks.refuse("pilot_no.shape", inputs.shape(value), remedy)
        self._pilot_no.assign(inputs.noise_level("pilot_no", value, None, self.rdtype)[0])

    @property
    def beams(self) -> Any:
        """What the search returned in the draw just made. In a graph, read it in that graph."""
        graph = self._beams and getattr(self._beams.tx_beam, "graph", None)
        if self._beams is None or (graph and tf.executing_eagerly()):
            raise RuntimeError(
                "beams: no draw was made here; read it after the channel's call, inside the same "
                "tf.function, and return it from there"
            )
        return self._beams

    def __call__(
        self, batch_size: Any = None, num_time_steps: Any = 1, sampling_frequency: Any = 1.0
    ) -> tuple[tf.Tensor, tf.Tensor]:
        a, tau = cir.draw(self.channel_model, batch_size, num_time_steps, sampling_frequency)
        a, tau, self._beams = self.beamform(a, tau)
        return a, tau

    @inputs.no_autograph
    def beamform(self, a: Any, tau: Any, pilot_no: Any = None) -> tuple[tf.Tensor, tf.Tensor, Any]:
        """Train on a response of your own, and return (a, tau) between the ports and the beams.

        The batch axis may be missing, as from `Paths.cir`. `pilot_no` may be [batch].
        """
        a, tau = cir.checked(a, tau, self.cdtype)
        check_antennas(
            "the channel", tuple(a.shape[2:5:2]), self.search.tx.geometry, self.search.rx.geometry
        )
        batch, num_rx, rx_ant, num_tx, tx_ant, *tail = inputs.dims(a)
        served = self._served(num_rx, num_tx)
        if self.normalize:
            a = cir.normalized(a, tau, self._band)
        h = cir.first_response(a, tau, self.pilot_frequencies)
        beams = self.search(h, self.pilot_no if pilot_no is None else pilot_no)
        w = _weights(self._rx_ports, beams.rx_beam, served)
        f = _weights(self._tx_ports, tf.transpose(beams.tx_beam, [0, 2, 1, 3]), served.T)
        rx_ports, tx_ports, rest = w.shape[-1], f.shape[-1], math.prod(tail)
        a = tf.matmul(
            w, tf.reshape(a, [batch, num_rx, rx_ant, num_tx * tx_ant * rest]), transpose_a=True
        )
        a = tf.reshape(a, [batch, num_rx, rx_ports, num_tx, tx_ant, rest])
        a = tf.matmul(f[:, None, None], a, transpose_a=True)
        return tf.reshape(a, [batch, num_rx, rx_ports, num_tx, tx_ports, *tail]), tau, beams

    def _served(self, num_rx: int, num_tx: int) -> np.ndarray:
        served = self._association
        if served is None and 1 in (num_rx, num_tx):
            return np.ones((num_rx, num_tx), bool)
        if served is None or served.shape != (num_rx, num_tx):
            remedy = f"say who serves whom, with zeros and ones of shape ({num_rx}, {num_tx})"
            raise _checks.refuse("rx_tx_association", served, remedy)
        return served


def _weights(ports: Ports, beams: tf.Tensor, served: np.ndarray) -> tf.Tensor:
    """Each device's one set of weights, from its beams [batch, devices, partners, num_beams]."""
    batch, devices, _, each = inputs.dims(beams)
    count = int(served[0].sum()) * each
    check_num_beams("partners × num_beams", count, ports.codebook)
    used = tf.gather(tf.reshape(beams, [batch, served.size, each]), np.flatnonzero(served), axis=1)
    return ports.weights(tf.reshape(used, [batch, devices, count]))


def _association(value: Any) -> np.ndarray:
    table = _checks.array("rx_tx_association", value, float)
    regular = table.ndim == 2 and table.any() and np.isin(table, (0, 1)).all()
    if not regular or np.ptp(table.sum(0)) or np.ptp(table.sum(1)):
        remedy = (
            "give [num_rx, num_tx] zeros and ones, with equal sums in all rows and in all columns"
        )
        raise _checks.refuse("rx_tx_association", value, remedy)
    return table.astype(bool)


def _frequencies(grid: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """All subcarriers, and the pilots': one in the middle of each equal part of those in use."""
    count = _checks.integer("num_pilot_subcarriers", count)
    if grid is None:
        return np.zeros(1), np.zeros(1)
    if not hasattr(grid, "effective_subcarrier_ind"):
        raise _checks.refuse("resource_grid", grid, "give a Sionna ResourceGrid")
    band = (np.arange(grid.fft_size) - grid.fft_size // 2) * float(grid.subcarrier_spacing)
    used = band[np.asarray(grid.effective_subcarrier_ind)]
    count = min(count, used.size)
    return band, used[(2 * np.arange(count) + 1) * used.size // (2 * count)]
