"""A small, seeded part of benchmarks/survey.py, and proof that its checks can fail."""

import runpy

import numpy as np
import pytest
from helpers import ROOT
from scipy.stats import chi2

from symsr import Camera, Sources
from symsr._estimation.fit import belt, inference
from symsr._estimation.fit.interface import ForwardModel
from symsr._estimation.models.pair import PairModel

SURVEY = runpy.run_path(str(ROOT / "benchmarks" / "survey.py"))
outcome, failures = SURVEY["outcome"], SURVEY["failures"]


@pytest.mark.slow
@pytest.mark.parametrize("first", [1006, 1014])
def test_random_benches(first):
    assert failures([outcome(seed, trials=100) for seed in range(first, first + 8)]) == []


def turned_pair(_):
    """A bench on which a fit can stop at the pair that is turned by half a turn."""
    sources = Sources(20_000, 0.4, 0.6, temporal_modes=np.inf)
    camera = Camera(11, 7.5, 20, "poisson")
    rough = {"brightness": 1500.0, "angle": 0.4, "offset": np.array([0.1, 0.0])}
    return SURVEY["Bench"](1.0, sources, camera, 1, rough, {}, False, None)


def single_source(_):
    return turned_pair(_)._replace(d=0.0, sources=Sources(2000, 0, 0.6, temporal_modes=np.inf))


def always_turned(self, data):
    starts = RIGHT_STARTS(self, data)
    starts[..., 2] = 0.6 + np.pi
    return starts


def without_a_simulation(self, place, batch):
    return chi2.isf(np.linspace(0.001, 0.999, 400), 1) * (np.arange(400) < 200)


RIGHT_STARTS = PairModel.starts
FAULTS = {
    "missed the true solution": (
        turned_pair,
        {
            (PairModel, "starts"): always_turned,
            (PairModel, "further_starts"): ForwardModel.further_starts,
            (PairModel, "images"): ForwardModel.images,
        },
    ),
    "p_single <= 0.05": (single_source, {(belt.Belt, "_simulated"): without_a_simulation}),
    "covers": (turned_pair, {(inference, "chdtri"): lambda *_: 1.0}),
}


@pytest.mark.slow
@pytest.mark.parametrize("message", FAULTS)
def test_the_survey_finds_a_fault(message, monkeypatch):
    bench, patches = FAULTS[message]
    monkeypatch.setitem(outcome.__globals__, "accepted_bench", bench)
    assert not any(message in text for text in failures([outcome(0)]))
    for (owner, name), spoilt in patches.items():
        monkeypatch.setattr(owner, name, spoilt)
    assert any(message in text for text in failures([outcome(0)]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symsr.EstimationWarning")
def test_a_slow_start_is_not_given_up_for_a_poor_fit():
    rng = np.random.default_rng(5156)  # a wide pair on 16 modes, with its geometry unknown
    bench = SURVEY["random_bench"](rng)
    rows, truth = SURVEY["simulated"](bench, 100, rng)
    assert len(bench.rough) == 3 and SURVEY["missed"](SURVEY["fitted"](bench, rows), truth) <= 1
