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
from sionna_hcb.study.trials.block import Block, Purpose
from sionna_hcb.study.trials.routes import service_of
from sionna_hcb.study.trials.sampler import Sampler
from sionna_hcb.study.trials.training import on_studys_hardware

FIRST_BLOCK = MAX_TRIALS  # beyond the blocks of any study
MAX_KEPT_PATHS = 2**25  # values; the matrices of many clusters are not kept for so many trials


def training_trials(group: Group, part: Part, count: int, snr_db: float | None) -> Trial:
    """Return a batched trial of so many channels, less those of blocked users."""
    settings = part.settings
    scenario = group.scenario
    pairs = settings.num_users * settings.arrays[0].num_ant * settings.arrays[1].num_ant
    count = _checks.integer(
        "num_trials", count, 1, max(1, MAX_VALUES // 2 // (pairs * part.num_subcarriers))
    )
    if settings.several_users_send:
        raise _checks.refuse("num_users", settings.num_users, _checks.OWN_METHODS_DOWNLINK)
    samples_of = scenario.held_out(part.chunks, count)
    sampler = Sampler(part)
    service = service_of(settings)
    chooser = Own(on_studys_hardware(Method(dict), settings, part.designs[0]), sampler.band)

    pieces = []
    for number, first in enumerate(range(0, count, part.chunks.size)):
        size = min(part.chunks.size, count - first)
        draw = functools.partial(sampler, samples_of(first, size))
        block = Block(settings.seed, FIRST_BLOCK + number, first, size, draw)
        situation = Situation(
            block.channels.for_pilots, ops.zeros([1]), origin=block.channels.origin
        )
        seed, h, _, _, *origin = block.seeded(
            Purpose.PILOTS, 0, chooser.tensors_of, situation, service
        )
        if origin and count * np.prod(origin[0].shape[1:]) > MAX_KEPT_PATHS:
            origin = []
        pieces.append([block.counted([each]) for each in (h, *origin)])
    h, *origin = map(np.concatenate, zip(*pieces, strict=True))
    if not len(h):
        raise _checks.refuse("num_trials", count, "all these users are blocked; draw more")

    snrs = settings.snr_db if snr_db is None else [_checks.snr_db("snr_db", snr_db)]
    no = 10 ** (-np.resize(snrs, len(h)) / 10)
    fixed = settings.pilot_snr_db if snr_db is None else None
    pilot_no = no if fixed is None else np.full(len(h), 10 ** (-fixed / 10))
    batch = chooser.batch_of([_checks.on_host(seed), h, no, pilot_no, *origin], None)
    return batch.trial(chooser.setup(service, h.shape[2]), None, Ledger())
