"""Pointing jitter and dead time, against dense evaluations, mpmath and sampling."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    BENCH,
    NOISY,
    SOURCES,
    assert_close,
    assert_close_in_norm,
    bench_setup,
    by_definition,
    on_both_routes,
)
from scipy.stats import skew

import symsr
from symsr import Camera, Demultiplexer, EstimationWarning, Readout, Sources, precise
from symsr._estimation.simulate import draw_means
from symsr._numeric import engine
from symsr.generated.jitter import M_jit

LASER = Sources(1000, temporal_modes=np.inf)
TWO = Demultiplexer(modes=[(0, 0), (1, 0)])


@pytest.mark.parametrize("case", BENCH["optics"])
@on_both_routes
def test_against_a_dense_evaluation(case):
    found = symsr.sensitivity(*bench_setup(case), unknown=case["unknown"])
    assert_close(found, case["sensitivity"], 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "sources", "measurement", "unknown"),
    [
        (1e-7, Sources(1e4, 0, 0.4), replace(TWO, jitter=0.03), []),
        (0.3, LASER, replace(TWO, jitter=0.02, readout=Readout(3, 1, 2, 1.3, [1e-4, 1e-3])), []),
        (0.6, SOURCES, Demultiplexer(1, dark_counts=0.01), ["jitter", "brightness"]),
        (0.6, LASER, Demultiplexer(1, jitter=0.04, jitter_draws=np.inf), ["jitter"]),
    ],
)
def test_against_mpmath(d, sources, measurement, unknown):
    for quantity in ("sensitivity", "coefficients"):
        values = getattr(symsr, quantity)(d, sources, measurement, unknown=unknown)
        options = {
            "quantity": quantity,
            "unknown": unknown,
            "tolerance": 1e-9 if unknown else 1e-10,
        }
        assert precise.compare(values, d, sources, measurement, **options)


@pytest.mark.parametrize("measurement", [NOISY, Demultiplexer(3), Camera(3, 4.0)])
def test_half_a_waist_of_jitter_against_the_trapezoid_rule(measurement):
    z = np.arange(-8, 8.1, 0.25)
    weights = np.outer(*[np.exp(-(z**2) / 2)] * 2).ravel() / (32 * np.pi)
    jitter = SOURCES.waist / 2
    offsets = measurement.offset + jitter * np.stack(np.meshgrid(z, z), -1).reshape(-1, 2)
    each = symsr.moments(0.7, SOURCES, replace(measurement, offset=offsets))
    covariance = np.tensordot(weights, each.covariance, 1) + np.cov(
        each.mean.T, aweights=weights, ddof=0
    )
    slope, shaken = weights @ each.derivative, replace(measurement, jitter=jitter)
    assert_close(
        symsr.sensitivity(0.7, SOURCES, shaken), slope @ np.linalg.solve(covariance, slope), 1e-10
    )
    assert_close_in_norm(symsr.moments(0.7, SOURCES, shaken).covariance, covariance, 1e-10)


def test_the_slope_for_the_jitter_and_a_sweep_over_it():
    step, sorter = 1e-4, replace(NOISY, jitter=0.1)
    means = symsr.moments(0.5, SOURCES, replace(sorter, jitter=[0.1 - step, 0.1 + step, 0])).mean
    slope = (means[1] - means[0]) / (2 * step)
    expected = slope @ np.linalg.solve(symsr.moments(0.5, SOURCES, sorter).covariance, slope)
    assert_close(symsr.moment_matrix(0.5, SOURCES, sorter, ["jitter"])[0, 0], expected, 1e-6)
    assert_close(means[2], by_definition(0.5, SOURCES, NOISY)[0], 1e-12)


@pytest.mark.parametrize("measurement", [NOISY, Camera(3, offset=(0.1, 0), optics="airy")])
@pytest.mark.parametrize("unknown", [[], ["jitter"]])
def test_zero_separation_is_the_limit(measurement, unknown):
    shaken = replace(measurement, jitter=0.05)
    assert_close(*symsr.sensitivity([0, 1e-10], SOURCES, shaken, unknown=unknown), 1e-6)


def test_jitter_brings_rayleighs_curse_back():
    d, sources = np.array([1e-5, 1e-4, 1e-3]), Sources(1.5, 0.4, 0.7)
    found = symsr.sensitivity(d, sources, Demultiplexer(jitter=1e-4))
    assert_close(found, M_jit(d, 1.5, 0.7, 1, 1e-4), 1e-5)
    shaken = Sources(angle=0.7), Demultiplexer(1, jitter=0.02)
    assert symsr.sensitivity(0, *shaken) == 0
    assert_close_in_norm(*symsr.coefficients([0, 1e-9], *shaken), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sources", "measurement"),
    [
        (
            Sources(20, 0.3, 0.5, temporal_modes=6),
            Demultiplexer(1, dark_counts=0.5, jitter=0.2, jitter_draws=3),
        ),
        (LASER, Camera(2, 3.0, jitter=0.1, readout=Readout(2, 5, 1, 1.2, 3e-4))),
        (LASER, replace(TWO, jitter=0.2, jitter_draws=np.inf)),
    ],
)
def test_samples_have_the_predicted_moments(sources, measurement):
    shots, expected = 100_000, symsr.moments(0.5, sources, measurement)
    rows = symsr.simulate(0.5, sources, measurement, shots, rng=0)
    errors = np.sqrt(np.diag(expected.covariance))
    assert abs((rows.mean(axis=0) - expected.mean) / errors).max() < 4 / shots**0.5
    assert abs((np.cov(rows.T) - expected.covariance) / np.outer(errors, errors)).max() < 0.03


@pytest.mark.parametrize("shots", [1, 8, 500])
def test_means_are_drawn_with_the_skewness_of_slow_jitter(shots):
    """HG10 sees the square of the pointing error, so its mean light is a chi-square variable."""
    sorter, bright = Demultiplexer(modes=[(1, 0)], jitter=0.01), replace(LASER, brightness=5e8)
    points = engine.Points.of(np.zeros(10_000), bright, sorter)
    means = draw_means(points, shots, np.random.default_rng(0))[:, 0]
    assert_close([means.mean(), means.std()], [1e5, 1e5 * (2 / shots) ** 0.5], 0.05)
    # Of many shots only 64 are drawn, which errs towards a heavier tail.
    assert_close(skew(means), (8 / min(shots, 64)) ** 0.5, 0.15)


@pytest.mark.slow
def test_a_counter_followed_click_by_click():
    rate, dead, shots, rng = 200, 0.004, 20_000, np.random.default_rng(1)
    clicks, blind_until = np.zeros(shots, int), 0.0
    for time in np.sort(rng.uniform(0, shots, rng.poisson(rate * shots))).tolist():
        if time >= blind_until:
            clicks[int(time)] += 1
            blind_until = time + dead
    setup = (
        0.0,
        replace(LASER, brightness=rate / 2),
        Demultiplexer(0, readout=Readout(dead_time=dead)),
    )
    drawn, expected = symsr.simulate(*setup, shots, rng=0)[:, 0], symsr.moments(*setup)
    assert_close([clicks.mean(), drawn.mean()], expected.mean[0], 1.5e-3)  # four standard errors
    assert_close([clicks.var(), drawn.var()], expected.covariance[0, 0], 0.03)
    shares = [np.searchsorted(np.sort(one), range(90, 130)) / shots for one in (clicks, drawn)]
    assert abs(shares[0] - shares[1]).max() < 0.016  # Kolmogorov and Smirnov's 1% limit


@pytest.mark.parametrize(
    ("sorter", "name"),
    [
        (replace(TWO, jitter=0.02), "jitter"),
        (replace(TWO, readout=Readout(dead_time=2.2e-5)), "dead_time"),
    ],
)
@pytest.mark.parametrize("unknown", [[], ["brightness"]])
def test_a_declared_fault_is_covered_and_its_tolerance_is_reported(sorter, name, unknown):
    rows = symsr.simulate(0.3, LASER, sorter, 300 * 200, rng=0)
    results = symsr.track(rows, LASER, sorter, 200, unknown=unknown)
    low, high = np.transpose([one.interval() for one in results])
    assert 0.92 < np.mean((low < 0.3) & (high > 0.3)) < 0.98
    # Undeclared, a fault of the size of its tolerance moves the estimate by one standard error.
    exact = symsr.estimate(symsr.moments(0.3, LASER, TWO).mean, LASER, TWO, 1000, unknown=unknown)
    size = exact.tolerances()[name]
    faulty = (
        replace(TWO, jitter=size)
        if name == "jitter"
        else replace(TWO, readout=Readout(dead_time=size))
    )
    with pytest.warns() if name == "dead_time" and not unknown else contextlib.nullcontext():
        found = symsr.estimate(
            symsr.moments(0.3, LASER, faulty).mean, LASER, TWO, 1000, unknown=unknown
        )
    assert_close(abs(found.separation - 0.3), exact.standard_error, 0.03)


@pytest.mark.parametrize("truth", [0, 0.05])
def test_jitter_is_fitted(truth):
    sorter = Demultiplexer(1, dark_counts=0.5)
    rows = symsr.simulate(0.3, LASER, replace(sorter, jitter=truth), 2000, rng=0)
    result = symsr.estimate(rows, LASER, sorter, unknown=["jitter"])
    assert abs(result.separation - 0.3) < 3 * result.standard_error < 0.004
    assert abs(result.parameters["jitter"] - truth) < 0.005 and result.interval()[0] > 0.29
    result = symsr.estimate(rows, LASER, replace(sorter, jitter=truth), uncertain={"jitter": 0.01})
    assert abs(result.separation - 0.3) < 3 * result.standard_error < 0.004


@pytest.mark.parametrize(("measurement", "d"), [(Demultiplexer(1), 0.3), (Camera(6), 1.5)])
def test_a_warning_about_scatter_names_jitter(measurement, d):
    rows = symsr.simulate(d, LASER, replace(measurement, jitter=0.06), 2000, rng=0)
    with pytest.warns(EstimationWarning) as caught:
        symsr.estimate(rows, LASER, measurement)
    assert "Pointing jitter" in str(caught[0].message)
    noisy = replace(measurement, readout=Readout(excess_noise=1.5))
    with pytest.warns(EstimationWarning) as caught:
        symsr.estimate(symsr.simulate(d, LASER, noisy, 2000, rng=0).round(), LASER, measurement)
    assert "jitter" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: Camera(jitter=-1), "jitter"),
        (
            lambda: symsr.sensitivity(1, SOURCES, Camera(jitter_draws=2), unknown=["jitter"]),
            "above temporal",
        ),
        (
            lambda: symsr.estimate([900, 50], LASER, TWO, 9, unknown=["jitter", "brightness"]),
            "confounded",
        ),
        (
            lambda: symsr.estimate(
                [[900, 5]], LASER, replace(TWO, readout=Readout(dead_time=0.01))
            ),
            "more clicks",
        ),
        (lambda: Camera(jitter_draws=0.5), "jitter_draws"),
        (lambda: Readout(dead_time=22), "dead_time"),
        (lambda: symsr.sensitivity(1, SOURCES, Camera(jitter=30)), "same unit as the waist"),
        (
            lambda: symsr.sensitivity(1, SOURCES, Camera(jitter=0.1, jitter_draws=2)),
            "above temporal_modes",
        ),
        (
            lambda: symsr.simulate(1, SOURCES, replace(TWO, readout=Readout(dead_time=1e-5)), 5),
            "needs Poisson light",
        ),
        (
            lambda: symsr.symbolic.sensitivity(1, SOURCES, replace(TWO, jitter=0.1)),
            "jitter has no formula",
        ),
        (
            lambda: symsr.symbolic.sensitivity(1, SOURCES, TWO, unknown=["jitter"]),
            "not take jitter",
        ),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()
