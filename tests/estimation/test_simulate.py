import dataclasses

import numpy as np
import pytest
from helpers import NOISY, SOURCES, by_definition

import symsr

MEASUREMENTS = [
    dataclasses.replace(NOISY, crosstalk=symsr.random_crosstalk(9, 0.05, rng=2), dark_counts=0.5),
    symsr.Demultiplexer(1, dark_counts=[0, 1, 2, 3], dark_statistics="poisson"),
    # Pixels this large hold much of both images, which are not one mode.
    symsr.Camera(2, dark_counts=0.1),
]


@pytest.mark.slow
@pytest.mark.parametrize("measurement", MEASUREMENTS)
def test_sample_moments_match_the_model(measurement):
    shots = 400_000
    counts = symsr.simulate(1.6, SOURCES, measurement, shots, rng=0)
    assert counts.shape == (shots, measurement.n_detectors) and counts.dtype.kind == "i"
    model = symsr.moments(1.6, SOURCES, measurement)
    for mean, covariance in (
        (model.mean, model.covariance),
        by_definition(1.6, SOURCES, measurement),
    ):
        deviations = counts - mean
        assert (abs(deviations.mean(axis=0)) < 4.5 * deviations.std(axis=0) / np.sqrt(shots)).all()
        error = np.sqrt((deviations**2).T @ deviations**2) / shots
        assert (abs(deviations.T @ deviations / shots - covariance) < 4.5 * error).all()


def test_one_thermal_mode_has_bose_einstein_statistics():
    counts = symsr.simulate(0, symsr.Sources(1), symsr.Demultiplexer(0), 200_000, rng=1)[:, 0]
    expected = 200_000 / 3 * (2 / 3) ** np.arange(12)
    assert (abs(np.bincount(counts)[:12] - expected) < 4 * np.sqrt(expected)).all()


def test_seeded_and_broadcast():
    first, second = (symsr.simulate([0, 3], SOURCES, NOISY, 500, rng=4) for _ in range(2))
    assert first.shape == (2, 500, 9) and np.array_equal(first, second)
    assert first[0, :, 0].mean() > 2 * first[1, :, 0].mean()
