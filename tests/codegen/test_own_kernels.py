"""`symsr.kernel`: the right number, or an error."""

import dataclasses
import inspect
import math

import numpy as np
import pytest
import sympy as sp
from helpers import assert_close
from scipy.stats import binom, poisson

import symsr
from symsr._algebra import functions
from symsr._codegen.python import printers

x, y = sp.symbols("x y", real=True)
z = sp.Symbol("z")
k, m, n = sp.symbols("k m n", integer=True)


def test_own_kernels_have_none_of_lambdifys_traps():
    assert np.array_equal(symsr.kernel(sp.Integer(3), [x])(np.zeros(4)), [3.0] * 4)
    assert np.array_equal(
        symsr.kernel(sp.Matrix([[1, x], [y, 0]]))([2, 3], 5), [[[1, 2], [5, 0]], [[1, 3], [5, 0]]]
    )
    assert np.array_equal(symsr.kernel(sp.Max(x, y, 0))([-1, 3], -2), [0, 3])
    branch = symsr.kernel(sp.Piecewise((sp.log(x) / x, (x > 0) & (x < 5)), (-1, True)))
    assert np.array_equal(branch([0, -1, 1]), [-1, -1, 0])
    assert symsr.kernel(x**30 + x**-2)(10) == 1e30
    n = sp.Symbol("n", integer=True, nonnegative=True)
    term = symsr.kernel(x**n * sp.exp(-x) / sp.factorial(n))
    assert_close(term([0, 3, 500], [0, 2, 480]), poisson.pmf([0, 3, 500], [0, 2, 480]), 1e-11)
    assert_close(
        symsr.kernel(x**201 / sp.factorial(201))(-100), -(100**201 / math.factorial(201)), 1e-12
    )
    assert_close(symsr.kernel(sp.binomial(2 * n, n))(200), float(math.comb(400, 200)), 1e-11)
    with pytest.raises(ValueError, match="not defined"):
        symsr.kernel(sp.sqrt(x))(-1)


def test_own_kernels_never_run_text():
    odd = [sp.Symbol(name) for name in ("lambda", "numpy", r"\theta_{1}", "1 + print(1)")]
    function = symsr.kernel(sp.exp(odd[0]) * odd[1] + odd[2] - odd[3], odd, name="mine")
    assert function(0, 2, 3, 4) == 1
    assert inspect.getsource(function).startswith("def mine(lambda_: ArrayLike, numpy_")
    for expression, message in (
        ("x + 1", "SymPy expression"),
        (sp.Function("print")(x), "undefined function"),
        (sp.Integral(x, x), "integral"),
        (sp.dirichlet_eta(x) + sp.mathieuc(1, 2, x), "cannot generate code"),
    ):
        with pytest.raises(ValueError, match=message):
            symsr.kernel(expression)
    with pytest.raises(ValueError, match="also depends on y"):
        symsr.kernel(x * y, [x])


@pytest.mark.parametrize(
    ("expression", "at", "expected"),
    [
        (x / sp.lowergamma(sp.Rational(7, 3), x), {x: 0.4}, 10.43396),
        (sp.jn(sp.Rational(3, 2), x), {x: 1.3}, 0.201188),
        (sp.loggamma(z), {z: -0.5 + 0j}, math.log(2 * math.sqrt(math.pi)) - math.pi * 1j),
        (sp.im(sp.sqrt(-z)), {z: 4 + 0j}, 2),
        (sp.im(sp.sqrt(-z)), {z: 4}, 2),
        (sp.sqrt(-z), {z: 4 + 0j}, 2j),
        (sp.atan2(-y, x), {y: 0, x: -1}, math.pi),
        (sp.Sum(k, (k, m, n)), {m: [5, 2, 1, 0], n: 1}, [-9, 0, 1, 1]),
        (sp.Sum(k, (k, x, x + 2)), {x: [0.5, 0.25]}, [4.5, 3.75]),
        (sp.Sum(k, (k, 0, k)) + k, {k: 3}, 9),
        (sp.hyper([x], [y], z), {x: 12, y: 0.9975209206600767, z: -0.26866866081741964}, -0.335755),
        (sp.expint(n, x), {n: 58, x: 162.5888236370038}, 1.110458e-73),
        (sp.hermite(n, x), {n: 3, x: 0.5}, -5),
        (sp.gamma(z) * x, {z: 1 + 1j, x: 1}, 0.49801567 - 0.15494983j),
        (sp.log(10**30 + 1) * x, {x: 1}, 30 * math.log(10)),
        ((sp.log(10**30 + 1) - sp.log(10**30)) * x, {x: 1}, 1e-30),
        (sp.log(10**400) + sp.sin(10**30 + 1) * x, {x: 0}, 400 * math.log(10)),
        (sp.log(x + 10**30), {x: 0}, 30 * math.log(10)),
        (sp.Integer(10) ** 400 * x**2, {x: 1e-199}, 100),
        (sp.binomial(n, k) * x, {n: [2, -2], k: 5, x: 1}, [0, -6]),
        (x / sp.factorial(n), {n: [-2, 3], x: 6}, [0, 1]),
        (x**n / sp.sqrt(sp.factorial(n)) * sp.exp(-(x**2) / 2), {n: 171, x: 13}, 0.173596),
        (sp.sqrt(sp.factorial(n) / sp.factorial(m)), {n: 170, m: 171}, 171**-0.5),
        (1 / sp.factorial(n), {n: [3, 400]}, [1 / 6, 0]),
        (sp.MatMul(sp.Matrix([[x, 1]]), sp.Matrix([2, y])), {x: 3, y: 4}, [10]),
        (sp.floor(n / 49), {n: 49}, 1),
        (sp.Piecewise((10, x > 0), (2, True)) ** (n + 30), {x: 1, n: 0}, 1e30),
        (sp.Piecewise((1, (x > 0) & (sp.log(x) > 1)), (2, True)), {x: [-1, 1, 3]}, [2, 2, 1]),
        (sp.re(sp.UnevaluatedExpr(z + 1)), {z: 1j}, 1),
        (sp.uppergamma(n + 1, x) / sp.factorial(n), {n: 400, x: 390}, poisson.cdf(400, 390)),
        (sp.binomial(n, k) / 2**n, {n: 3000, k: 1490}, binom.pmf(1490, 3000, 0.5)),
        (x**n * sp.exp(-x) / sp.factorial(n), {n: 100, x: 738}, poisson.pmf(100, 738)),
    ],
    ids=str,
)
def test_the_right_value(expression, at, expected):
    assert_close(symsr.kernel(expression, list(at))(*at.values()), expected, 3e-6)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        (sp.loggamma(x), -0.5),
        (sp.Ci(x), -1),
        (x / sp.factorial2(2 * x + 1), 150),
        (sp.factorial(x) / (1 + sp.factorial(x)), 171),
        (sp.im(sp.asin(z)), 2),
        (sp.Piecewise((1, sp.sqrt(x) > 1), (0, True)), -4),
        (sp.Piecewise((1, z > 1), (0, True)), 2 + 1j),
        (sp.Max(z, 1), 2 + 1j),
        (sp.Sum(k, (k, 0, x)), 2.5),
        (sp.Abs(sp.Symbol("negative", negative=True)), 1),
    ],
    ids=str,
)
def test_no_number_where_there_is_no_real_one(expression, value):
    with pytest.raises(ValueError, match="not defined|must be"):
        symsr.kernel(expression)(value)


@pytest.mark.parametrize(
    ("expression", "named"),
    [
        (sp.zeta(x), "zeta"),
        (x + sp.elliptic_k(sp.Rational(1, 3)), "elliptic_k"),
        (sp.Product(k, (k, 1, n)), "Product"),
        (sp.Derivative(sp.sign(x), x), "Derivative"),
        (sp.hyper([1, 2], [3, 4], x), "hyp2f2"),
        (sp.harmonic(x, 2), "harmonic"),
        (type("sin", (sp.Function,), {"__module__": "mine"})(x), "not SymPy's"),
        (sp.zoo * x, "ComplexInfinity"),
        (sp.log(x + 10**400), "beyond the range"),
    ],
    ids=str,
)
def test_what_has_no_tested_translation_is_refused_by_name(expression, named):
    with pytest.raises(ValueError, match=named):
        symsr.kernel(expression)


def test_a_valid_name_is_kept():
    theta, braces, t0 = sp.symbols("θ x_{} t0")
    assert symsr.kernel(theta + 2 * x)(x=1, θ=0) == 2
    assert symsr.kernel(braces - x, [braces, x])(x=1, x_=3) == 2
    # Python takes the micro sign for the letter mu.
    assert symsr.kernel(sp.Symbol("µ") - 2 * sp.Symbol("μ"))(μ=1, μ_=0) == -2
    awkward = [sp.Symbol(name) for name in ("t1_term", "_kernel", '"""')]
    total = sp.Sum(k * sum(awkward) * t0, (k, 1, 2))
    assert symsr.kernel(total, [t0, *awkward])(1, 1, 2, 3) == 18


def test_a_wrong_translation_is_caught_when_the_kernel_is_made(monkeypatch):
    wrong = dataclasses.replace(functions.FUNCTIONS["sinh"], numpy="numpy.sin")
    monkeypatch.setitem(functions.FUNCTIONS, "sinh", wrong)
    for expression in (sp.sinh(x), sp.Matrix([x, 1 + sp.sinh(y) / 10**7])):
        with pytest.raises(ValueError, match="rounding does not explain"):
            symsr.kernel(expression)
    with pytest.raises(ValueError, match="rounding does not explain"):
        symsr.formula("M_inf").subs(separation=sp.sinh(x))(1, 0, 1, 1)
    monkeypatch.setattr(printers.KernelPrinter, "parenthesize", lambda self, e, _: self.text(e))
    with pytest.raises(ValueError, match="rounding does not explain"):
        symsr.kernel(y / (x + 5))


@pytest.mark.slow
@pytest.mark.parametrize(
    "expression",
    [
        sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1,
        (1 - sp.cos(x / 10**9)) * 10**18,
        sp.expand((x - y) ** 40),
        sp.sqrt(x**2 + 10**20) - 10**10,
        sp.sign(sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1),
        sp.sign(sp.cosh(x) ** 2 - sp.sinh(x) ** 2 - 1),
        sp.log(sp.exp(x + 1000) + 1),
        sp.Sum(x / k**2, (k, 1, 10**6)),
    ],
    ids=lambda e: str(e)[:30],
)
def test_honest_cancellation_is_not_taken_for_a_fault(expression):
    assert "def kernel(" in symsr.kernel(expression).source
