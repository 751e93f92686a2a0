import numpy as np
import pytest

import sionna_hcb as hcb

from helpers import circle, normal, panel, ray_tracer, uneven_response


def test_positions_give_the_plane_waves_phases():
    places = normal(5, 3).real * 2
    azimuth, zenith = 0.7, 1.1
    u = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    response = hcb.Array.from_positions(places).response(azimuth, zenith)
    np.testing.assert_allclose(response, np.exp(2j * np.pi * places @ u))


@pytest.mark.parametrize("kind", ["panel", pytest.param("traced", marks=pytest.mark.slow)])
def test_a_sionna_arrays_positions_give_its_uniform_codebook(kind):
    options = {"num_rows": 2, "num_cols": 4, "pattern": "iso", "polarization": "V"}
    array = panel(2, 4) if kind == "panel" else ray_tracer().PlanarArray(**options)
    found, expected = (hcb.design_codebook(a) for a in (hcb.Array.from_positions(array), (2, 4)))
    np.testing.assert_allclose(found.levels[0].vectors, expected.levels[0].vectors)


def test_missing_rows_are_counted_and_the_nearest_direction_serves():
    azimuth = np.linspace(-1, 1, 101)
    response = 7 * uneven_response(azimuth)
    response[[3, 50], 2] = np.nan
    with pytest.warns(UserWarning, match="2 of 101 rows"):
        array = hcb.Array.from_response(response, azimuth)
    scale = np.sqrt(np.mean(np.abs(np.delete(response, [3, 50], 0)) ** 2))
    assert array.num_missing == 2
    np.testing.assert_allclose(array.response([0.005, 0.401]), response[[51, 70]] / scale)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hcb.Array.from_positions(np.ones((3, 8))), r"give \[num_ant, 3\]"),
        (lambda: hcb.Array.from_response(normal(4, 9), np.linspace(-1, 1, 9)), "transposed"),
        (lambda: hcb.Array.from_response(normal(9, 4), np.linspace(-60, 60, 9)), "radians"),
        (lambda: hcb.Array.from_response(np.full((2, 4), np.nan), [0, 1]), "without NaN"),
        (lambda: hcb.design_codebook(8, azimuth=(-60, 60)), "radians"),
        (lambda: hcb.design_codebook(8, azimuth=(1, -1)), "low ≤ high"),
        (lambda: hcb.design_codebook(8, zenith=(-0.3, 0.3)), "elevation"),
        (lambda: hcb.design_codebook(8, oversampling=17), "1 to 16"),
        (lambda: hcb.design_codebook(circle(8), sub_connected=True), "uniform"),
        (lambda: hcb.design_codebook(hcb.Array.from_positions(900 * normal(9, 3).real)), "span"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_metres_and_a_sector_that_was_not_measured():
    with pytest.warns(UserWarning, match="metres"):
        hcb.Array.from_positions(0.0107 * circle(8).positions)
    array = hcb.Array.from_response(uneven_response(a := np.linspace(-1, 1, 101)), a)
    with pytest.raises(ValueError, match="no direction of the response lies there"):
        hcb.design_codebook(array, azimuth=(2, 3))


@pytest.mark.parametrize("tool", ["deepmimo", "ns-3"])
def test_other_tools_count_along_the_row_and_upward(tool):
    azimuth, zenith = np.radians([40, 112])
    z, y = np.divmod(np.arange(32), 8)
    theirs = np.exp(1j * np.pi * (y * np.sin(zenith) * np.sin(azimuth) + z * np.cos(zenith)))
    ours = hcb.reorder_antennas(theirs, (4, 8), tool)
    expected = hcb.Array.from_positions(panel(4, 8)).response(azimuth, zenith)
    assert abs(np.vdot(ours, expected)) == pytest.approx(32)
    back = hcb.reorder_antennas(ours[:, None], (4, 8), "sionna", tool, axis=0)
    assert np.array_equal(back[:, 0], theirs)


@pytest.mark.parametrize("polarization", ["single", "dual"])
def test_a_handheld_device_is_taken_by_its_positions(polarization):
    from sionna.phy.channel import tr38901

    if not hasattr(tr38901, "HandheldUTArray"):
        pytest.skip("this Sionna has no handheld array")
    user = tr38901.HandheldUTArray(3.5e9, polarization, antenna_locations="tr38901-4")
    station = tr38901.PanelArray(1, 4, "single", "V", "38.901", 3.5e9)
    books = hcb.design_codebook(station), hcb.design_codebook(user)
    found = books[1].geometry
    assert (found.num_elements, found.num_ant) == (4, user.num_ant)
    np.testing.assert_allclose(np.ptp(found.positions, axis=0), [1.7512, 0.8172, 0], atol=1e-3)
    cdl = tr38901.CDL("C", 1e-7, 3.5e9, user, station, "downlink")
    for search in (hcb.HierarchicalSearch(*books), lambda h: hcb.hybrid_weights(h, 1, 2)):
        assert np.array_equal(*hcb.HybridLink(cdl, search, normalize=True)(4, 40.0))
