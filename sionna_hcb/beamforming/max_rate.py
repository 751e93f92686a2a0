"""Phase shifters that raise the rate itself, where singular vectors cannot be fitted well.

After Sohrabi and Yu (arXiv:1601.06814). With the other end's outputs fixed as G, and the other
columns behind G as R, the rate rises with xᴴ·Q·x for a column x and Q = Gᴴ·(I + c·R·Rᴴ)⁻¹·G.
An analog stage is [batch, num_ant, chains].
"""

from collections.abc import Sequence
from typing import TypeAlias

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, power, product, scaled, whitener
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.analog import Shifters, best_turn
from sionna_hcb.beamforming.digital import singular_vectors

NUM_ROUNDS = 8  # over both ends
NUM_GROUPS = 3  # of antennas, which take their best phases together, one group after another
MAX_SNR = 1e4  # of a stream, beyond which the best phases no longer change

_StagePair: TypeAlias = tuple[Tensor, Tensor]  # F_RF and W_RF


def both_ends(
    h: Tensor, stages: _StagePair, ends: Sequence[Shifters], num_streams: int, no: Tensor
) -> _StagePair:
    """Return analog stages (F_RF, W_RF) whose rate is no worse than that of `stages`.

    Args:
        h: the channel, [batch, subcarriers, rx, tx].
        stages: the (F_RF, W_RF) to start from.
        ends: the hardware of the transmitter and of the receiver.
        num_streams: the number of streams.
        no: the noise variance, [batch].
    """

    def alternate(start: _StagePair, tx: Shifters, rx: Shifters, num_rounds: int) -> _StagePair:
        def one_round(_: Tensor, f_rf: Tensor, w_rf: Tensor) -> _StagePair:
            f_rf = raised(f_rf, _outputs(h, f_rf, w_rf, num_streams), tx, no)
            w_rf = raised(w_rf, _outputs(adjoint(h), w_rf, f_rf, num_streams), rx, no)
            return f_rf, w_rf

        f_rf, w_rf = ops.repeat(one_round, num_rounds, *start)
        return f_rf, w_rf

    tx, rx = ends
    # Continuous phases find the way, on which a coarse lattice would get stuck.
    continuous_tx = tx._replace(num_bits=None)
    continuous_rx = rx._replace(num_bits=None)
    f_rf, w_rf = alternate(stages, continuous_tx, continuous_rx, NUM_ROUNDS)
    if tx.num_bits is not None or rx.num_bits is not None:
        on_lattice = onto_lattice(f_rf, tx), onto_lattice(w_rf, rx)
        f_rf, w_rf = alternate(on_lattice, tx, rx, NUM_ROUNDS // 2)

    first_f_rf, first_w_rf = stages
    rate = _rate(h, f_rf, w_rf, num_streams, no)
    first_rate = _rate(h, first_f_rf, first_w_rf, num_streams, no)
    is_better = (rate > first_rate)[:, None, None]
    return ops.where(is_better, f_rf, first_f_rf), ops.where(is_better, w_rf, first_w_rf)


def raised(stage: Tensor, g: Tensor, shifters: Shifters, no: Tensor) -> Tensor:
    """Return one end's analog stage after a pass over its columns that raises the rate.

    Args:
        stage: the analog stage so far.
        g: the other end's outputs, as rows over this end's antennas,
            [batch, subcarriers, streams, num_ant].
        shifters: this end's hardware.
        no: the noise variance, [batch].
    """
    mask = shifters.connections(stage)
    streams, num_ant = g.shape[-2:]
    antennas_per_chain = num_ant // shifters.num_blocks
    mean_gain = ops.mean(ops.sum(power(g), -1), [1, 2])
    inverse_c = streams * antennas_per_chain * (no + mean_gain / MAX_SNR) + 1e-20  # [batch]
    ridge = scaled(ops.eye(streams, g.dtype), inverse_c[:, None, None, None])

    def update(k: Tensor, stage: Tensor) -> tuple[Tensor]:
        is_own = ops.arange(shifters.num_rf_chains) == k
        others = ops.where(is_own, ops.zeros_like(stage), stage)
        r = product(g, others)  # [batch, subcarriers, streams, chains]
        # Up to a factor, Q is Gᴴ·weighted, summed over the subcarriers. It is never formed.
        weighted = ops.solve_positive(ops.matmul(r, r, adjoint_b=True) + ridge, g)
        q_diagonal = ops.sum(ops.real(ops.conj(g) * weighted), [1, 2])  # [batch, num_ant]
        x = ops.sum(stage - others, -1)  # column k, [batch, num_ant]
        for group in range(NUM_GROUPS):
            heard = product(weighted, x[..., None])
            q_x = ops.sum(ops.matmul(g, heard, adjoint_a=True), [1, 3])
            # An antenna's best phase is that of Q·x without the antenna's own term.
            from_others = q_x - scaled(x, q_diagonal)
            moves = (ops.arange(num_ant) % NUM_GROUPS == group) & (x != 0)
            x = ops.where(moves, shifters.nearest(from_others), x)
        return (ops.where(is_own, x[..., None], stage),)

    (stage,) = ops.repeat(update, shifters.num_rf_chains, stage)
    return scaled(stage, mask)


def onto_lattice(stage: Tensor, shifters: Shifters) -> Tensor:
    """Round an analog stage, with each column at the common phase that loses the least."""
    batch, num_ant, chains = ops.dims(stage)
    columns = ops.reshape(ops.matrix_transpose(stage), [-1, num_ant])  # [batch·chains, num_ant]
    columns = best_turn(columns, shifters)
    turned = ops.matrix_transpose(ops.reshape(columns, [batch, chains, num_ant]))
    return scaled(shifters.nearest(turned), shifters.connections(stage))


def orthonormal(stage: Tensor) -> Tensor:
    """Return orthonormal columns with the span of an analog stage, and zeros for repeats."""
    white, _ = whitener(stage)
    return stage @ white


def _outputs(h: Tensor, own: Tensor, other: Tensor, num_streams: int) -> Tensor:
    """Return G, the other end's strongest outputs, [batch, subcarriers, streams, own antennas].

    `h` leads from the end with the stage `own` to the end with the stage `other`.
    """
    heard = product(adjoint(orthonormal(other)), h)  # [batch, subcarriers, chains, own antennas]
    if other.shape[-1] == num_streams:
        return heard
    _, left = singular_vectors(product(heard, orthonormal(own)), num_streams)
    return ops.matmul(left, heard, adjoint_a=True)


def _rate(h: Tensor, f_rf: Tensor, w_rf: Tensor, num_streams: int, no: Tensor) -> Tensor:
    """Return the rate behind these stages at equal power, [batch], in nats and up to a constant."""
    between_ports = product(adjoint(orthonormal(w_rf)), product(h, orthonormal(f_rf)))
    rising_gains, _ = ops.eigh(ops.matmul(between_ports, between_ports, adjoint_a=True))
    gains = ops.maximum(rising_gains[..., -num_streams:], 0)
    floor = num_streams * no[:, None, None] + 1e-12
    return ops.sum(ops.log(gains + floor), [1, 2])
