"""What pairs of beams would measure without noise, on a matrix or on paths.

Every transmitter and receiver of every example form a *link*. The values of one measurement are
its *samples*: one for each resource element and each pair of sub-arrays. In shapes, T counts
transmit beams and R receive beams.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

from sionna_hcb.backend import ops
from sionna_hcb.backend.kernels import as_reals, each_link, each_row, real_form, rough_norm
from sionna_hcb.backend.linalg import parts, times
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.beamforming.multipath import Multipath

FEW_BEAMS = 128  # up to so many, a product is computed once for all beams, and then looked up
TINY = 2.0**-30  # keeps a sum of finite numbers finite


class Probe(ABC):
    """A channel behind the beams of both ends, which gives their measurements without noise.

    Attributes:
        tx_weights, rx_weights: the antenna weights of all beams, [num_beams, num_elements].
        num_links, num_samples: the sizes of the channel.
    """

    tx_weights: Tensor
    rx_weights: Tensor
    num_links: Size
    num_samples: Size

    @abstractmethod
    def response(self, tx: Tensor, rx: Tensor) -> Tensor:
        """Return the response of all pairs within each group, [links, samples, groups, R, T].

        Each link has its own beams, [links, groups, T] and [links, groups, R].
        """

    @abstractmethod
    def table(self, tx: Tensor) -> Callable[[Tensor], Tensor]:
        """Return the function from receive beams [R] to their responses, [links, samples, R, T].

        All links have the same beams. The work for the transmit beams, [T], is done only once.
        """

    @abstractmethod
    def behind(self, tx: Tensor, rx: Tensor) -> Tensor:
        """Return the response behind any weights, [links, samples, pilots, K].

        The weights are [1 or links, pilots, num_elements] at the transmitter, and
        [1 or links, pilots, K, num_elements] at the receiver.
        """

    @abstractmethod
    def size(self) -> Tensor:
        """Return `TINY` times a rough magnitude of the channel, [links].

        It is not finite if any entry of the channel is not.
        """

    @abstractmethod
    def take(self, links: Tensor) -> "Probe":
        """Return the same channel on the links that have these indices."""


class MatrixProbe(Probe):
    """A channel given as [links, num_rx_ant, samples, num_tx_ant]."""

    def __init__(self, h: Tensor, tx_weights: Tensor, rx_weights: Tensor) -> None:
        self.tx_weights = tx_weights
        self.rx_weights = rx_weights
        self.h = h
        sizes = ops.dims(h)
        self.num_links = sizes[0]
        self.num_samples = sizes[2]

    def response(self, tx: Tensor, rx: Tensor) -> Tensor:
        links, rx_ant, samples, tx_ant = ops.dims(self.h)
        groups = rx.shape[1]
        num_rx = rx.shape[2]
        num_tx = tx.shape[2]
        # [links, groups·R, rx antennas]
        w = ops.take(self.rx_weights, ops.reshape(rx, [links, groups * num_rx]))
        combined = w @ ops.reshape(self.h, [links, rx_ant, samples * tx_ant])
        combined = ops.reshape(combined, [links * groups, num_rx * samples, tx_ant])
        # [links·groups, T, tx antennas]
        f = ops.take(self.tx_weights, ops.reshape(tx, [links * groups, num_tx]))
        y = ops.matmul(combined, f, transpose_b=True)
        y = ops.reshape(y, [links, groups, num_rx, samples, num_tx])
        return ops.transpose(y, [0, 3, 1, 2, 4])

    def table(self, tx: Tensor) -> Callable[[Tensor], Tensor]:
        # [links, samples, rx antennas, T]
        sent = ops.einsum("lmen,tn->lemt", self.h, ops.take(self.tx_weights, tx))
        return lambda rx: ops.einsum("rm,lemt->lert", ops.take(self.rx_weights, rx), sent)

    def behind(self, tx: Tensor, rx: Tensor) -> Tensor:
        sent = each_link(self.h, tx)  # [links, rx antennas, samples, pilots]
        heard = rx @ ops.transpose(sent, [0, 3, 1, 2])  # [links, pilots, K, samples]
        return ops.transpose(heard, [0, 3, 1, 2])

    def size(self) -> Tensor:
        return ops.sum(rough_norm(self.h, TINY, 1), [1, 2])

    def take(self, links: Tensor) -> Probe:
        return MatrixProbe(ops.take(self.h, links), self.tx_weights, self.rx_weights)


class PathProbe(Probe):
    """A channel given as gains [links, samples, paths] and responses [links, paths, num_ant]."""

    def __init__(self, paths: Multipath, tx_weights: Tensor, rx_weights: Tensor) -> None:
        self.tx_weights = tx_weights
        self.rx_weights = rx_weights
        self.paths = paths
        sizes = ops.dims(paths.gain)
        self.num_links = sizes[0]
        self.num_samples = sizes[1]
        self.tx = _End(paths.tx_response, tx_weights)
        self.rx = _End(paths.rx_response, rx_weights)

    def response(self, tx: Tensor, rx: Tensor) -> Tensor:
        sent = self.tx.own(tx)[:, None, :, :, None]  # [links, 1, paths, groups, 1, T]
        received = self.rx.own(rx)[:, None]  # [links, 1, paths, groups, R]
        weighted = self.paths.gain[..., None, None] * received
        return ops.sum(weighted[..., None] * sent, 2)

    def table(self, tx: Tensor) -> Callable[[Tensor], Tensor]:
        sent = ops.matrix_transpose(ops.complex(*self.tx.shared(tx)))  # [links, T, paths]
        # Each is [links, 1, T, 2·paths].
        for_real_part, for_imaginary_part = ops.unstack(real_form(sent)[:, None], axis=-2)

        def rows(rx: Tensor) -> Tensor:
            received = ops.matrix_transpose(ops.complex(*self.rx.shared(rx)))  # [links, R, paths]
            weighted = times(self.paths.gain[:, :, None], received[:, None])
            if weighted.shape[-1] == 1:  # one path needs no sum, and tiny matrix products are slow
                return times(weighted, ops.matrix_transpose(sent)[:, None])
            reals = as_reals(weighted)  # [links, samples, R, 2·paths]
            re = ops.matmul(reals, for_real_part, transpose_b=True)
            im = ops.matmul(reals, for_imaginary_part, transpose_b=True)
            return ops.complex(re, im)

        return rows

    def behind(self, tx: Tensor, rx: Tensor) -> Tensor:
        sent = each_link(self.paths.tx_response, tx)  # [links, paths, pilots]
        received = each_link(self.paths.rx_response, rx)  # [links, paths, pilots, K]
        each_path = sent[..., None] * received
        return ops.sum(self.paths.gain[..., None, None] * each_path[:, None], 2)

    def size(self) -> Tensor:
        re, im = parts(self.paths.gain)
        gain = ops.sum(TINY * (ops.abs(re) + ops.abs(im)), 1)  # [links, paths]
        tx_norm = rough_norm(self.paths.tx_response, TINY, 2) / TINY
        rx_norm = rough_norm(self.paths.rx_response, TINY, 2) / TINY
        return ops.sum(gain * tx_norm * rx_norm, 1)

    def take(self, links: Tensor) -> Probe:
        paths = Multipath(*(ops.take(part, links) for part in self.paths))
        return PathProbe(paths, self.tx_weights, self.rx_weights)


class _End:
    """The gains of one end's beams on each path, from its responses [links, paths, num_ant]."""

    def __init__(self, response: Tensor, weights: Tensor) -> None:
        self._reals = as_reals(response)  # [links, paths, 2·num_ant]
        self._forms = real_form(weights)  # [num_beams, 2, 2·num_ant]
        num_beams = weights.shape[0]
        # With few beams, one product serves every level.
        self._all_gains = self._gains(ops.arange(num_beams)) if num_beams <= FEW_BEAMS else None

    def shared(self, beams: Tensor) -> tuple[Tensor, Tensor]:
        """Return the real and imaginary gains, [links, paths, count], of common beams [count]."""
        if self._all_gains is None:
            return self._gains(beams)
        re, im = self._all_gains
        return ops.take(re, beams, axis=2), ops.take(im, beams, axis=2)

    def _gains(self, beams: Tensor) -> tuple[Tensor, Tensor]:
        """Compute what `shared` returns."""
        re = each_row(self._reals, ops.take(self._forms[:, 0], beams))
        im = each_row(self._reals, ops.take(self._forms[:, 1], beams))
        return re, im

    def own(self, beams: Tensor) -> Tensor:
        """Return the gains, [links, paths, groups, count], of beams [links, groups, count]."""
        if self._all_gains is not None:
            re, im = self._all_gains
            return ops.complex(ops.take_each(re, beams, axis=2), ops.take_each(im, beams, axis=2))
        chosen = ops.take(self._forms, beams)[:, None]  # [links, 1, groups, count, 2, 2·num_ant]
        both_parts = ops.sum(chosen * self._reals[:, :, None, None, None], -1)
        re, im = ops.unstack(both_parts, axis=-1)
        return ops.complex(re, im)

    def strongest(self, beams: range) -> Tensor:
        """Return the place, among these beams, of the best one for each path, [links, paths]."""
        if self._all_gains is not None:
            re, im = self._all_gains
            re = re[..., beams.start : beams.stop]
            im = im[..., beams.start : beams.stop]
        else:
            re, im = self.shared(ops.arange(beams.start, beams.stop))
        return ops.argmax(re**2 + im**2)
