"""Analog stages for an estimate of the channel. Each RF chain is then a port.

As with a codebook, all sub-arrays of a device have the same stage.
"""

from collections.abc import Sequence
from typing import TypedDict

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.beamforming.analog import Shifters
from sionna_hcb.beamforming.hybrid import hybrid_weights
from sionna_hcb.beamforming.users import multi_user_weights
from sionna_hcb.choosers.chains import with_best_number_of_chains
from sionna_hcb.choosers.choice import Service
from sionna_hcb.choosers.partners import Association
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.pilots.reading import by_link


def stages_for_estimate(
    estimate: Tensor,
    tx: Codebook,
    rx: Codebook,
    impairments: Impairments,
    pairs: Association,
    service: Service,
    precision: str,
) -> tuple[Tensor, Tensor]:
    """Return the receivers' and the transmitters' stages, each [batch, devices, elements, chains].

    If several users are served at once, one joint design covers them all. Otherwise each pair of a
    transmitter and a receiver is designed alone, on an equal share of each device's RF chains. A
    design whose estimate is not finite is NaN.
    """
    tx_chains = _chains_for_each_partner(tx, pairs.tx.most)
    rx_chains = _chains_for_each_partner(rx, pairs.rx.most)
    users = service.num_users
    link_axes, h = by_link(estimate, tx.geometry, rx.geometry)
    h = ops.reshape(h, [-1, users, *h.shape[1:]])
    # [designs, samples, users, rx elements, tx elements]
    h = ops.transpose(h, [0, 3, 1, 2, 4])
    usable = ops.all(inputs.is_finite(h), [1, 2, 3, 4])[:, None, None, None]
    h = ops.where(usable[..., None], h, ops.zeros_like(h))

    if service.uplink:  # the station's hardware is named first
        chains = rx_chains, tx_chains
        bits = rx.num_bits, tx.num_bits
        joint = multi_user_weights(h, chains, bits, uplink=True, precision=precision)
        combiner = inputs.nan_unless(usable, ops.conj(joint.w_rf)[:, None])
        return combiner, inputs.nan_unless(usable, joint.f_rf)

    chains = tx_chains, rx_chains
    bits = tx.num_bits, rx.num_bits
    streams = min(service.num_streams or min(chains), tx_chains, rx_chains)
    # f_rf is [designs, tx elements, chains], and w_rf is [designs, users, rx elements, chains].
    if users > 1:
        joint = multi_user_weights(h, chains, bits, precision=precision)
        f_rf = joint.f_rf
        w_rf = joint.w_rf
    else:
        alone = hybrid_weights(h[:, :, 0], streams, chains, bits, precision=precision)
        f_rf = alone.f_rf
        w_rf = alone.w_rf[:, None]
    shifters = Shifters(rx_chains, rx.num_bits, sub_connected=False)
    w_rf = with_best_number_of_chains(h, f_rf, w_rf, streams, shifters, impairments)

    combiners = inputs.nan_unless(usable, ops.conj(w_rf))
    precoders = inputs.nan_unless(usable, f_rf[:, None])
    return _by_device(combiners, precoders, link_axes, pairs, users)


def _by_device(
    combiners: Tensor, precoders: Tensor, link_axes: Sequence[Size], pairs: Association, users: int
) -> tuple[Tensor, Tensor]:
    """Give each device the stages that were designed for its partners, side by side.

    Args:
        combiners: [designs, users, elements, chains].
        precoders: [designs, 1, elements, chains], since users share the transmitter's stage.
        link_axes: [batch, num_rx, num_tx], or [batch] for a channel that came as matrices.
        pairs: who aims beams at whom.
        users: the users of one design.

    Returns:
        The receivers' and the transmitters' stages, each [batch, devices, elements, chains].
    """
    batch = link_axes[0]
    num_rx, num_tx = link_axes[1:] or (1, 1)
    # [batch, receivers, transmitters, elements, chains]
    combiners = ops.reshape(combiners, [batch, num_rx, num_tx, *combiners.shape[2:]])
    precoders = ops.reshape(precoders, [batch, num_rx // users, num_tx, *precoders.shape[2:]])
    # [batch, transmitters, receivers, elements, chains]
    precoders = ops.transpose(precoders, [0, 2, 1, 3, 4])
    return (
        pairs.rx.side_by_side(pairs.rx.chosen(combiners)),
        pairs.tx.side_by_side(pairs.tx.chosen(precoders)),
    )


def _chains_for_each_partner(book: Codebook, num_partners: int) -> int:
    """Return an equal share of a device's RF chains, and refuse more partners than chains."""
    if num_partners > book.num_rf_chains:
        remedy = f"a device with {book.num_rf_chains} RF chains serves no more; give it more"
        raise _checks.refuse("partners", num_partners, remedy)
    return book.num_rf_chains // num_partners


class HardwareArguments(TypedDict):
    """The arguments of `hybrid_weights` that describe the hardware, with a value for each end."""

    num_rf_chains: tuple[int, int]
    num_bits: tuple[int | None, int | None]
    sub_connected: tuple[bool, bool]
    num_subarrays: tuple[int, int]


def whole_arrays(books: Sequence[Codebook], rx_first: bool = False) -> HardwareArguments:
    """Return the arguments of `hybrid_weights` for the hardware behind the (tx, rx) codebooks.

    Each chain is wired to one panel, polarisation or block.
    """
    tx, rx = books
    first, second = (rx, tx) if rx_first else (tx, rx)
    return {
        "num_rf_chains": (num_chains_of_array(first), num_chains_of_array(second)),
        "num_bits": (first.num_bits, second.num_bits),
        "sub_connected": (is_sub_connected(first), is_sub_connected(second)),
        "num_subarrays": (first.geometry.num_subarrays, second.geometry.num_subarrays),
    }


def num_chains_of_array(book: Codebook) -> int:
    """Return the RF chains of all of a codebook's sub-arrays together."""
    return book.num_rf_chains * book.geometry.num_subarrays


def is_sub_connected(book: Codebook) -> bool:
    """Return whether a codebook's array is split into blocks that have chains of their own."""
    return book.geometry != book.geometry.whole
