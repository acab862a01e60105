import dataclasses
import functools
import pickle
import warnings

import numpy as np
import pytest
from helpers import NOISY, SOURCES, assert_close, assert_close_in_norm
from scipy.stats import chi2, poisson

import symsr
from symsr import Camera, Demultiplexer, EstimationWarning, Sources

EQUAL = Sources(1.5, 0, 0.7)


def exact(d, sources, measurement, shots=10_000, **options):
    """The estimate from counts without any noise."""
    return symsr.estimate(
        symsr.moments(d, sources, measurement).mean, sources, measurement, shots, **options
    )


@pytest.mark.parametrize("d", [1e-4, 0.05, 0.9, 4.0])
@pytest.mark.parametrize(
    "measurement", [NOISY, Demultiplexer(), Camera(12), Demultiplexer(3, optics="airy")]
)
def test_exact_means_give_the_separation_back(d, measurement):
    result = exact(d, SOURCES, measurement, 10**14)
    assert_close(result.separation, d, 1e-8)
    assert_close(
        result.standard_error, (1e14 * symsr.sensitivity(d, SOURCES, measurement)) ** -0.5, 1e-6
    )
    assert_close(np.diff(result.interval(0.95)), 2 * 1.959964 * result.standard_error, 1e-2)
    assert_close_in_norm(result.coefficients, symsr.coefficients(d, SOURCES, measurement), 1e-6)
    assert result.p_value > 0.5 and not result.alternatives


def test_shots_or_their_means_in_any_unit():
    counts = symsr.simulate(0.5, SOURCES, NOISY, 3000, rng=0)
    result = symsr.estimate(counts, SOURCES, NOISY)
    metres = (
        dataclasses.replace(SOURCES, waist=1.3e-6),
        dataclasses.replace(NOISY, offset=(3e-8, -2e-8)),
    )
    again = pickle.loads(pickle.dumps(symsr.estimate(counts.mean(axis=0), *metres, shots=3000)))
    assert_close(again.interval(), 1e-6 * np.array(result.interval()), 1e-9)


@functools.cache
def interval_of_clicks(seen, design=None):
    """The interval for the expected number of photons in HG10, which has no background."""
    shots, sorter = 10**8, Demultiplexer(modes=[(0, 0), (1, 0)])
    result = symsr.estimate([2, seen / shots], Sources(1), sorter, shots, design=design)
    return shots * np.square(result.interval()) / 2


@pytest.mark.parametrize(
    ("seen", "published"), [(0, (0, 3.09)), (1, (0.05, 5.14)), (3, (0.82, 8.25))]
)
def test_a_few_photons_give_feldman_and_cousins_interval(seen, published):
    assert_close(interval_of_clicks(seen), published, 0.15)


@pytest.mark.slow
@pytest.mark.parametrize("design", [None, 1e-4])
def test_the_exact_coverage_with_a_few_photons(design):
    expected, seen = np.linspace(0.01, 8, 800)[:, None], np.arange(20)
    low, high = np.transpose([interval_of_clicks(n, design) for n in seen])
    coverage = (poisson.pmf(seen, expected) * ((low <= expected) & (expected <= high))).sum(axis=1)
    low, high = np.nan_to_num(chi2.ppf([[0.025], [0.975]], [2 * seen, 2 * seen + 2])) / 2
    central = (poisson.pmf(seen, expected) * ((low <= expected) & (expected <= high))).sum(axis=1)
    # Whole counts make any interval cover too often: this one about as much as the central one.
    assert coverage.min() > 0.94 and coverage.mean() < central.mean() + 0.003


def test_a_click_that_is_too_rare_to_be_simulated_keeps_its_chance():
    sorter = Demultiplexer(modes=[(0, 0), (1, 0)], dark_counts=1e-9, dark_statistics="poisson")
    result = symsr.estimate([2, 1e-4], Sources(1), sorter, 10**4)
    assert_close(result.p_single, 1e-5, 0.5)


@pytest.mark.parametrize("name", ["brightness", "angle", "imbalance", "offset", "waist", "jitter"])
def test_a_tiny_uncertainty_changes_nothing_near_zero(name):
    sorter = dataclasses.replace(NOISY, offset=(0, 0))
    rows = symsr.simulate(0.03, EQUAL, sorter, 1000, rng=13)
    fixed, tiny = (symsr.estimate(rows, EQUAL, sorter, uncertain=u) for u in (None, {name: 1e-9}))
    found, expected = ([one.standard_error, *one.interval()] for one in (tiny, fixed))
    assert_close(found, expected, 0.05)
    assert_close(tiny.p_value, fixed.p_value, 0.01)


@pytest.mark.parametrize("share", [1, 0.9, 0])
def test_counts_at_or_under_the_noise_floor_give_an_upper_limit(share):
    sorter = Demultiplexer(1, dark_counts=0.01)
    mean = symsr.moments(0, EQUAL, sorter).mean * [1, share, share, share] * (1 - 1e-9)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = symsr.estimate(mean, EQUAL, sorter, 10_000)
    assert len(caught) == (share == 0)
    low, high = result.interval()
    assert result.separation == low == 0 and result.is_upper_limit
    limit = symsr.min_resolvable_distance(EQUAL, sorter, 10_000)
    assert 0 < result.standard_error < high and limit < high < 3 * limit


@pytest.mark.parametrize("measurement", [NOISY, Demultiplexer(), Camera(6)])
def test_no_counts_at_all(measurement):
    with pytest.warns(EstimationWarning):
        result = symsr.estimate(np.zeros((500, measurement.n_detectors)), EQUAL, measurement)
        numbers = [result.standard_error, *result.interval(), *result.coefficients]
    assert result.separation == 0 and result.p_value < 1e-6 and np.isfinite(numbers).all()


@pytest.mark.parametrize("design", [0.3, 2.0])
@pytest.mark.parametrize("dark_counts", [0, 0.1])
def test_a_fixed_observable_does_not_hide_missing_light(design, dark_counts):
    sorter = Demultiplexer(1, dark_counts=dark_counts)
    for brightness in (0, 0.5):
        counts = symsr.simulate(0, Sources(brightness), sorter, 300, rng=0)
        with pytest.warns(EstimationWarning) as caught:
            result = symsr.estimate(counts, Sources(), sorter, design=design)
        assert any("does not explain" in str(one.message) for one in caught)
        assert brightness or result.separation == 0


def test_two_separations_that_fit_equally():
    sorter = Demultiplexer(modes=[(1, 0)])
    with pytest.warns(EstimationWarning, match="ambiguous"):
        result = exact(1.0, Sources(), sorter)
    assert_close(result.separation, 1, 1e-9)
    (other,) = result.alternatives
    assert other > 2
    assert_close(*symsr.moments([1, other], Sources(), sorter).mean, 1e-9)


def test_a_second_solution_beyond_the_modes_is_named():
    with pytest.warns(EstimationWarning, match="ambiguous"):
        assert_close(exact(4.6, Sources(), Demultiplexer(modes=[(1, 0)])).alternatives, [4.6], 1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_closed_shutter_is_no_wide_pair(seed):
    counts = np.random.default_rng(seed).poisson(0.5, (10, 9))
    setup = Sources(200, temporal_modes=np.inf), Demultiplexer(2, dark_counts=0.5)
    with pytest.raises(ValueError, match="no light"):
        symsr.estimate(counts, *setup, uncertain={"brightness": 10})
    for options in ({}, {"uncertain": {"brightness": 1e-9}}):
        with pytest.warns(EstimationWarning) as caught:
            result = symsr.estimate(counts, *setup, **options)
        assert any("does not explain" in str(one.message) for one in caught)
        assert result.separation == 0 and result.p_single > 0.4 and result.tolerances() == {}


def test_counts_above_the_top_of_the_curve():
    sorter = Demultiplexer(modes=[(1, 0)])
    with pytest.warns(EstimationWarning, match="does not explain"):
        result = symsr.estimate(
            1.2 * symsr.moments(2, Sources(), sorter).mean, Sources(), sorter, 10_000
        )
    assert_close(result.separation, 2, 1e-6)
    assert np.isfinite(result.standard_error)


@pytest.mark.parametrize("wrong", [{"brightness": 1.8}, {"angle": 0.3}])
def test_a_wrong_setup_warns(wrong):
    counts = symsr.simulate(0.8, SOURCES, NOISY, 10_000, rng=0)
    with pytest.warns(EstimationWarning, match="does not explain"):
        assert symsr.estimate(counts, dataclasses.replace(SOURCES, **wrong), NOISY).p_value < 1e-6


def test_counts_in_a_detector_that_should_be_dark_warn():
    counts = symsr.simulate(0.5, Sources(), Demultiplexer(1), 5000, rng=0)
    counts[:3, 1] = 1
    with pytest.warns(EstimationWarning, match="does not explain"):
        assert_close(symsr.estimate(counts, Sources(), Demultiplexer(1)).separation, 0.5, 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symsr.EstimationWarning")
def test_very_bright_sources_in_a_few_shots():
    sources, rng = Sources(1e8, 0.3, 0.7), np.random.default_rng(0)
    for _ in range(40):
        result = symsr.estimate(symsr.simulate(0.5, sources, Camera(8), 5, rng), sources, Camera(8))
        assert abs(result.separation - 0.5) < 0.02


def test_a_fixed_observable():
    counts = symsr.simulate(0.9, SOURCES, NOISY, 5000, rng=0)
    result = symsr.estimate(counts, SOURCES, NOISY, design=0.2)
    weights, model = (
        symsr.coefficients(0.2, SOURCES, NOISY),
        symsr.moments(result.separation, SOURCES, NOISY),
    )
    assert_close(result.coefficients, weights, 1e-14)
    assert_close(weights @ model.mean, weights @ counts.mean(axis=0), 1e-10)
    error = np.sqrt(weights @ model.covariance @ weights / 5000) / (weights @ model.derivative)
    assert_close(result.standard_error, error, 1e-10)
    assert error > symsr.estimate(counts, SOURCES, NOISY).standard_error


def test_tracking_a_changing_separation():
    truth = [0.3, 0.6, 1.2]
    counts = symsr.simulate(truth, SOURCES, NOISY, 4000, rng=1).reshape(-1, 9)[:-1000]
    results = symsr.track(counts, SOURCES, NOISY, 4000)
    assert [r.shots for r in results] == [4000, 4000, 3000]
    assert all(
        abs(r.separation - d) < 3 * r.standard_error for r, d in zip(results, truth, strict=True)
    )


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (np.ones((5, 8)), {}, r"shape \(shots, 9\)"),
        (np.ones(9), {}, "also give shots"),
        (np.ones((5, 9)), {"shots": 5}, "mean counts"),
        (np.ones((0, 9)), {}, "shape"),
        (-np.ones((5, 9)), {}, "Calibration"),
        (np.full((5, 9), np.nan), {}, "finite"),
        (np.ones(9), {"shots": 0}, "shots"),
        (np.ones((5, 9)), {"design": -1}, "design"),
        (np.ones((5, 9)), {"design": 1, "unknown": ["angle"]}, "not both"),
    ],
)
def test_bad_counts(counts, options, message):
    with pytest.raises(ValueError, match=message):
        symsr.estimate(counts, SOURCES, NOISY, **options)


def test_bad_setups_and_levels():
    with pytest.raises(ValueError, match="single setup"):
        symsr.estimate(np.ones((5, 9)), Sources([1, 2]), NOISY)
    with pytest.raises(ValueError, match="do not depend"):
        symsr.estimate(np.ones((5, 1)), Sources(), Demultiplexer(modes=[(0, 1)], dark_counts=1))
    with pytest.raises(ValueError, match="level"):
        exact(0.5, SOURCES, NOISY).interval(95)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symsr.EstimationWarning")
def test_windows_solved_together_are_estimated_as_they_are_alone():
    # From below the noise floor to far beyond the sorter's best range.
    d = np.repeat([0, 0.02, 0.1, 0.5, 2, 4], 4)
    for measurement in (NOISY, symsr.Demultiplexer(1), symsr.Camera(4)):
        counts = symsr.simulate(d, SOURCES, measurement, 300, rng=5)
        together = symsr.track(np.concatenate(counts), SOURCES, measurement, 300)
        for one, window in zip(together, counts, strict=True):
            alone = symsr.estimate(window, SOURCES, measurement)
            found, expected = (
                [r.separation, r.standard_error, r.p_value, *r.interval(0.9), *r.alternatives]
                for r in (one, alone)
            )
            assert_close(found, expected, 1e-9)
