"""Phase shifters that raise the rate itself, where singular vectors cannot be fitted well.

After Sohrabi and Yu (arXiv:1601.06814). With the other end's outputs fixed as G, and the other
columns behind G as R, the rate rises with xᴴ·Q·x for a column x and Q = Gᴴ·(I + c·R·Rᴴ)⁻¹·G.
"""

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, power, product, scaled, whitener
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.analog import Shifters, best_turn
from sionna_hcb.beamforming.digital import singular_vectors

NUM_ROUNDS = 8  # over both ends
NUM_GROUPS = 3  # of antennas, which take their best phases together, one group after another
MAX_SNR = 1e4  # of a stream, beyond which the best phases no longer change


def both_ends(
    h: Tensor, stages: tuple[Tensor, Tensor], ends: list[Shifters], num_streams: int, no: Tensor
) -> tuple[Tensor, Tensor]:
    """(F_RF, W_RF) for h [batch, subcarriers, rx, tx] and `no` [batch], no worse than `stages`."""

    def one_round(ends: list[Shifters], f_rf: Tensor, w_rf: Tensor) -> tuple[Tensor, Tensor]:
        f_rf = raised(f_rf, _outputs(h, f_rf, w_rf, num_streams), ends[0], no)
        return f_rf, raised(w_rf, _outputs(adjoint(h), w_rf, f_rf, num_streams), ends[1], no)

    # Continuous phases find the way, on which a coarse lattice would get stuck.
    free = [end._replace(num_bits=None) for end in ends]
    found = ops.repeat(lambda _, *x: one_round(free, *x), NUM_ROUNDS, *stages)
    if ends != free:
        found = tuple(map(onto_lattice, found, ends))
        found = ops.repeat(lambda _, *x: one_round(ends, *x), NUM_ROUNDS // 2, *found)
    is_better = _rate(h, found, num_streams, no) > _rate(h, stages, num_streams, no)
    f_rf, w_rf = (
        ops.where(is_better[:, None, None], *pair) for pair in zip(found, stages, strict=True)
    )
    return f_rf, w_rf


def raised(stage: Tensor, g: Tensor, shifters: Shifters, no: Tensor) -> Tensor:
    """One pass over the columns of `stage`, behind outputs g [batch, subcarriers, streams, ant]."""
    mask = shifters.connections(stage)
    (streams, size) = g.shape[-2:]
    reach = size // shifters.num_blocks
    mean_gain = ops.mean(ops.sum(power(g), -1), [1, 2])
    ridge = streams * reach * (no + mean_gain / MAX_SNR) + 1e-20
    ridge = scaled(ops.eye(streams, g.dtype), ridge[:, None, None, None])

    def update(k: Tensor, stage: Tensor) -> tuple[Tensor]:
        is_own = ops.arange(shifters.num_rf_chains) == k
        others = ops.where(is_own, ops.zeros_like(stage), stage)
        rest = product(g, others)
        weighted = ops.solve_positive(ops.matmul(rest, rest, adjoint_b=True) + ridge, g)
        diagonal = ops.sum(ops.real(ops.conj(g) * weighted), [1, 2])
        x = ops.sum(stage - others, -1)
        for group in range(NUM_GROUPS):
            heard = product(weighted, x[..., None])
            pull = ops.sum(ops.matmul(g, heard, adjoint_a=True), [1, 3]) - scaled(x, diagonal)
            moves = (ops.arange(size) % NUM_GROUPS == group) & (x != 0)
            x = ops.where(moves, shifters.nearest(pull), x)
        return (ops.where(is_own, x[..., None], stage),)

    return scaled(ops.repeat(update, shifters.num_rf_chains, stage)[0], mask)


def onto_lattice(stage: Tensor, shifters: Shifters) -> Tensor:
    batch, size, chains = ops.dims(stage)
    columns = best_turn(ops.reshape(ops.matrix_transpose(stage), [-1, size]), shifters)
    columns = ops.matrix_transpose(ops.reshape(columns, [batch, chains, size]))
    return scaled(shifters.nearest(columns), shifters.connections(stage))


def _outputs(h: Tensor, own: Tensor, other: Tensor, num_streams: int) -> Tensor:
    """The other end's strongest outputs, as rows over this end's antennas."""
    heard = product(adjoint(_orthonormal(other)), h)
    if other.shape[-1] == num_streams:
        return heard
    left = singular_vectors(product(heard, _orthonormal(own)), num_streams)[1]
    return ops.matmul(left, heard, adjoint_a=True)


def _rate(h: Tensor, stages: tuple[Tensor, ...], num_streams: int, no: Tensor) -> Tensor:
    f_rf, w_rf = stages
    ports = product(adjoint(_orthonormal(w_rf)), product(h, _orthonormal(f_rf)))
    gains = ops.eigh(ops.matmul(ports, ports, adjoint_a=True))[0][..., -num_streams:]
    floor = num_streams * no[:, None, None] + 1e-12
    return ops.sum(ops.log(ops.maximum(gains, 0) + floor), [1, 2])


def _orthonormal(stage: Tensor) -> Tensor:
    return stage @ whitener(stage)[0]
