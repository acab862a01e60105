"""Seeded trials of the estimators' variance, coverage and p-values."""

import numpy as np
import pytest
from helpers import NOISY, SOURCES, assert_close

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


def trials(d, sources, measurement, count, shots=SHOTS, **options):
    rng = np.random.default_rng(0)
    # `track` solves its windows together; test_estimate.py holds it against `estimate`.
    windows = 100 if shots <= SHOTS else 10
    for _ in range(count // windows):
        counts = symsr.simulate(d, sources, measurement, windows * shots, rng)
        yield from symsr.track(counts, sources, measurement, shots, **options)


def summary(d, results):
    rows = [(r.separation, *r.interval(0.95), r.p_value, r.standard_error) for r in results]
    estimates, low, high, p_values, errors = np.array(rows).T
    assert np.isfinite(rows).all() and (errors > 0).all()
    return estimates, np.mean((low <= d) & (d <= high)), p_values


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


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("multiple", [0, 1])
def test_coverage_near_zero(name, multiple):
    sources, measurement, _ = CASES[name]
    d = multiple * symsr.min_resolvable_distance(sources, measurement, SHOTS)
    assert summary(d, trials(d, sources, measurement, 400))[1] >= 0.93


def test_the_joint_estimator_reaches_the_inverse_moment_matrix():
    # Enough shots to settle the sign of the imbalance: the matrix is an asymptotic result.
    unknown, shots = ["brightness", "angle", "imbalance"], 30_000
    sorter = Demultiplexer(2, offset=(0.3, -0.1), crosstalk=NOISY.crosstalk, dark_counts=0.003)
    results = list(trials(1.2, SOURCES, sorter, 1000, shots, unknown=unknown))
    expected = np.linalg.inv(
        shots * symsr.moment_matrix(1.2, SOURCES, sorter, ["separation", *unknown])
    )
    errors = np.array([list(r.parameters.values()) for r in results]) - [1.2, 1.5, 0.7, 0.4]
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert abs((errors.T @ errors / len(errors) - expected) / scale).max() < 0.12
    assert abs((np.mean([r.covariance for r in results], axis=0) - expected) / scale).max() < 0.03
    assert 0.93 <= summary(1.2, results)[1] <= 0.97


def test_a_calibrations_error_bars_include_its_own_noise():
    rng, sorter, known = (
        np.random.default_rng(0),
        Demultiplexer(1, dark_counts=0.01),
        np.linspace(0.3, 1.2, 7),
    )
    results = []
    for _ in range(600):
        calibration = symsr.Calibration(known, symsr.simulate(known, SOURCES, sorter, 2000, rng))
        results.append(calibration.estimate(symsr.simulate(0.7, SOURCES, sorter, 8000, rng)))
    estimates, coverage, p_values = summary(0.7, results)
    variance = np.mean((estimates - 0.7) ** 2)
    assert variance > 2 / (8000 * symsr.sensitivity(0.7, SOURCES, sorter))
    assert_close(np.mean([r.standard_error**2 for r in results]), variance, 0.2)
    assert coverage >= 0.93 and np.mean(p_values < 0.01) < 0.03
