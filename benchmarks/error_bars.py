"""Error bars against the true scatter, by seeded trials: python benchmarks/error_bars.py

It takes a minute, and fails if a figure is beyond its limit. The tests run fewer trials of both.
"""

import warnings

import numpy as np

import symsr

SOURCES = symsr.Sources(brightness=1.5, imbalance=0.4, angle=0.7, waist=1.3)


def coverage(d, results):
    low, high = np.array([one.interval(0.95) for one in results]).T
    return np.mean((low <= d) & (d <= high))


def joint_fit(trials):
    """How far the scatter and the reported covariance lie from the inverse moment matrix."""
    # Enough shots to settle the sign of the imbalance: the matrix is an asymptotic result.
    unknown, shots, rng = ["brightness", "angle", "imbalance"], 30_000, np.random.default_rng(0)
    crosstalk = symsr.random_crosstalk(9, 0.0017, rng=0)
    sorter = symsr.Demultiplexer(2, offset=(0.3, -0.1), crosstalk=crosstalk, dark_counts=0.003)
    results = []
    for _ in range(trials // 10):
        counts = symsr.simulate(1.2, SOURCES, sorter, 10 * shots, rng)
        results += symsr.track(counts, SOURCES, sorter, shots, unknown=unknown)
    matrix = symsr.moment_matrix(1.2, SOURCES, sorter, ["separation", *unknown])
    expected = np.linalg.inv(shots * matrix)
    errors = np.array([list(one.parameters.values()) for one in results]) - [1.2, 1.5, 0.7, 0.4]
    found = errors.T @ errors / trials, np.mean([one.covariance for one in results], axis=0)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    return *(abs((one - expected) / scale).max() for one in found), coverage(1.2, results)


def calibration(trials):
    """The true variance over 1/(shots M) and over the reported one; coverage; false alarms."""
    rng, known = np.random.default_rng(0), np.linspace(0.3, 1.2, 7)
    sorter, results = symsr.Demultiplexer(1, dark_counts=0.01), []
    for _ in range(trials):
        made = symsr.Calibration(known, symsr.simulate(known, SOURCES, sorter, 2000, rng))
        results.append(made.estimate(symsr.simulate(0.7, SOURCES, sorter, 8000, rng)))
    variance = np.mean([(one.separation - 0.7) ** 2 for one in results])
    return (
        variance * 8000 * symsr.sensitivity(0.7, SOURCES, sorter),
        variance / np.mean([one.standard_error**2 for one in results]),
        coverage(0.7, results),
        np.mean([one.p_value < 0.01 for one in results]),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", symsr.EstimationWarning)
    scatter, reported, covered = joint_fit(1000)
    print(f"joint fit: scatter off by {scatter:.3f}, covariance by {reported:.3f}, {covered=:.3f}")
    assert scatter < 0.12 and reported < 0.03 and 0.93 <= covered <= 0.97
    excess, ratio, covered, alarms = calibration(600)
    print(f"calibration: {excess=:.2f}, {ratio=:.2f}, {covered=:.3f}, {alarms=:.3f}")
    assert excess > 2 and abs(1 / ratio - 1) < 0.2 and covered >= 0.93 and alarms < 0.03
