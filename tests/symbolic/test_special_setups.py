"""Setups in which something vanishes by an identity, or at a special value of a symbol."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from helpers import assert_close, on_both_routes

import symsr
from symsr import Demultiplexer, Sources, symbolic

d, n = sp.symbols("d n", nonnegative=True)
theta, s, e = sp.symbols("theta s e", real=True)
THREE, ANGLES = [(0, 0), (1, 0), (0, 1)], [0.1, 0.3, 0.5, 0.7, 1.1, 2.0]


def two(**settings):
    return Demultiplexer(modes=THREE[:2], **settings)


def bucket(offset):
    return Demultiplexer(modes=THREE, offset=offset, power_crosstalk=[[1, 0, 0], [0, 1, 1]])


def every_way(formula, **values):
    """By the kernel, mpmath and the expression."""
    known = {formula.symbols[name]: sp.Float(value, 60) for name, value in values.items()}

    def evaluated(part):  # SymPy's own subs visits a shared part each time that it appears
        if part not in known:
            known[part] = part.func(*map(evaluated, part.args)).evalf(60) if part.args else part
        return known[part]

    written = evaluated(formula.expression)
    return [formula(**values), float(formula.precise(**values, digits=15)), float(written)]


@pytest.mark.slow
def test_an_unknown_without_effect_costs_nothing():
    sorter = bucket((sp.cos(theta) / 10, sp.sin(theta) / 10))
    M = symbolic.sensitivity(d, Sources(1, angle=theta), sorter, unknown=["angle"])
    known = symsr.sensitivity(0.5, Sources(1), bucket((0.1, 0)))
    assert round(known, 4) == 1.2220
    for angle in ANGLES:
        assert_close(every_way(M, d=0.5, theta=angle), [known] * 3, 1e-12)


@pytest.mark.slow
@on_both_routes
def test_nor_does_a_slope_that_is_only_rounding():
    known = symsr.sensitivity(0.5, Sources(1), bucket((0.1, 0)))
    for angle in ANGLES:
        setup = Sources(1, angle=angle), bucket((np.cos(angle) / 10, np.sin(angle) / 10))
        with pytest.warns(RuntimeWarning, match="rounding"):
            assert_close(symsr.sensitivity(0.5, *setup, unknown=["angle"]), known, 1e-12)
    for function in (symsr.precise.sensitivity, symbolic.sensitivity):
        with pytest.warns(RuntimeWarning, match="rounding"):
            function(0.5, *setup, unknown=["angle"])


@pytest.mark.slow
def test_subs_derives_the_special_value_afresh():
    unknown = ["imbalance", "brightness"]
    M = symbolic.sensitivity(d, Sources(1, 0.3), two(offset=(s, 0)), unknown=unknown).subs({s: 0})
    expected = symsr.sensitivity(0.5, Sources(1, 0.3), two(), unknown=unknown)
    assert_close(every_way(M, d=0.5), [expected] * 3, 1e-12)
    assert M.series("d", 1).expression == 2 and not M.latex().endswith("= 0")


@pytest.mark.parametrize(
    ("imbalance", "value"),
    [
        (sp.Abs(s) - s, -0.2),
        (sp.acos(1 - s) / 9, 0.7),
        (sp.Mod(s, 1) - s, -0.2),
        (s - sp.sqrt(s**2), -0.3),
    ],
)
def test_a_series_keeps_terms_that_vanish_for_some_values(imbalance, value):
    M = symsr.formula("M_inf").subs(imbalance=imbalance, brightness=1, waist=1)
    change = M.series("separation", 3)(1, value) - 2
    assert_close(change, (M(1e-3, value) - 2) * 1e6, 1e-4)


def test_a_detector_that_is_dark_by_an_identity():
    c, z = sp.cos(theta), sp.sin(theta)
    turned = Demultiplexer(modes=THREE, crosstalk=[[1, 0, 0], [0, c, z], [0, -z, c]])
    M = symbolic.sensitivity(d, Sources(n, angle=theta), turned)
    expected = symsr.sensitivity(0.3, Sources(1), two())
    assert_close(every_way(M, d=0.3, n=1, theta=0.4), [expected] * 3, 1e-12)
    assert M.series("d", 1).expression == 2 * n and M(0, 1.5, 0.4) == pytest.approx(3, 1e-14)


@pytest.mark.parametrize(
    "settings",
    [{"sorter": two(offset=(-d / 2, 0))}, {"sorter": two(), "coherence": sp.exp(-(d**2))}],
)
def test_what_is_written_with_d_is_held_fixed_with_a_warning(settings):
    with pytest.warns(UserWarning, match="held fixed.*Scene"):
        symbolic.sensitivity(d, Sources(1), **settings)


def test_sympy_numbers_are_exact():
    N, z = symsr.formula("N"), sp.Rational(3, 10) + sp.I / 10
    with mpmath.workdps(60):
        assert abs(N.precise(1, 0, z, 0) * 10 - 1) < 1e-49
        assert abs(N.precise(sp.sqrt(2), 0, 1, 0) ** 2 - 2) < 1e-49


@pytest.mark.parametrize("optics", ["airy", "sinc"])
def test_a_hard_apertures_series_has_numbers(optics):
    series = symbolic.sensitivity(d, Sources(n), Demultiplexer(1, optics=optics)).series("d", 3)
    assert series.expression.is_rational_function(d, n)


@pytest.mark.slow
def test_a_series_in_the_imbalance():
    M = symbolic.sensitivity(d, Sources(n, e), two(offset=(s, 0)))
    assert_close(M.series("e", 1)(0.5, 0, 1.5, 0.1), M(0.5, 0, 1.5, 0.1), 1e-9)


def test_one_emitter():
    M = symbolic.sensitivity(d, Sources(0.5, 1), Demultiplexer(modes=[(k, 0) for k in range(6)]), 0)
    assert_close(M([0.03, 1e-3]), [1, 1], 1e-9)


def test_errors_name_the_users_symbols():
    series = symsr.formula("M_inf").subs(separation=sp.sqrt(e)).series("e", 2)
    with pytest.raises(ValueError, match=r"^(separation|e) must be"):
        series(1, 0, 1, -1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_kernel_precise_expression_and_series_agree(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    c, z = sp.cos(theta), sp.sin(theta)
    sorter = Demultiplexer(
        modes=THREE,
        offset=pick((0, 0), (s, 0), (s * c, s * z), (sp.Abs(s) - s, 0)),
        crosstalk=pick(None, [[1, 0, 0], [0, c, z], [0, -z, c]]),
        power_crosstalk=pick(None, [[1, 0, 0], [0, 1, 1]]),
        dark_counts=pick(0, s**2),
    )
    sources = Sources(2, pick(0, s, 0.3), pick(0, theta), temporal_modes=pick(1, np.inf))
    if seed % 2:
        places = [(1, d * c, d * z), (2, -d * c, -d * z)]
        M = symbolic.sensitivity(d, symbolic.Scene(places, 1, sources.temporal_modes), sorter)
    else:
        M = symbolic.sensitivity(d, sources, sorter, unknown=pick([], ["angle"], ["brightness"]))
    changes = {"s": pick(0, -sp.Rational(1, 5), -e), "theta": pick(0, sp.pi / 2, e, -e)}
    M = M.subs({name: changes[name] for name in changes.keys() & M.symbols})
    others = dict.fromkeys(M.symbols.keys() - {"d"}, pick(-0.25, 0.375))

    found = every_way(M, d=0.5, **others)
    assert_close(found, [found[1]] * 3, 1e-9)
    limit = float(M.precise(d=1e-30, **others, digits=15))
    # A series holds for general values, so the special ones go in first.
    assert M.subs(others).series("d", 1)(0) == pytest.approx(limit, rel=1e-12, abs=1e-20)


def test_the_steps_begin_with_this_setup():
    dark = sp.Symbol("dark", positive=True)
    M = symbolic.sensitivity(d, Sources(n), two(dark_counts=dark))
    steps, starts = M.steps(), ["sources", "overlaps", "mean", "covariance", "slope", "sensitivity"]
    assert [step.text.split()[1].strip(":") for step in steps[:6]] == starts
    assert steps[6].text.startswith("Appendix")
    assert not any(word in str(steps) for word in ("g2", "mu_", "U0", "W'"))
    moments = symbolic.moments(d, Sources(n), two(dark_counts=dark))
    shown = moments.mean, moments.covariance, moments.derivative
    for step, formula in zip(steps[2:5], shown, strict=True):
        assert sp.simplify(step.expression - formula.expression).is_zero_matrix
    assert steps[5].expression == M.expression
    # Each abbreviation is defined where it first appears, and only there.
    assert [str(step).count("where N_00 =") for step in steps[:6]] == [0, 0, 1, 0, 0, 0]
