"""One chunk of a study: the same channels through every curve at every SNR."""

import functools
import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import peak, power, root, scaled, squared_singular_values
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.digital import behind_svd
from sionna_hcb.beamforming.rates import sinr, spectral_efficiency
from sionna_hcb.beamforming.users import behind_zero_forcing
from sionna_hcb.link.coding import Coding
from sionna_hcb.link.modem import NUM_CSI_PILOTS, Frame, Modem, switched
from sionna_hcb.link.ofdm import OfdmModem
from sionna_hcb.report.counts import Counts, Outcomes
from sionna_hcb.report.distribution import Histogram
from sionna_hcb.study.plan import Part
from sionna_hcb.study.scenario import CODED_SYMBOLS
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.trials.models import PRECISION
from sionna_hcb.study.trials.routes import (
    DATA,
    PILOTS,
    SOUNDING,
    SWITCHING,
    Chunk,
    Route,
    Routes,
    noise,
)
from sionna_hcb.study.trials.sampler import Sampler, resource_grid

DATA_SYMBOLS = 32  # of each stream and trial, without a code


class Trials:
    """The compiled pieces of one part of a study."""

    def __init__(self, part: Part) -> None:
        self._part, self._draw = part, Sampler(part)
        routes = Routes(self._draw.band, xla=part.uses_xla)
        self.routes = [routes.of(recipe) for recipe in part.recipes]
        self.senders: dict[tuple[Any, ...], Sender] = {}

    def run(
        self, number: int, wanted: Mapping[int, Sequence[bool]], samples: Any
    ) -> dict[int, Any]:
        """The counts and the gains of each wanted curve at each SNR, as plain data.

        Bits are sent where they are wanted. Points with the same link have the same bits, and the
        same noise but for its level.
        """
        part = self._part
        chunk = Chunk(part.settings.seed, number, functools.partial(self._draw, samples))
        if not self.senders and part.uses_xla:  # this is the first chunk
            chunk.seeded(PILOTS, self._warm_up, chunk)
        size = part.chunks.size_of(number)
        frame_of = functools.lru_cache(1)(lambda sender: chunk.seeded(DATA, sender.draw))
        drawn = ""
        if not (part.settings.name or part.settings.keeps_fading) and samples is None:
            drawn = hashlib.sha256(_checks.on_host(chunk.channels.for_pilots).tobytes()).hexdigest()
        results = {}
        for curve, sends in wanted.items():
            settings, route = part.recipes[curve].settings, self.routes[curve]
            sender = self._sender(settings, chunk.channels.num_subcarriers)
            points = list(_points(chunk, size, settings, route, sender, frame_of(sender), sends))
            results[curve] = {
                "size": size,
                "facts": route.facts(settings),
                "counts": [counts for counts, _ in points],
                "gains": [gains for _, gains in points],
                "drawn": drawn,
            }
        return results

    def _warm_up(self, chunk: Chunk) -> None:
        """Compile the routes side by side, and with them the sender of the last: fully digital."""
        recipes = dict(zip(self.routes, self._part.recipes, strict=True))
        sender = self._sender(self._part.recipes[-1].settings, chunk.channels.num_subcarriers)

        def send() -> None:
            h = self.routes[-1].link(chunk, ()).h
            sender.errors(h, None, sender.draw(), noise(0), noise(0))

        calls = [
            functools.partial(route.warm_up, chunk, _pilot_snrs(recipe.settings))
            for route, recipe in recipes.items()
        ]
        ops.warm_up([send, *calls])

    def _sender(self, settings: Settings, num_subcarriers: int) -> "Sender":
        key = settings.num_streams, settings.qam, settings.coderate, settings.perfect_csi
        if key not in self.senders:
            self.senders[key] = Sender(settings, self._part, num_subcarriers)
        return self.senders[key]


class Sender:
    """Bits over any channel between ports, and that channel's rate and gain."""

    def __init__(self, settings: Settings, part: Part, num_subcarriers: int) -> None:
        streams, bits = settings.num_streams * settings.num_users, int(math.log2(settings.qam or 4))
        self._streams, self._perfect_csi = streams, settings.perfect_csi
        modem: Modem | OfdmModem
        if part.has_grid:
            grid = resource_grid(streams, settings.seed)
            coding = Coding(
                bits, int(grid.num_data_symbols), settings.coderate, precision=PRECISION
            )
            modem = OfdmModem(grid, coding, settings.perfect_csi, precision=PRECISION)
        else:
            count = DATA_SYMBOLS if settings.coderate is None else CODED_SYMBOLS
            count = count // num_subcarriers * num_subcarriers
            coding = Coding(bits, count, settings.coderate, precision=PRECISION)
            modem = Modem(coding, PRECISION)
        self._modem, self.draw = modem, functools.partial(modem.draw, part.chunks.size, streams)
        self.errors = ops.compiled(self._errors, xla=part.uses_xla)
        self.switched = ops.compiled(self._switched)
        self.rate_and_gain = ops.compiled(self._rate_and_gain)

    def _csi_no(self, pilot_no: Tensor) -> Tensor:
        return pilot_no * (0 if self._perfect_csi else 1 / NUM_CSI_PILOTS)

    def _switched(self, h: Tensor, switches: Any, no: Tensor, pilot_no: Tensor) -> Any:
        return switched(h, switches, no, self._csi_no(pilot_no), self._streams)

    def _errors(
        self, h: Tensor, sounding: Tensor, frame: Frame, no: Tensor, pilot_no: Tensor
    ) -> Tensor:
        """Each trial's bit errors in each stream."""
        wrong = frame.bits != self._modem.send(h, frame, no, self._csi_no(pilot_no), None, sounding)
        return ops.sum(ops.cast(wrong, ops.int32), -1)

    def _rate_and_gain(self, h: Tensor, no: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each trial's rate, its weakest user's, and a stream's gain, over all OFDM symbols.

        The digital stage is designed at the first symbol, and then held.
        """
        finite_no = ops.where(no > 0, no, ops.ones_like(no))  # noiseless, the rate is not reported
        if h.ndim == 6:
            heard = behind_zero_forcing(h, h, no, PRECISION)
            rates = ops.log1p(sinr(scaled(heard, 1 / root(finite_no)), 1.0)) / math.log(2)
            rates, gains = ops.mean(rates, [1, 2]), self._streams * power(ops.diag_part(heard))
            return ops.sum(rates, 1), -ops.max(-rates, 1), ops.mean(gains, [1, 2, 3])
        if h.shape[1] > 1:
            h = behind_svd(h, h, self._streams)
        rate = ops.mean(
            spectral_efficiency(h, finite_no, self._streams, precision=PRECISION), [1, 2]
        )
        scale = peak(h, [3, 4])
        gains = squared_singular_values(scaled(h, 1 / scale))[..., -self._streams :]
        return rate, rate, ops.mean(gains * ops.square(scale[..., 0]), [1, 2, 3])


def _points(
    chunk: Chunk,
    size: int,
    settings: Settings,
    route: Route,
    sender: Sender,
    frame: Frame,
    wanted: Sequence[bool],
) -> Iterator[tuple[Counts, str]]:
    """One curve at each SNR, over the first `size` trials that are not blocked."""
    kept, pilot_snrs = np.flatnonzero(chunk.channels.served[:size]), _pilot_snrs(settings)
    links = route.links(chunk, pilot_snrs)
    for link, snr, pilot_snr, sends in zip(links, settings.snr_db, pilot_snrs, wanted, strict=True):
        no, errors = noise(snr), np.zeros((0, 1))
        h, sounding = link.h, None
        if link.switches is not None:
            levels = no, noise(pilot_snr)
            h, sounding = chunk.seeded(SWITCHING, sender.switched, h, link.switches, *levels)
        if sends:
            sent = chunk.seeded(SOUNDING, sender.errors, h, sounding, frame, no, noise(pilot_snr))
            errors = _checks.on_host(sent)[kept]
        rate, weakest, gain = sender.rate_and_gain(h, no)
        nothing = np.zeros((2, size))
        collided = nothing[0] if link.collided is None else link.collided
        each = *(link.verdict or nothing), gain, rate, *(link.powers or nothing), weakest, collided
        trials = Outcomes(*(_checks.on_host(x)[kept] for x in each))
        yield (
            Counts.of(size, frame.bits.shape[-1], errors, trials),
            Histogram.of(trials.gain).packed(),
        )


def _pilot_snrs(settings: Settings) -> list[float]:
    fixed = settings.pilot_snr_db
    return [snr if fixed is None else fixed for snr in settings.snr_db]
