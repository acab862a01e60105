"""Seeded trials of the estimators' variance, coverage and p-values."""

import runpy

import numpy as np
import pytest
from helpers import NOISY, ROOT, SOURCES, assert_close

import symsr
from symsr import Camera, Demultiplexer, Sources

pytestmark = pytest.mark.filterwarnings("ignore::symsr.EstimationWarning")

SHOTS = 1500
EQUAL = Sources(1.5, 0, 0.7)
CASES = {
    "ideal": (EQUAL, Demultiplexer(), 0.4),
    "noisy": (EQUAL, NOISY, 0.7),
    "noisy, unequal": (SOURCES, NOISY, 0.9),
    "camera, unequal": (SOURCES, Camera(5), 1.5),
}


def trials(d, sources, measurement, count):
    rng = np.random.default_rng(0)
    # `track` solves its windows together; test_estimate.py holds it against `estimate`.
    windows = 100
    for _ in range(count // windows):
        counts = symsr.simulate(d, sources, measurement, windows * SHOTS, rng)
        yield from symsr.track(counts, sources, measurement, SHOTS)


def summary(d, results):
    rows = [(r.separation, *r.interval(0.95), r.p_value, r.standard_error) for r in results]
    estimates, low, high, p_values, errors = np.array(rows).T
    assert np.isfinite(rows).all() and (errors > 0).all()
    return estimates, np.mean((low <= d) & (d <= high)), p_values


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_far_above_the_resolvable_distance(name):
    sources, measurement, d = CASES[name]
    assert d > 8 * symsr.min_resolvable_distance(sources, measurement, SHOTS)
    estimates, coverage, p_values = summary(d, trials(d, sources, measurement, 2000))
    assert_close(
        np.mean((estimates - d) ** 2), 1 / (SHOTS * symsr.sensitivity(d, sources, measurement)), 0.1
    )
    assert 0.93 <= coverage <= 0.97
    assert 0.02 < np.mean(p_values < 0.05) < 0.07


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("multiple", [0, 1])
def test_coverage_near_zero(name, multiple):
    sources, measurement, _ = CASES[name]
    d = multiple * symsr.min_resolvable_distance(sources, measurement, SHOTS)
    assert summary(d, trials(d, sources, measurement, 400))[1] >= 0.93


# The limits are three sampling errors of these numbers of trials.
ERROR_BARS = runpy.run_path(str(ROOT / "benchmarks" / "error_bars.py"))


@pytest.mark.slow
def test_the_joint_estimator_reaches_the_inverse_moment_matrix():
    scatter, reported, coverage = ERROR_BARS["joint_fit"](400)
    assert scatter < 0.21 and reported < 0.03 and coverage >= 0.917


@pytest.mark.slow
def test_a_calibrations_error_bars_include_its_own_noise():
    excess, ratio, coverage, alarms = ERROR_BARS["calibration"](500)
    assert excess > 2 and abs(ratio - 1) < 0.19 and coverage >= 0.92 and alarms <= 0.025
