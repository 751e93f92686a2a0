"""The reference that knows the channel, on the hardware of a study's codebooks."""

import functools
from typing import Any

from sionna_hcb.beamforming.hybrid import hybrid_weights
from sionna_hcb.beamforming.users import multi_user_weights
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.choosers import Designed
from sionna_hcb.channel.users import DesignedUsers
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.pilots.impairments import IDEAL, Impairments
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.trials.models import PRECISION


def known_channel(settings: Settings, tx: Codebook, rx: Codebook, band: Band) -> Designed:
    """As many chains and bits. They reach all panels and polarisations of an array."""
    in_blocks = tuple(book.geometry != book.geometry.whole for book in (tx, rx))
    options: dict[str, Any] = {
        "num_rf_chains": tuple(b.num_rf_chains * b.geometry.num_subarrays for b in (tx, rx)),
        "num_bits": (tx.num_bits, rx.num_bits),
        "sub_connected": in_blocks,
        "precision": PRECISION,
    }
    splitter = IDEAL if in_blocks[1] else Impairments(chain_noise=settings.chain_noise)
    if settings.num_users > 1:
        return DesignedUsers(functools.partial(multi_user_weights, **options), band, splitter)
    if any(in_blocks):
        options["method"] = "max-rate"
    if settings.num_delays and band.span and settings.has_bandwidth:
        options["num_delays"], options["max_delay"] = settings.num_delays, settings.max_delay
        options["frequencies"] = band.pilot_frequencies
        options["carrier_frequency"] = settings.carrier if settings.name else None
    design = functools.partial(hybrid_weights, num_streams=settings.num_streams, **options)
    return Designed(design, band, splitter)
