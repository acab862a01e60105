"""`Formula.series` against SymPy's own, the expansions of the paper, and mpmath."""

import time

import mpmath
import pytest
import sympy as sp
from helpers import assert_close

import symsr
from symsr import Demultiplexer, Sources, symbolic
from symsr._algebra.symbols import n_modes, probability
from symsr._algebra.user_expressions import from_expression
from symsr._common import progress
from symsr.derivations import covariance
from symsr.symbolic._formulas.formula import Formula

d, n, dark, e = sp.symbols("d n dark e", positive=True)
theta = sp.Symbol("theta", real=True)


def series(expression, order):
    return Formula(from_expression(expression, None, "f")).series("e", order).expression


@pytest.mark.parametrize(
    "expression",
    [
        sp.sin(n * e) / (1 - sp.exp(-(e**2))),
        sp.sqrt(n + e) * sp.log(2 + e) + sp.erf(theta + e),
        sp.sqrt(e) * sp.cos(sp.sqrt(e * (1 + n * e))),
        sp.besselj(1, 2 * e) / e + (1 + e) ** n + 2**e,
        sp.Abs(e**2 - e) + sp.Abs(n + sp.I * e) ** 2,
        # The first term of each denominator is zero, though not as written.
        1 / (sp.cos(theta + e) ** 2 + sp.sin(theta) ** 2 - 1),
        1 / (sp.tan(n) * sp.cos(n) - sp.sin(n) + e),
        sp.cosh(e + n) * sp.exp(-n) / (sp.sqrt(6) - sp.sqrt(2) * sp.sqrt(3 + e)),
    ],
    ids=str,
)
def test_the_rest_is_of_the_next_order(expression):
    rest = (expression - series(expression, 3)).subs({n: sp.Rational(7, 5), theta: 1})
    assert abs(rest.subs(e, sp.Rational(1, 10**20)).evalf(20, maxn=400)) < 1e-57
    assert not series(expression, 3).as_independent(e, as_Add=True)[1].has(e**3)


@pytest.mark.slow
def test_coefficients_are_factored():
    sorter = Demultiplexer(modes=[(1, 0)], dark_counts=dark)
    M = symbolic.sensitivity(d, Sources(n, angle=theta), sorter).series("d", 4)
    assert M.expression == n**2 * d**2 * sp.cos(theta) ** 4 / (dark * (dark + 1))
    assert list(M.symbols) == ["d", "dark", "n", "theta"]


@pytest.mark.slow
def test_a_series_of_a_listed_formula_and_of_a_matrix():
    M = symsr.formula("M_inf")
    theirs = M.expression.subs({M.symbols["imbalance"]: sp.S.Half, M.symbols["waist"]: 1})
    ours = M.subs(imbalance=0.5, waist=1).series("brightness", 3).expression
    assert sp.simplify(ours - theirs.series(M.symbols["brightness"], 0, 3).removeO()) == 0
    mean = symbolic.moments(d, Sources(n), Demultiplexer(modes=[(0, 0), (1, 0)])).mean
    assert sp.expand(mean.series("d", 3).expression) == sp.Matrix(
        [2 * n - n * d**2 / 2, n * d**2 / 2]
    )


def uniform_crosstalk(size, chance):
    amplitudes = covariance.uniform_amplitudes().plain.expanded().replace(sp.Max, lambda _, v: v)
    t, real, imaginary = amplitudes.subs({probability: chance, n_modes: size})
    return sp.Matrix(size, size, lambda i, j: t if i == j else real + sp.I * imaginary)


ANGLE = sp.atan(sp.Rational(3, 4))
# In each regime: the small quantities as multiples of e, and the powers of e in M's first terms.
REGIMES = {
    "M_dc": (lambda Q: Demultiplexer(Q, dark_counts=dark), {"dark_counts": dark}, (2, 4, 6)),
    "M_ct": (
        lambda Q: Demultiplexer(
            Q, crosstalk=uniform_crosstalk((Q + 1) ** 2, e), dark_counts=dark * e
        ),
        {"dark_counts": dark * e, "probability": e},
        (1, 2, 3),
    ),
    "M_mis": (
        lambda Q: Demultiplexer(Q, offset=(e / 3, -e / 2)),
        {"offset_x": e / 3, "offset_y": -e / 2},
        (0, 2, 4),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("max_index", [1, 2])
@pytest.mark.parametrize("name", REGIMES)
@pytest.mark.filterwarnings("ignore:.*held fixed")  # the noise is scaled with d on purpose
def test_the_papers_expansions_and_one_order_more(name, max_index):
    sorter, given, powers = REGIMES[name]
    angle = theta if name == "M_dc" else ANGLE
    M = symbolic.sensitivity(e, Sources(n, angle=angle), sorter(max_index))
    given = given | {"separation": e, "brightness": n, "angle": angle, "waist": 1}
    given["max_index"], expected = max_index, 0
    for power, suffix in zip(powers, ("", "_correction"), strict=False):
        term = symsr.formula(name + suffix)
        expected += term.expression.subs({s: given[key] for key, s in term.symbols.items()})
        assert sp.simplify(sp.expand_trig(M.series(e, power + 1).expression - expected)) == 0

    further, step = M.series(e, powers[2] + 1), powers[2] - powers[1]
    values = {key: {"n": 1.5, "dark": 0.25, "theta": 0.6}[key] for key in M.symbols if key != "e"}
    with mpmath.workdps(50):
        errors = [
            M.precise(e=small, **values) - further.precise(e=small, **values)
            for small in (1e-6, 5e-7)
        ]
    assert_close(float(errors[0] / errors[1]), 2 ** (powers[2] + step), 1e-3)


@pytest.mark.parametrize(
    ("name", "argument", "order", "message"),
    [
        ("M_inf", "waist", 2, "grows without bound"),
        ("M_ideal", "separation", 2, "give it a number"),
        ("M_inf", "d", 2, "unknown argument"),
        ("M_inf", "separation", 2.5, "order must be"),
        ("M_inf", "separation", 500, "Lower the order"),
    ],
)
def test_refusals(name, argument, order, message):
    with pytest.raises(ValueError, match=message):
        symsr.formula(name).series(argument, order)
    with pytest.raises(ValueError, match="no power series"):
        series(sp.log(e), 2)


def test_long_work_reports(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET", 0.001)
    printed = ""
    with progress.reporting(lambda: "working"):
        for _ in range(5000):
            time.sleep(0.002)
            if printed := capsys.readouterr().err:
                break
    assert "symsr: working" in printed


def test_a_series_refuses_values_that_it_does_not_hold_for():
    mu, sorter = sp.Symbol("mu"), Demultiplexer(modes=[(0, 0), (1, 0)])
    weak = symbolic.sensitivity(0.5, Sources(1, 0.3), sorter, coherence=mu).series(mu, 2)
    assert weak(-0.1) > weak(0.1) and r"\simeq" in weak.latex()
    with pytest.raises(ValueError, match="must be finite, real"):
        weak(0.1j)
    with pytest.raises(ValueError, match="^theta must be"):
        Formula(from_expression(sp.Abs(sp.sin(theta)), None, "f")).series(theta, 2)(-0.1)


@pytest.mark.parametrize(
    ("coefficient", "at"),
    [
        (sp.Abs(theta) - theta, -1),
        (sp.Mod(theta, 1) - theta, 2),
        (sp.asin(sp.sin(theta)) - theta, 3),
    ],
    ids=str,
)
def test_a_coefficient_that_is_zero_only_on_an_interval_is_kept(coefficient, at):
    found = series(coefficient * sp.sin(e), 2)
    assert sp.simplify((found - coefficient * e).subs(theta, at)) == 0
    with pytest.raises(ValueError, match="a divisor that may be 0"):
        series(1 / (coefficient + e), 2)


def test_a_bessel_series_has_plain_numbers():
    assert series(sp.besselj(1, 2 * e) / e, 5) == 1 - e**2 / 2 + e**4 / 12
