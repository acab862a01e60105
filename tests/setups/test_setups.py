"""Validation, broadcasting and limits."""

import dataclasses
import inspect
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from helpers import NOISY, SOURCES, assert_close, assert_close_in_norm

import symsr
from symsr import Camera, Demultiplexer, Sources

BAD = [
    (lambda: Sources(brightness=-1), "brightness .* >= 0"),
    (lambda: Sources(brightness=[1, np.nan]), "brightness must be finite"),
    (lambda: Sources(brightness="2"), "brightness must be real"),
    (lambda: Sources(brightness=[[1], [1, 2]]), "brightness"),
    (lambda: Sources(imbalance=1.01), "imbalance .* <= 1"),
    (lambda: Sources(angle=np.inf), "angle"),
    (lambda: Sources(angle=1j), "angle must be real"),
    (lambda: Sources(waist=0), "waist .* > 0"),
    (lambda: Sources(waist=None), "waist"),
    (lambda: Sources([1, 2], [0, 0.1, 0.2]), r"brightness \(2,\), imbalance \(3,\)"),
    (lambda: Demultiplexer(-1), "max_index must be an integer >= 0"),
    (lambda: Demultiplexer(1.5), "max_index"),
    (lambda: Demultiplexer(1e6), "limit of 400"),
    (lambda: Demultiplexer(1, modes=[(0, 0)]), "max_index or modes"),
    (lambda: Demultiplexer(modes=[(0, 0), (1, 0), (0, 0)]), r"modes .* \(0, 0\) is repeated"),
    (lambda: Demultiplexer(modes=[(0, -1)]), "modes"),
    (lambda: Demultiplexer(modes=[]), "modes"),
    (lambda: Demultiplexer(modes=[(2, 1)], optics="airy"), "n - m even"),
    (lambda: Demultiplexer(optics="ariy"), "did you mean 'airy'"),
    (lambda: Demultiplexer(offset=0.1), "offset"),
    (lambda: Demultiplexer(offset=(0, np.nan)), "offset"),
    (
        lambda: Demultiplexer(1, crosstalk=np.eye(3)),
        r"crosstalk must have shape \(..., detectors, 4\)",
    ),
    (lambda: Demultiplexer(1, crosstalk=np.full((4, 4), 0.3)), "crosstalk amplifies"),
    (lambda: Demultiplexer(0, crosstalk=[[np.nan]]), "crosstalk must be finite"),
    (lambda: Demultiplexer(dark_counts=-0.1), "dark_counts"),
    (lambda: Demultiplexer(dark_counts=[1, 2]), "dark_counts .*one per detector"),
    (lambda: Demultiplexer(dark_statistics="poison"), "did you mean 'poisson'"),
    (lambda: Camera(0), "pixels"),
    (lambda: Camera(10**6), "limit of 8192"),
    (lambda: Camera(side=-1), "side"),
    (lambda: symsr.sensitivity(-1.0, SOURCES, NOISY), "separation .* >= 0"),
    (lambda: symsr.sensitivity(True, SOURCES, NOISY), "separation"),
    (lambda: symsr.sensitivity([1, np.nan], SOURCES, NOISY), "separation"),
    (lambda: symsr.sensitivity(np.ma.masked_equal([1, 2], 2), SOURCES, NOISY), "masked"),
    (
        lambda: symsr.sensitivity([1, 2, 3], Sources([1, 2]), NOISY),
        r"separation \(3,\), brightness \(2,\)",
    ),
    (lambda: symsr.sensitivity(1, SOURCES, NOISY, unknown=["angel"]), "did you mean 'angle'"),
    (lambda: symsr.moment_matrix(1, SOURCES, NOISY, ["offset", "offset_x"]), "repeat"),
    (lambda: symsr.min_resolvable_distance(SOURCES, NOISY, 0), "shots"),
    (lambda: symsr.precise.sensitivity(-1, SOURCES, NOISY), "separation"),
    (lambda: symsr.precise.sensitivity("1+1", SOURCES, NOISY), "separation"),
    (lambda: symsr.precise.sensitivity(1, SOURCES, NOISY, digits=0), "digits"),
    (lambda: symsr.moments(1, SOURCES, Camera(1000)).covariance, "limit of 4 GiB"),
    (lambda: symsr.coefficients(np.ones(10**4), SOURCES, Camera(1000)), "limit of 4 GiB"),
    (lambda: symsr.simulate(1, SOURCES, NOISY, 10**12), "limit of 4 GiB"),
]


@pytest.mark.parametrize(("call", "message"), BAD)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_swapped_arguments():
    with pytest.raises(TypeError, match="sources must be"):
        symsr.sensitivity(1.0, NOISY, SOURCES)


@pytest.mark.parametrize(
    "setup", [SOURCES, Sources([1, 2]), NOISY, Demultiplexer(modes=[(1, 0)]), Camera(4)]
)
def test_setups_are_frozen_values(setup):
    if not isinstance(setup, Sources):
        symsr.sensitivity(0.5, SOURCES, setup)
    copy = pickle.loads(pickle.dumps(setup))
    assert copy == setup == dataclasses.replace(setup)
    assert hash(copy) == hash(setup)
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(setup, dataclasses.fields(setup)[0].name, 1)


def test_setups_keep_their_own_arrays():
    given = np.array([1.0, 2.0])
    sources = Sources(given)
    given[0] = 5
    assert sources == Sources([1, 2]) != Sources([1, 3])
    with pytest.raises(ValueError, match="read-only"):
        sources.brightness[0] = 5
    assert len(dataclasses.replace(Demultiplexer(1), max_index=3).modes) == 16


@pytest.mark.parametrize(
    "measurement", [NOISY, Demultiplexer(), Camera(3), Demultiplexer(optics="airy")]
)
def test_scalars_lists_and_empty_arrays(measurement):
    value = symsr.sensitivity(1, Sources(2, 0, 1, 3), measurement)
    assert isinstance(value, float)
    assert_close(
        symsr.sensitivity([[1]], Sources(2.0, 0.0, 1.0, 3.0), measurement), [[value]], 1e-14
    )
    assert symsr.sensitivity(np.empty((0, 2)), SOURCES, measurement).shape == (0, 2)
    assert symsr.coefficients([], SOURCES, measurement).shape == (0, measurement.n_detectors)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_every_number_broadcasts(seed):
    rng, shape = np.random.default_rng(seed), (3, 2, 4)

    def draw(low, high, own=()):
        axes = [n if rng.random() < 0.3 else 1 for n in shape][rng.integers(4) :]
        return rng.uniform(low, high, (*axes, *own))

    d = np.where(rng.random(shape[seed % 3 :]) < 0.2, 0, rng.uniform(0, 3, shape[seed % 3 :]))
    light = {
        "brightness": draw(0.1, 30),
        "imbalance": draw(-1, 1),
        "angle": draw(0, 3),
        "waist": draw(1, 2),
    }
    options = {
        "offset": draw(-0.2, 0.2, (2,)),
        "dark_counts": draw(0, 0.1, (4 if seed % 2 else 1,)),
    }
    if seed % 4 == 1:  # a fixed line, which takes the fast route
        light |= {"angle": 0.4, "waist": 1.0}
        options["offset"] = np.array([0.01, 0.02])
    if seed % 4:
        kind, size = Demultiplexer, 1
        options["crosstalk"] = symsr.random_crosstalk(
            4, 0.01, [(3, 1, 1), (2, 1), (3, 1, 4)][seed % 3], rng
        )
    else:
        kind, size, options["side"] = Camera, 2, draw(2, 6)
    trailing = {"offset": 1, "dark_counts": 1, "crosstalk": 2}

    def at(index, values):
        def pick(name, value):
            own = np.shape(value)[np.ndim(value) - trailing.get(name, 0) :]
            return np.broadcast_to(value, shape + own)[index]

        return {name: pick(name, value) for name, value in values.items()}

    setup = (d, Sources(**light), kind(size, **options))
    results = (
        symsr.sensitivity(*setup),
        symsr.coefficients(*setup),
        symsr.moments(*setup).covariance,
    )
    for index in np.ndindex(shape):
        one = (
            np.broadcast_to(d, shape)[index],
            Sources(**at(index, light)),
            kind(size, **at(index, options)),
        )
        expected = symsr.sensitivity(*one), symsr.coefficients(*one), symsr.moments(*one).covariance
        for found, value in zip(results, expected, strict=True):
            assert_close_in_norm(
                np.broadcast_to(found, shape + np.shape(value))[index], value, 1e-12
            )


@pytest.mark.parametrize("brightness", [1.5, 1e4])
def test_long_sweeps_and_ensembles_match_single_points(brightness):
    sources, d = dataclasses.replace(SOURCES, brightness=brightness), np.linspace(0, 30, 60_001)
    swept = symsr.sensitivity(d, sources, NOISY)
    assert_close(swept[::499], symsr.moment_matrix(d[::499], sources, NOISY)[:, 0, 0], 2e-13)
    matrices = symsr.random_crosstalk(9, 0.002, (300, 1), rng=1)
    both = symsr.sensitivity(d[:8000:40], sources, dataclasses.replace(NOISY, crosstalk=matrices))
    for k in (0, 157, 299):
        one = dataclasses.replace(NOISY, crosstalk=matrices[k, 0])
        assert_close(both[k], symsr.moment_matrix(d[:8000:40], sources, one)[:, 0, 0], 1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measurement", "points"),
    [(NOISY, 3_000_000), (Demultiplexer(200), 200_000), (Camera(50), 5000), (Camera(2048), 1)],
)
def test_a_sweep_needs_little_memory(measurement, points):
    d = np.linspace(0.1, 3, points)
    tracemalloc.start()
    result = symsr.sensitivity(d, SOURCES, measurement)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - result.nbytes < 100e6


@pytest.mark.slow
def test_numeric_use_imports_nothing_symbolic():
    script = """
import sys, symsr, symsr.generated.ideal
s = symsr.Sources()
for m in (symsr.Demultiplexer(crosstalk=symsr.random_crosstalk(9, 1e-3)), symsr.Demultiplexer(),
          symsr.Camera(4), symsr.Demultiplexer(optics="airy")):
    symsr.sensitivity([0, 1], s, m), symsr.coefficients(0, s, m), symsr.moments(1, s, m).covariance
    symsr.min_resolvable_distance(s, m), symsr.estimate(symsr.simulate(1, s, m, 99, 0), s, m)
symsr.quantum_fisher_information(1, s), symsr.Calibration, symsr.load_counts, symsr.load_setup
print(sorted({"sympy", "mpmath", "matplotlib"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_every_public_name_is_documented():
    for module in (symsr, symsr.precise, symsr.symbolic):
        for name in module.__all__:
            # A dataclass without a docstring gets its signature as one.
            text = getattr(module, name).__doc__
            assert text and not text.startswith(f"{name}("), name


@pytest.mark.parametrize("kind", [Sources, Demultiplexer, Camera, symsr.Readout])
def test_the_classes_and_their_fields_give_the_defaults(kind):
    defaults = {name: p.default for name, p in inspect.signature(kind).parameters.items()}
    assert {field.name: field.default for field in dataclasses.fields(kind)} == defaults
    assert {name: getattr(kind, name) for name in defaults} == defaults
