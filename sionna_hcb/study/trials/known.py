"""The reference that knows the channel, on the hardware of a study's codebooks."""

from typing import Any

from sionna_hcb.backend import ops
from sionna_hcb.backend.layout import as_response, by_user
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.analog import Shifters
from sionna_hcb.beamforming.hybrid import hybrid_weights
from sionna_hcb.beamforming.users import multi_user_weights
from sionna_hcb.beamforming.weights import DelayedWeights, HybridWeights
from sionna_hcb.channel.band import Band
from sionna_hcb.choosers.chains import with_best_number_of_chains
from sionna_hcb.choosers.designed import Designed
from sionna_hcb.choosers.for_estimates import whole_arrays
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.trials.models import PRECISION


def known_channel(settings: Settings, tx: Codebook, rx: Codebook, band: Band) -> Designed:
    """As many chains and bits, with each chain wired to one panel, polarisation or block."""
    uplink = settings.several_users_send
    options = whole_arrays((tx, rx), rx_first=uplink)
    options["precision"] = PRECISION
    splitter = Impairments(chain_noise=settings.chain_noise)
    shifters = Shifters(options["num_rf_chains"][1], rx.num_bits, False, rx.geometry.num_subarrays)
    has_delays = settings.num_delays and band.span and settings.has_bandwidth
    method: dict[str, Any] = {}
    if any(options["sub_connected"]) or (max(options["num_subarrays"]) > 1 and not has_delays):
        method["method"] = "max-rate"
    if has_delays:
        method |= {"num_delays": settings.num_delays, "max_delay": settings.max_delay}
        method["frequencies"] = band.pilot_frequencies
        method["carrier_frequency"] = settings.carrier if settings.name else None

    def design(h: Tensor) -> HybridWeights | DelayedWeights:
        streams = settings.num_streams
        if settings.num_users > 1:
            found: Any = multi_user_weights(h, **options, uplink=uplink)
        else:
            found = hybrid_weights(h, streams, **options, **method)
        if has_delays or uplink or not settings.chain_noise:
            return found
        h = by_user(as_response(h))[:, 0]
        w_rf = ops.reshape(found.w_rf, [-1, settings.num_users, *found.w_rf.shape[-2:]])
        w_rf = with_best_number_of_chains(h, found.f_rf, w_rf, streams, shifters, splitter)
        return found._replace(w_rf=w_rf)

    return Designed(design, band, splitter)
