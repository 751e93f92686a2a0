"""One chunk of a study: the same channels through every design and search at every SNR."""

import functools
import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import peak, scaled, squared_singular_values
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.hybrid import hybrid_weights
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.beamforming.rates import spectral_efficiency
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.choosers import Chooser, Designed, Trained
from sionna_hcb.channel.drawn import Drawn, Rays
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.matching import check_arrays
from sionna_hcb.link.coding import Coding
from sionna_hcb.link.modem import Frame, Modem
from sionna_hcb.link.ofdm import OfdmModem
from sionna_hcb.report.counts import Counts
from sionna_hcb.search.base import Beams, ExhaustiveSearch, best_pair, checked_search
from sionna_hcb.study.designs import Design
from sionna_hcb.study.models import PRECISION
from sionna_hcb.study.scenarios import Channels, Sampler, resource_grid
from sionna_hcb.study.searches import build, is_parallel
from sionna_hcb.study.study import CODED_SYMBOLS, Study

DATA_SYMBOLS = 32  # of each stream and trial, without a code
CSI_PILOTS = 4
MAX_LOSS_DB = 120  # near the limit of single precision
SNRS_AT_ONCE = 16  # of an exhaustive search
CHANNELS, PILOTS, DATA, SOUNDING = range(4)  # the random streams of a chunk


class Link(NamedTuple):
    """The channel between the ports, and how its first pair of beams compares with the best."""

    h: Tensor
    success: Tensor = None
    loss_db: Tensor = None


Curve = Callable[[float], Link]  # from the SNR of the pilots
Seeded = Callable[..., Any]


class Trials:
    """The compiled parts of a study. Each compiles once: the noise level is an argument."""

    def __init__(self, study: Study, has_samples: bool) -> None:
        self.study, self.draw = study, Sampler(study, has_samples)
        self.designs = [DesignTrials(study, design, self.draw.band) for design in study.designs]
        self.digital = ops.compiled(self._digital)
        self.send = ops.compiled(self._send, xla=study.mode == "xla")
        self.measure = ops.compiled(self._measure)
        self._modem: Modem | OfdmModem | None = None

    @property
    def num_pilots(self) -> list[int | None]:
        """Of each curve."""
        return [count for design in self.designs for count in design.num_pilots] + [None]

    def run(
        self, chunk: int, wanted: Sequence[Sequence[bool]], samples: Any
    ) -> tuple[list[list[Counts]], str]:
        """The counts of each curve at each SNR, and a digest of what a user's model drew.

        Bits are sent where they are wanted. Every point has the same bits, and the same noise but
        for its level. Sionna's generator is left as it was.
        """
        study, size = self.study, self.study.size_of(chunk)

        def seeded(stream: int, function: Any, *args: Any) -> Any:
            with ops.seeded(np.random.SeedSequence(study.seed, spawn_key=(chunk, stream))):
                return function(*args)

        channels = seeded(CHANNELS, self.draw, samples)
        frame = seeded(DATA, self._modem_for(channels.for_data).draw, study.chunk_size)
        curves = [curve for design in self.designs for curve in design.curves(channels, seeded)]
        curves.append(_fixed(lambda: Link(self.digital(channels.for_data))))

        def counts(curve: Curve, snr: float, sends: bool) -> Counts:
            pilot_snr = snr if study.pilot_snr_db is None else study.pilot_snr_db
            h, *training = curve(pilot_snr)
            errors = np.zeros((0, 1))
            kept = np.flatnonzero(channels.served[:size])
            if sends:
                sent = seeded(SOUNDING, self.send, h, frame, _noise(snr), _noise(pilot_snr))
                errors = _checks.on_host(sent)[kept]
            success, loss_db, rate, gain = (
                np.zeros(len(kept)) if x is None else _checks.on_host(x)[kept]
                for x in (*training, *self.measure(h, _noise(snr)))
            )
            return Counts.of(size, frame.bits.shape[-1], success, loss_db, errors, rate, gain)

        drawn = ""
        if not study.name and samples is None:
            drawn = hashlib.sha256(_checks.on_host(channels.for_pilots).tobytes()).hexdigest()
        return [
            [counts(curve, snr, sends) for snr, sends in zip(study.snr_db, row, strict=True)]
            for curve, row in zip(curves, wanted, strict=True)
        ], drawn

    def _modem_for(self, channel: Drawn) -> Modem | OfdmModem:
        if self._modem is None:
            study, subcarriers = (
                self.study,
                1 if isinstance(channel, Rays) else channel.matrices(self.draw.band).shape[2],
            )
            grid = resource_grid(study.num_streams) if study.has_grid else None
            count = DATA_SYMBOLS if study.coderate is None else CODED_SYMBOLS
            count = int(grid.num_data_symbols) if grid else count // subcarriers * subcarriers
            bits = int(math.log2(study.qam or 4))
            coding = Coding(bits, count, study.coderate, precision=PRECISION)
            if grid:
                self._modem = OfdmModem(grid, coding, study.perfect_csi, precision=PRECISION)
            else:
                self._modem = Modem(study.num_streams, coding, PRECISION)
        return self._modem

    def _digital(self, channel: Drawn) -> Tensor:
        return Chooser().between_ports(channel, (), self.draw.band, self.study.num_streams)

    def _send(self, h: Tensor, frame: Frame, no: Tensor, pilot_no: Tensor) -> Tensor:
        """Each trial's bit errors in each stream."""
        assert self._modem is not None
        csi_no = pilot_no * (0 if self.study.perfect_csi else 1 / CSI_PILOTS)
        wrong = frame.bits != self._modem.send(h, frame, no, csi_no)
        return ops.sum(ops.cast(wrong, ops.int32), -1)

    def _measure(self, h: Tensor, no: Tensor) -> tuple[Tensor, Tensor]:
        """Each trial's rate and gain at the first symbol."""
        study, first = self.study, h[:, 0]
        finite_no = ops.where(no > 0, no, ops.ones_like(no))  # noiseless, the rate is not reported
        rate = spectral_efficiency(first, finite_no, study.num_streams, precision=PRECISION)
        scale = peak(first, [2, 3])
        gains = squared_singular_values(scaled(first, 1 / scale))[..., -study.num_streams :]
        gain = ops.mean(gains * ops.square(scale[..., 0]), [1, 2])
        return ops.mean(rate, 1), gain


class DesignTrials:
    """The searches and references of one pair of codebooks."""

    def __init__(self, study: Study, design: Design, band: Band) -> None:
        self.study, self.design, self.band = study, design, band
        options: dict[str, Any] = {"num_beams": study.num_streams, "precision": PRECISION}
        self.searches = [
            checked_search(
                build(
                    s,
                    design.tx,
                    design.parallel_rx if is_parallel(s) else design.rx,
                    None,
                    **options,
                )
            )
            for s in study.all_searches
        ]
        self.num_pilots: list[int | None] = [search.num_pilots for search in self.searches]
        self.num_pilots += [None] * (1 + study.known_channel)
        self.judge = Judge(study, band, design.tx, design.rx)
        self.judges = [self._judge_of(search) for search in self.searches]
        compiled = functools.partial(ops.compiled, xla=study.mode == "xla")
        self.train = [compiled(functools.partial(_train, search)) for search in self.searches]
        self.known = ops.compiled(self._known)

    def _judge_of(self, search: Any) -> "Judge":
        """A search's indices mean the beams of its own codebooks."""
        books = search.tx_codebook, search.rx_codebook
        if self.judge.knows(*books):
            return self.judge
        check_arrays(self.study.arrays, books)
        return Judge(self.study, self.band, *books)

    def curves(self, channels: Channels, seeded: Seeded) -> list[Curve]:
        """Nothing is computed until a curve is asked for."""
        study, h = self.study, channels.for_pilots
        best = functools.cache(lambda judge: seeded(PILOTS, judge.best, h))
        snrs = list(study.snr_db) if study.pilot_snr_db is None else [study.pilot_snr_db]

        def link(judge: Judge, found: Beams) -> Link:
            return Link(*judge.link(h, channels.for_data, found, best(judge)))

        def curve(search: Any, train: Any, judge: Judge) -> Curve:
            step = SNRS_AT_ONCE if _serves_many_snrs(search) else 1

            @functools.lru_cache(1)
            def trained(first: int) -> Beams:
                return seeded(PILOTS, train, h, _noise(*snrs[first : first + step]))

            @functools.lru_cache(1)  # pilots of a fixed SNR find the same beams at every data SNR
            def at(snr: float) -> Link:
                place = snrs.index(snr) % step
                found = trained(snrs.index(snr) - place)
                return link(
                    judge, Beams(*(b[..., place : place + 1] for b in found)) if step > 1 else found
                )

            return at

        curves = list(map(curve, self.searches, self.train, self.judges))
        curves.append(_fixed(lambda: link(self.judge, best(self.judge))))
        if study.known_channel:
            curves.append(_fixed(lambda: Link(self.known(h, channels.for_data))))
        return curves

    def _known(self, h: ChannelLike, for_data: Drawn) -> Tensor:
        """With as many chains and bits. They reach all panels and polarisations of an array."""
        tx, rx = books = self.design.tx, self.design.rx
        chains = [book.num_rf_chains * book.geometry.num_subarrays for book in books]
        found = hybrid_weights(
            h,
            self.study.num_streams,
            (chains[0], chains[1]),
            (tx.num_bits, rx.num_bits),
            sub_connected=(tx.geometry != tx.geometry.whole, rx.geometry != rx.geometry.whole),
            precision=PRECISION,
        )
        return Designed(lambda _: found).between_ports(
            for_data, found, self.band, self.study.num_streams
        )


class Judge:
    """The best pair of two codebooks, and the link behind any beams of theirs."""

    def __init__(self, study: Study, band: Band, tx: Codebook, rx: Codebook) -> None:
        self.reference = ExhaustiveSearch(tx, rx, num_beams=study.num_streams, precision=PRECISION)
        self._chooser, self._band = Trained(self.reference), band
        self.best = ops.compiled(self._best, xla=study.mode == "xla")
        self.link = ops.compiled(self._link, xla=study.mode == "xla")

    def knows(self, tx: Codebook, rx: Codebook) -> bool:
        """Whether these codebooks have the same narrow beams."""
        pairs = (tx, self.reference.tx_codebook), (rx, self.reference.rx_codebook)
        return all(np.array_equal(a.levels[-1].vectors, b.levels[-1].vectors) for a, b in pairs)

    def _best(self, h: ChannelLike) -> Beams:
        search = self.reference
        if search.num_beams > 1:
            return search(h, 0.0)
        links = search.links(h, ops.zeros([]))
        pair = best_pair(links, search.tx, search.rx)
        return Beams(*(ops.reshape(beam, [*links.shape, 1]) for beam in pair))

    def _link(self, h: ChannelLike, for_data: Drawn, found: Beams, best: Beams) -> Link:
        search, pairs = self.reference, zip(found, best, strict=True)
        tx, rx = (ops.reshape(ops.stack([a[..., 0], b[..., 0]], -1), [-1, 2, 1]) for a, b in pairs)
        links = search.links(h, ops.zeros([]))
        y = links.probe.response(search.tx.first_leaf + tx, search.rx.first_leaf + rx)
        gain = links.energy(y)[:, :, 0, 0]
        success = ops.all((tx[:, 0] == tx[:, 1]) & (rx[:, 0] == rx[:, 1]), -1)
        loss = 10 / math.log(10) * ops.log((gain[:, 1] + 1e-30) / (gain[:, 0] + 1e-30))
        ports = self._chooser.between_ports(for_data, found, self._band, search.num_beams)
        return Link(ports, success, ops.clip(loss, 0, MAX_LOSS_DB))


def _serves_many_snrs(search: Any) -> bool:
    return type(search) is ExhaustiveSearch and search.num_beams == 1


def _train(search: Any, h: ChannelLike, no: Tensor) -> Beams:
    return search.at_each(h, no) if _serves_many_snrs(search) else Beams(*search(h, no)[:2])


def _fixed(link: Callable[[], Link]) -> Curve:
    """A curve whose beams need no pilots."""
    once = functools.cache(link)
    return lambda _: once()


def _noise(*snr_db: float) -> Tensor:
    return ops.constant([10 ** (-snr / 10) for snr in snr_db], ops.float32)
