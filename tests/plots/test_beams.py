import numpy as np
import pytest
from matplotlib.figure import Figure

import sionna_hcb as hcb

from helpers import book, response


def summit(line):
    return line.get_xdata()[line.get_ydata().argmax()], line.get_ydata().max()


def test_a_beam_is_drawn_where_it_points():
    ax = Figure().subplots()
    assert hcb.plot_beam(response(16, 0.5), ax) is ax
    assert summit(ax.lines[0]) == pytest.approx((0.5, 4), abs=0.01)
    polar = hcb.plot_beam(response(16, 0.5), polar=True, db=True, pattern=(0.4, 0.6))
    assert summit(polar.lines[1]) == pytest.approx((np.pi / 6, 10 * np.log10(16)), abs=0.01)


@pytest.mark.parametrize("array", [8, (8, 1), (4, 8)])
def test_a_tree_is_drawn_level_by_level(array):
    axes = hcb.plot_codebook(book(array), Figure().subplots(3))
    assert [len(ax.lines) for ax in axes] == [2, 4, 8]
    expected = [(omega, np.sqrt(book(array).num_ant)) for omega in np.arange(-7, 8, 2) / 8]
    np.testing.assert_allclose(sorted(map(summit, axes[-1].lines)), expected, atol=0.01)


def test_a_beams_map_peaks_where_it_points_at_the_arrays_gain():
    codebook = hcb.design_codebook((4, 8), oversampling=2)
    last = codebook.levels[-1]
    beam = int(np.argmin(np.hypot(last.azimuth - 0.5, last.zenith - 1.9)))
    (mesh,) = hcb.plot_gain_map(codebook, beam).collections
    values = mesh.get_array()
    where = mesh.get_coordinates()[np.unravel_index(values.argmax(), values.shape)]
    np.testing.assert_allclose(where, np.degrees([last.azimuth[beam], last.zenith[beam]]), atol=1.5)
    assert abs(values.max() - 10 * np.log10(32)) < 0.05
    (curve,) = hcb.plot_gain_map(hcb.design_codebook(8)).lines
    assert abs(np.ptp(curve.get_ydata()) - 3.87) < 0.1  # the loss between two beams
