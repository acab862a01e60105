import dataclasses

import mpmath
import numpy as np
import pytest
from helpers import NOISY, SOURCES, assert_close

import symsr
from symsr import Demultiplexer, Sources


@pytest.mark.parametrize(
    "measurement", [NOISY, symsr.Camera(10), Demultiplexer(optics="sinc", dark_counts=0.1)]
)
@pytest.mark.parametrize("unknown", [(), ("brightness",)])
def test_it_solves_the_defining_equation(measurement, unknown):
    shots = np.array([30, 1e4, 1e12])
    d = symsr.min_resolvable_distance(SOURCES, measurement, shots, unknown=unknown)
    assert_close(
        shots * d**2 * symsr.sensitivity(d, SOURCES, measurement, unknown=unknown), 1, 1e-12
    )


def test_the_first_root_is_found_however_narrow_its_peak():
    sources, sorter = Sources(0.5), Demultiplexer(modes=[(1, 0)])
    d = np.linspace(0, 10, 200_001)
    curve = d**2 * symsr.sensitivity(d, sources, sorter)
    first_peak = curve[d < 2].max()
    assert curve.max() > 1.5 * first_peak
    for shots in np.array([3, 1.000001, 0.999999]) / first_peak:
        expected = d[np.argmax(shots * curve >= 1)]
        assert symsr.min_resolvable_distance(sources, sorter, shots) == pytest.approx(
            expected, abs=6e-5
        )
    assert symsr.min_resolvable_distance(sources, sorter, 0.999 / curve.max()) == np.inf


def test_no_root():
    assert symsr.min_resolvable_distance(Sources(0), NOISY, 100) == np.inf
    assert symsr.precise.min_resolvable_distance(Sources(1e-6), NOISY) == mpmath.inf


def test_it_broadcasts_over_shots_brightness_and_an_ensemble():
    matrices = symsr.random_crosstalk(9, 0.002, (4, 1, 1), rng=0)
    brightness, shots = np.array([[1e-5], [1], [300]]), np.array([1, 1e6])
    found = symsr.min_resolvable_distance(
        Sources(brightness), dataclasses.replace(NOISY, crosstalk=matrices), shots
    )
    assert found.shape == (4, 3, 2) and np.isinf(found[:, 0, 0]).all()
    for k, i, j in np.ndindex(found.shape):
        one = dataclasses.replace(NOISY, crosstalk=matrices[k, 0, 0])
        assert_close(
            found[k, i, j],
            symsr.min_resolvable_distance(Sources(brightness[i, 0]), one, shots[j]),
            1e-12,
        )


def test_in_mpmath():
    d = symsr.precise.min_resolvable_distance(SOURCES, NOISY, 1000, digits=40)
    assert_close(symsr.min_resolvable_distance(SOURCES, NOISY, 1000), float(d), 1e-13)
    with mpmath.workdps(50):
        assert abs(1000 * d**2 * symsr.precise.sensitivity(d, SOURCES, NOISY) - 1) < 1e-39
