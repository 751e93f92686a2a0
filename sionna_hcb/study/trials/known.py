"""The reference that knows the channel, on the hardware of a study's codebooks."""

from typing import Any

from sionna_hcb.backend import ops
from sionna_hcb.backend.layout import as_response, by_user, channel_matrices
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.analog import Shifters
from sionna_hcb.beamforming.hybrid import hybrid_weights
from sionna_hcb.beamforming.users import multi_user_weights
from sionna_hcb.beamforming.weights import DelayedWeights, HybridWeights
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.chains import for_each_user, with_best_number_of_chains
from sionna_hcb.channel.choosers import Designed
from sionna_hcb.channel.users import DesignedUsers
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.trials.models import PRECISION


def known_channel(settings: Settings, tx: Codebook, rx: Codebook, band: Band) -> Designed:
    """As many chains and bits, with each chain wired to one panel, polarisation or block."""
    in_blocks = tuple(book.geometry != book.geometry.whole for book in (tx, rx))
    options: dict[str, Any] = {
        "num_rf_chains": tuple(b.num_rf_chains * b.geometry.num_subarrays for b in (tx, rx)),
        "num_bits": (tx.num_bits, rx.num_bits),
        "sub_connected": in_blocks,
        "num_subarrays": (tx.geometry.num_subarrays, rx.geometry.num_subarrays),
        "precision": PRECISION,
    }
    splitter = Impairments(chain_noise=settings.chain_noise)
    shifters = Shifters(options["num_rf_chains"][1], rx.num_bits, False, rx.geometry.num_subarrays)
    if settings.num_users > 1:

        def for_users(h: Tensor) -> HybridWeights:
            found = multi_user_weights(h, **options)
            h = by_user(h)
            h = ops.reshape(h, [-1, h.shape[-4], *h.shape[-3:]])
            return found._replace(w_rf=for_each_user(h, found.f_rf, found.w_rf, shifters, splitter))

        return DesignedUsers(for_users, band, splitter)
    has_delays = settings.num_delays and band.span and settings.has_bandwidth
    if any(in_blocks) or (max(options["num_subarrays"]) > 1 and not has_delays):
        options["method"] = "max-rate"
    if has_delays:
        options["num_delays"], options["max_delay"] = settings.num_delays, settings.max_delay
        options["frequencies"] = band.pilot_frequencies
        options["carrier_frequency"] = settings.carrier if settings.name else None

    def design(h: Tensor) -> HybridWeights | DelayedWeights:
        found = hybrid_weights(h, settings.num_streams, **options)
        if isinstance(found, DelayedWeights):
            return found
        h = channel_matrices(as_response(h))[:, 0]
        streams = settings.num_streams
        w_rf = with_best_number_of_chains(h, found.f_rf, found.w_rf, streams, shifters, splitter)
        return found._replace(w_rf=w_rf)

    return Designed(design, band, splitter)
