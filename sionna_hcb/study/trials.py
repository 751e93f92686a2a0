"""One chunk of a study: the same channels through every search at every SNR."""

import functools
import math
from typing import Any

import numpy as np

import sionna_hcb
from sionna_hcb.backend import ops
from sionna_hcb.backend.layout import channel_matrices
from sionna_hcb.backend.linalg import power, scaled
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.beamformers import HybridCombiner, HybridPrecoder
from sionna_hcb.beamforming.digital import spectral_efficiency
from sionna_hcb.link.modem import Modem, equivalent_channel
from sionna_hcb.search.base import Beams, BeamSearch, ExhaustiveSearch, best_pair, checked_search
from sionna_hcb.search.multipath import ChannelLike, Multipath
from sionna_hcb.study.results import Counts
from sionna_hcb.study.scenarios import PRECISION, SUBCARRIERS, sampler
from sionna_hcb.study.settings import SALEH_VALENZUELA, SEARCHES, Study

DATA_SYMBOLS = 32  # of each stream and trial
CSI_PILOTS = 4
MAX_LOSS_DB = 120  # near the limit of single precision
CHANNELS, PILOTS, DATA = range(3)  # the random streams of a chunk


class Trials:
    """The compiled parts of a study. Each compiles once: the noise level is an argument."""

    def __init__(self, study: Study) -> None:
        self.study, (tx, rx) = study, study.codebooks
        flat = study.channel == SALEH_VALENZUELA
        self.searches = [self._search(search) for search in study.all_searches]
        self.reference = ExhaustiveSearch(tx, rx, num_beams=study.num_streams, precision=PRECISION)
        self.precoder = HybridPrecoder(tx, precision=PRECISION)
        self.combiner = HybridCombiner(rx, precision=PRECISION)
        symbols = DATA_SYMBOLS if flat else DATA_SYMBOLS // len(SUBCARRIERS)
        self.modem = Modem(study.num_streams, 2, symbols, None, precision=PRECISION)

        compiled = functools.partial(ops.compiled, xla=study.mode == "xla")
        self.draw, self.digital = ops.compiled(sampler(study)), ops.compiled(self._digital)
        self.train = [compiled(lambda h, no, s=s: Beams(*s(h, no)[:2])) for s in self.searches]
        self.best, self.link, self.send = map(compiled, (self._best, self._link, self._send))

    def _search(self, search: Any) -> BeamSearch:
        options: dict[str, Any] = {"num_beams": self.study.num_streams, "precision": PRECISION}
        if isinstance(search, str):
            kind, _, number = search.partition(":")
            name, argument, _ = SEARCHES[kind]
            options |= {str(argument): int(number)} if number else {}
            search = getattr(sionna_hcb, name)
        return checked_search(search(*self.study.codebooks, **options))

    def run(self, chunk: int) -> list[list[Counts]]:
        """The counts of each curve at each SNR. Sionna's generator is left as it was."""
        study = self.study
        size = min(study.chunk_size, study.trials - chunk * study.chunk_size)

        def seeded(stream: int, function: Any, *args: Any) -> Any:
            with ops.seeded(np.random.SeedSequence(study.seed, spawn_key=(chunk, stream))):
                return function(*args)

        h = seeded(CHANNELS, self.draw)
        best = seeded(PILOTS, self.best, h)
        references = (
            self.link(h, best, best),
            (self.digital(h), ops.zeros([size]), ops.zeros([size])),
        )

        @functools.lru_cache(1)  # pilots of a fixed SNR find the same beams at every data SNR
        def trained(pilot_snr: float) -> list[Any]:
            found = (seeded(PILOTS, train, h, _noise(pilot_snr)) for train in self.train)
            return [self.link(h, beams, best) for beams in found]

        columns = []
        for snr in study.snr_db:
            pilot_snr = snr if study.pilot_snr_db is None else study.pilot_snr_db
            no, pilot_no = _noise(snr), _noise(pilot_snr)
            links = [*trained(pilot_snr), *references]
            outcomes = [
                (*rest, *seeded(DATA, self.send, h_eq, no, pilot_no)) for h_eq, *rest in links
            ]
            columns.append(
                [Counts.of(*(np.asarray(ops.known(x))[:size] for x in each)) for each in outcomes]
            )
        return [list(row) for row in zip(*columns, strict=True)]

    def _best(self, h: ChannelLike) -> Beams:
        search = self.reference
        if search.num_beams > 1:
            return search(h, 0.0)
        links = search.links(h, ops.zeros([]))
        pair = best_pair(links, search.tx, search.rx)
        return Beams(*(ops.reshape(beam, [*links.shape, 1]) for beam in pair))

    def _link(self, h: ChannelLike, found: Beams, best: Beams) -> tuple[Tensor, ...]:
        """The equivalent channel, and whether the first pair is the best or how much it loses."""
        search, pairs = self.reference, zip(found, best, strict=True)
        tx, rx = (ops.reshape(ops.stack([a[..., 0], b[..., 0]], -1), [-1, 2, 1]) for a, b in pairs)
        links = search.links(h, ops.zeros([]))
        y = links.probe.response(search.tx.first_leaf + tx, search.rx.first_leaf + rx)
        gain = links.energy(y)[:, :, 0, 0]
        success = ops.all((tx[:, 0] == tx[:, 1]) & (rx[:, 0] == rx[:, 1]), -1)
        loss = 10 / math.log(10) * ops.log((gain[:, 1] + 1e-30) / (gain[:, 0] + 1e-30))
        h_eq = equivalent_channel(_for_data(h), self.precoder, self.combiner, found)
        return h_eq, success, ops.clip(loss, 0, MAX_LOSS_DB)

    def _digital(self, h: ChannelLike) -> Tensor:
        """The equivalent channel of a precoder and combiner along the singular vectors."""
        if isinstance(h, Multipath) and h.gain.shape[-1] == 1:
            antennas = h.tx_response.shape[-1] * h.rx_response.shape[-1]
            values = ops.sqrt(antennas * power(h.gain))[:, None]
        elif isinstance(h, Multipath):  # H has the singular values of a paths × paths core
            tx, rx = (ops.qr(ops.matrix_transpose(part))[1] for part in h[1:])
            core = ops.matmul(rx * h.gain[:, None], tx, transpose_b=True)
            values = ops.singular_values(core)[:, None]
        else:
            values = ops.singular_values(_for_data(h))
        streams = self.study.num_streams
        none = ops.zeros([*ops.dims(values)[:2], streams])
        values = ops.concat([values, none], -1)[..., :streams]
        return scaled(ops.eye(streams, self.precoder.cdtype), values[..., None])

    def _send(self, h: Tensor, no: Tensor, pilot_no: Tensor) -> tuple[Tensor, ...]:
        """Each trial's bit errors, bits and spectral efficiency."""
        csi_no = pilot_no * (0 if self.study.perfect_csi else 1 / CSI_PILOTS)
        bits, bits_hat = self.modem(h, no, csi_no)
        errors = ops.sum(ops.cast(bits != bits_hat, ops.int32), [1, 2, 3])
        finite_no = ops.where(no > 0, no, ops.ones_like(no))  # noiseless, the rate is not reported
        rate = spectral_efficiency(h, finite_no, self.study.num_streams, precision=PRECISION)
        return errors, ops.zeros_like(errors) + math.prod(bits.shape[1:]), ops.mean(rate, 1)


def _noise(snr_db: float) -> Tensor:
    return ops.constant([10 ** (-snr_db / 10)], ops.float32)


def _for_data(h: ChannelLike) -> Any:
    """Paths as they are, and a frequency response as [batch, subcarriers, rx, tx]."""
    return h if isinstance(h, Multipath) else channel_matrices(h)[:, 0]
