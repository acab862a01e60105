"""The estimator holds the rows' scatter and correlation against the model, and follows the data."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import NOISY, SOURCES, assert_close, assert_close_in_norm
from scipy.signal import lfilter
from scipy.stats import t

import symsr
from symsr import Calibration, Camera, Demultiplexer, EstimationWarning, Readout, Sources
from symsr._estimation.correlation import correlation

LASER = Sources(500, temporal_modes=np.inf)
SORTER = Demultiplexer(modes=[(0, 0), (1, 0), (2, 0)], dark_counts=0.1, dark_statistics="poisson")
KNOWN = np.linspace(0.2, 0.4, 7)
# The true readout, the sources and the readout that are believed, and the setting to suspect.
UNDECLARED = {
    "excess_noise": (Readout(excess_noise=2**0.5), LASER, replace(SORTER, readout=Readout())),
    "gain": (Readout(20), replace(LASER, brightness=10_000), replace(SORTER, dark_counts=2)),
    "read_noise": (Readout(1, 100, 10), LASER, replace(SORTER, readout=Readout(1, 100))),
}


def recorded(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), [str(one.message) for one in caught]


def assert_right_bars(d, results, least_p=0.015):
    rows = [(r.separation, *r.interval(), r.standard_error, r.p_value) for r in results]
    estimates, low, high, errors, p_values = np.array(rows).T
    assert 0.93 <= np.mean((low <= d) & (d <= high)) <= 0.97
    assert_close(errors.mean(), np.sqrt(np.mean((estimates - d) ** 2)), 0.1)
    assert least_p <= np.mean(p_values < 0.05) < 0.075


def slow(counts):
    """A detector that takes ten rows to respond: its correlation time is 1.9/0.1 = 19 rows."""
    return lfilter([0.1], [1, -0.9], counts, axis=-2)[..., 200:, :]


@pytest.mark.parametrize("setting", UNDECLARED)
def test_declared_noise(setting):
    sorter = replace(SORTER, readout=UNDECLARED[setting][0])
    readings = symsr.simulate(0.3, LASER, sorter, 100_000, rng=0)
    results, messages = recorded(symsr.track, readings, LASER, sorter, 100)
    assert not [text for text in messages if "rows" in text]
    assert_right_bars(0.3, results)
    d = results[0].separation
    assert_close(results[0].standard_error ** -2, 100 * symsr.sensitivity(d, LASER, sorter), 1e-9)


@pytest.mark.parametrize("setting", UNDECLARED)
@pytest.mark.parametrize("window", [10, 200])
def test_undeclared_noise(setting, window):
    readout, *believed = UNDECLARED[setting]
    readings = symsr.simulate(0.3, LASER, replace(SORTER, readout=readout), 1000 * window, rng=0)
    results, messages = recorded(symsr.track, readings, *believed, window)
    (message,) = (text for text in messages if "than the setup" in text)
    assert f"the setting to check is {setting}" in message
    # Read noise swamps the faint detectors only, but the test of the fit widens every detector by
    # at least the observable's factor. Its p-values are then too large, and may never fall.
    assert_right_bars(0.3, results, least_p=0.015 * (setting != "read_noise"))


def test_the_warning_gives_the_ratio():
    readout, *believed = UNDECLARED["gain"]
    readings = symsr.simulate(0.3, LASER, replace(SORTER, readout=readout), 50_000, rng=0)
    with pytest.warns(EstimationWarning, match=r"factor of (19\.[6-9]|20(\.[0-4])?) ") as caught:
        result = symsr.estimate(readings, *believed)
    assert caught[0].filename == __file__
    assert_close(result.standard_error**-2, 50_000 * symsr.sensitivity(0.3, LASER, SORTER), 0.03)


def test_the_wrong_temporal_modes():
    thermal = replace(LASER, temporal_modes=1)
    for truth, believed, word in ((LASER, thermal, "less"), (thermal, LASER, "more")):
        counts = symsr.simulate(0.3, truth, SORTER, 200, rng=0)
        (message,) = recorded(symsr.estimate, counts, believed, SORTER)[1]
        assert f"scatter {word}" in message and "temporal_modes" in message


@pytest.mark.slow
def test_correlated_rows():
    readings = slow(symsr.simulate(0.3, LASER, SORTER, 800_200, rng=0))
    results, messages = recorded(
        symsr.track, readings, LASER, replace(SORTER, readout=Readout()), 800
    )
    (message,) = (text for text in messages if "rows" in text)
    assert "correlated" in message
    assert_right_bars(0.3, results)


def test_rows_that_were_repeated():
    counts = symsr.simulate(0.6, SOURCES, NOISY, 5000, rng=0)
    once = symsr.estimate(counts, SOURCES, NOISY)
    with pytest.warns(EstimationWarning, match="correlated"):
        repeated = symsr.estimate(np.repeat(counts, 6, axis=0), SOURCES, NOISY)
    assert_close(repeated.separation, once.separation, 1e-12)
    assert_close(repeated.interval(), once.interval(), 0.01)
    assert_close(repeated.standard_error, once.standard_error, 0.1)


def test_the_correlation_time_of_known_series():
    noise = np.random.default_rng(0).normal(size=(1, 400_200, 1))
    assert_close(correlation(slow(noise)[..., 0]).time, 19, 0.08)
    assert_close(correlation(slow(noise).reshape(1000, 400)).time, 19, 0.1)
    drift = noise[..., 0] + np.linspace(0, 0.05, noise.size)
    assert correlation(drift).is_significant and not correlation(noise[..., 0]).is_significant
    # One count at the very end leaves a series that is constant but for rounding.
    assert not correlation(np.r_[np.full(1001, 0.1), 1][None]).is_significant
    assert not correlation(np.r_[np.zeros(5000), 1, 1, np.zeros(5000)][None]).is_significant


@pytest.mark.slow
@pytest.mark.parametrize(("slow_time", "size"), [(1000, 0.1), (100, 0.15), (3000, 0.06)])
def test_a_weak_slow_drift_under_fast_noise(slow_time, size):
    """The interval of the mean covers, although the drift adds 2% to the variance at most."""
    rng, rows, kept = np.random.default_rng(0), 2**16, np.exp(-1 / slow_time)
    covered = []
    for _ in range(200):
        noise = rng.standard_normal((2, rows))
        drift = lfilter([(1 - kept**2) ** 0.5], [1, -kept], noise[0], zi=rng.normal(size=1))[0]
        series = noise[1] + size * drift
        time, dof, _ = correlation(series[None])
        covered.append(abs(series.mean()) < t.ppf(0.975, dof) * series.std() * (time / rows) ** 0.5)
    assert 0.9 <= np.mean(covered) <= 0.98


def test_a_slow_drift_under_speckle_enters_the_error_bar():
    rng, sorter = np.random.default_rng(0), Demultiplexer(modes=[(0, 0)])
    sources, rows, kept = Sources(0.7, temporal_modes=1.5), 200_000, np.exp(-1 / 300)
    drift = 0.1 * lfilter([(1 - kept**2) ** 0.5], [1, -kept], rng.standard_normal(rows))
    model = symsr.moments(1.0, sources, sorter)
    light = model.mean[0] * rng.gamma(1.5, 1 / 1.5, rows) * (1 + drift)
    with pytest.warns(EstimationWarning, match="correlated"):
        result = symsr.estimate(rng.poisson(light)[:, None], sources, sorter)
    long_run = model.covariance[0, 0] + (0.1 * model.mean[0]) ** 2 * (1 + kept) / (1 - kept)
    assert_close(result.standard_error, (long_run / rows) ** 0.5 / abs(model.derivative[0]), 0.2)


def test_a_jump_widens_its_own_window_only():
    counts = symsr.simulate(np.repeat([0.2, 0.4], [1050, 1000]), LASER, SORTER, 1, rng=0)[:, 0]
    results, messages = recorded(symsr.track, counts, LASER, SORTER, 100)
    assert "1 of 20 windows" in messages[0]
    ratios = [
        r.standard_error**2 * r.shots * symsr.sensitivity(r.separation, LASER, SORTER)
        for r in results
    ]
    assert ratios.pop(10) > 5
    assert_close(ratios, np.ones(20), 1e-9)


def test_a_joint_fit_follows_the_rows():
    readout, *believed = UNDECLARED["excess_noise"]
    sorter = replace(SORTER, readout=readout)
    readings = symsr.simulate(0.3, LASER, sorter, 20_000, rng=0)
    declared = symsr.estimate(readings, LASER, sorter, unknown=["brightness"])
    with pytest.warns(EstimationWarning, match="excess_noise"):
        undeclared = symsr.estimate(readings, *believed, unknown=["brightness"])
    assert_close(np.diag(undeclared.covariance), np.diag(declared.covariance), 0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "sources", "measurement", "shots"),
    [(0.6, SOURCES, NOISY, 30), (0.02, Sources(), Demultiplexer(), 300), (0.3, LASER, SORTER, 5)],
)
def test_rows_that_agree_change_nothing(d, sources, measurement, shots):
    alarms = 0
    for counts in symsr.simulate(np.full(150, d), sources, measurement, shots, rng=0):
        result, messages = recorded(symsr.estimate, counts, sources, measurement)
        alarms += any("rows" in text for text in messages)
    assert alarms <= 1
    of_means = recorded(symsr.estimate, counts.mean(axis=0), sources, measurement, shots)[0]
    assert repr(of_means) == repr(result)


@pytest.mark.parametrize(
    ("sources", "measurement"),
    [
        (Sources(1000, angle=0.7), NOISY),
        (Sources(1000, angle=0.7), Camera(8)),
        (Sources(30), Demultiplexer(dark_counts=5)),
    ],
)
def test_p_values_of_five_shots(sources, measurement):
    counts = symsr.simulate(0.8, sources, measurement, 5 * 1000, rng=0)
    p_values = np.array(
        [r.p_value for r in recorded(symsr.track, counts, sources, measurement, 5)[0]]
    )
    assert np.mean(p_values < 0.05) <= 0.05 and np.mean(p_values < 0.01) <= 0.01
    counts[:5, 2] += int(10 * sources.brightness)
    assert recorded(symsr.estimate, counts[:5], sources, measurement)[0].p_value < 1e-3


def test_readings_in_any_units_give_the_same_estimate():
    counts = symsr.simulate(0.6, SOURCES, NOISY, 3000, rng=0)
    gain, bias = np.geomspace(1e-6, 1e3, 9), np.geomspace(-1e-5, -7, 9)
    sorter = replace(NOISY, readout=Readout(gain, bias))
    for options in ({}, {"design": 0.5}, {"unknown": ["brightness"]}):
        plain = symsr.estimate(counts, SOURCES, NOISY, **options)
        scaled = symsr.estimate(gain * counts + bias, SOURCES, sorter, **options)
        assert_close([*scaled.interval(), scaled.p_value], [*plain.interval(), plain.p_value], 1e-6)
        weights = scaled.coefficients * gain
        assert_close_in_norm(weights / np.linalg.norm(weights), plain.coefficients, 1e-6)
    with pytest.raises(ValueError, match="read_noise or a bias"):
        symsr.estimate(counts - 1, SOURCES, replace(NOISY, readout=Readout(gain=2)))


def test_a_calibration_of_a_slow_photodiode():
    rng, results = np.random.default_rng(0), []
    with pytest.warns(EstimationWarning, match=r"so (1[789]|20)\S* of them are worth one"):
        calibration = Calibration(KNOWN, slow(symsr.simulate(KNOWN, LASER, SORTER, 40_000, rng)))
    # The slow detector loses no photon, so the mean of many rows is as good as ever.
    best = symsr.sensitivity(0.3, LASER, SORTER)
    assert_close(calibration.sensitivity(0.3), best, 0.1)
    for _ in range(8):
        readings = slow(symsr.simulate(0.3, LASER, SORTER, 1200, rng))
        with pytest.warns(EstimationWarning, match="correlated"):
            results.append(calibration.estimate(readings))
    results.append(calibration.estimate(readings.mean(axis=0), shots=1000))
    assert_close([r.standard_error for r in results], np.full(9, (1000 * best) ** -0.5), 0.06)


def test_a_calibration_looks_at_new_rows():
    calibration = Calibration(KNOWN, symsr.simulate(KNOWN, LASER, SORTER, 100_000, rng=0))
    counts = symsr.simulate(0.3, LASER, SORTER, 8000, rng=1)
    plain = calibration.estimate(counts[:2000]).standard_error
    noisier = replace(SORTER, readout=Readout(excess_noise=2))
    for readings, message, ratio in (
        (symsr.simulate(0.3, LASER, noisier, 2000, rng=2), "scatter more.* factor of [34]", 2),
        (np.repeat(counts[:500], 4, axis=0), "correlated", 2),
        (counts.reshape(2000, 4, 3).mean(axis=1), "scatter less", 1),
    ):
        with pytest.warns(EstimationWarning, match=message):
            assert_close(calibration.estimate(readings).standard_error, ratio * plain, 0.15)


def test_the_rows_left_over_are_checked_too():
    rng, sorter = np.random.default_rng(0), replace(SORTER, readout=Readout(read_noise=0.01))
    readings = symsr.simulate(0.3, LASER, sorter, 1900, rng)
    readings[1000:, 1] += rng.normal(0, 40, 900)
    with pytest.warns(EstimationWarning, match="scatter more"):
        first, last = symsr.track(readings, LASER, sorter, 1000)
    assert last.standard_error > 5 * first.standard_error


@pytest.mark.parametrize("unknown", [["brightness"], ["offset"], ["brightness", "dark_counts"]])
@pytest.mark.parametrize("dark", [[0], [3, 9], [10]])
def test_a_dark_frame_costs_only_its_own_window(unknown, dark):
    camera = Camera(8, dark_counts=2, dark_statistics="poisson")
    frames = symsr.simulate(1.0, LASER, camera, 21, rng=0).reshape(21, -1)
    is_dark = np.isin(np.arange(21) // 2, dark)  # the last window has a single frame
    frames[is_dark] = np.random.default_rng(1).poisson(2, (is_dark.sum(), 64))
    results, messages = recorded(symsr.track, frames, LASER, camera, 2, unknown=unknown)
    (message,) = messages
    assert "no light" in message and f"in {len(dark)} of 11 windows: {dark[0]}" in message
    lit = symsr.track(frames[~is_dark], LASER, camera, 2, unknown=unknown)
    others = [one for k, one in enumerate(results) if k not in dark]
    assert_close([one.interval() for one in others], [one.interval() for one in lit], 1e-9)
    window = results[dark[0]]
    assert window.standard_error == np.inf and not window.is_upper_limit and window.p_single == 1
    with pytest.warns(EstimationWarning, match="no light"):
        assert window.interval()[1] > 10
    with pytest.raises(ValueError, match="no light"):
        symsr.estimate(frames[is_dark], LASER, camera, unknown=unknown)


def test_saturation_is_named():
    counts = np.minimum(symsr.simulate(0.3, LASER, SORTER, 1000, rng=0), [4095, 22, 4095])
    assert any("saturated" in text for text in recorded(symsr.estimate, counts, LASER, SORTER)[1])


@pytest.mark.slow
def test_read_noise_does_not_grow_with_the_fitted_power():
    sorter, rng = replace(SORTER, readout=Readout(read_noise=30)), np.random.default_rng(0)
    dark, bright = (replace(LASER, brightness=brightness) for brightness in (0, 1500))
    known, background = np.linspace(0.4, 1.2, 7), symsr.simulate(0, dark, sorter, 300_000, rng)
    counts = symsr.simulate(known, LASER, sorter, 100_000, rng)
    calibration = Calibration(known, counts, background=background)
    result = calibration.estimate(
        symsr.simulate(0.8, bright, sorter, 500, rng), unknown=["brightness"]
    )
    best = symsr.sensitivity(0.8, bright, sorter, unknown=["brightness"])
    assert_close(result.standard_error, (500 * best) ** -0.5, 0.1)
    with pytest.raises(ValueError, match="no light"):
        calibration.estimate(background[:500], unknown=["brightness"])
