"""What Sorelli et al. say of their figures holds of ours."""

import csv

import numpy as np
import pytest
from helpers import assert_close, assert_close_in_norm

from symsr._figures import errors, paper


def panels(name):
    return paper.FIGURES[name](0).panels


def solid(panel):
    return np.array([curve.y for curve in panel.curves if curve.style == "-"])


def test_brightness_costs_the_camera_only_at_intermediate_separations():
    (panel,) = panels("M_di")
    curves = solid(panel)
    assert (np.diff(curves[:, 1:], axis=0) < 0).all()
    # The law is for infinitely fine pixels; these are 1% short of it.
    assert_close(curves[:, 1], panel["small-$x$ law"].y[1], 0.015)
    assert curves[-1, 50] < curves[0, 50] / 4 and curves[-1, -1] > 0.95


def test_imbalance_lifts_the_camera_off_zero():
    assert_close(solid(panels("DI_gamma")[0])[:, 0], [0, 0.25**2, 0.5**2], 0.01)


def test_the_bisector_needs_fewest_modes():
    axis, bisector = panels("M_Q")
    assert (solid(bisector) >= solid(axis) - 1e-14).all()
    bound = bisector["quantum bound"]
    near = bound.x <= 2
    assert_close(bisector["$Q = 9$"].y[near], bound.y[near], 2e-3)
    assert axis["$Q = 9$"].y[near][-1] < 0.95


def test_the_dip_fills_as_the_sources_become_unequal():
    depths = 1 - solid(panels("M_gamma")[0]).min(axis=1)
    assert (np.diff(depths) < 0).all() and abs(depths[-1]) < 1e-14


def test_noise_brings_the_sorter_to_zero_but_keeps_it_above_the_camera():
    for panel in panels("M_zoom"):
        for q in (1, 2):
            noisy = panel[f"$Q = {q}$"].y
            assert noisy[0] == 0 and (noisy < panel[f"$Q = {q}$, ideal"].y).all()
            assert (noisy[1:] > panel["direct imaging"].y[1:]).all()
        if "crosstalk" in panel.title:
            assert (panel["$Q = 2$"].spread[1:] > 0).all()
        elif "all" not in panel.title:
            assert_close(panel["small-$x$ law"].y[1], panel["$Q = 2$"].y[1], 0.01)


@pytest.mark.parametrize(
    ("label", "expected"), [("crosstalk 0.0004", [0.31, 0.54, 0.91]), ("crosstalk 0.004", [0.29])]
)
def test_crossings_match_an_independent_calculation(label, expected):
    (panel,) = panels("double_cross")
    x, ahead = panel[label].x[1:], (panel[label].y > panel["direct imaging"].y)[1:]
    assert (x[1:][ahead[1:] != ahead[:-1]] - 0.0025).tolist() == pytest.approx(expected, abs=0.01)


def test_coefficients():
    misaligned, _, dark, enlarged, everything = panels("coeff")
    assert_close_in_norm(dark["$m_{01}$"].y, dark["$m_{10}$"].y, 1e-12)
    assert_close(everything["$m_{11}$, ideal"].y, everything["$m_{20}$, ideal"].y, 1e-9)
    one, other = (enlarged[rf"$m_{{{mode}}}$, $\theta_s = \pi/3$"].y[20] for mode in ("01", "10"))
    assert one < enlarged["$m_{01}$"].y[20] < other
    assert misaligned["$m_{11}$"].y[0] > misaligned["$m_{11}$, ideal"].y[0]
    # At small separations only 01 and 10 count, and their weights hardly change.
    near = everything["$m_{10}$"].x <= 0.1
    first_order = solid(everything)[1:3, near]
    assert (
        np.ptp(first_order, axis=1).max() < 0.04
        and abs(solid(everything)[[0, *range(3, 9)]][:, near]).max() < 0.15
    )


def test_the_picture_of_the_coefficients_is_thinned_and_its_data_are_not():
    chart = paper.FIGURES["coeff"](0)
    assert [len(panel.curves) for panel in chart.picture] == [6, 6, 6, 6]
    assert len(chart.panels[-1].curves) == 18
    assert np.array_equal(chart.picture[-1]["$m_{21}$, $m_{12}$"].y, chart.panels[-1]["$m_{21}$"].y)


@pytest.mark.slow
def test_scaling_of_the_resolvable_distance():
    def exponent(curve):
        return np.log(curve.y[-1] / curve.y[-3]) / np.log(curve.x[-1] / curve.x[-3])

    for panel in panels("d_min"):
        shots, brighter = panel.curves[:2]
        assert exponent(shots) == pytest.approx(-0.25, abs=0.005)
        assert exponent(brighter) == pytest.approx(
            -0.5 if "dark" in panel.title else -0.25, abs=0.01
        )
        assert_close(
            panel["law for more shots"].y[-1],
            shots.y[-1],
            0.2 if "crosstalk" in panel.title else 0.01,
        )
        assert (shots.y > panel["ideal sorter"].y).all()


@pytest.mark.slow
def test_the_plain_formulas_fail_where_the_kernels_do_not():
    for panel in errors.chart().panels:
        assert panel["symsr"].y.max() < 1e-13 and panel["plain formula"].y.max() > 1e-10


@pytest.mark.slow
def test_the_command_writes_every_figure_with_its_data(run, tmp_path):
    status, _, err = run("figures", "--out", tmp_path / "all")
    assert status == 0 and "(8/8)" in err
    assert {p.name for p in (tmp_path / "all").iterdir()} == {
        f"{n}.{s}" for n in paper.FIGURES for s in ("png", "csv")
    }
    run("figures", "double_cross", "--out", tmp_path, "--format", "pdf")
    assert (tmp_path / "double_cross.pdf").read_bytes().startswith(b"%PDF")
    text = (tmp_path / "double_cross.csv").read_text()
    assert text == (tmp_path / "all" / "double_cross.csv").read_text()
    camera = [
        float(row["y"])
        for row in csv.DictReader(text.splitlines())
        if row["curve"] == "direct imaging"
    ]
    assert camera == panels("double_cross")[0]["direct imaging"].y.tolist()
