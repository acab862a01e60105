import dataclasses
import json
import pickle

import numpy as np
import pytest
from helpers import NOISY, ROOT, SOURCES, assert_close, assert_close_in_norm

import symsr
from symsr import Calibration
from symsr._estimation.calibration.inverse import Inverse

KNOWN = np.linspace(0.2, 1.8, 9)


@pytest.fixture(scope="module")
def counts():
    return symsr.simulate(KNOWN, SOURCES, NOISY, 300_000, rng=0)


@pytest.fixture(scope="module")
def calibration(counts):
    return Calibration(KNOWN, counts)


@pytest.mark.slow
def test_it_recovers_the_model(calibration):
    d = np.array([0.55, 0.9, 1.3])
    measured, model = calibration.moments(d), symsr.moments(d, SOURCES, NOISY)
    assert_close_in_norm(measured.mean, model.mean, 0.01)
    assert_close_in_norm(measured.derivative, model.derivative, 0.08)
    assert_close_in_norm(measured.covariance, model.covariance, 0.03)
    assert_close(calibration.sensitivity(d), symsr.sensitivity(d, SOURCES, NOISY), 0.06)
    assert_close_in_norm(calibration.coefficients(d), symsr.coefficients(d, SOURCES, NOISY), 0.25)


@pytest.mark.slow
def test_its_moments_pickle(calibration):
    copy = pickle.loads(pickle.dumps(calibration.moments([0.5, 0.7])))
    assert np.array_equal(copy.covariance, calibration.moments([0.5, 0.7]).covariance)


@pytest.mark.slow
def test_analogue_readings_give_the_same_answer(counts, calibration):
    """Gains, subtracted backgrounds, a dead channel and a duplicated one change nothing."""

    def readings(photons):
        scaled = photons * np.geomspace(1e-9, 1e3, 9) - np.geomspace(2e-9, 7, 9)
        return np.concatenate([scaled, scaled[..., :1] * 0 + 0.1, 3 * scaled[..., 3:4]], axis=-1)

    new = symsr.simulate(0.9, SOURCES, NOISY, 20_000, rng=1)
    plain, analogue = (
        calibration.estimate(new),
        Calibration(KNOWN, readings(counts)).estimate(readings(new)),
    )
    assert abs(plain.separation - 0.9) < 3 * plain.standard_error
    assert abs(analogue.separation - plain.separation) < 0.2 * plain.standard_error
    assert_close(analogue.standard_error, plain.standard_error, 0.05)


@pytest.mark.slow
def test_rare_counts_do_not_inflate_the_sensitivity():
    sorter, known = symsr.Demultiplexer(3), np.linspace(0, 1, 6)
    calibration = Calibration(known, symsr.simulate(known, SOURCES, sorter, 200_000, rng=0))
    d = [0.3, 0.5, 0.7]
    assert_close(calibration.sensitivity(d), symsr.sensitivity(d, SOURCES, sorter), 0.12)
    result = calibration.estimate(symsr.simulate(0, SOURCES, sorter, 5000, rng=1))
    assert result.interval()[0] == 0 and result.separation < result.interval()[1] < 0.2


@pytest.mark.slow
def test_it_refuses_to_extrapolate(calibration):
    for d, side in ((0.02, "below"), (2.3, "above")):
        with pytest.raises(ValueError, match=f"{side} the calibrated range"):
            calibration.estimate(symsr.simulate(d, SOURCES, NOISY, 20_000, rng=2))
        with pytest.raises(ValueError, match="does not extrapolate"):
            calibration.sensitivity(d)
    result = calibration.estimate(calibration.moments(1.79).mean, shots=2000)
    with pytest.warns(symsr.EstimationWarning, match="cut off"):
        assert result.interval()[1] == 1.8


def test_other_sources_do_not_fit(calibration):
    with pytest.warns(symsr.EstimationWarning, match="does not explain"):
        calibration.estimate(
            symsr.simulate(0.9, symsr.Sources(2.5, 0.4, 0.7, 1.3), NOISY, 20_000, rng=3)
        )


@pytest.mark.slow
def test_order_and_repeats_do_not_matter(counts, calibration):
    again = Calibration(
        [*KNOWN[::-1], KNOWN[0]], [*counts[:0:-1], counts[0, :100], counts[0, 100:]]
    )
    assert_close(again.sensitivity(0.4), calibration.sensitivity(0.4), 1e-12)


def test_saving_loses_nothing(calibration, tmp_path):
    calibration.save(tmp_path / "c.json")
    assert np.array_equal(
        Calibration.load(tmp_path / "c.json").coefficients(KNOWN), calibration.coefficients(KNOWN)
    )


def test_a_version_1_file_opens():
    """Its means are (1 - d/2, d), with a covariance of diag(0.04, 0.01)."""
    calibration = Calibration.load(ROOT / "tests" / "data" / "calibration-1.json")
    assert calibration.detectors == ("left", "right")
    assert_close(calibration.sensitivity(0.5), 0.25 / 0.04 + 1 / 0.01, 1e-4)
    assert_close(calibration.estimate([0.7, 0.6], shots=100).separation, 0.6, 1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "upgrade"),
        ({"format": "x"}, "not a symsr calibration"),
        ({"means": [1]}, "damaged"),
        ({"steps": None}, "damaged"),
        ({"detectors": ["a"]}, "detectors"),
    ],
)
def test_bad_files(change, message, tmp_path):
    content = json.loads((ROOT / "tests" / "data" / "calibration-1.json").read_text())
    (tmp_path / "c.json").write_text(json.dumps(content | change))
    with pytest.raises(ValueError, match=message):
        Calibration.load(tmp_path / "c.json")


def test_bad_data(counts):
    for known, tables, message in (
        (KNOWN[:2], counts[:2], "at least 3"),
        (KNOWN, counts[:5], "one array of counts per separation"),
        (KNOWN, counts[:, :10], "at least 20 shots"),
        (KNOWN[:3], [counts[0], counts[1], counts[2, :, :4]], r"counts\[2\]"),
        (KNOWN, np.ones((9, 50, 2)), "never change"),
    ):
        with pytest.raises(ValueError, match=message):
            Calibration(known, tables)


def test_a_version_2_file_opens():
    """As version 1, moved to -0.4, with 4 shots worth one, on a background of (0.1, -0.2)."""
    calibration = Calibration.load(ROOT / "tests" / "data" / "calibration-2.json")
    assert_close(calibration.sensitivity(-0.1), (0.25 / 0.04 + 1 / 0.01) / 4, 1e-4)
    readings = [0.1, -0.2] + 1.5 * np.array([0.9, 0.2])
    result = calibration.estimate(readings, shots=100, unknown=["brightness"])
    assert_close(list(result.parameters.values()), [-0.2, 1.5], 1e-9)


def test_it_fits_the_power(tmp_path):
    rng, known = np.random.default_rng(0), np.linspace(0.5, 1.1, 7)
    laser = symsr.Sources(5000, temporal_modes=np.inf)
    readout = symsr.Readout(gain=[1e-3, 5], bias=[0.3, -2], read_noise=3)
    sorter = symsr.Demultiplexer(modes=[(1, 0), (2, 0)], dark_counts=40, readout=readout)
    dark = symsr.simulate(0, dataclasses.replace(laser, brightness=0), sorter, 50_000, rng)
    counts = symsr.simulate(known, laser, sorter, 50_000, rng)
    Calibration(known, counts, background=dark).save(tmp_path / "c.json")
    calibration = Calibration.load(tmp_path / "c.json")
    for power in (0.6, 1.01):
        source = dataclasses.replace(laser, brightness=5000 * power)
        mean = symsr.moments(0.8, source, sorter).mean
        result = calibration.estimate(mean, 500, unknown=["brightness"])
        errors = np.sqrt(np.diag(result.covariance))
        assert np.all(abs(np.subtract([*result.parameters.values()], [0.8, power])) < errors / 2)
        matrix = 500 * symsr.moment_matrix(0.8, source, sorter, ["separation", "brightness"])
        assert_close(result.covariance * np.outer([1, 5000], [1, 5000]), np.linalg.inv(matrix), 0.1)
    with pytest.warns(symsr.EstimationWarning, match="does not explain"):
        fixed = calibration.estimate(mean, 50_000)
    assert abs(fixed.separation - 0.8) > 7 * fixed.standard_error

    for made, unknown, message in (
        (Calibration(known, counts[..., :1], background=dark[:, :1]), "brightness", "one detector"),
        (Calibration(known, counts), "brightness", "source off"),
        (calibration, "angle", "brightness only"),
    ):
        with pytest.raises(ValueError, match=message):
            made.estimate(mean[: made.n_detectors], 500, unknown=[unknown])


@pytest.mark.parametrize("size", [5, 40])
@pytest.mark.parametrize("flaw", [None, "constant", "duplicated"])
def test_the_inverse_is_the_pseudo_inverse(size, flaw):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(2, size, 3 * size))
    if flaw:
        rows[1, 0] = rows[1, 1] * (flaw == "duplicated")
    units = 10 ** rng.uniform(-6, 6, (size, 1))
    units[0] = units[1]
    plain, other = rows @ rows.mT, rng.normal(size=(2, size, size))
    other = other @ other.mT
    expected = np.linalg.pinv(plain, hermitian=True, rtol=1e-10) @ other
    inverse = Inverse(plain * units * units.T)
    assert inverse.rank.tolist() == [size, size - bool(flaw)]
    assert abs(inverse.times(other * units) * units - expected).max() < 1e-11 * abs(expected).max()
    assert_close(inverse.trace_with(other * units * units.T), np.einsum("nkk->n", expected), 1e-11)


def test_a_camera_with_few_frames_raises_no_false_alarm():
    sources = symsr.Sources(2000, angle=0.3, temporal_modes=np.inf)
    camera, known = symsr.Camera(16, dark_counts=0.5), np.linspace(0.2, 1, 5)
    calibration = Calibration(known, symsr.simulate(known, sources, camera, 520, 0))
    result = calibration.estimate(symsr.simulate(0.5, sources, camera, 1000, 1))
    assert abs(result.separation - 0.5) < 3 * result.standard_error < 0.03


def test_a_logged_setting_is_no_detector(counts):
    stage = np.broadcast_to(KNOWN[:, None, None], (len(KNOWN), 100, 1))
    with pytest.warns(symsr.EstimationWarning, match="column 3 .* no noise"):
        Calibration(KNOWN, np.concatenate([counts[:, :100, :2], stage], axis=2))
