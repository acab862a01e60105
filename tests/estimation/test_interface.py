"""The fit works for any forward model. These have no sources, and answers that are known."""

import re

import numpy as np
import pytest
from helpers import ROOT, assert_close
from scipy.stats import chi2, norm, poisson

from symsr._estimation.fit.conclusion import conclude
from symsr._estimation.fit.inference import Inference
from symsr._estimation.fit.interface import ForwardModel, Limits, Parameters
from symsr._estimation.fit.problem import Problem
from symsr._estimation.fit.search import search
from symsr._estimation.rows import Noise
from symsr._numeric.engine import ReadingTerms

BACKGROUND = 1e6  # so many counts are normal, with a standard deviation of 1000


class Counting(ForwardModel):
    """A signal of amplitude d and some direction, in counters with a background."""

    is_poisson = True

    def __init__(self, background, has_direction=False, unit=1.0):
        self.background, self.unit, count = background, unit, 1 + has_direction
        self.size, self.scale, self.resolution, self.zero = count, 20.0, 0.3, 1e-7
        limits = np.array([[1e-7, 1e3, 10, 4], [-np.inf, np.inf, 0.4, np.inf]])[:count]
        names, is_shape = ("signal", "direction")[:count], np.array([False, True])[:count]
        self.parameters = Parameters(
            names, np.zeros(count), np.full(count, np.inf), Limits(*limits.T), is_shape
        )

    def terms(self, values, slopes=None):
        d, direction = values[:, 0], values[:, -1] * (self.size - 1)
        along = self.unit * np.array([np.cos(direction), np.sin(direction)])[: self.size]
        across = d * self.unit * np.array([-np.sin(direction), np.cos(direction)])
        mean = self.background + d * along
        return ReadingTerms(mean, mean, [], [along, across][: self.size])

    def light(self, values):
        return self.terms(values).mean - self.background

    def simulate(self, values, shots, random):
        return random.poisson(shots * self.terms(values).mean.T) / shots

    def starts(self, data):
        starts = np.array([[1, 0.1], [1, 2.1], [1, 4.1]])[: 2 * self.size - 1, : self.size]
        return np.tile(starts, (len(data.means), 1, 1))


def inferred(model, counts):
    problem = Problem.of(model, 1)
    data = problem.data(np.array(counts, float), 1)
    return Inference(problem, data, search(problem, data))


@pytest.fixture(autouse=True)
def _as_the_estimator_does():
    with np.errstate(all="ignore"):
        yield


def test_a_normal_signal_far_from_zero():
    inference = inferred(Counting(BACKGROUND, True, 1000), [[BACKGROUND + 6000, BACKGROUND - 8000]])
    found = conclude(inference, inference, Noise.uniform(1), 1)
    assert_close(inference.values[0, 0], 10, 1e-6)
    assert_close(np.diag(found.covariance[0]), [1, 0.01], 0.01)
    assert_close(np.ravel(inference.intervals(0.95)[:2]), 10 + 1.96 * np.array([-1, 1]), 2e-3)


def test_the_test_of_the_null_allows_for_the_direction():
    """With it, the likelihood ratio has two degrees of freedom; without, half of one."""
    sigmas = np.array([1.0, 2.0, 2.5, 3.5])
    counts = BACKGROUND + 1000 * np.outer(sigmas, [1, 0])
    for size, expected in ((1, norm.sf(sigmas)), (2, chi2.sf(sigmas**2, 2))):
        inference = inferred(Counting(BACKGROUND, size == 2, 1000), counts[:, :size])
        found = np.array([inference.p_null(k) for k in range(4)])
        assert_close(found[:3], expected[:3], 0.35)
        assert 0.7 < found[3] / expected[3] < 5  # the extrapolated tail errs on the safe side
    # At 2.2 sigma in two dimensions p is 0.09, so the interval must reach zero.
    near = inferred(Counting(BACKGROUND, True, 1000), [[BACKGROUND + 2200, BACKGROUND]])
    assert near.intervals(0.95).low == 0


@pytest.mark.parametrize("background", [0.01, 0.5, 3.0])
def test_the_exact_coverage_of_a_count_over_a_background(background):
    seen, signal = np.arange(45), np.linspace(0, 15, 300)[:, None]
    low, high, closed, _ = inferred(Counting(background), seen[:, None]).intervals(0.95)
    chances = poisson.pmf(seen, background + signal)
    coverage = (chances * ((low <= signal) & (signal <= high))).sum(axis=1)
    assert closed.all() and coverage.min() > 0.925 and 0.95 < coverage.mean() < 0.97


def test_the_fit_names_nothing_of_the_setup():
    words = re.compile(r"\b(angle|imbalance|offset|jitter|camera|sorter|brightness|waist)", re.I)
    modules = sorted((ROOT / "symsr" / "_estimation" / "fit").glob("*.py"))
    assert modules and not [m.name for m in modules if words.search(m.read_text("utf-8"))]
