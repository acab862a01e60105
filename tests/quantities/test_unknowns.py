"""Several unknown parameters."""

import dataclasses
import functools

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
    hermite_gauss,
    on_both_routes,
    photons,
    positions,
    slope,
)

import symsr
from symsr import Camera, Demultiplexer, Sources, precise
from symsr._setups.parameters import PARAMETERS, Parameter, Slope

NAMES = ["separation", "angle", "brightness", "imbalance", "offset_x", "offset_y"]
EVERY_NAME = [*NAMES, "waist", "dark_counts"]
MEASUREMENTS = [
    NOISY,
    Camera(5, dark_counts=0.01, offset=(0.2, 0.1)),
    Demultiplexer(3, offset=(0.1, 0.3), optics="airy"),
]


def moved(name, step, d, sources, measurement):
    if name == "separation":
        return d + step, sources, measurement
    if name.startswith("offset"):
        offset = np.add(measurement.offset, (step, 0) if name == "offset_x" else (0, step))
        return d, sources, dataclasses.replace(measurement, offset=offset)
    if name == "dark_counts":
        return (
            d,
            sources,
            dataclasses.replace(measurement, dark_counts=measurement.dark_counts + step),
        )
    if name == "waist" and isinstance(measurement, Camera):
        measurement = dataclasses.replace(measurement, side=measurement.side or 6 * sources.waist)
    return d, dataclasses.replace(sources, **{name: getattr(sources, name) + step}), measurement


def slopes(function, *setup, names=NAMES):
    return np.array(
        [slope(lambda step, name=name: function(*moved(name, step, *setup)), 0) for name in names]
    )


def assert_same_matrix(found, expected, tolerance):
    scale = np.sqrt(np.diag(expected))
    assert abs((found - expected) / scale / scale[:, None]).max() < tolerance


@pytest.mark.parametrize("d", [0.1, 2.0])
@pytest.mark.parametrize("measurement", MEASUREMENTS[:2])
@on_both_routes
def test_moment_matrix_against_the_definition(d, measurement):
    jacobian = slopes(lambda *s: by_definition(*s)[0], d, SOURCES, measurement, names=EVERY_NAME)
    expected = jacobian @ np.linalg.solve(by_definition(d, SOURCES, measurement)[1], jacobian.T)
    assert_same_matrix(symsr.moment_matrix(d, SOURCES, measurement, EVERY_NAME), expected, 1e-8)


def test_a_faint_camera_reaches_the_poisson_fisher_matrix():
    sources, x = Sources(1e-3, 0.4, 0.7), np.arange(-5, 5, 1 / 16)

    def image(d, sources, camera):
        places = positions(d, sources, np.array(camera.offset))
        spots = [
            np.outer(hermite_gauss(0, x - a, 1), hermite_gauss(0, x - b, 1)) ** 2 for a, b in places
        ]
        return np.tensordot(photons(sources), spots, 1).ravel()

    # The step must stay below the brightness.
    jacobian = np.array(
        [slope(lambda s, n=n: image(*moved(n, s, 0.9, sources, Camera())), 0, 1e-4) for n in NAMES]
    )
    fisher = (jacobian / image(0.9, sources, Camera())) @ jacobian.T / 16**2
    assert_same_matrix(symsr.moment_matrix(0.9, sources, Camera(400, 10), NAMES), fisher, 3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("measurement", MEASUREMENTS)
@pytest.mark.parametrize(
    "unknown",
    [["brightness"], ["offset"], ["angle", "imbalance"], NAMES[1:], ["waist", "dark_counts"]],
)
def test_sensitivity_is_the_schur_complement(measurement, unknown):
    setup = (0.8, SOURCES, measurement)
    matrix = precise.moment_matrix(*setup, ["separation", *unknown], 20).astype(float)
    assert_same_matrix(symsr.moment_matrix(*setup, ["separation", *unknown]), matrix, 1e-13)
    assert_close(symsr.sensitivity(*setup, unknown=unknown), 1 / np.linalg.inv(matrix)[0, 0], 1e-10)
    for quantity in ("sensitivity", "coefficients"):
        values = getattr(symsr, quantity)(*setup, unknown=unknown)
        assert precise.compare(values, *setup, quantity=quantity, unknown=unknown, tolerance=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("measurement", [NOISY, Demultiplexer(), Camera(4)])
@pytest.mark.parametrize("unknown", [["brightness", "angle"], ["offset"], ["dark_counts"]])
def test_tiny_separations(measurement, unknown):
    d = [0, 1e-100, 1e-9]
    values = symsr.sensitivity(d, SOURCES, measurement, unknown=unknown)
    assert precise.compare(values, d, SOURCES, measurement, unknown=unknown, tolerance=1e-11)


def test_lost_digits_are_announced():
    with pytest.warns(RuntimeWarning, match="correct digits"):
        symsr.sensitivity(1e-8, SOURCES, NOISY, unknown=["imbalance", "offset"])


def test_the_observable_ignores_the_unknowns():
    weights = symsr.coefficients(0.8, SOURCES, NOISY, unknown=NAMES[1:])
    jacobian = slopes(lambda *setup: symsr.moments(*setup).mean, 0.8, SOURCES, NOISY)
    assert abs(jacobian[1:] @ weights).max() < 1e-8 * (jacobian[0] @ weights)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sorter", "name"),
    [
        (Demultiplexer(), "imbalance"),
        (Demultiplexer(0), "angle"),
        (Demultiplexer(modes=[(0, 0), (2, 0)], optics="airy"), "angle"),
    ],
)
def test_a_parameter_that_changes_nothing_does_no_harm(sorter, name):
    d = [0.3, 1.1]
    known = symsr.sensitivity(d, SOURCES, sorter)
    assert_close(symsr.sensitivity(d, SOURCES, sorter, unknown=[name]), known, 1e-13)
    assert_close(
        precise.sensitivity(d, SOURCES, sorter, 17, unknown=[name]).astype(float), known, 1e-13
    )
    counts = symsr.simulate(0.6, SOURCES, sorter, 20_000, rng=0)
    joint, alone = (
        symsr.estimate(counts, SOURCES, sorter, unknown=[name]),
        symsr.estimate(counts, SOURCES, sorter),
    )
    assert_close(
        [joint.separation, joint.standard_error], [alone.separation, alone.standard_error], 1e-4
    )
    assert joint.parameters[name] == getattr(SOURCES, name) and joint.covariance[1, 1] == np.inf


def test_a_confounded_separation():
    sorter, unknown = Demultiplexer(modes=[(1, 0)]), ["imbalance", "brightness"]
    assert symsr.sensitivity(0.5, SOURCES, sorter, unknown=unknown) == 0
    assert precise.sensitivity(0.5, SOURCES, sorter, unknown=unknown) == 0
    assert symsr.min_resolvable_distance(SOURCES, sorter, 1e6, unknown=unknown) == np.inf
    with pytest.raises(ValueError, match="confounded with brightness in"):
        symsr.estimate(
            symsr.simulate(0.5, SOURCES, sorter, 1000, rng=0), SOURCES, sorter, unknown=unknown
        )


@pytest.mark.parametrize("measurement", [NOISY, Camera(8, offset=(0.2, -0.1))])
def test_the_joint_fit_finds_the_truth_from_rough_values(measurement):
    mean = symsr.moments(1.1, SOURCES, measurement).mean
    start = Sources(4, 0.1, 0.4, SOURCES.waist), dataclasses.replace(measurement, offset=(0, 0))
    result = symsr.estimate(mean, *start, shots=10**10, unknown=NAMES[1:])
    assert list(result.parameters) == NAMES
    assert_close_in_norm(
        list(result.parameters.values()), [1.1, 0.7, 1.5, 0.4, *measurement.offset], 1e-6
    )
    expected = np.linalg.inv(1e10 * symsr.moment_matrix(1.1, SOURCES, measurement, NAMES))
    assert_same_matrix(result.covariance, expected, 1e-4)


def test_a_start_on_a_symmetry_does_not_stick():
    mean = symsr.moments(0.6, Sources(angle=0.5), Demultiplexer()).mean
    result = symsr.estimate(mean, Sources(angle=0), Demultiplexer(), 10**8, unknown=["angle"])
    assert_close(list(result.parameters.values()), [0.6, 0.5], 1e-6)


def test_a_joint_fit_under_the_noise_floor():
    sorter = Demultiplexer(1, dark_counts=0.01)
    mean = symsr.moments(0, Sources(2, 0, 0.7), sorter).mean * [1, 0.95, 0.95, 1]
    result = symsr.estimate(mean, Sources(1, 0, 0.7), sorter, 10_000, unknown=["brightness"])
    assert result.separation == 0 and 0 < result.standard_error < result.interval()[1] < 0.2
    assert_close(result.parameters["brightness"], 2, 1e-3)


@on_both_routes
def test_the_offset_of_a_single_source_far_from_the_axis():
    # The absent source would dominate these modes, and must not leave its rounding behind.
    setup = 8.0, symsr.Sources(100, 1, 0.4), symsr.Demultiplexer(1, offset=(2.5, 0))
    found = symsr.sensitivity(*setup, unknown=["offset_y"])
    assert_close(found, float(symsr.precise.sensitivity(*setup, unknown=["offset_y"])), 1e-6)


@on_both_routes
def test_a_slope_that_vanishes_by_symmetry_costs_nothing():
    setup = 1.0, symsr.Sources(1.5, 0, 0.4), symsr.Camera(1)
    assert_close(symsr.sensitivity(*setup, unknown=["offset"]), symsr.sensitivity(*setup), 1e-9)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: symsr.sensitivity(0.5, SOURCES, NOISY, unknown=["focus"]),
        lambda: symsr.moment_matrix(0.5, SOURCES, symsr.Camera(4), ["focus"]),
        lambda: symsr.quantum_fisher_information(0.5, SOURCES, unknown=["focus"]),
        lambda: symsr.quantum_fisher_matrix(0.5, SOURCES, ["focus"]),
        lambda: symsr.optimal_sorter(0.5, SOURCES, unknown=["focus"]),
        lambda: symsr.precise.sensitivity(0.5, SOURCES, NOISY, unknown=["focus"]),
        lambda: symsr.precise.moment_matrix(0.5, SOURCES, symsr.Camera(2), ["focus"]),
        lambda: symsr.precise.quantum_fisher_information(0.5, SOURCES, unknown=["focus"]),
        lambda: symsr.precise.quantum_fisher_matrix(0.5, SOURCES, ["focus"]),
        lambda: symsr.symbolic.sensitivity(0.5, SOURCES, symsr.Demultiplexer(1), unknown=["focus"]),
    ],
)
def test_a_row_of_the_table_without_a_slope_is_refused(ask, monkeypatch):
    monkeypatch.setitem(PARAMETERS, "focus", Parameter("focus", Slope.POSITION))
    with pytest.raises(ValueError, match="does not take focus"):
        ask()


@pytest.mark.parametrize("case", BENCH["unknowns"])
@on_both_routes
def test_waist_and_dark_counts_against_a_dense_evaluation(case):
    setup, unknown = bench_setup(case), case["unknown"]
    found = symsr.sensitivity(*setup, unknown=unknown)
    assert_close(found, case["sensitivity"], 1e-8)
    assert precise.compare(found, *setup, unknown=unknown, tolerance=1e-12)


@pytest.mark.slow
@on_both_routes
def test_the_waist_of_a_camera_down_to_tiny_separations():
    d, camera = [0, 1e-100, 1e-9, 1e-3], Camera((5, 4), 7.0, 0.01, offset=(0.1, 0))
    values = symsr.sensitivity(d, SOURCES, camera, unknown=["waist"])
    assert precise.compare(values, d, SOURCES, camera, unknown=["waist"], tolerance=1e-12)


def test_a_centred_sorter_sees_only_the_ratio_of_separation_and_waist():
    for module in (symsr, precise):
        assert module.sensitivity(0.5, SOURCES, Demultiplexer(), unknown=["waist"]) == 0
    with pytest.raises(ValueError, match="confounded with waist"):
        symsr.estimate([900, 20, 30, 1], SOURCES, Demultiplexer(1), 1, unknown=["waist"])


@pytest.mark.slow
@on_both_routes
def test_a_detector_that_stays_dark_fixes_the_dark_counts_exactly():
    # With the sources along x, no light ever reaches HG01.
    setup = [0, 1e-200, 0.5], Sources(2), Demultiplexer(1)
    known = symsr.sensitivity(*setup)
    assert_close(symsr.sensitivity(*setup, unknown=["dark_counts"]), known, 1e-13)
    assert_close(precise.sensitivity(*setup, unknown=["dark_counts"]).astype(float), known, 1e-13)
    formula = symsr.symbolic.sensitivity(0.5, *setup[1:], unknown=["dark_counts"])
    assert_close(float(formula.expression), known[2], 1e-13)
    for module in (symsr, precise):
        assert module.moment_matrix(0.5, *setup[1:], ["dark_counts"])[0, 0] == np.inf
    assert symsr.moment_matrix(0, *setup[1:], ["offset_y"])[0, 0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["waist", "dark_counts"])
def test_formulas_take_the_waist_and_the_dark_counts(name):
    sorter = Demultiplexer(
        modes=[(0, 0), (1, 0), (2, 0), (0, 1)], offset=(0.25, 0), dark_counts=0.1
    )
    setup = 0.5, Sources(2, 0.5, waist=1.5), sorter
    found = symsr.symbolic.sensitivity(*setup, unknown=[name])
    assert_close(found(), symsr.sensitivity(*setup, unknown=[name]), 1e-11)


@pytest.mark.slow
def test_the_quantum_bound_ignores_dark_counts_and_refuses_the_waist():
    for module in (symsr, precise):
        bound = functools.partial(module.quantum_fisher_information, 0.5, SOURCES)
        assert bound(unknown=["dark_counts", "angle"]) == bound(unknown=["angle"])
        with pytest.raises(ValueError, match="quantum bound does not take waist"):
            bound(unknown=["waist"])
