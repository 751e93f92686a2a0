"""Analog stages for an estimate of the channel. Each RF chain is then a port.

As with a codebook, all sub-arrays of a device have the same stage.
"""

from collections.abc import Sequence
from typing import Any

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import Tensor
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
    chains = _share(tx, pairs.tx.most), _share(rx, pairs.rx.most)
    bits = (tx.num_bits, rx.num_bits)
    users = service.num_users
    shape, h = by_link(estimate, tx.geometry, rx.geometry)
    batch, num_rx, num_tx = [*shape, 1, 1][:3]
    # [designs, samples, users, rx elements, tx elements]
    h = ops.transpose(ops.reshape(h, [-1, users, *h.shape[1:]]), [0, 3, 1, 2, 4])
    usable = ops.all(inputs.is_finite(h), [1, 2, 3, 4])[:, None, None, None]
    h = ops.where(usable[..., None], h, ops.zeros_like(h))

    streams = min(service.num_streams or min(chains), *chains)
    if service.uplink:
        found = multi_user_weights(h, chains[::-1], bits[::-1], uplink=True, precision=precision)
        combiner = inputs.nan_unless(usable, ops.conj(found.w_rf)[:, None])
        return combiner, inputs.nan_unless(usable, found.f_rf)
    if users > 1:
        f_rf, _, w_rf, _ = multi_user_weights(h, chains, bits, precision=precision)
    else:
        f_rf, _, w_rf, *_ = hybrid_weights(h[:, :, 0], streams, chains, bits, precision=precision)
        w_rf = w_rf[:, None]
    shifters = Shifters(chains[1], rx.num_bits, sub_connected=False)
    w_rf = with_best_number_of_chains(h, f_rf, w_rf, streams, shifters, impairments)

    # [batch, receivers, transmitters, elements, chains]; users share the transmitter's stage
    combiners = inputs.nan_unless(usable, ops.conj(w_rf))
    combiners = ops.reshape(combiners, [batch, num_rx, num_tx, *w_rf.shape[2:]])
    precoders = inputs.nan_unless(usable, f_rf[:, None])
    precoders = ops.reshape(precoders, [batch, num_rx // users, num_tx, *f_rf.shape[1:]])
    of_transmitters = ops.transpose(precoders, [0, 2, 1, 3, 4])
    return (
        pairs.rx.side_by_side(pairs.rx.chosen(combiners)),
        pairs.tx.side_by_side(pairs.tx.chosen(of_transmitters)),
    )


def whole_arrays(books: Sequence[Codebook], rx_first: bool = False) -> dict[str, Any]:
    """Return the arguments of `hybrid_weights` for the hardware behind the (tx, rx) codebooks.

    Each chain is wired to one panel, polarisation or block.
    """
    books = books[::-1] if rx_first else books
    return {
        "num_rf_chains": tuple(b.num_rf_chains * b.geometry.num_subarrays for b in books),
        "num_bits": tuple(book.num_bits for book in books),
        "sub_connected": tuple(book.geometry != book.geometry.whole for book in books),
        "num_subarrays": tuple(book.geometry.num_subarrays for book in books),
    }


def _share(book: Codebook, partners: int) -> int:
    if partners > book.num_rf_chains:
        remedy = f"a device with {book.num_rf_chains} RF chains serves no more; give it more"
        raise _checks.refuse("partners", partners, remedy)
    return book.num_rf_chains // partners
