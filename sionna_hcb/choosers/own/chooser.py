"""A user's method as a chooser: from tensors to NumPy, and back."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.layout import as_response, axes
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.beamforming.weights import DelayedWeights, HybridWeights
from sionna_hcb.channel.band import Band
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.front_ends import FrontEnds
from sionna_hcb.choosers.own.answers import MEASURE, Answer
from sionna_hcb.choosers.own.bound import BoundMethod
from sionna_hcb.choosers.own.calling import Batch, answered
from sionna_hcb.choosers.own.function import MethodError
from sionna_hcb.choosers.own.shifters import EndHardware
from sionna_hcb.choosers.own.trial import Setup
from sionna_hcb.search.base import Beams

EXAMPLE_PATHS = 3  # of a made-up trial, where the channel's own number is not known


class Own(Chooser):
    """A chooser that runs a method which the user has written in NumPy.

    Several users who are served at once form one trial. Otherwise each pair of a transmitter and a
    receiver is a trial of its own.

    Attributes:
        name: of the method, in errors and warnings.
        warns: whether each note is also a warning, the first time.
    """

    sends_pilots = True
    reads_data_noise = True
    runs_on_host = True

    def __init__(self, bound: BoundMethod, band: Band) -> None:
        books = bound.tx_codebook, bound.rx_codebook
        super().__init__(FrontEnds(books, bound.impairments, options=bound.options))
        self.name = bound.__name__
        self.warns = True
        self._bound = bound
        self._band = band
        self._hardware = [EndHardware(book, bound.method.hardware == "any") for book in books]
        self.max_streams = min(end.num_ant for end in self._hardware)

    def choose(self, situation: Situation, service: Service) -> Choice:
        if service.uplink:
            raise _checks.refuse("num_users", service.num_users, _checks.OWN_METHODS_DOWNLINK)
        h = situation.h.matrix() if isinstance(situation.h, Multipath) else situation.h
        tensors = self.tensors_of(situation._replace(h=h), service)

        def on_host(*arrays: np.ndarray) -> Answer:
            return self._answer(self.batch_of(arrays, situation.trials), service, self._note)

        def example() -> Answer:
            return self._example([inputs.shape(each) for each in tensors], service)

        if situation.trials is not None and not (situation.trials >= 0).any():  # all are blocked
            rows = np.zeros(len(situation.trials), int)
            answer = {key: ops.constant(each[rows]) for key, each in example().items()}
        else:
            answer = ops.through_numpy(on_host, tensors, example)
        return self._as_choice(answer, h, service)

    def follow(self, situation: Situation, before: Any) -> Choice:
        """Return the earlier choice or beams, without running the method again."""
        if isinstance(before, Choice):
            return before._replace(result=before)
        beams = Beams(*inputs.as_tensors("beams", before)[:2])
        return Choice(beams, result=beams)

    def setup(self, service: Service, num_subcarriers: int) -> Setup:
        band = self._band
        frequencies = band.pilot_frequencies if band.is_known else None
        if num_subcarriers == 1 and len(band.pilot_frequencies) > 1:  # a file of flat channels
            frequencies = (0.0,)
        tx, rx = self._hardware
        # Sionna keeps a wavelength in single precision, so further digits are its rounding.
        carrier = band.carrier_frequency and float(f"{band.carrier_frequency:.7g}")
        return Setup(self._bound, tx, rx, service, frequencies, carrier)

    def tensors_of(self, situation: Situation, service: Service) -> list[Tensor]:
        """Return what `batch_of` takes: the seed, h, both noise levels, and any paths."""
        h = situation.h.matrix() if isinstance(situation.h, Multipath) else situation.h
        h = as_response(h)
        size = axes(h)
        real = ops.real_dtype(h)
        pairs = size.num_rx * size.num_tx // service.num_users
        # [trials, users, subcarriers, rx, tx]
        h = ops.transpose(h[..., 0, :], [0, 1, 3, 5, 2, 4])
        h = ops.reshape(h, [-1, service.num_users, *h.shape[3:]])

        def of_each_trial(name: str, no: Tensor) -> Tensor:
            no = inputs.noise_level(name, no, size.batch, real)
            return ops.reshape(ops.broadcast_to(no[:, None], [size.batch, pairs]), [-1])

        pilot_no = of_each_trial("pilot_no", situation.pilot_no)
        no = pilot_no if situation.no is None else of_each_trial("no", situation.no)
        origin = situation.origin if pairs == 1 and situation.origin is not None else ()
        return [
            ops.uniform([4], ops.float32),
            inputs.finite("h", h, h.dtype),
            no,
            pilot_no,
            *origin,
        ]

    @staticmethod
    def batch_of(arrays: Any, numbers: np.ndarray | None) -> Batch:
        """Return a `Batch` from the values of the tensors that `tensors_of` gave.

        The first of them holds four uniform random numbers, which become the method's seed.
        """
        shares, h, no, pilot_no, *origin = arrays
        entropy = (shares * 2**23).astype(int).tolist()
        return Batch(
            h, no, pilot_no, origin, np.arange(len(h)) if numbers is None else numbers, entropy
        )

    def _answer(self, batch: Batch, service: Service, warn: Callable[[str, str], None]) -> Answer:
        """Run the method on the valid trials, and return a row for every trial.

        A trial numbered -1 is padding or is blocked. It gets a copy of the first valid trial's row.
        """
        counts = batch.numbers >= 0
        if not counts.all():
            origin = [part[counts] for part in batch.origin]
            h = batch.h[counts]
            no = batch.no[counts]
            pilot_no = batch.pilot_no[counts]
            batch = Batch(h, no, pilot_no, origin, batch.numbers[counts], batch.entropy)
        answer = answered(self.setup(service, batch.h.shape[2]), batch, self._band, self.name, warn)
        rows = slice(None) if counts.all() else np.where(counts, np.cumsum(counts) - 1, 0)
        return {key: _in_precision(each[rows], batch.h.dtype) for key, each in answer.items()}

    def _example(self, shapes: list[tuple[Any, ...]], service: Service) -> Answer:
        """Return the answer to one made-up trial, which shows the keys and the shapes to expect."""
        _, (_, users, subcarriers, num_rx, num_tx), _, _, *origin = shapes
        count = EXAMPLE_PATHS
        if origin:  # a `Multipath` has three parts, and taps have their paths on axis 5
            count = origin[0][-1 if len(origin) == 3 else 5] or EXAMPLE_PATHS
        rng = np.random.default_rng(0)
        gain = rng.normal(size=(1, users, count, 2)) @ [1, 1j] / math.sqrt(2 * count)
        tx, rx = (np.exp(2j * np.pi * rng.random((1, users, count, n))) for n in (num_tx, num_rx))
        h = np.einsum("bup,bupr,bupt->burt", gain, rx, tx)[:, :, None].repeat(subcarriers, 2)
        is_single = self._bound.options["precision"] == "single"
        h = h.astype(np.complex64 if is_single else complex)
        no = np.full(1, 0.01)
        batch = Batch(h, no, no, [gain, tx, rx] if origin else [], np.zeros(1, int), [0])
        with warnings.catch_warnings(action="ignore"):
            return self._answer(batch, service, lambda *_: None)

    def _note(self, cause: str, message: str) -> None:
        if cause not in self.notes:
            self.notes[cause] = f"method {self.name}: {message}"
            if self.warns:
                _checks.warn(self.notes[cause])

    def _as_choice(self, answer: dict[str, Tensor], h: Tensor, service: Service) -> Choice:
        size = axes(as_response(h))
        links = [size.batch, size.num_rx, size.num_tx]
        measures = {key.removeprefix(MEASURE): x for key, x in answer.items() if MEASURE in key}
        choice = Choice(precoder=answer.get("f"), combiner=answer.get("w"))
        if "h" in answer:  # [trials, subcarriers, users, rx, tx]
            estimate = ops.transpose(answer["h"], [0, 2, 3, 4, 1])
            estimate = ops.reshape(estimate, [*links, size.rx_ant, size.tx_ant, size.tail[1]])
            estimate = ops.reshape(ops.transpose(estimate, [0, 1, 3, 2, 4, 5]), ops.dims(h))
            choice = choice._replace(estimate=ops.cast(estimate, h.dtype))
        if "tx_beam" in answer:
            tx, rx = answer["tx_beam"], answer["rx_beam"]
            stations = [size.batch, size.num_rx // service.num_users, size.num_tx]
            tx = ops.reshape(tx, [*(stations if h.ndim > 3 else links[:1]), tx.shape[-1]])
            rx = ops.reshape(rx, [*(links if h.ndim > 3 else links[:1]), rx.shape[-1]])
            return choice._replace(beams=Beams(tx, rx), measures=measures, result=Beams(tx, rx))
        if answer.keys() & {"f", "f_rf"} and size.num_rx * size.num_tx > service.num_users:
            raise MethodError(
                f"method {self.name}: each pair of devices chooses alone here, and several cannot "
                "share one's stages; return beams or an estimate, or serve the users in a "
                "HybridLink"
            )
        if "f_delays" in answer:
            frequencies = ops.constant(self._band.pilot_frequencies, answer["f_delays"].dtype)
            delays = answer["f_delays"], answer["w_delays"], frequencies
            stages = DelayedWeights(answer["f_rf"], None, answer["w_rf"][:, 0], None, *delays)
            choice = choice._replace(stages=stages)
        elif "f_rf" in answer:
            choice = choice._replace(
                stages=HybridWeights(answer["f_rf"], None, answer["w_rf"], None)
            )
        return choice._replace(measures=measures, result=choice)


def _in_precision(values: np.ndarray, complex_type: np.dtype) -> np.ndarray:
    kinds = {"c": complex_type, "f": np.finfo(complex_type).dtype}
    return values.astype(kinds.get(values.dtype.kind, np.int32))
