"""Channels for training a user's method, which the study will not test it on."""

import functools

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.choosers.choice import Situation
from sionna_hcb.choosers.own.chooser import Own
from sionna_hcb.choosers.own.method import Method
from sionna_hcb.choosers.own.trial import Ledger, Trial
from sionna_hcb.study.plan import Group, Part
from sionna_hcb.study.scenario import MAX_VALUES
from sionna_hcb.study.settings.groups import MAX_TRIALS
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.trials.block import Block, Purpose
from sionna_hcb.study.trials.routes import service_of
from sionna_hcb.study.trials.sampler import Sampler
from sionna_hcb.study.trials.training import on_studys_hardware

FIRST_BLOCK = MAX_TRIALS  # beyond the blocks of any study
MAX_KEPT_PATHS = 2**25  # values; the matrices of many clusters are not kept for so many trials


def training_trials(group: Group, part: Part, count: int, snr_db: float | None) -> Trial:
    """Return a batched trial of so many channels, less those of blocked users."""
    settings = part.settings
    count = _checked_count(count, part)
    if settings.several_users_send:
        raise _checks.refuse("num_users", settings.num_users, _checks.OWN_METHODS_DOWNLINK)
    samples_of = group.scenario.held_out(part.chunks, count)
    sampler = Sampler(part)
    service = service_of(settings)
    # This method is never called. Its chooser only lays the channels out as a method sees them.
    placeholder = on_studys_hardware(Method(dict), settings, part.designs[0])
    chooser = Own(placeholder, sampler.band)

    h_of_blocks = []
    paths_of_blocks = []
    for number, first in enumerate(range(0, count, part.chunks.size)):
        size = min(part.chunks.size, count - first)
        draw = functools.partial(sampler, samples_of(first, size))
        block = Block(settings.seed, FIRST_BLOCK + number, first, size, draw)
        channels = block.channels
        situation = Situation(channels.for_pilots, ops.zeros([1]), origin=channels.origin)
        tensors = block.seeded(Purpose.PILOTS, 0, chooser.tensors_of, situation, service)
        seed, h_of_block, _no, _pilot_no, *paths = tensors
        if paths and count * np.prod(paths[0].shape[1:]) > MAX_KEPT_PATHS:
            paths = []
        h_of_blocks.append(block.counted([h_of_block]))
        paths_of_blocks.append([block.counted([field]) for field in paths])
    h = np.concatenate(h_of_blocks)  # [trials, users, subcarriers, rx, tx]
    origin = [np.concatenate(field) for field in zip(*paths_of_blocks, strict=True)]
    if not len(h):
        raise _checks.refuse("num_trials", count, "all these users are blocked; draw more")

    no, pilot_no = _noise_variances(settings, snr_db, len(h))
    batch = chooser.batch_of([_checks.on_host(seed), h, no, pilot_no, *origin], None)
    num_subcarriers = h.shape[2]
    return batch.trial(chooser.setup(service, num_subcarriers), None, Ledger())


def _checked_count(count: int, part: Part) -> int:
    """Return the number of trials, or refuse it if their matrices would not fit into memory."""
    tx, rx = part.settings.arrays
    values_per_trial = part.settings.num_users * tx.num_ant * rx.num_ant * part.num_subcarriers
    most = max(1, MAX_VALUES // 2 // values_per_trial)
    return _checks.integer("num_trials", count, 1, most)


def _noise_variances(
    settings: Settings, snr_db: float | None, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the noise variances of the data and of the pilots, each [count].

    Without an `snr_db`, the trials take the study's SNRs in turn, and any `pilot_snr_db` applies.
    """
    snrs = settings.snr_db if snr_db is None else [_checks.snr_db("snr_db", snr_db)]
    no = 10 ** (-np.resize(snrs, count) / 10)
    if snr_db is None and settings.pilot_snr_db is not None:
        return no, np.full(count, 10 ** (-settings.pilot_snr_db / 10))
    return no, no
