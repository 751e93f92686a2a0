"""A user's method as a chooser: from tensors to NumPy, and back."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.layout import as_response, axes
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.beamforming.weights import DelayedWeights, HybridWeights
from sionna_hcb.channel.band import Band
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.choice import (
    NO_DIGITAL_STAGE,
    Choice,
    SearchResult,
    Service,
    Situation,
    analog_only,
)
from sionna_hcb.choosers.front_ends import FrontEnds
from sionna_hcb.choosers.own.answers import MEASURE, Answer
from sionna_hcb.choosers.own.bound import BoundMethod
from sionna_hcb.choosers.own.calling import Batch, answered
from sionna_hcb.choosers.own.function import MethodError
from sionna_hcb.choosers.own.holding import Warn
from sionna_hcb.choosers.own.shifters import EndHardware
from sionna_hcb.choosers.own.trial import Setup
from sionna_hcb.search.base import Beams

# A graph must know the shapes of a method's answer beforehand, and learns them on a made-up trial.
EXAMPLE_PATHS = 3  # its paths, where the channel's own number is not known
EXAMPLE_NO = 0.01  # its noise variance

# The method's seed is made of uniform random numbers in single precision.
SEED_NUMBERS = 4
SEED_BITS = 23  # taken from each


class Own(Chooser):
    """A chooser that runs a method which the user has written in NumPy.

    Several users who are served at once form one trial. Otherwise each pair of a transmitter and a
    receiver is a trial of its own.

    Attributes:
        name: what errors and warnings call the method.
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
        is_free = bound.method.hardware == "any"
        self._hardware = [EndHardware(book, is_free) for book in books]
        self.max_streams = min(end.num_ant for end in self._hardware)

    def choose(self, situation: Situation, service: Service) -> Choice:
        if service.uplink:
            raise _checks.refuse("num_users", service.num_users, _checks.OWN_METHODS_DOWNLINK)
        h = situation.dense_channel()
        tensors = self.tensors_of(situation._replace(h=h), service)
        numbers = situation.trials

        def on_host(*arrays: np.ndarray) -> Answer:
            return self._answer(self.batch_of(arrays, numbers), service, self._note)

        def example() -> Answer:
            return self._example(tensors, service)

        if numbers is not None and not (numbers >= 0).any():
            # No trial has a path, so only the shapes matter: repeat the made-up trial's answer.
            rows = np.zeros(len(numbers), int)
            answer = {key: ops.constant(values[rows]) for key, values in example().items()}
        else:
            answer = ops.through_numpy(on_host, tensors, example)
        return self._as_choice(answer, h, service)

    def follow(self, situation: Situation, before: SearchResult) -> Choice:
        """Return the earlier choice or beams, without running the method again."""
        if isinstance(before, Choice):
            return before._replace(result=before)
        fields = inputs.as_tensors("beams", before)
        beams = Beams(*fields[:2])  # a tracker's record has further fields
        return Choice(beams, result=beams)

    def setup(self, service: Service, num_subcarriers: int) -> Setup:
        """Return what all trials have in common, for a channel with so many subcarriers."""
        band = self._band
        frequencies = band.pilot_frequencies if band.is_known else None
        if num_subcarriers == 1 and len(band.pilot_frequencies) > 1:  # a file of flat channels
            frequencies = (0.0,)
        carrier = band.carrier_frequency
        if carrier:
            # Sionna keeps a wavelength in single precision, so further digits are its rounding.
            carrier = float(f"{carrier:.7g}")
        tx, rx = self._hardware
        return Setup(self._bound, tx, rx, service, frequencies, carrier)

    def tensors_of(self, situation: Situation, service: Service) -> list[Tensor]:
        """Return what `batch_of` takes: the seed, h, both noise levels, and any paths."""
        h = as_response(situation.dense_channel())
        size = axes(h)
        real_type = ops.real_dtype(h)
        trials_per_example = size.num_rx * size.num_tx // service.num_users
        # [batch, num_rx, num_tx, subcarriers, rx, tx], at the first symbol
        h = ops.transpose(h[..., 0, :], [0, 1, 3, 5, 2, 4])
        # [trials, users, subcarriers, rx, tx]
        h = ops.reshape(h, [-1, service.num_users, *h.shape[3:]])

        def of_each_trial(name: str, no: TensorLike) -> Tensor:
            levels = inputs.noise_level(name, no, size.batch, real_type)
            levels = ops.broadcast_to(levels[:, None], [size.batch, trials_per_example])
            return ops.reshape(levels, [-1])

        pilot_no = of_each_trial("pilot_no", situation.pilot_no)
        no = pilot_no if situation.no is None else of_each_trial("no", situation.no)
        seed = ops.uniform([SEED_NUMBERS], ops.float32)
        tensors = [seed, inputs.finite("h", h, h.dtype), no, pilot_no]
        if trials_per_example == 1 and situation.origin is not None:
            tensors.extend(situation.origin)
        return tensors

    @staticmethod
    def batch_of(arrays: Sequence[np.ndarray], numbers: np.ndarray | None) -> Batch:
        """Return a `Batch` from the values of the tensors that `tensors_of` gave.

        `numbers` are those of the trials, which by default count from 0.
        """
        seed, h, no, pilot_no, *origin = arrays
        entropy = (seed * 2**SEED_BITS).astype(int).tolist()
        if numbers is None:
            numbers = np.arange(len(h))
        return Batch(h, no, pilot_no, origin, numbers, entropy)

    def _answer(self, batch: Batch, service: Service, warn: Warn) -> Answer:
        """Run the method on the valid trials, and return a row for every trial.

        A trial numbered -1 is padding or is blocked. It gets a copy of the first valid trial's row.
        """
        is_valid = batch.numbers >= 0
        rows: slice | np.ndarray = slice(None)
        if not is_valid.all():
            batch = batch.only(is_valid)
            rows = np.where(is_valid, np.cumsum(is_valid) - 1, 0)
        setup = self.setup(service, num_subcarriers=batch.h.shape[2])
        answer = answered(setup, batch, self._band, self.name, warn)
        return {key: _in_precision(values[rows], batch.h.dtype) for key, values in answer.items()}

    def _example(self, tensors: Sequence[Tensor], service: Service) -> Answer:
        """Return the answer to one made-up trial, which shows the keys and the shapes to expect.

        Only the shapes of the tensors from `tensors_of` are read.
        """
        _, h, _, _, *origin = tensors
        is_single = self._bound.options["precision"] == "single"
        batch = _made_up_trial(h, origin, np.dtype(np.complex64 if is_single else complex))
        with warnings.catch_warnings(action="ignore"):
            return self._answer(batch, service, warn=lambda cause, message: None)

    def _note(self, cause: str, message: str) -> None:
        """Keep the first message for each cause, and warn of it if `warns` is set."""
        if cause not in self.notes:
            self.notes[cause] = f"method {self.name}: {message}"
            if self.warns:
                _checks.warn(self.notes[cause])

    def _as_choice(self, answer: dict[str, Tensor], h: Tensor, service: Service) -> Choice:
        """Return an answer, which has a row for each trial, in the layout of the channel h."""
        measures = {
            key.removeprefix(MEASURE): values for key, values in answer.items() if MEASURE in key
        }
        # Any f_bb and w_bb have already been multiplied into "f" and "w".
        choice = Choice(precoder=answer.get("f"), combiner=answer.get("w"))
        if "h" in answer:
            choice = choice._replace(estimate=_shaped_like_channel(answer["h"], h))
        if "tx_beam" in answer:
            beams = _beams_of_links(answer["tx_beam"], answer["rx_beam"], h, service)
            return choice._replace(beams=beams, measures=measures, result=beams)
        size = axes(as_response(h))
        has_weights = "f" in answer or "f_rf" in answer
        if has_weights and size.num_rx * size.num_tx > service.num_users:
            raise MethodError(
                f"method {self.name}: each pair of devices chooses alone here, and several cannot "
                "share one's stages; return beams or an estimate, or serve the users in a "
                "HybridLink"
            )
        if "f_rf" in answer:
            choice = choice._replace(stages=self._analog_stages(answer))
        return choice._replace(measures=measures, result=choice)

    def _analog_stages(self, answer: dict[str, Tensor]) -> HybridWeights | DelayedWeights:
        """Return the analog stages of an answer, with its true time delays if it has any."""
        if "f_delays" not in answer:
            return analog_only(answer["f_rf"], answer["w_rf"])
        return DelayedWeights(
            f_rf=answer["f_rf"],
            f_bb=NO_DIGITAL_STAGE,
            w_rf=answer["w_rf"][:, 0],  # of the only user
            w_bb=NO_DIGITAL_STAGE,
            f_delays=answer["f_delays"],
            w_delays=answer["w_delays"],
            frequencies=ops.constant(self._band.pilot_frequencies, answer["f_delays"].dtype),
        )


def _made_up_trial(like: Tensor, origin: Sequence[Tensor], complex_type: np.dtype) -> Batch:
    """Return one trial of random paths, shaped `like` [trials, users, subcarriers, rx, tx].

    It offers its paths to the method only if the true channel has an `origin`.
    """
    _, users, subcarriers, num_rx_ant, num_tx_ant = like.shape
    num_paths = EXAMPLE_PATHS
    if origin:
        is_multipath = len(origin) == len(Multipath._fields)
        path_axis = -1 if is_multipath else 5  # of `gain`, or of the `a` of taps
        num_paths = origin[0].shape[path_axis] or EXAMPLE_PATHS
    rng = np.random.default_rng(0)
    real_and_imaginary = rng.normal(size=(1, users, num_paths, 2))
    gain = real_and_imaginary @ [1, 1j] / math.sqrt(2 * num_paths)
    tx = np.exp(2j * np.pi * rng.random((1, users, num_paths, num_tx_ant)))
    rx = np.exp(2j * np.pi * rng.random((1, users, num_paths, num_rx_ant)))
    flat = np.einsum("bup,bupr,bupt->burt", gain, rx, tx)  # [1, users, rx, tx]
    h = flat[:, :, None].repeat(subcarriers, 2).astype(complex_type)
    no = np.full(1, EXAMPLE_NO)
    paths = [gain, tx, rx] if origin else []
    return Batch(h, no, pilot_no=no, origin=paths, numbers=np.zeros(1, int), entropy=[0])


def _shaped_like_channel(estimate: Tensor, h: Tensor) -> Tensor:
    """Return an estimate [trials, subcarriers, users, rx, tx] in the shape and the type of h."""
    size = axes(as_response(h))
    _, subcarriers = size.tail
    estimate = ops.transpose(estimate, [0, 2, 3, 4, 1])  # [trials, users, rx, tx, subcarriers]
    by_link = [size.batch, size.num_rx, size.num_tx, size.rx_ant, size.tx_ant, subcarriers]
    estimate = ops.reshape(estimate, by_link)
    # [batch, num_rx, rx, num_tx, tx, subcarriers]
    estimate = ops.transpose(estimate, [0, 1, 3, 2, 4, 5])
    return ops.cast(ops.reshape(estimate, ops.dims(h)), h.dtype)


def _beams_of_links(tx_beam: Tensor, rx_beam: Tensor, h: Tensor, service: Service) -> Beams:
    """Return beams [trials, ports] and [trials, users, ports] as a search of h would shape them."""
    size = axes(as_response(h))
    if h.ndim > 3:
        tx_axes = [size.batch, size.num_rx // service.num_users, size.num_tx]
        rx_axes = [size.batch, size.num_rx, size.num_tx]
    else:
        tx_axes = [size.batch]
        rx_axes = [size.batch]
    return Beams(
        ops.reshape(tx_beam, [*tx_axes, tx_beam.shape[-1]]),
        ops.reshape(rx_beam, [*rx_axes, rx_beam.shape[-1]]),
    )


def _in_precision(values: np.ndarray, complex_type: np.dtype) -> np.ndarray:
    """Return complex and real values in the channel's precision, and any others as int32."""
    if values.dtype.kind == "c":
        return values.astype(complex_type)
    if values.dtype.kind == "f":
        return values.astype(np.finfo(complex_type).dtype)
    return values.astype(np.int32)
