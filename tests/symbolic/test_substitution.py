"""`Formula.subs`: any name, the same domain, and every output format."""

import re

import numpy as np
import pytest
import sympy as sp
from helpers import assert_close
from sympy.parsing.mathematica import parse_mathematica
from translation_cases import in_c, needs_cc

import symsr
from symsr._codegen import catalog
from symsr._codegen.latex import display
from symsr._codegen.naming import symbols_of

w, x, g, sigma = sp.symbols("w x g sigma", positive=True)


def test_substitution_keeps_the_stable_form():
    formula, sigma = symsr.formula("M_inf"), sp.Symbol("sigma", positive=True)
    mine = formula.subs(waist=2 * sigma, imbalance=0.5, brightness=1e8)
    assert list(mine.symbols) == ["separation", "sigma"]
    d = np.geomspace(1e-8, 1, 9)
    assert_close(mine(d, 0.5), formula(d, 1e8, 0.5, 1), 1e-15)
    assert_close(float(mine.precise(1e-3, 0.5)), formula(1e-3, 1e8, 0.5, 1), 1e-14)
    assert_close(symsr.formula("M_ideal").subs(max_index=2, imbalance=0.1)(0, 2, 0.3, 1), 4, 1e-15)
    with pytest.raises(ValueError, match="singular"):
        symsr.formula("M_ideal").subs(separation=0)
    for change, message in (
        ({"wiast": 1}, "did you mean 'waist'"),
        ({"imbalance": 2}, "imbalance"),
        ({"waist": "1"}, "number"),
    ):
        with pytest.raises(ValueError, match=message):
            formula.subs(**change)


def test_the_papers_own_substitutions():
    M = symsr.formula("M_inf")
    in_x = M.subs(separation=2 * w * x, waist=w)
    assert_close(in_x(brightness=1.5, imbalance=0.3, w=1, x=0.25), 2.53248, 1e-6)
    assert "where" not in repr(in_x)
    dark = symsr.formula("M_dc")
    in_sigma = dark.subs(dark_counts=2 * dark.symbols["brightness"] * sigma)
    assert_close(in_sigma(0.1, 2, 0.3, 1, sigma=0.05), dark(0.1, 2, 0.3, 1, 0.2), 1e-15)
    assert_close(float(in_sigma.precise(0.1, 2, 0.3, 1, 0.05)), dark(0.1, 2, 0.3, 1, 0.2), 1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["M_inf", "M_ideal"])
def test_our_own_symbols_give_way(name):
    formula, derived = symsr.formula(name).subs(imbalance=0.3), catalog.derive(name)
    own = {*symbols_of(derived.plain), *symbols_of(derived.stable)} - {*derived.arguments}
    # All at once: the very symbols, and others of the same names.
    for theirs in (own, {sp.Symbol(s.name) for s in own}):
        mine = formula.subs(separation=sp.Add(*theirs) / (2 * len(theirs)))
        assert len(mine.symbols) == len(formula.symbols) - 1 + len(theirs)
        expected = formula(0.5, *[1] * (len(formula.symbols) - 1))
        assert_close(mine(*[1] * len(mine.symbols)), expected, 1e-14)
        by_sympy = mine.expression.xreplace(dict.fromkeys(mine.symbols.values(), sp.S.One))
        assert_close(float(by_sympy.doit()), expected, 1e-14)


def test_substitutions_compose():
    M = symsr.formula("M_inf")
    waist = M.symbols["waist"]
    for mine in (
        M.subs(waist=2 * waist).subs(waist=0.5),
        M.subs(waist=2 * w).subs(w=0.5),
        M.subs(waist=2 * waist).subs(waist=2 * waist).subs(waist=0.25),
    ):
        assert_close([mine(0.5, 1.5, 0.3), float(mine.precise(0.5, 1.5, 0.3))], 2.53248, 1e-6)
    swapped = M.subs(separation=waist, waist=M.symbols["separation"])
    assert swapped(1, 1.5, 0.3, 0.5) == M(0.5, 1.5, 0.3, 1)
    by_name = M.subs(separation=sp.Symbol("waist") / 2)
    assert by_name(1.5, 0.3, 1) == M(0.5, 1.5, 0.3, 1)


def test_domains_survive():
    M, h = symsr.formula("M_inf"), sp.Symbol("h")
    for mine, bad, message in (
        (M.subs(imbalance=g), 3, "imbalance"),
        (M.subs(imbalance=h).subs(h=2 * g), 0.6, "imbalance"),
        (M.subs(imbalance=h), 0.5j, "imbalance"),
        (M.subs(imbalance=g**2).subs(g=h), -0.5, "g must"),
    ):
        for call in (mine, mine.precise):
            with pytest.raises(ValueError, match=message):
                call(0.5, 1.5, 1, bad)
    with pytest.raises(ValueError, match="imbalance"):
        M.subs(imbalance=g).subs(g=3)
    with pytest.raises(ValueError, match="max_index"):
        symsr.formula("F").subs(max_index=g / 2)(0.5, 0.3, 1, 3)


def test_limits_survive():
    mine = symsr.formula("M_ideal").subs(separation=sp.Symbol("s"), imbalance=sp.Symbol("t"))
    assert_close(float(mine.precise(2, 0.3, 1, 2, s=0, t=1)), 4, 1e-15)


def test_precise_takes_extreme_values():
    same, n = symsr.formula("dark_variance_poisson"), sp.Symbol("n", integer=True, positive=True)
    assert str(same.subs(dark_counts=sp.exp(-1 / x**2)).precise(1e-3, digits=5)).endswith(
        "e-434295"
    )
    high_order = same.subs(dark_counts=-sp.assoc_legendre(n, n, sp.cos(x)))
    assert_close([float(high_order.precise(25, 0.7)), high_order(25, 0.7)], 9.82868e26, 1e-6)
    with pytest.raises(ValueError, match="too many digits"):
        symsr.formula("M_inf").subs(separation=sp.exp(-1 / x)).precise(1, 0, 1, 1e-9)


@pytest.mark.slow
def test_different_symbols_never_print_alike():
    M = symsr.formula("M_inf")
    twins = sp.symbols("w_0 w0 θ theta", positive=True)
    mine = M.subs(waist=sum(k * s for k, s in enumerate(twins, 1)))
    head = mine.code("mathematica").splitlines()[0]
    assert len(set(re.findall(r"(\w+)_", head))) == 7
    assert r"\mathtt{w\_0}" in mine.latex() and r"\mathtt{θ}" in mine.latex()
    assert r"x &= \frac{\mathtt{separation}}{2 d}" in M.subs(waist=sp.Symbol("d")).latex()
    assert r"\tilde{x} &= \frac{d}{2 x}" in M.subs(waist=x).latex()
    assert "x_ = separation/(2*x)" in repr(M.subs(waist=x))
    for name in symsr.formulas():
        derived = catalog.derive(name)
        symbols = {*derived.arguments, *symbols_of(derived.plain)}
        assert len(set(map(display.latex_symbol, symbols))) == len(symbols), name


def test_mathematica_knows_every_function_or_refuses():
    law = symsr.formula("d_min_ideal")
    mine = law.subs(waist=sp.floor(x) + sp.atan2(g, x - 1) + sp.Piecewise((1, x > g), (2, x > 1)))
    text = mine.code("mathematica")
    assert "Floor[x]" in text and "ArcTan[x - 1, g]" in text
    assert "Piecewise[{{1, g < x}, {2, x > 1}}, Indeterminate]" in text
    last = law.subs(waist=x**-g / sp.sqrt(x + 1), shots=1e20).code("mathematica").splitlines()[-2]
    at = {sp.Symbol(name): value for name, value in {"x": 3, "g": 2, "bigNDet": 4}.items()}
    assert parse_mathematica(last).subs(at) == sp.Rational(1, 36)
    for unknown in (sp.zeta(x), sp.Function("f")(x)):
        for language in ("mathematica", "c", "python"):
            with pytest.raises(ValueError, match="zeta|f"):
                law.subs(waist=unknown).code(language)


@needs_cc
def test_c_takes_any_name_and_any_number(tmp_path):
    names = ["exp", "int", "I", "M_PI", "y0", "λ", "lambda", "result", "symsr_low", "_Bool", "t0"]
    total = sum(k * sp.Symbol(name) for k, name in enumerate(names, 1))
    z = sp.Symbol("z")
    cases = [
        (symsr.formula("d_min_ideal").subs(shots=1e20), [1.5, 1]),
        (symsr.formula("M_inf").subs(waist=total), [0.5, 1.5, 0.3, *[0.01] * len(names)]),
        (symsr.formula("M_dc").subs(dark_counts=sp.hyper([1], [2.5], x)), [0.1, 2, 0.3, 1, 3.0]),
        (symsr.formula("N").subs(f_plus=z**2), [1.5, 0.3, 0.5j, 0.3 + 0.4j]),
        (symsr.formula("B"), [60, 1.5, 0.3, 1, 900]),
    ]
    compiled = in_c([formula for formula, _ in cases], tmp_path)
    assert_close(compiled[0](1.5, 1), 5.7735e-11, 1e-5)
    for function, (formula, point) in zip(compiled, cases, strict=True):
        assert_close(function(*point), formula(*point), 1e-10)
    assert "double exp_" in cases[1][0].code("c")
    for value in (sp.besselj(0, x), sp.hyper([-0.5], [1], x)):
        with pytest.raises(ValueError, match="cannot generate C code for (besselj|hyper)"):
            symsr.formula("M_inf").subs(waist=value).code("c")
