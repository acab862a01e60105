"""Formulas for a user's own setup, against the numeric engine and independent values."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from helpers import ROOT, assert_close, assert_close_in_norm

import symsr
from symsr import Demultiplexer, Readout, Sources, symbolic

LIGHT = json.loads((ROOT / "tests" / "light-values.json").read_text())["light"]
d, n, dark = sp.symbols("d n dark", nonnegative=True)
g, theta, s = sp.symbols("g theta s", real=True)
TWO = Demultiplexer(modes=[(0, 0), (1, 0)])
MIXING = symsr.random_crosstalk(4, 0.01, rng=0)


def chirped():
    a = sp.Symbol("a", real=True)
    return symsr.Optics.from_overlaps([sp.exp(-(a**2) / 2 + sp.I * a), a * sp.exp(-(a**2) / 2)], a)


# Each takes the values of n, g, theta, s and dark, as symbols or as numbers.
SETUPS = {
    "ideal": lambda n, g, theta, s, dark: (Sources(n, g, theta), Demultiplexer(2)),
    "noisy": lambda n, g, theta, s, dark: (
        Sources(n, g, 0.7, 1.3),
        Demultiplexer(1, None, (s, 0.1), MIXING, dark),
    ),
    "real bench": lambda n, g, theta, s, dark: (
        Sources(n, 0, theta, n, temporal_modes=1 + dark),
        Demultiplexer(
            modes=[(0, 0), (1, 0), (0, 1)],
            crosstalk=[[1, 0, 0], [0, 0.6, 0.8j], [0, 0.8j * g, 0.6 * g]],
            power_crosstalk=[[0.9, dark, dark], [0.01, 0.8, 0.8]],
            dark_counts=[dark, 0.2],
            dark_statistics="poisson",
            readout=Readout([n, 2], s, dark, 1.4),
        ),
    ),
    "airy": lambda n, g, theta, s, dark: (Sources(n, g, theta), Demultiplexer(2, optics="airy")),
    "sinc": lambda n, g, theta, s, dark: (
        Sources(n, g, temporal_modes=np.inf),
        Demultiplexer(2, offset=(s, 0), optics="sinc"),
    ),
    "own optics": lambda n, g, theta, s, dark: (
        Sources(n, g),
        Demultiplexer(crosstalk=[[0.6, 0.8], [-0.8, 0.6]], dark_counts=dark, optics=chirped()),
    ),
}
VALUES = {"n": 2.5, "g": 0.4, "theta": 0.6, "s": 0.07, "dark": 0.03}


def at(formula, separation, precise=False, **changes):
    values = {name: (VALUES | changes | {"d": separation})[name] for name in formula.symbols}
    return np.array(formula.precise(**values, digits=20), float) if precise else formula(**values)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETUPS)
def test_it_agrees_with_the_numbers(name):
    symbols, numbers = SETUPS[name](n, g, theta, s, dark), SETUPS[name](**VALUES)
    M, where = symbolic.sensitivity(d, *symbols), np.array([0.01, 0.7, 2.9])
    assert_close(at(M, where), symsr.sensitivity(where, *numbers), 1e-11)
    assert_close(at(M, 0.7, precise=True), symsr.sensitivity(0.7, *numbers), 1e-12)
    weights = at(symbolic.coefficients(d, *symbols), where)
    assert_close_in_norm(weights, symsr.coefficients(where, *numbers), 1e-11)
    found, expected = symbolic.moments(d, *symbols), symsr.moments(0.7, *numbers)
    for part in ("mean", "derivative", "covariance"):
        assert_close_in_norm(at(getattr(found, part), 0.7), getattr(expected, part), 1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "unknown"),
    [
        ("ideal", ["brightness", "imbalance", "angle"]),
        ("noisy", ["imbalance", "offset"]),
        ("airy", ["offset_x", "angle"]),
    ],
)
def test_unknowns(name, unknown):
    symbols, numbers = SETUPS[name](n, g, theta, s, dark), SETUPS[name](**VALUES)
    M = symbolic.sensitivity(d, *symbols, unknown=unknown)
    expected = symsr.sensitivity(0.7, *numbers, unknown=unknown)
    assert_close([at(M, 0.7), at(M, 0.7, precise=True)], [expected] * 2, 1e-10)
    if name == "ideal":
        weights = at(symbolic.coefficients(d, *symbols, unknown=unknown), 0.7)
        assert_close_in_norm(weights, symsr.coefficients(0.7, *numbers, unknown=unknown), 1e-11)
        with pytest.raises(ValueError, match="not defined"):
            at(M, 0.0)


def test_an_unknown_that_mimics_the_separation():
    bucket = replace(TWO, power_crosstalk=[[0.1, 0.9]])
    assert symbolic.sensitivity(d, Sources(n), bucket, unknown=["brightness"]).expression == 0


@pytest.mark.slow
def test_the_kernel_keeps_its_digits_and_takes_limits():
    M = symbolic.sensitivity(d, *SETUPS["noisy"](n, g, theta, s, dark))
    for changes in ({"g": 0.0}, {"n": 1e8, "dark": 0.0}):
        numbers = SETUPS["noisy"](**VALUES | changes)
        assert_close(
            at(M, [1e-12, 1e-5], **changes), symsr.sensitivity([1e-12, 1e-5], *numbers), 1e-13
        )
    M = symbolic.sensitivity(d, Sources(n, g, theta), Demultiplexer(1, dark_counts=dark))
    assert "is in a cancellation-free form" in M.description
    assert_close(at(M, [0, 1e-200, 1e-160, 90], dark=0, theta=0), [5, 5, 5, 0], 1e-14)
    assert_close(at(M, 0, precise=True, dark=0, theta=0), 5, 1e-14)
    # One source on the sorter's axis leaves HG10 dark at just this separation.
    spot = Sources(2.5, -1), replace(TWO, offset=(0.25, 0))
    assert_close(at(symbolic.sensitivity(d, *spot), 0.5), symsr.sensitivity(0.5, *spot), 1e-13)
    slit = symbolic.sensitivity(d, *SETUPS["sinc"](n, g, theta, s, dark))
    assert "loses digits as d -> 0" in slit.description


@pytest.mark.slow
@pytest.mark.parametrize("case", LIGHT, ids=lambda case: str(case["separation"]))
def test_light(case):
    sources = Sources(*(case[name] for name in ("brightness", "imbalance", "angle", "waist")))
    crosstalk = np.array(case["crosstalk_real"]) + 1j * np.array(case["crosstalk_imag"])
    sorter = Demultiplexer(1, None, case["offset"], crosstalk, case["dark_counts"])
    mu = complex(case.get("coherence_real", 0), case.get("coherence_imag", 0))
    setup = case["separation"], sources, sorter, case.get("g2", 2), mu
    assert_close(symbolic.sensitivity(*setup)(), float(case["sensitivity"]), 1e-13)
    moments = symbolic.moments(*setup)
    for part in ("mean", "derivative", "covariance"):
        assert_close(getattr(moments, part)(), np.array(case[part], float), 1e-13)


@pytest.mark.slow
def test_the_light_as_symbols():
    g2, mu = sp.symbols("g2 mu")
    M = symbolic.sensitivity(0.5, Sources(1.5, 0.3), Demultiplexer(7), g2=g2)
    assert_close(M([1, 2]), [2.66288, 2.53248], 2e-6)
    with pytest.raises(ValueError, match="photon_pairs"):
        M(0.2)
    setup = 0.5, Sources(1.5, 0.3), replace(TWO, offset=(0.1, 0))
    M = symbolic.sensitivity(*setup, coherence=mu)
    assert_close(M(0.3 + 0.5j), symbolic.sensitivity(*setup, coherence=0.3 + 0.5j)(), 1e-14)
    with pytest.raises(ValueError, match="modulus"):
        M(0.8 + 0.8j)


def test_sources_in_opposite_phase_are_one_odd_field():
    moments = symbolic.moments(0.6, Sources(1.5), TWO, coherence=-1)
    mean = 4 * 1.5 * 0.3**2 * np.exp(-(0.3**2))
    assert_close(moments.covariance(), [[0, 0], [0, mean * (1 + mean)]], 1e-14)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((d, Sources(), TWO), {"g2": -1}, "g2 must be"),
        ((d, Sources(), TWO), {"g2": 1, "coherence": 0.5}, "thermal sources"),
        ((d, Sources(), TWO), {"coherence": 0.8 + 0.8j}, "modulus"),
        ((d, Sources(0.9, 0.5), TWO), {"g2": 0}, "no light has g2 = 0 with 1.35"),
        ((d, Sources([1, 2]), TWO), {}, "make it a symbol"),
        ((d, Sources(), Demultiplexer(30)), {}, "drop modes"),
        (("d", Sources(), TWO), {}, "not str"),
        ((-1, Sources(), TWO), {}, "separation must be"),
        ((0, Sources(), TWO), {}, "is a limit"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        symbolic.sensitivity(*arguments, **options)


def test_domains_hold_for_the_users_symbols():
    p = sp.Symbol("p")
    rotation = sp.Matrix(
        [
            [sp.sqrt(1 - p), -sp.sqrt(p) * sp.exp(-sp.I * s)],
            [sp.sqrt(p) * sp.exp(sp.I * s), sp.sqrt(1 - p)],
        ]
    )
    M = symbolic.sensitivity(d, Sources(imbalance=g), replace(TWO, crosstalk=rotation))
    numbers = replace(TWO, crosstalk=np.array(rotation.subs({p: 0.1, s: 0.8}), complex))
    assert_close(
        M(d=0.3, g=0.4, p=0.1, s=0.8), symsr.sensitivity(0.3, Sources(1.5, 0.4), numbers), 1e-13
    )
    for formula in (M, M.series("d", 1)):
        for wrong in ({"g": 3}, {"p": 1.5}, {"d": -1}):
            with pytest.raises(ValueError, match="must be"):
                formula(**{"d": 0.3, "g": 0.4, "p": 0.1, "s": 0.8} | wrong)
    leaky = symbolic.sensitivity(d, Sources(), replace(TWO, power_crosstalk=[[0.9, 0], [p, 1]]))
    with pytest.raises(ValueError, match="sum_of_column_0"):
        leaky(d=0.3, p=0.5)


def test_numeric_functions_point_here():
    for call in (
        lambda: symsr.sensitivity(d, Sources(), TWO),
        lambda: symsr.precise.sensitivity(d, Sources(), TWO),
        lambda: symsr.moments(0.3, Sources(n), TWO),
        lambda: symsr.quantum_fisher_information(0.3, Sources(n)),
        lambda: symsr.simulate(0.3, Sources(), replace(TWO, readout=Readout(n)), 5),
        lambda: symsr.estimate([[1, 1]], Sources(), replace(TWO, crosstalk=sp.eye(2) * g)),
        lambda: symsr.min_resolvable_distance(Sources(), replace(TWO, offset=(s, 0)), 10),
    ):
        with pytest.raises(ValueError, match=r"symsr\.symbolic"):
            call()
    assert Sources(sp.Rational(3, 2), angle=sp.pi) == Sources(1.5, angle=np.pi)
    with pytest.raises(ValueError, match="dark_counts must be"):
        replace(TWO, dark_counts=[dark, -1])


def test_floats_become_what_was_meant():
    sorter = Demultiplexer(modes=[(1, 0), (0, 1)], crosstalk=np.eye(2) / np.sqrt(2))
    mean = symbolic.moments(d, Sources(1 / 3, angle=np.pi / 2), sorter).mean.expression
    assert sp.simplify(mean - sp.Matrix([0, d**2 * sp.exp(-(d**2) / 4) / 12])).is_zero_matrix
    turned = Sources(sp.E, angle=sp.atan(2)), replace(TWO, crosstalk=sp.eye(2) / sp.cbrt(2))
    M = symbolic.sensitivity(d, *turned).series(d, 1)
    assert M.expression == 2 * sp.E / 5 / sp.cbrt(4)


def test_pickles_and_other_languages(tmp_path):
    setup = Sources(n), replace(TWO, dark_counts=[dark, 2 * dark])
    assert pickle.loads(pickle.dumps(setup)) == setup and hash(setup) == hash(
        pickle.loads(pickle.dumps(setup))
    )
    M = symbolic.sensitivity(d, *setup)
    for formula in (M, M.series(d, 4), M.subs(dark=n / 10)):
        assert at(pickle.loads(pickle.dumps(formula)), 0.3) == at(formula, 0.3)
    assert all(M.code(language) for language in ("c", "mathematica", "text"))
    (tmp_path / "mine.py").write_text(M.code("python"))
    script = "import sys, mine; print(mine.M(0.3, 0.03, 2.5)); assert 'sympy' not in sys.modules"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert float(printed) == at(M, 0.3)


@pytest.mark.slow
def test_special_values_of_the_symbols():
    M = symbolic.sensitivity(d, Sources(2, g, 0.3), Demultiplexer(2), unknown=["offset"])
    equal = symsr.sensitivity(0.4, Sources(2, 0, 0.3), Demultiplexer(2), unknown=["offset"])
    assert_close([*M(0.4, [0, 0.3]), float(M.precise(0.4, 0))], [equal, 0, equal], 1e-12)
    M = symbolic.sensitivity(d, Sources(1), TWO, coherence=g)
    opposite = symbolic.sensitivity(d, Sources(1), TWO, coherence=-1)(0.5)
    assert_close([M(0.5, -1), float(M.precise(0.5, -1))], [opposite] * 2, 1e-14)
