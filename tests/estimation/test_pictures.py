"""The pictures of a user's results show the numbers that they stand for."""

import json
import sys

import matplotlib
import numpy as np
import pytest
from helpers import ROOT, assert_close
from matplotlib import pyplot
from scipy.stats import chi2

import symsr
from symsr._charts import draw
from symsr._estimation import pictures

matplotlib.use("agg")
SETUP, COUNTS = ROOT / "examples" / "setup.toml", ROOT / "examples" / "counts.csv"
SOURCES = symsr.Sources(20, 0.2, 0.6)
READOUT = symsr.Readout(gain=[2, 3, 4, 5], bias=100, read_noise=0.5, excess_noise=1.2)
SORTER = symsr.Demultiplexer(1, dark_counts=0.1, readout=READOUT)
KNOWN = np.linspace(0.3, 0.9, 5)


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def readings():
    return symsr.simulate(0.6, SOURCES, SORTER, 2000, 1)


@pytest.fixture(scope="module")
def tables():
    return symsr.simulate(KNOWN, SOURCES, SORTER, 3000, 2)


@pytest.fixture
def drawn(run, monkeypatch, tmp_path):
    """The chart of a command, and what it printed."""
    charts, real = [], draw.draw
    monkeypatch.setattr(draw, "draw", lambda chart, path: charts.append(chart) or real(chart, path))

    def command(*arguments):
        status, out, _ = run(*arguments, "--plot", tmp_path / "picture.svg")
        assert status == 0 and "<svg" in (tmp_path / "picture.svg").read_text("utf-8")
        return charts.pop(), out

    return command


def test_means_and_residuals_are_in_the_units_of_the_readings(readings):
    result = symsr.estimate(readings, SOURCES, SORTER)
    means, residuals, _ = pictures.estimate(result).panels
    model = symsr.moments(result.separation, SOURCES, SORTER)
    errors = np.sqrt(model.covariance.diagonal() / len(readings))
    assert_close(means["measured"].y, readings.mean(axis=0), 1e-12)
    assert_close(means["measured"].spread, errors, 1e-10)
    assert_close(means["fitted"].y, model.mean, 1e-12)
    assert_close(residuals["residuals"].y, (readings.mean(axis=0) - model.mean) / errors, 1e-8)
    assert list(means.ticks) == ["HG00", "HG01", "HG10", "HG11"]


@pytest.mark.parametrize("kind", ["alone", "joint", "design", "calibration", "zero", "noisier"])
@pytest.mark.filterwarnings("ignore:the rows scatter more")
def test_the_misfit_reaches_its_limit_where_the_interval_ends(kind, readings, tables):
    options = {"joint": {"unknown": ["brightness"]}, "design": {"design": 0.3}}.get(kind, {})
    if kind == "zero":
        readings = symsr.simulate(0, SOURCES, SORTER, 2000, 1)
        readings[:, 1:] -= 0.03
    if kind == "noisier":
        readings = readings + np.random.default_rng(0).normal(0, 9, readings.shape)
    result = (
        symsr.Calibration(KNOWN, tables).estimate(readings)
        if kind == "calibration"
        else symsr.estimate(readings, SOURCES, SORTER, **options)
    )
    means, _, panel = pictures.estimate(result, 0.9).panels
    (low, high), curve = result.interval(0.9), panel["misfit"]
    assert (panel.span.low, panel.span.high) == (low, high)
    assert result.is_upper_limit == (kind == "zero")
    ends = [high] if kind == "zero" else [low, high]
    limits = np.interp(ends, panel["90% limit"].x, panel["90% limit"].y)
    assert_close(np.interp(ends, curve.x, curve.y), limits, 1e-6)
    # Near zero the limit is simulated, and may be a little higher.
    assert_close(limits, chi2.ppf(0.9, 1), 0.2 if kind == "zero" else 1e-12)
    assert np.interp(result.separation, curve.x, curve.y) < 0.01
    # No detector's bar grows less than the observable's does, which overstates the bright one's.
    assert_close(means["measured"].spread[1:], readings[:, 1:].std(axis=0) / np.sqrt(2000), 0.2)


def test_an_alternative_is_in_the_picture():
    sorter = symsr.Demultiplexer(modes=[(1, 0)])
    with pytest.warns(symsr.EstimationWarning, match="ambiguous"):
        result = symsr.estimate([0.36], symsr.Sources(), sorter, shots=500)
    curve = pictures.estimate(result).panels[2]["misfit"]
    assert np.interp(result.alternatives[0], curve.x, curve.y) < 0.01 < 50 < curve.y.max()


def test_a_calibrations_curves_pass_through_its_points(tables):
    calibration = symsr.Calibration(KNOWN, tables, ["a", "b", "$c^$", "_d"])
    curves, residuals = calibration._chart().panels
    for k, (line, points) in enumerate(zip(curves.curves[::2], curves.curves[1::2], strict=True)):
        assert_close(points.y, tables[..., k].mean(axis=1), 1e-12)
        assert_close(points.spread, tables[..., k].std(axis=1, ddof=1) / np.sqrt(3000), 1e-9)
        assert_close(line.y, calibration.moments(line.x).mean[:, k], 1e-12)
    assert 0.1 < max(abs(curve.y).max() for curve in residuals.curves[3:]) < 3
    figure = calibration.plot()
    figure.canvas.draw()
    assert [text.get_text() for text in figure.legends[0].texts] == ["a", "b", r"\$c^\$", "d"]


def test_of_a_camera_the_pixels_that_tell_most_are_drawn():
    camera = symsr.Camera((7, 3), dark_counts=0.1)
    tables = symsr.simulate(KNOWN, symsr.Sources(50), camera, 500, 0)
    calibration = symsr.Calibration(KNOWN, tables)
    labels = {curve.label for curve in calibration._chart().panels[0].curves[::2]}
    assert len(labels) == 9 and {"D4", "D10", "D16"} < labels and "D0" not in labels
    scatter = pictures.estimate(calibration.estimate(tables[2])).panels[0]["detectors"]
    assert_close(scatter.y, tables[2].mean(axis=0), 1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the counts show no light")
def test_a_dark_window_is_a_gap_and_has_no_sources():
    sources, camera = symsr.Sources(500, temporal_modes=np.inf), symsr.Camera(6, dark_counts=0.1)
    frames = symsr.simulate(1.0, sources, camera, 3, rng=0) * [[1], [0], [1]]
    results = symsr.track(frames, sources, camera, 1, unknown=["brightness"])
    (curve,) = pictures.track(results, 0.95, None).panels[0].curves
    assert np.isnan(curve.y[2:4]).all() and np.nanmax(curve.limits) < 1.5
    marks = [[line.get_xydata().size for line in one.plot().axes[0].lines] for one in results[:2]]
    assert [sum(sizes) for sizes in marks] == [4, 0]


def test_plot_takes_the_users_axes(readings):
    result = symsr.estimate(readings, SOURCES, SORTER)
    assert [axes.has_data() for axes in result.plot().axes] == [True] * 3
    figure, axes = pyplot.subplots(1, 3)
    assert result.plot([None, None, axes[2]]) is figure is result.plot(ax=axes[0])
    assert [one.has_data() for one in axes] == [True, False, True]
    with pytest.raises(ValueError, match="4 axes, but there are 3 panels"):
        result.plot(pyplot.subplots(2, 2)[1])
    with pytest.raises(TypeError, match="ax must be"):
        result.plot("fit.png")


def test_plot_without_matplotlib(readings, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="plot extra"):
        symsr.estimate(readings, SOURCES, SORTER).plot()


def test_windows_over_time(drawn):
    chart, out = drawn("estimate", COUNTS, "--setup", SETUP, "--window", 900, "--json")
    curve, windows = chart.panels[0].curves[0], json.loads(out)
    assert curve.x.tolist() == [0, 900, 900, 1800, 1800, 2000]
    assert curve.y[::2].tolist() == [one["separation"] for one in windows]
    assert np.transpose(curve.limits)[1::2].tolist() == [one["interval"] for one in windows]


@pytest.mark.slow
def test_the_plan(drawn):
    chart, out = drawn("sensitivity", "--setup", SETUP, "--shots", 5000, "--json")
    (panel,), setup = chart.panels, symsr.load_setup(SETUP)
    curve, mark = panel.curves[:2]
    expected = (5000 * symsr.sensitivity(curve.x, setup.sources, setup.measurement)) ** -0.5
    assert_close(curve.y, expected, 1e-12)
    assert panel.log == "xy" and mark.x.item() == json.loads(out)["d_min"]["setup"]
    assert_close(np.interp(mark.x, curve.x, curve.y), mark.y, 1e-3)
    hopeless = drawn("sensitivity", "--setup", SETUP, "--shots", 1e-3, "--separations", 0)[0]
    assert not any("d_min" in curve.label for curve in hopeless.panels[0].curves)


def test_the_calibrate_command_draws(drawn, tables, tmp_path):
    for d, table in zip(KNOWN, tables, strict=True):
        np.save(tmp_path / f"{d}.npy", table)
    known = [f"{d}={tmp_path / f'{d}.npy'}" for d in KNOWN]
    assert drawn("calibrate", *known, "--out", tmp_path / "c")[0].title.endswith("4 detectors")


@pytest.mark.slow
def test_the_unit_stays_plain_text(drawn, tmp_path, monkeypatch):
    unit = r"$\input{x} {0} %s^$"
    monkeypatch.setitem(matplotlib.rcParams, "text.usetex", True)
    monkeypatch.setitem(matplotlib.rcParams, "svg.fonttype", "none")
    (tmp_path / "s.toml").write_text(
        f"[sources]\nwaist = 9\nunit = '{unit}'\n[demultiplexer]\nmax_index = 1"
    )
    for command in (["estimate", COUNTS], ["sensitivity"]):
        assert unit in drawn(*command, "--setup", tmp_path / "s.toml")[1]
        assert f"separation d ({unit})" in (tmp_path / "picture.svg").read_text("utf-8")
