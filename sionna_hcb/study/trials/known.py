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
    """Return the chooser that designs hybrid weights for the true channel.

    It has as many RF chains and bits as the codebooks, and each chain is wired to one panel,
    polarisation or block of antennas.
    """
    uplink = settings.several_users_send
    hardware = whole_arrays((tx, rx), rx_first=uplink)
    splitter = Impairments(chain_noise=settings.chain_noise)
    rx_shifters = Shifters(
        num_rf_chains=hardware["num_rf_chains"][1],
        num_bits=rx.num_bits,
        sub_connected=False,
        num_subarrays=rx.geometry.num_subarrays,
    )
    has_delays = bool(settings.num_delays and band.span and settings.has_bandwidth)

    one_user_options: dict[str, Any] = {}  # further arguments of `hybrid_weights`
    has_subarrays = max(hardware["num_subarrays"]) > 1
    if any(hardware["sub_connected"]) or (has_subarrays and not has_delays):
        one_user_options["method"] = "max-rate"
    if has_delays:
        one_user_options |= {
            "num_delays": settings.num_delays,
            "max_delay": settings.max_delay,
            "frequencies": band.pilot_frequencies,
            "carrier_frequency": settings.carrier if settings.name else None,
        }

    def design(h: Tensor) -> HybridWeights | DelayedWeights:
        streams = settings.num_streams
        weights: HybridWeights | DelayedWeights
        if settings.num_users > 1:
            weights = multi_user_weights(h, **hardware, precision=PRECISION, uplink=uplink)
        else:
            weights = hybrid_weights(
                h, streams, **hardware, precision=PRECISION, **one_user_options
            )
        if has_delays or uplink or not settings.chain_noise:
            return weights

        # With noise after the splitter, the receiver may do better on fewer chains.
        h = by_user(as_response(h))[
            :, 0
        ]  # [batch, subcarriers, users, rx, tx], at the first symbol
        rx_ant, rx_chains = weights.w_rf.shape[-2:]
        # [batch, users, rx antennas, rx chains]
        w_rf = ops.reshape(weights.w_rf, [-1, settings.num_users, rx_ant, rx_chains])
        w_rf = with_best_number_of_chains(h, weights.f_rf, w_rf, streams, rx_shifters, splitter)
        return weights._replace(w_rf=w_rf)

    return Designed(design, band, splitter)
