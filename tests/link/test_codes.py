"""Every code that our limits allow carries its bits, or says why it cannot."""

import warnings

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from sionna_hcb.link.coding import Coding

from frameworks import array, step_by_step, tensor

RATES = st.one_of(st.sampled_from([0.2, 0.25, 1 / 3, 0.67, 0.95]), st.floats(0.2, 0.95))


def outcome(bits_per_symbol, num_symbols, coderate):
    """Whether all bits arrive at a high SNR, and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        coding = Coding(bits_per_symbol, num_symbols, coderate, precision="single")
    assert coding.k / coding.n == pytest.approx(
        coderate, abs=coding.k / coding._encoder.k / coding.n
    )
    with warnings.catch_warnings(action="ignore"), step_by_step():
        bits, x = coding.draw(4, 1)
        arrive = np.array_equal(array(bits), array(coding.decide(x, tensor(1e-5))))
    return arrive, [str(each.message) for each in caught if "without noise" in str(each.message)]


@pytest.mark.slow
@given(st.sampled_from([2, 4, 6, 8, 10]), st.integers(1, 1200), RATES)
@example(2, 128, 0.2)  # rounding took k below n/5
@example(2, 8192, 1 / 3)  # and below n/3
@example(2, 66 * 12 * 12, 1 / 3)  # nothing is punctured
@example(2, 1800, 0.2)
@example(2, 6390, 0.3)  # too long for the slow base graph, and too slow for the other
@example(10, 13, 0.95)  # rounding took the rate above 0.95
def test_a_code_carries_its_bits_or_is_refused_or_warned_of(bits_per_symbol, num_symbols, coderate):
    try:
        arrive, warned = outcome(bits_per_symbol, num_symbols, coderate)
    except ValueError as error:
        assert "k too small" in str(error) and num_symbols * bits_per_symbol * coderate < 12
        return
    assert arrive != bool(warned)


def test_a_code_that_fails_without_noise_warns():
    arrive, (warning,) = outcome(2, 128, 0.95)
    assert not arrive and "too few parity bits" in warning
