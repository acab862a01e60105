"""Joint fits where they are weakest: no second source, and a setup that is slightly wrong."""

import signal
import sys
import warnings

import numpy as np
import pytest
from frames import DARK, WAIST, frames, image, setup
from helpers import assert_close
from scipy.optimize import brentq, minimize
from scipy.special import xlogy

import symsr
from symsr import EstimationWarning

FIVE = ["brightness", "angle", "imbalance", "offset"]
quietly = pytest.mark.filterwarnings("ignore::symsr.EstimationWarning")


def coverage(results, d):
    low, high = np.transpose([result.interval() for result in results])
    return np.mean((low <= d) & (d <= high))


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("unknown", [FIVE, ["brightness", "angle", "offset"]])
def test_one_source_is_not_taken_for_a_pair(unknown):
    results = symsr.track(frames(image(0), 3000), *setup(), 10, unknown=unknown)
    assert coverage(results, 0) > 0.92
    chances = np.array([result.p_single for result in results])
    assert 0.02 < np.mean(chances < 0.05) < 0.09 and 0.13 < np.mean(chances < 0.2) < 0.27


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(("d", "most"), [(0.25, 0.99), (2.5, 0.97)])
def test_intervals_cover_and_are_not_padded(d, most):
    results = symsr.track(frames(image(d), 10_000), *setup(), 10, unknown=FIVE[:2] + FIVE[3:])
    assert 0.93 <= coverage(results, d) <= most


@quietly
@pytest.mark.parametrize(
    "options",
    [
        {"unknown": ["brightness", "angle", "offset"]},
        {"unknown": ["brightness", "angle", "offset"], "uncertain": {"imbalance": 0.03}},
        {"unknown": ["brightness", "offset"], "signed": True},
    ],
)
def test_a_pair_is_not_mistaken_for_the_one_turned_by_half_a_turn(options):
    counts = frames(image(1.3, 15, 40_000, 0.4), 300, dark=100)
    results = symsr.track(counts, *setup(15, 40_000, 100, imbalance=0.4), 1, **options)
    assert coverage(results, 1.3) > 0.92
    angles = [one.parameters.get("angle", 0.6) + np.pi * (one.separation < 0) for one in results]
    assert np.mean(np.cos(np.subtract(angles, 0.6)) > 0) > 0.98


@pytest.mark.slow
@quietly
def test_the_tail_of_p_single_under_slow_jitter():
    sources = symsr.Sources(1000, 0, 0.5, temporal_modes=np.inf)
    sorter = symsr.Demultiplexer(1, jitter=0.05, dark_counts=0.1)
    rows = symsr.simulate(0, sources, sorter, 3000, rng=2)
    chances = [one.p_single for one in symsr.track(rows, sources, sorter, 1, unknown=FIVE[:1])]
    assert min(chances) > 1e-5 and np.sum(np.less(chances, 1e-3)) <= 8
    assert 0.03 < np.mean(np.less(chances, 0.05)) < 0.07


@quietly
@pytest.mark.parametrize("imbalance", [0.9, -0.98, 1])
@pytest.mark.parametrize("unknown", [[], ["offset"]])
def test_an_uncertain_imbalance_near_one(imbalance, unknown):
    options = {"uncertain": {"imbalance": 0.05}, "unknown": unknown}
    result = symsr.estimate(frames(image(0), 20), *setup(imbalance=imbalance), **options)
    low, high = result.interval()
    # With the offset free, the bright source stays where it is and the companion can vanish.
    assert low == 0 and (high < 0.2 if not unknown else high > 1)


@pytest.mark.parametrize("name", ["brightness", "angle", "offset", "waist", "dark_counts"])
@quietly
def test_a_huge_uncertainty_is_an_unknown(name):
    counts = frames(image(0.4), 10, seed=3)
    unknown = symsr.estimate(counts, *setup(), unknown=[name])
    huge = symsr.estimate(counts, *setup(), uncertain={name: 1e9})
    found, expected = ([one.standard_error, *one.interval()] for one in (huge, unknown))
    assert_close(found, expected, 0.05)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(("unknown", "least"), [([], 0.01), (["angle", "offset"], 0.025)])
def test_a_frame_too_large_to_simulate_keeps_its_levels(unknown, least, monkeypatch):
    monkeypatch.setattr("symsr._estimation.models.pair._MOST_WORK", 100)
    monkeypatch.setattr("symsr._estimation.models.pair.draw_means", None)
    results = symsr.track(frames(image(0), 1500), *setup(), 1, unknown=unknown)
    assert coverage(results, 0) > 0.935
    assert least < np.mean([result.p_single < 0.05 for result in results]) < 0.065


def test_a_faint_companion_could_hide_anywhere():
    with pytest.warns(EstimationWarning, match="faint companion could hide") as caught:
        result = symsr.estimate(frames(image(0), 10), *setup(), unknown=FIVE)
        assert result.is_upper_limit and result.interval()[0] == 0 and result.p_single > 0.05
    assert result.tolerances() == {} and "spans the whole range" in str(caught[-1].message)


def test_the_fit_and_its_interval_are_those_of_the_poisson_likelihood():
    frame = frames(image(2.5, imbalance=0.4, centre=(0.3, -0.2)), 1)

    def deviance(d, rest):
        photons, angle, imbalance, *centre = rest
        mean = image(d, 11, 1000 * photons, imbalance, angle, centre) + DARK
        return 2 * np.sum(xlogy(frame, frame / mean) - frame + mean)

    def profile(d):
        return minimize(lambda rest: deviance(d, rest), [2, 0.6, 0.4, 0.3, -0.2], tol=1e-9).fun

    best = minimize(lambda x: deviance(x[0], x[1:]), [2.5, 2, 0.6, 0.4, 0.3, -0.2], tol=1e-9)
    ends = [brentq(lambda d: profile(d) - best.fun - 3.8415, best.x[0], far) for far in (2, 3.2)]
    result = symsr.estimate(frame, *setup(), unknown=FIVE)
    assert abs(result.separation - best.x[0]) < 0.005 * result.standard_error
    assert_close(result.interval(), ends, 1e-4)
    assert result.p_single < 1e-10


def test_a_pair_far_off_centre_is_found():
    counts = frames(image(3, 64, 5000, 0.3, 2.0, centre=(15, -9)), 1)
    result = symsr.estimate(counts, *setup(64), unknown=FIVE)
    assert abs(result.separation - 3) < 3 * result.standard_error < 0.4
    assert_close([result.parameters[k] for k in ("offset_x", "offset_y")], [-15, 9], 0.02)


def test_a_wrong_waist_and_wrong_dark_counts_are_fitted():
    mean = image(1.2, waist=1.03 * WAIST) + 7
    given = setup(dark=300)
    result = symsr.estimate(mean, *given, 10**6, unknown=["waist", "dark_counts"])
    assert_close(list(result.parameters.values()), [1.2, 1.03 * WAIST, 7], 1e-5)


@pytest.mark.slow
@quietly
def test_an_uncertain_waist_enters_the_error_and_the_interval():
    rng, results = np.random.default_rng(1), {"exact": [], "uncertain": []}
    for seed in range(60):
        counts = frames(image(2.0, waist=WAIST + rng.normal(0, 0.02)), 400, seed).mean(axis=0)
        results["exact"].append(symsr.estimate(counts, *setup(), 400))
        results["uncertain"].append(
            symsr.estimate(counts, *setup(), 400, uncertain={"waist": 0.02})
        )
    assert coverage(results["exact"], 2.0) < 0.7 < 0.88 < coverage(results["uncertain"], 2.0)


def test_an_uncertain_number_is_one_more_measurement():
    # A sorter sees only d/w, so the waist's relative error adds to that of the separation.
    sources, sorter = symsr.Sources(waist=300), symsr.Demultiplexer(1, dark_counts=0.003)
    mean = symsr.moments(150, sources, sorter).mean
    exact = symsr.estimate(mean, sources, sorter, 10**5)
    result = symsr.estimate(mean, sources, sorter, 10**5, uncertain={"waist": 3})
    assert_close(result.standard_error, np.hypot(exact.standard_error, 1.5), 1e-4)
    assert_close(np.ptp(result.interval()), 2 * 1.96 * result.standard_error, 2e-3)
    assert_close(exact.tolerances()["waist"], 2 * exact.standard_error, 0.02)
    assert "waist" not in result.tolerances()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uncertain": {"waist": -1}}, "deviation of waist"),
        ({"uncertain": {"waist": np.nan}}, "deviation of waist"),
        ({"uncertain": ["waist"]}, "for each name"),
        ({"uncertain": {"separation": 1}}, "it is what is estimated"),
        ({"uncertain": {"offset": 1}, "unknown": ["offset_x"]}, "both unknown and uncertain"),
        ({"uncertain": {"waist": 1}, "design": 1}, "design or uncertain"),
    ],
)
def test_bad_uncertainties_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        symsr.estimate(frames(image(2), 5), *setup(), **options)


@quietly
@pytest.mark.parametrize("unknown", [[], ["brightness", "offset"]])
def test_each_tolerance_moves_the_estimate_by_one_standard_error(unknown):
    def estimate(dark=DARK, **changes):
        mean = image(2.0, **{"imbalance": 0.3} | changes) + dark
        return symsr.estimate(mean, *setup(imbalance=0.3), 10**5, unknown=unknown)

    result = estimate()
    given = {"waist": WAIST, "imbalance": 0.3, "angle": 0.6}
    for name, value in (given | {"dark_counts": DARK}).items():
        size, key = result.tolerances()[name], name.removesuffix("_counts")
        moved = [estimate(**{key: value + side * size}).separation for side in (1, -1)]
        assert_close(abs(np.subtract(moved, 2.0)).max(), result.standard_error, 0.03)
    assert result.tolerances().keys().isdisjoint(result.parameters)


@pytest.mark.parametrize("flicker", [0, 0.1])
def test_flicker_does_not_hide_a_wrong_waist(flicker):
    counts = frames(image(1.2, waist=1.05 * WAIST), 200, flicker=flicker)
    with pytest.warns(EstimationWarning) as caught:
        result = symsr.estimate(counts, *setup(), unknown=FIVE[:2] + FIVE[3:])
    assert result.p_value < 1e-20
    texts = " ".join(str(warning.message) for warning in caught)
    assert "does not explain" in texts and ("flickers" in texts) == bool(flicker)
    assert "error bar follows them" not in texts


def test_flicker_alone_is_no_misfit():
    with pytest.warns(EstimationWarning, match="flickers"):
        result = symsr.estimate(frames(image(2), 200, flicker=0.1), *setup(), unknown=FIVE[:2])
    assert result.p_value > 0.01


@pytest.mark.parametrize("unknown", [[], FIVE[:2]])
def test_track_tests_the_misfit_that_its_windows_share(unknown):
    symsr.track(frames(image(2.5), 200), *setup(), 1, unknown=unknown)
    with pytest.warns(EstimationWarning, match="200 windows taken together") as caught:
        symsr.track(frames(image(2.5), 200, dark=DARK + 0.7), *setup(), 1, unknown=unknown)
    assert len(caught) == 1


def test_counts_per_second_of_thermal_light_cover():
    sources, sorter = symsr.Sources(15), symsr.Demultiplexer(modes=[(0, 0), (1, 0)])
    rates = 20 * symsr.simulate(0.1, sources, sorter, 100 * 400, rng=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = symsr.track(rates, symsr.Sources(300), sorter, 100)
    assert "gain" in str(caught[0].message)
    assert coverage(results, 0.1) > 0.93


def test_p_single_with_nothing_unknown_keeps_its_level():
    chances = [one.p_single for one in symsr.track(frames(image(0), 1000), *setup(), 1)]
    assert 0.035 < np.mean(np.less(chances, 0.05)) < 0.065
    assert symsr.estimate(frames(image(2), 1), *setup()).p_single < 1e-10


@pytest.mark.skipif(sys.platform == "win32", reason="it needs an interval timer")
def test_a_signal_stops_a_long_call():
    def interrupt(*_):
        raise KeyboardInterrupt

    # Uninterrupted, this would take a quarter of an hour.
    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            symsr.sensitivity(np.linspace(0.1, 1, 16_000), symsr.Sources(), symsr.Camera(4096))
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@pytest.mark.slow
def test_an_ideal_sorter_cannot_tell_a_pair_from_a_displaced_source():
    sources, sorter = symsr.Sources(angle=0.7), symsr.Demultiplexer(2)
    counts = symsr.simulate(1.4, sources, sorter, 20_000, rng=0)
    with pytest.warns(EstimationWarning) as caught:
        result = symsr.estimate(counts, sources, sorter, unknown=["offset"])
    assert any("a single source fits" in str(warning.message) for warning in caught)
    assert result.interval()[0] == 0 and result.interval()[1] > 1.4 and result.p_single > 0.05


@quietly
def test_a_tolerance_that_acts_through_the_unknowns():
    # The fitted offset takes up the first order of an imbalance, and the pair then looks closer.
    def estimate(imbalance):
        mean = image(1.5, imbalance=imbalance) + DARK
        return symsr.estimate(mean, *setup(), 10, unknown=["brightness", "angle", "offset"])

    result = estimate(0)
    shift = result.separation - estimate(result.tolerances()["imbalance"]).separation
    assert_close(shift, result.standard_error, 0.03)


def test_an_uncertain_number_that_the_counts_contradict():
    with pytest.warns(EstimationWarning, match="the counts put brightness at 978"):
        symsr.estimate(image(1.5) + DARK, *setup(photons=1800), 10, uncertain={"brightness": 15})
