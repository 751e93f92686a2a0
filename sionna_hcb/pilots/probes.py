"""What pairs of beams would measure without noise, on a matrix or on paths.

Every transmitter and receiver of every example form a *link*. The values of one measurement are
its *samples*: one for each resource element and each pair of sub-arrays.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

from sionna_hcb.backend import ops
from sionna_hcb.backend.kernels import as_reals, each_link, each_row, real_form, rough_norm
from sionna_hcb.backend.linalg import parts, times
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.beamforming.multipath import Multipath

FEW_BEAMS = 128
TINY = 2.0**-30  # keeps a sum of finite numbers finite


class Probe(ABC):
    """A channel behind tables of antenna weights, [num_beams, num_elements], at both ends."""

    tx_weights: Tensor
    rx_weights: Tensor
    num_links: Size
    num_samples: int

    @abstractmethod
    def response(self, tx: Tensor, rx: Tensor) -> Tensor:
        """Each link's own beams, [links, groups, T] and [links, groups, R].

        Returns all pairs within each group, [links, samples, groups, R, T].
        """

    @abstractmethod
    def table(self, tx: Tensor) -> Callable[[Tensor], Tensor]:
        """The same beams for all links: `table(tx)(rx)` is [links, samples, R, T]."""

    @abstractmethod
    def behind(self, tx: Tensor, rx: Tensor) -> Tensor:
        """Any weights, [1 or links, pilots, num_elements] and [..., pilots, K, num_elements].

        Returns [links, samples, pilots, K].
        """

    @abstractmethod
    def size(self) -> Tensor:
        """[links], TINY times a rough magnitude of the channel; not finite if an entry is not."""

    @abstractmethod
    def take(self, links: Tensor) -> "Probe":
        """The same channel on these links alone."""


class MatrixProbe(Probe):
    """A channel given as [links, num_rx_ant, samples, num_tx_ant]."""

    def __init__(self, h: Tensor, tx_weights: Tensor, rx_weights: Tensor) -> None:
        self.tx_weights = tx_weights
        self.rx_weights = rx_weights
        self.h = h
        self.num_links, _, self.num_samples, _ = ops.dims(h)

    def response(self, tx: Tensor, rx: Tensor) -> Tensor:
        links, rows, samples, cols = ops.dims(self.h)
        groups = rx.shape[1]
        r = rx.shape[2]
        t = tx.shape[2]
        w = ops.take(self.rx_weights, ops.reshape(rx, [links, groups * r]))
        combined = w @ ops.reshape(self.h, [links, rows, samples * cols])
        combined = ops.reshape(combined, [links * groups, r * samples, cols])
        v = ops.take(self.tx_weights, ops.reshape(tx, [links * groups, t]))
        y = ops.reshape(ops.matmul(combined, v, transpose_b=True), [links, groups, r, samples, t])
        return ops.transpose(y, [0, 3, 1, 2, 4])

    def table(self, tx: Tensor) -> Callable[[Tensor], Tensor]:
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
        self.num_links, self.num_samples = ops.dims(paths.gain)[:2]
        self.tx, self.rx = _End(paths.tx_response, tx_weights), _End(paths.rx_response, rx_weights)

    def response(self, tx: Tensor, rx: Tensor) -> Tensor:
        sent = self.tx.own(tx)[:, None, :, :, None]
        received = self.rx.own(rx)[:, None]
        weighted = self.paths.gain[..., None, None] * received
        return ops.sum(weighted[..., None] * sent, 2)

    def table(self, tx: Tensor) -> Callable[[Tensor], Tensor]:
        sent = ops.matrix_transpose(ops.complex(*self.tx.shared(tx)))
        forms = ops.unstack(real_form(sent)[:, None], axis=-2)

        def rows(rx: Tensor) -> Tensor:
            received = ops.matrix_transpose(ops.complex(*self.rx.shared(rx)))
            weighted = times(self.paths.gain[:, :, None], received[:, None])
            reals = as_reals(weighted)
            return ops.complex(*(ops.matmul(reals, form, transpose_b=True) for form in forms))

        return rows

    def behind(self, tx: Tensor, rx: Tensor) -> Tensor:
        gain, tx_response, rx_response = self.paths
        each_path = each_link(tx_response, tx)[..., None] * each_link(rx_response, rx)
        return ops.sum(gain[..., None, None] * each_path[:, None], 2)

    def size(self) -> Tensor:
        gain = ops.sum(TINY * sum(map(ops.abs, parts(self.paths.gain))), 1)
        tx, rx = (rough_norm(response, TINY, 2) / TINY for response in self.paths[1:])
        return ops.sum(gain * tx * rx, 1)

    def take(self, links: Tensor) -> Probe:
        paths = Multipath(*(ops.take(part, links) for part in self.paths))
        return PathProbe(paths, self.tx_weights, self.rx_weights)


class _End:
    """The responses of one array to the paths, [links, paths, num_ant], behind its beams."""

    def __init__(self, response: Tensor, weights: Tensor) -> None:
        self.reals = as_reals(response)
        self._forms = real_form(weights)
        count = weights.shape[0]  # with few beams, one product serves every level
        self._every = self.shared(ops.arange(count)) if count <= FEW_BEAMS else None

    def shared(self, beams: Tensor) -> list[Tensor]:
        """The real and imaginary gains, [links, paths, count], of the same beams for all links."""
        return [each_row(self.reals, ops.take(self._forms[:, part], beams)) for part in (0, 1)]

    def own(self, beams: Tensor) -> Tensor:
        """The gains, [links, paths, groups, count], of beams [links, groups, count]."""
        if self._every:
            return ops.complex(*(ops.take_each(x, beams, axis=2) for x in self._every))
        chosen = ops.take(self._forms, beams)[:, None]
        total = ops.sum(chosen * self.reals[:, :, None, None, None], -1)
        return ops.complex(*ops.unstack(total, axis=-1))

    def strongest(self, beams: range) -> Tensor:
        """[links, paths], the place among these beams of the best one."""
        if self._every:
            re, im = (x[..., beams.start : beams.stop] for x in self._every)
        else:
            re, im = self.shared(ops.arange(beams.start, beams.stop))
        return ops.argmax(re**2 + im**2)
