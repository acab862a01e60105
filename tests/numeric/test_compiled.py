"""The C extension against the NumPy route, with each instruction set that this processor has."""

import dataclasses
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import NOISY, SOURCES, assert_close, assert_close_in_norm, numpy_route

import symsr
from symsr import Camera, Demultiplexer, Sources
from symsr._numeric import compiled
from symsr._numeric.points import Points
from symsr.precise import _sweep

# CI makes sure that the extension is there.
pytestmark = pytest.mark.skipif(symsr.backend() != "c", reason="the extension is not in use")

EVERYTHING = ["separation", "angle", "brightness", "imbalance", "offset"]


@pytest.fixture(params=["baseline", "AVX2", "AVX-512"], autouse=True)
def instruction_set(request):
    before = compiled._loops.use("")
    if compiled._loops.use(request.param) != request.param:
        pytest.skip("this processor lacks it")
    yield
    compiled._loops.use(before)


def results(d, sources, measurement):
    moments = symsr.moments(d, sources, measurement)
    return [
        symsr.sensitivity(d, sources, measurement),
        symsr.coefficients(d, sources, measurement),
        moments.mean,
        moments.derivative,
        moments.covariance,
        symsr.moment_matrix(d, sources, measurement, EVERYTHING),
    ]


def assert_routes_agree(d, sources, measurement, rtol=1e-12):
    found = results(d, sources, measurement)
    with numpy_route():
        expected = results(d, sources, measurement)
    assert_close(found[0], expected[0], rtol)
    for ours, theirs in zip(found[1:], expected[1:], strict=True):
        assert_close_in_norm(ours, theirs, rtol)


def handed_back(d, sources, measurement):
    return np.isnan(compiled.sensitivity(Points.of(d, sources, measurement)))


def varied(count, rng):
    """Separations and sources that differ in everything from point to point."""
    waist = rng.uniform(0.5, 2, count)
    light = 10 ** rng.uniform(-3, 5, count), rng.uniform(-1, 1, count), rng.uniform(-7, 7, count)
    return waist * 10 ** rng.uniform(-3, 0.7, count), Sources(*light, waist)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2, 3, 7, 8, 9, 17, 70])
def test_every_point_may_have_its_own_parameters(count):
    rng = np.random.default_rng(count)
    d, sources = varied(count, rng)
    offset, matrices = rng.normal(0, 0.3, (count, 2)), symsr.random_crosstalk(9, 0.003, count, rng)
    for measurement in (
        Demultiplexer(2, offset=offset, crosstalk=matrices, dark_counts=rng.random((count, 9))),
        Demultiplexer(2, offset=offset, crosstalk=matrices[0, :7].real, dark_statistics="poisson"),
        Demultiplexer(modes=[(3, 1), (0, 0), (0, 2), (5, 0)], offset=offset),
        Camera(5, rng.uniform(3, 8, count), rng.random((count, 1)), offset=offset),
        Camera(13, dark_counts=rng.random(169), dark_statistics="poisson"),
    ):
        assert not handed_back(d, sources, measurement).any()
        assert_routes_agree(d, sources, measurement, 3e-11)


@pytest.mark.parametrize("count", [1, 7, 17])
def test_real_light_and_detectors(count):
    rng = np.random.default_rng(count)
    d, sources = varied(count, rng)
    sources = dataclasses.replace(sources, temporal_modes=rng.choice([1, 2.5, 1e4, np.inf], count))

    def readout(size):
        return symsr.Readout(*rng.uniform(1, 3, (4, size)))

    powers = rng.random((count, 11, 9)) / 11
    for measurement in (
        dataclasses.replace(NOISY, readout=readout(9)),
        dataclasses.replace(NOISY, power_crosstalk=powers[0, :5], readout=readout(1)),
        Demultiplexer(2, power_crosstalk=powers, dark_counts=rng.random(11), readout=readout(11)),
        Camera((9, 1), dark_counts=0.1, height=rng.uniform(2, 5, count), readout=readout(9)),
        Camera((3, 10), offset=(0.2, 0.1), readout=readout(1)),
    ):
        assert not handed_back(d, sources, measurement).any()
        assert_routes_agree(d, sources, measurement, 3e-11)


@pytest.mark.parametrize("family", ["noisy sorter, Q <= 4", "camera, 1 to 12 pixels"])
def test_across_the_domain(family):
    kept = 0
    for setup in _sweep.setups(family, 60, seed=3):
        found = symsr.sensitivity(*setup)
        with numpy_route():
            expected = symsr.sensitivity(*setup)
        # Where the two differ, the point must be one that no float code can get right.
        assert abs(found - expected) <= 1e-12 * expected or symsr.precise.compare(found, *setup)
        kept += not handed_back(*setup)
    assert kept > 40


def test_one_detector_no_points_and_strides():
    d = np.linspace(0.1, 3, 40)
    bucket = Demultiplexer(1, crosstalk=[[0.5, 0.5j, 0.5, 0.1]], dark_counts=[0.1])
    for measurement in (Demultiplexer(0), bucket, Camera(1), NOISY):
        for some in (d[::3], d[::-1], d.reshape(5, 8).T, np.broadcast_to(0.4, 9), d.astype(">f8")):
            assert_routes_agree(some, SOURCES, measurement)
        assert [r.shape[0] for r in results([], SOURCES, measurement)] == [0] * 6
    unaligned = np.frombuffer(b"\0" + d.tobytes(), float, offset=1)
    assert_routes_agree(unaligned, SOURCES, NOISY)


def test_a_point_does_not_depend_on_its_neighbours():
    d, sources = varied(50, np.random.default_rng(0))
    for measurement in (dataclasses.replace(NOISY, offset=(0.4, -0.3)), Camera(6)):
        together = symsr.sensitivity(d, sources, measurement)
        for k, light in enumerate(zip(*dataclasses.astuple(sources)[:4], strict=True)):
            assert together[k] == symsr.sensitivity(d[k], Sources(*light), measurement)


def test_any_angle():
    # The modes across the sources see the sine or the cosine alone, however small it is.
    quarters = np.pi / 2 * np.arange(-9, 640, 7)
    angles = np.r_[quarters, quarters + 1e-9, 999.9, 1000.1, -1e7, 1e300]
    mean = symsr.moments(
        1.0, Sources(0.5, angle=angles), Demultiplexer(modes=[(1, 0), (0, 1)])
    ).mean
    assert_close(mean, np.exp(-0.25) / 4 * np.c_[np.cos(angles), np.sin(angles)] ** 2, 2e-15)


def test_it_hands_back_what_it_cannot_vouch_for():
    ideal = Demultiplexer(8)
    assert handed_back([0, 1e-150, 1e-20, 60, 1e300], SOURCES, ideal)[[0, 1, 3, 4]].all()
    assert handed_back(0.5, Sources([0, 1e12]), NOISY).all()
    assert not handed_back(np.geomspace(1e-9, 8, 99), Sources(1e8), NOISY).any()
    # Modes that are dark for good are no reason.
    assert np.isfinite(compiled.weights(Points.of(0.5, Sources(), ideal))).all()


def test_threads():
    d = np.linspace(0.1, 3, 40_000).reshape(8, -1)
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(lambda row: symsr.sensitivity(row, SOURCES, NOISY), d))
    assert np.array_equal(parts, symsr.sensitivity(d, SOURCES, NOISY))


def test_the_extension_checks_what_it_is_given():
    points = Points.of(np.ones(3), SOURCES, NOISY)
    for change in ({"dark_row": 1.0}, {"crosstalk_row": -1.0}, {"angle": np.ones(2)}):
        with pytest.raises(ValueError, match="given wrong"):
            compiled.sensitivity(points.replace(**change))


@pytest.mark.slow
@pytest.mark.parametrize("instruction_set", ["baseline"], indirect=True)
def test_the_environment_chooses():
    def version(choice):
        command = [sys.executable, "-m", "symsr", "--version"]
        environment = os.environ | {"SYMSR_BACKEND": choice}
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        return done.stdout + done.stderr

    assert "(backend: c)" in version("") and "(backend: numpy)" in version("numpy")
    assert "SYMSR_BACKEND must be" in version("fortran")
