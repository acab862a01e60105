"""Each function that the generator prints, against SymPy's own value."""

import cmath
import os
import random

import numpy as np
import pytest
import sympy as sp
from translation_cases import (
    KINDS,
    as_formula,
    exactly,
    finite_value,
    function,
    in_c,
    needs_cc,
    symbols_for,
    sympy_value,
)

from symsr._algebra.functions import FUNCTIONS

# For a longer search: SYMSR_TEST_SCALE=20 pytest tests/codegen/test_translations.py
SCALE = int(os.environ.get("SYMSR_TEST_SCALE", "1"))

REALS = [0, 1, -1, 2, -3, 0.4375, -0.4375, 1.3125, -1.3125, 2.5, -2.5, 11.75, -11.75, 2**-20, 37.25]
COMPLEX = [0.5 + 0.75j, -1.25 + 2.5j, -2.5 - 0.25j, 3.5 - 6j, 0.5j, -0.5j, 2.25j, -2.25j]
# On the axes with either sign of zero: the value must not depend on it.
COMPLEX += [complex(x, s) for x in (-2.5, -0.4375, 0.4375, 2.5) for s in (0.0, -0.0)]
COMPLEX += [complex(-0.0, 2.25), complex(-0.0, -2.25)]
VALUES = {
    "z": REALS + COMPLEX,
    "x": REALS,
    "v": [0, 1, 2, 5, 12, -1, -2, 0.5, 1.5, -0.5, -1.5, 2.3125, -0.6875],
    "p": [1, 2, 0.5, 2.3125, 12],
    "u": [0, 0, 1, 0.4375, 0.9375, 2**-20],
    "n": [0, 1, 2, 3, 7, 20],
    "k": [0, 1, 2, 5, -1, -3],
}


def points(name):
    """Each value of the last argument at least once, with the others drawn."""
    rng, (*first, last) = random.Random(name), KINDS[name]
    for value in VALUES[last] * (SCALE if first else 1):
        yield [*(rng.choice(VALUES[kind]) for kind in first), value]


def agrees(found, true, rtol=1e-11):
    # A zero of the function is met to rounding only.
    return abs(found - true) <= (rtol * abs(true) if abs(true) > 1e-200 else 1e-13)


def test_every_printed_function_has_a_case():
    assert set(KINDS) == set(FUNCTIONS)


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_over_its_domain(name):
    symbols = symbols_for(name)
    kernel, compared, wrong = as_formula(function(name)(*symbols), symbols, "f"), 0, []
    for point in points(name):
        if (true := sympy_value(name, point)) is None:
            continue
        try:
            found = kernel(*point)
        except ValueError as error:
            # Only a complex value of real arguments may be refused.
            assert "is not real" in str(error), point
            found = true if true.imag and not isinstance(point[-1], complex) else cmath.nan
        compared += 1
        if not agrees(found, true):
            wrong.append((point, found, true))
    assert compared > 3 and not wrong


def ordinary(name):
    """Arguments at which the function is real, and its value."""
    values = {"z": 0.4375, "x": 0.4375, "v": 1.3125, "p": 1.3125, "u": 0.25, "n": 3, "k": 1}
    point = [values[k] * (1 + i / 4 if k in "zxvu" else 1) for i, k in enumerate(KINDS[name])]
    if name in ("acosh", "acoth", "asec", "acsc", "floor"):
        point = [1.75]
    if name in ("im", "arg"):
        point = [0.5 + 0.75j]
    if name == "LambertW":
        point[1] = 0
    return point, sympy_value(name, point)


def in_every_position(f, y):
    return [f ** (2 * y - 0.5), y**f, y - f, -f * y, y / f, y / (2 * f) / y**f]


def positions(name, real=False):
    """A sum with the function in every position, its arguments, a point, and the value there."""
    symbols, y = (
        symbols_for(name, real and name not in ("im", "arg")),
        sp.Symbol("y", positive=True),
    )
    point, value = ordinary(name)
    if name in ("hyp0f1", "hyp1f1"):
        symbols[:-1] = [sp.Symbol(s.name, positive=True) for s in symbols[:-1]]
    given = [*symbols]
    if name == "hyp1f1":
        given[1], point[1] = symbols[0] + symbols[1], point[1] - point[0]
    terms = in_every_position(function(name)(*given), y)
    expected = sum(in_every_position(value, 1.75))
    return sum(terms), [*symbols, y], [*point, 1.75], expected


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_in_every_position(name):
    expression, symbols, point, expected = positions(name)
    formula = as_formula(expression, symbols, "f")
    assert agrees(formula(*point), expected)
    assert agrees(complex(formula.precise(*point, digits=20)), expected, 1e-14)


# C's library lacks these functions, and they have no definition by others that it has.
NOT_IN_C = """erfi fresnels fresnelc Ei Si Ci digamma trigamma harmonic airyai airybi airyaiprime
    airybiprime erfinv erfcinv factorial2 logaddexp logaddexp2 powm1 LambertW RisingFactorial
    FallingFactorial beta besselj bessely besseli besselk hankel1 hankel2 jn yn lowergamma
    uppergamma expint legendre laguerre chebyshevt chebyshevu polygamma hermite hermite_prob
    assoc_laguerre gegenbauer assoc_legendre jacobi hyp2f1 betainc betainc_regularized"""
ONLY_REAL_IN_C = """asin acos atan acot asec acsc asinh acosh atanh acoth asech acsch sign erf erfc
    erf2 gamma loggamma factorial catalan expm1 log1p"""
# Their series are summed only for parameters that are known to be positive, as in `positions`.
SERIES_IN_C = ("hyp0f1", "hyp1f1")


def assert_refused_in_c(formula):
    with pytest.raises(ValueError, match="cannot generate C code for"):
        formula.code("c")


@pytest.mark.slow
@needs_cc
def test_in_c_over_the_domain_and_in_every_position(tmp_path):
    formulas, cases = [], []

    def add(expression, symbols, tests, is_refused):
        formula = as_formula(expression, symbols, f"formula{len(formulas)}")
        if is_refused:
            assert_refused_in_c(formula)
        else:
            formulas.append(formula)
            cases.append(tests)

    for name in KINDS:
        is_missing = name in NOT_IN_C.split()
        expression, symbols, point, expected = positions(name, real=True)
        add(expression, symbols, [(name, point, expected, False)], is_missing)
        for real in {True, "z" not in KINDS[name]}:
            symbols = symbols_for(name, real)
            given = [p for p in points(name) if not (real and np.iscomplexobj(p))]
            lacks_complex = not real and name in ONLY_REAL_IN_C.split()
            is_refused = is_missing or lacks_complex or name in SERIES_IN_C
            tests = [] if is_refused else [(name, p, sympy_value(name, p), real) for p in given]
            add(function(name)(*symbols), symbols, tests, is_refused)
    wrong = []
    for compiled, tests in zip(in_c(formulas, tmp_path), cases, strict=True):
        for name, point, true, real in tests:
            if true is None:
                continue
            found = compiled(*point)
            # C has no exceptions: NaN is how it refuses a complex value of real arguments.
            is_refused = real and true.imag and cmath.isnan(found)
            if not (is_refused or agrees(found, true)):
                wrong.append((name, point, found, true))
    assert not wrong


x, y = sp.symbols("x y", real=True)
z, n = sp.Symbol("z", complex=True), sp.Symbol("n", integer=True, nonnegative=True)
_ELEMENTARY = [sp.exp, sp.log, sp.sqrt, sp.sin, sp.cos, sp.tanh, sp.Abs, sp.re, sp.im, sp.sinc]
_ELEMENTARY += [sp.conjugate, sp.atan, sp.erf, sp.gamma, sp.cot, sp.arg]
_SPECIAL = [
    lambda a: sp.lowergamma(sp.Rational(7, 3), a),
    lambda a: sp.uppergamma(sp.Rational(2, 3), a),
    lambda a: sp.besselj(n, a),
    lambda a: sp.hermite(n, a),
    lambda a: sp.legendre(n + 1, a),
    lambda a: sp.harmonic(a),
    sp.asin,
    sp.loggamma,
]


def summed(a, b, low=n):
    k = sp.Dummy("k", integer=True)
    if not low.is_number:
        return sp.Sum(a * k - b, (k, low, 1))
    # From n to 1, by the closed form that holds for limits either way round.
    return a * (1 - low * (low - 1) / 2) - b * (2 - low)


def random_tree(rng, depth, functions):
    """An expression, and a function that works out its value one step at a time."""
    if depth == 0:
        number = sp.Rational(rng.randint(-7, 7) or 9, rng.randint(1, 5))
        leaf = rng.choice([x, y, x, y, z, n + 1, number])
        return leaf, lambda at: leaf.xreplace(at).evalf(30)
    (a, first), (b, second) = (random_tree(rng, rng.randrange(depth), functions) for _ in "ab")
    f, eager = rng.choice(functions), rng.random() < 0.7
    power = sp.Rational(rng.choice([-3, -2, -1, 1, 3, 4]), rng.choice([1, 2, 3]))
    operation = rng.choice(
        [
            lambda a, b: sp.Add(a, b, evaluate=eager),
            lambda a, b: sp.Add(a, sp.Mul(-1, b, evaluate=eager), evaluate=eager),
            lambda a, b: sp.Mul(a, b, evaluate=eager),
            lambda a, b: sp.Mul(a, sp.Pow(b, -1, evaluate=eager), evaluate=eager),
            lambda a, b: sp.Pow(a, power, evaluate=eager) - b,
            lambda a, b: a**b,
            lambda a, b: f(a) * b,
            lambda a, b: b / f(a),
            lambda a, b: f(a - b) ** power,
            lambda a, b: sp.Piecewise((a, (x < y) | (n > 2)), (b, True)),
            summed,
        ]
    )

    def value(at):
        parts = first(at), second(at)
        step = summed(*parts, at[n]) if operation is summed else operation(*parts).xreplace(at)
        result = sp.expand(step.evalf(30))
        number = complex(result)
        if (
            not 1e-6 < abs(number) < 100
            or 0 < abs(number.imag) < 1e-9
            or 0 < abs(number.real) < 1e-9
        ):
            raise ValueError("too large, too small or too near a branch cut to compare")
        return result

    return operation(a, b), value


def random_cases(functions, count):
    rng, cases = random.Random(count), []
    while len(cases) < count:
        point = [
            rng.uniform(-2, 2),
            rng.uniform(0, 2),
            complex(rng.uniform(-2, 2), rng.uniform(-2, 2)),
            rng.randint(0, 4),
        ]
        at = {s: exactly(v).evalf(30) for s, v in zip((x, y, z), point, strict=False)}
        at[n] = sp.Integer(point[3])
        try:
            expression, value = random_tree(rng, 4, functions)
            true = finite_value(value(at))
        except (TypeError, ValueError, ZeroDivisionError, OverflowError):
            continue  # SymPy has no value to compare with.
        if true is not None:
            formula = as_formula(expression, (x, y, z, n), f"tree{len(cases)}")
            cases.append((formula, point, true, leaves_the_reals(expression, at)))
    return cases


def is_complex(expression):
    """Whether it is computed in complex numbers, whatever its value."""
    if isinstance(expression, sp.Abs | sp.re | sp.im | sp.arg):
        return False
    if getattr(expression, "is_number", False) and (finite_value(expression) or 0).imag:
        return True
    return expression == z or any(map(is_complex, expression.args))


def leaves_the_reals(expression, at):
    """Whether a step makes a complex number of real ones, as a negative number's root does."""
    if isinstance(expression, sp.Piecewise):
        chosen = next(value for value, condition in expression.args if condition.subs(at))
        return leaves_the_reals(chosen, at)
    if any(leaves_the_reals(argument, at) for argument in expression.args):
        return True
    if not isinstance(expression, sp.Pow | sp.Function) or is_complex(expression):
        return False
    value = finite_value(expression.xreplace(at).doit())
    return value is not None and abs(value.imag) > 1e-20 * abs(value)


@pytest.mark.slow
def test_random_trees_in_python():
    cases = random_cases(_ELEMENTARY + _SPECIAL, 120 * SCALE)
    for formula, point, true, is_refused in cases:
        if is_refused:
            with pytest.raises(ValueError, match="is not real"):
                formula(*point)
        else:
            assert agrees(formula(*point), true, 1e-9), (formula, point)
    assert sum(is_refused for *_, is_refused in cases) < len(cases) / 3


@pytest.mark.slow
@needs_cc
def test_random_trees_in_c(tmp_path):
    cases = []
    for formula, *rest in random_cases(_ELEMENTARY, 100 * SCALE):
        calls = formula.expression.atoms(sp.Function)
        if any(type(f).__name__ in ONLY_REAL_IN_C.split() and is_complex(f) for f in calls):
            assert_refused_in_c(formula)
        else:
            cases.append((formula, *rest))
    compiled = in_c([formula for formula, *_ in cases], tmp_path)
    for call, (formula, point, true, is_refused) in zip(compiled, cases, strict=True):
        found = call(*point)
        assert cmath.isnan(found) if is_refused else agrees(found, true, 1e-9), (formula, point)
    assert sum(not is_refused for *_, is_refused in cases) > 60 * SCALE
