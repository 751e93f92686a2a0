"""Holding a method's weights to the hardware and to a power of 1."""

from collections.abc import Callable

import numpy as np

from sionna_hcb.channel.band import Band
from sionna_hcb.choosers.own.answers import ANALOG, DELAYS, DIGITAL, Answer
from sionna_hcb.choosers.own.function import Broken
from sionna_hcb.choosers.own.shifters import EQUAL, EndHardware
from sionna_hcb.choosers.own.trial import Setup

Warn = Callable[[str, str], None]  # takes a cause, which is warned of once, and its message
INDEPENDENT = 1e-10  # the share of the strongest output's noise below which one repeats others


def held(answer: Answer, setup: Setup, band: Band, warn: Warn) -> Answer:
    """Return the answer within the hardware, with its digital stages taken into `f` and `w`.

    `f` is [trials, subcarriers, tx, streams], of power 1 on each subcarrier. `w` is [trials, users,
    subcarriers, rx, streams], and spans what the method's own does, with white noise behind it.
    Their subcarriers are those of the data, or one for all.
    """
    answer = dict(answer)
    for key, end in zip(ANALOG, (setup.tx, setup.rx), strict=True):
        if key in answer:
            answer[key] = _within_shifters(key, answer[key], end, warn)
    for key, end in zip(DELAYS, (setup.tx, setup.rx), strict=True):
        if key in answer:
            answer[key] = _within_delay_lines(key, answer[key], end, setup, warn)
    for key in (*DIGITAL, "f", "w"):
        if (
            key in answer
            and answer[key].shape[-3] > 1
            and band.frequencies != band.pilot_frequencies
        ):
            answer[key] = answer[key][..., band.nearest_pilots(), :, :]
    own_noise = None
    if "f_bb" in answer:
        answer["f"] = _on_subcarriers(answer, "f", band.frequencies) @ answer.pop("f_bb")
    if "w_bb" in answer:
        digital = answer.pop("w_bb")
        answer["w"] = _on_subcarriers(answer, "w", band.frequencies) @ digital
        own_noise = _after_splitter(answer["w_rf"], digital)
    for key in answer.keys() & set(ANALOG):  # a small column must not pass for a rounding error
        sizes = np.abs(answer[key]).max(axis=-2, keepdims=True)
        answer[key] = answer[key] / np.where(sizes > 0, sizes, 1)
    if "f" in answer:
        answer["f"] = _at_unit_power(answer["f"], warn)
    if "w" in answer:
        answer["w"] = _whitened(answer["w"], own_noise, setup.bound.impairments.chain_noise)
    return answer


def _within_shifters(key: str, stage: np.ndarray, end: EndHardware, warn: Warn) -> np.ndarray:
    stage, changes = end.held(key, stage)
    if changes.cut > EQUAL**2:
        warn(
            f"wires of {key}",
            f"{changes.cut:.0%} of the power of {key} was on wires that do not exist, and is cut: "
            f"each chain reaches one of the {end.num_subarrays} sub-arrays. trial.round({key}) "
            "shows the stage that is used",
        )
    if changes.phase_error:
        warn(
            f"phases of {key}",
            f"{key} was rounded to {end.book.num_bits} bits, by "
            f"{np.degrees(changes.phase_error):.2g}° rms. A digital stage that was designed before "
            f"that no longer fits, so design it behind trial.round({key})",
        )
    return stage


def _within_delay_lines(
    key: str, delays: np.ndarray, end: EndHardware, setup: Setup, warn: Warn
) -> np.ndarray:
    """A delay is a whole number of the carrier's periods, and so leaves the phases alone."""
    bound = setup.bound
    count = delays.shape[1]
    if setup.frequencies is None:
        raise Broken("true time delays need a channel whose frequencies are known")
    if end.num_ant % count:
        raise Broken(f"{key} has {count} delays for each chain; give a divisor of {end.num_ant}")
    if end.is_free or not delays.any():
        return delays
    if count > (most := (bound.num_delays or 0) * end.num_subarrays):
        raise Broken(f"{key} has {count} delays, but there are {most}; raise num_delays (--delays)")
    period = 1 / setup.carrier_frequency if setup.carrier_frequency else bound.max_delay * 1e-9
    longest = np.floor(bound.max_delay / period + 1e-6)
    kept = period * np.clip(np.round(delays / period), 0, longest)
    if (moved := np.abs(kept - delays).max()) > max(EQUAL * period, 1e-6 * bound.max_delay):
        warn(
            key,
            f"{key} was moved by up to {moved:.2g} s, to whole periods of the carrier from 0 to "
            f"max_delay={bound.max_delay:g}",
        )
    return np.asarray(kept)


def _on_subcarriers(answer: Answer, end: str, frequencies: tuple[float, ...]) -> np.ndarray:
    """Return an analog stage behind its delays, with the subcarriers before its two last axes."""
    stage = answer[f"{end}_rf"][..., None, :, :]
    if (delays := answer.get(f"{end}_delays")) is None:
        return stage
    delays = np.repeat(delays, stage.shape[-2] // delays.shape[1], axis=1)
    turns = np.exp(-2j * np.pi * np.array(frequencies)[:, None, None] * delays[:, None])
    # The combiner enters the link's equation with a Hermitian.
    return np.asarray(stage * (turns if end == "f" else turns.conj()[:, None]))


def _at_unit_power(f: np.ndarray, warn: Warn) -> np.ndarray:
    norms = np.linalg.norm(f, axis=(-2, -1), keepdims=True)
    sent = norms[norms > 0] ** 2
    if sent.size and np.abs(sent - 1).max() > 10 * EQUAL:
        warn(
            "power",
            f"the precoder's power was {sent.min():.3g} to {sent.max():.3g}, and is scaled to 1 on "
            "each subcarrier. Divide it by the Frobenius norm of f, or of f_rf @ f_bb",
        )
    return np.asarray(f / np.where(norms > 0, norms, 1))


def _after_splitter(w_rf: np.ndarray, w_bb: np.ndarray) -> np.ndarray:
    """Return the weights of each chain's own noise in each output, if all noise came there."""
    reaches = (w_rf != 0).astype(float)
    sharing = np.count_nonzero(reaches.swapaxes(-1, -2) @ reaches, axis=-1)
    deviations = np.sqrt(sharing) * np.linalg.norm(w_rf, axis=-2)
    return np.asarray(deviations[:, :, None, :, None] * w_bb)


def _whitened(w: np.ndarray, own_noise: np.ndarray | None, share: float) -> np.ndarray:
    """Return w·C^(-1/2) for the covariance C of its outputs, which turns them the least."""
    noise = w
    if share and own_noise is not None:
        own_noise = np.broadcast_to(own_noise, (*w.shape[:-2], *own_noise.shape[-2:]))
        noise = np.concatenate([(1 - share) ** 0.5 * w, share**0.5 * own_noise], axis=-2)
    sizes = np.linalg.norm(noise, axis=-2, keepdims=True).clip(1e-300)
    w = w / sizes
    noise = noise / sizes
    if w.shape[-1] == 1:
        return w
    values, vectors = np.linalg.eigh(noise.conj().swapaxes(-1, -2) @ noise)
    inverse_roots = np.where(values > INDEPENDENT, values.clip(INDEPENDENT) ** -0.5, 0)
    return np.asarray(w @ (vectors * inverse_roots[..., None, :]) @ vectors.conj().swapaxes(-1, -2))
