"""Holding a method's weights to the hardware and to a power of 1."""

from collections.abc import Callable

import numpy as np

from sionna_hcb.channel.band import Band
from sionna_hcb.choosers.own.answers import ANALOG, DELAYS, DIGITAL, FULLY_DIGITAL, Answer
from sionna_hcb.choosers.own.function import Broken
from sionna_hcb.choosers.own.shifters import EQUAL, LEAST_DIVISOR, EndHardware
from sionna_hcb.choosers.own.trial import Setup

Warn = Callable[[str, str], None]  # takes a cause, which is warned of once, and its message

INDEPENDENT = 1e-10  # the share of the strongest output's noise below which one repeats others
POWER_TOLERANCE = 10 * EQUAL  # a precoder whose power is this near 1 is scaled without a warning
FINEST_STEP = 1e-9  # of a delay line, as a share of `max_delay`, where the carrier is not known
DELAY_ROUNDING = 1e-6  # a relative error in a delay that counts as rounding


def within_hardware(answer: Answer, setup: Setup, band: Band, warn: Warn) -> Answer:
    """Return the answer within the hardware, with its digital stages taken into `f` and `w`.

    `f` is [trials, subcarriers, tx, streams], of power 1 on each subcarrier. `w` is [trials, users,
    subcarriers, rx, streams], and spans what the method's own does, with white noise behind it.
    Their subcarriers are those of the data, or one for all.
    """
    answer = dict(answer)
    ends = setup.tx, setup.rx
    for key, end in zip(ANALOG, ends, strict=True):
        if key in answer:
            answer[key] = _within_shifters(key, answer[key], end, warn)
    for key, end in zip(DELAYS, ends, strict=True):
        if key in answer:
            answer[key] = _within_delay_lines(key, answer[key], end, setup, warn)
    for key in DIGITAL + FULLY_DIGITAL:
        if key in answer:
            answer[key] = _on_data_subcarriers(answer[key], band)

    own_noise = None
    if "f_bb" in answer:
        f_bb = answer.pop("f_bb")
        answer["f"] = _behind_delays(answer, "f", band.frequencies) @ f_bb
    if "w_bb" in answer:
        w_bb = answer.pop("w_bb")
        answer["w"] = _behind_delays(answer, "w", band.frequencies) @ w_bb
        own_noise = _after_splitter(answer["w_rf"], w_bb)

    for key in ANALOG:
        if key in answer:
            answer[key] = _with_unit_peaks(answer[key])
    if "f" in answer:
        answer["f"] = _at_unit_power(answer["f"], warn)
    if "w" in answer:
        answer["w"] = _whitened(answer["w"], own_noise, setup.bound.impairments.chain_noise)
    return answer


def _within_shifters(key: str, stage: np.ndarray, end: EndHardware, warn: Warn) -> np.ndarray:
    """Return an analog stage as the phase shifters set it, and warn if that changes it."""
    stage, changes = end.realised(key, stage)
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
    """Return delays [trials, delays, chains] as the delay lines set them, and warn of a change.

    A delay is a whole number of the carrier's periods, and so leaves the phases alone.
    """
    count = delays.shape[1]
    if setup.frequencies is None:
        raise Broken("true time delays need a channel whose frequencies are known")
    if end.num_ant % count:
        raise Broken(f"{key} has {count} delays for each chain; give a divisor of {end.num_ant}")
    if end.is_free or not delays.any():
        return delays
    most = (setup.bound.num_delays or 0) * end.num_subarrays
    if count > most:
        raise Broken(f"{key} has {count} delays, but there are {most}; raise num_delays (--delays)")

    max_delay = setup.bound.max_delay
    period = 1 / setup.carrier_frequency if setup.carrier_frequency else max_delay * FINEST_STEP
    most_periods = np.floor(max_delay / period + DELAY_ROUNDING)
    realised = period * np.clip(np.round(delays / period), 0, most_periods)
    moved = np.abs(realised - delays).max()
    if moved > max(EQUAL * period, DELAY_ROUNDING * max_delay):
        warn(
            key,
            f"{key} was moved by up to {moved:.2g} s, to whole periods of the carrier from 0 to "
            f"max_delay={max_delay:g}",
        )
    return np.asarray(realised)


def _on_data_subcarriers(weights: np.ndarray, band: Band) -> np.ndarray:
    """Give each subcarrier the weights [..., subcarriers, rows, streams] of the nearest pilot."""
    serves_whole_band = weights.shape[-3] == 1
    if serves_whole_band or band.frequencies == band.pilot_frequencies:
        return weights
    return weights[..., band.nearest_pilots(), :, :]


def _behind_delays(answer: Answer, end: str, frequencies: tuple[float, ...]) -> np.ndarray:
    """Return the analog stage of the end "f" or "w" behind any delays that it has.

    The result is [..., 1 or subcarriers, antennas, chains].
    """
    stage = answer[f"{end}_rf"][..., None, :, :]
    delays = answer.get(f"{end}_delays")
    if delays is None:
        return stage
    antennas_per_delay = stage.shape[-2] // delays.shape[1]
    delays = np.repeat(delays, antennas_per_delay, axis=1)  # [trials, antennas, chains]
    # [trials, subcarriers, antennas, chains]
    turns = np.exp(-2j * np.pi * np.array(frequencies)[:, None, None] * delays[:, None])
    if end == "w":  # the combiner has a users' axis, and enters the link's equation as wᴴ
        turns = turns.conj()[:, None]
    return np.asarray(stage * turns)


def _with_unit_peaks(stage: np.ndarray) -> np.ndarray:
    """Scale each column to a largest modulus of 1, so that none passes for a rounding error."""
    peaks = np.abs(stage).max(axis=-2, keepdims=True)
    return np.asarray(stage / np.where(peaks > 0, peaks, 1))


def _at_unit_power(f: np.ndarray, warn: Warn) -> np.ndarray:
    """Scale each precoder [..., tx, streams] to a power of 1, and warn if it was far from that."""
    norms = np.linalg.norm(f, axis=(-2, -1), keepdims=True)
    sent = norms[norms > 0] ** 2
    if sent.size and np.abs(sent - 1).max() > POWER_TOLERANCE:
        warn(
            "power",
            f"the precoder's power was {sent.min():.3g} to {sent.max():.3g}, and is scaled to 1 on "
            "each subcarrier. Divide it by the Frobenius norm of f, or of f_rf @ f_bb",
        )
    return np.asarray(f / np.where(norms > 0, norms, 1))


def _after_splitter(w_rf: np.ndarray, w_bb: np.ndarray) -> np.ndarray:
    """Return the weight of each chain's own noise in each output, if all noise came there.

    `w_rf` is [trials, users, rx, chains]. `w_bb` and the result are [trials, users, subcarriers,
    chains, streams].
    """
    is_wired = (w_rf != 0).astype(float)
    common_antennas = is_wired.swapaxes(-1, -2) @ is_wired  # [trials, users, chains, chains]
    chains_on_splitter = np.count_nonzero(common_antennas, axis=-1)
    deviations = np.sqrt(chains_on_splitter) * np.linalg.norm(w_rf, axis=-2)
    return np.asarray(deviations[:, :, None, :, None] * w_bb)


def _whitened(w: np.ndarray, own_noise: np.ndarray | None, share: float) -> np.ndarray:
    """Return w·C^(-1/2) for the noise covariance C of its outputs, which turns them the least.

    Args:
        w: [..., rx, streams].
        own_noise: [..., chains, streams] from `_after_splitter`, or None without a digital stage.
        share: the share of the noise that enters after the splitter.
    """
    noise = w  # the weight of each source of noise in each output, [..., sources, streams]
    if share and own_noise is not None:
        own_noise = np.broadcast_to(own_noise, w.shape[:-2] + own_noise.shape[-2:])
        noise = np.concatenate([(1 - share) ** 0.5 * w, share**0.5 * own_noise], axis=-2)
    deviations = np.linalg.norm(noise, axis=-2, keepdims=True).clip(LEAST_DIVISOR)
    w = w / deviations
    noise = noise / deviations
    if w.shape[-1] == 1:
        return w
    values, vectors = np.linalg.eigh(_adjoint(noise) @ noise)
    inverse_roots = np.where(values > INDEPENDENT, values.clip(INDEPENDENT) ** -0.5, 0)
    return np.asarray(w @ (vectors * inverse_roots[..., None, :]) @ _adjoint(vectors))


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
