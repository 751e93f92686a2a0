"""Bits over the channel between the ports, with each subcarrier equalised by its own estimate."""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import peak, power, root, scaled, times
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.beamforming.digital import svd_weights
from sionna_hcb.beamforming.users import behind_zero_forcing
from sionna_hcb.channel.chains import Switches
from sionna_hcb.link.coding import Coding

NUM_CSI_PILOTS = 4  # from each port, by default


class Frame(NamedTuple):
    """What is random in a transmission. A study sends the same frame at every SNR."""

    bits: Tensor  # [batch, streams, k]
    x: Tensor  # [batch, streams, symbols]
    noise: Tensor  # of variance 1, behind the combiner, whose outputs are orthonormal


class Modem(Tables):
    """Send one block for each stream, spread over the subcarriers, through an SVD's weights.

    Several users each get one stream, behind regularised zero forcing.
    """

    def __init__(self, coding: Coding, precision: str) -> None:
        super().__init__()
        self.coding, self.precision = coding, precision

    def draw(self, batch: Size, num_streams: int) -> Frame:
        bits, x = self.coding.draw(batch, num_streams)
        return Frame(bits, x, white(x))

    def send(
        self,
        h: Tensor,
        frame: Frame,
        no: Tensor,
        csi_no: Tensor,
        shares: Tensor = None,
        sounding: Tensor = None,
    ) -> Tensor:
        """The bits received over h [batch, 1, subcarriers, rx ports, tx ports].

        Several users have an axis before the ports.

        `no` and `csi_no`, the variance of the error in each entry of h, are [1] or [batch].
        `shares`, [batch, subcarriers, streams], divide the power, which is else shared equally.
        `sounding` is the estimate of h, if one has been made already.
        """
        estimate = noisy(h, csi_no) if sounding is None else sounding
        streams, interference = frame.x.shape[1], None
        if has_users := h.ndim == 6:
            h = behind_zero_forcing(h, estimate, no, self.precision)
        h, estimate = h[:, 0], estimate[:, 0]
        by_subcarrier = [-1, streams, h.shape[1], self.coding.num_symbols // h.shape[1]]
        x, noise = (ops.transpose(ops.reshape(v, by_subcarrier), [0, 2, 1, 3]) for v in frame[1:])
        if has_users:  # each knows what one pilot for each stream tells it, and no more
            estimate = noisy(h, csi_no)
            y, gain = h @ x, ops.diag_part(estimate)[..., None]
            interference = estimate * (1 - ops.eye(streams, h.dtype))
        elif tuple(h.shape[-2:]) == (1, 1):  # there is no digital stage to design
            y, gain = times(h, x), estimate
        else:
            f_bb, w_bb = svd_weights(estimate, streams, precision=self.precision)
            if shares is not None:
                f_bb = scaled(f_bb, root(streams * ops.cast(shares, no.dtype))[..., None, :])
            y = ops.matmul(w_bb, h @ f_bb, adjoint_a=True) @ x
            gain = ops.sum(ops.conj(w_bb) * (estimate @ f_bb), -2)[..., None]
        factor = 1 / peak(gain, 3 if has_users else [2, 3])  # of each receiver by itself
        y = scaled(y + scaled(noise, root(no)[:, None, None, None]), factor)
        gain = scaled(gain, factor)
        strength = power(gain) + 1e-12
        x_hat = times(y, scaled(ops.conj(gain), 1 / strength))
        no_eff = (ops.sqrt(no + csi_no)[:, None, None, None] * factor) ** 2
        if interference is not None:
            no_eff = no_eff + ops.sum(power(scaled(interference, factor)), -1, keepdims=True)
        no_eff = no_eff / strength
        x_hat, no_eff = (
            ops.reshape(ops.transpose(v, [0, 2, 1, 3]), [-1, streams, self.coding.num_symbols])
            for v in (x_hat, ops.broadcast_to(no_eff, ops.dims(x_hat)))
        )
        return self.coding.decide(x_hat, no_eff)


def switched(
    h: Tensor, switches: Switches | None, no: Tensor, csi_no: Tensor, num_streams: int
) -> tuple[Tensor, Tensor | None]:
    """Sound the ports, and return h and its estimate behind the chains that stay on."""
    if switches is None:
        return h, None
    sounding = noisy(h[:, :1], csi_no)
    if h.ndim == 5:
        mixing = switches.best(sounding[:, 0], no, num_streams)[:, None, None]
        return mixing @ h, mixing @ sounding
    batch, _, subcarriers, users, rx_ports, tx_ports = ops.dims(h)
    by_user = ops.transpose(sounding[:, 0], [0, 2, 1, 3, 4])
    by_user = ops.reshape(by_user, [-1, subcarriers, rx_ports, tx_ports])
    no = ops.reshape(ops.broadcast_to(no[:, None], [batch, users]), [-1])
    mixing = ops.reshape(switches.best(by_user, no, 1), [batch, 1, 1, users, rx_ports, rx_ports])
    return mixing @ h, mixing @ sounding


def noisy(x: Tensor, no: Tensor) -> Tensor:
    return x + scaled(white(x), ops.reshape(root(no), [-1] + [1] * (x.ndim - 1)))


def white(like: Tensor) -> Tensor:
    re, im = ops.unstack(ops.normal([2, *ops.dims(like)], ops.real_dtype(like)) * 0.5**0.5)
    return ops.complex(re, im)
