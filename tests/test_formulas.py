"""Looking formulas up, printing them, and compiling one's own."""

import ctypes
import inspect
import math
import re
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from helpers import assert_close, assert_close_in_norm
from scipy.stats import poisson
from sympy.parsing.mathematica import parse_mathematica

import symsr
from symsr._symbolic import accuracy, catalog

x, y = sp.symbols("x y", real=True)


def ordinary_point(name):
    """Arguments at which nothing is extreme."""
    rng, values = np.random.default_rng(0), []
    for symbol in symsr.formula(name).symbols.values():
        kind = catalog.quantity(symbol).kind
        real = 1.0 if kind == "integer" else rng.uniform(0.3, 0.9)
        values.append(real + 0.4j if kind == "complex" else real)
    return values


def test_names():
    assert {"M_inf", "M_dc", "M_ct", "M_mis", "Gamma0", "Gamma1", "Gamma2"} <= set(symsr.formulas())
    assert "<td style='text-align:left'>M_inf" in symsr.formulas()._repr_html_()
    with pytest.raises(ValueError, match="did you mean 'M_inf'"):
        symsr.formula("Minf")
    with pytest.raises(ValueError, match="takes no order"):
        symsr.formula("M_inf", order=3)
    with pytest.raises(ValueError, match="even"):
        symsr.formula("thermal_moments", order=3)


def test_every_formula_is_an_expression_a_kernel_and_text():
    for name in symsr.formulas():
        formula, point = symsr.formula(name), ordinary_point(name)
        found = formula(*point)
        assert formula.expression.free_symbols <= set(formula.symbols.values())
        if not formula.expression.has(sp.Integral):
            exact = {
                s: sp.Integer(1) if s.is_integer else v
                for s, v in zip(formula.symbols.values(), point, strict=True)
            }
            by_sympy = np.array(formula.expression.subs(exact).doit().evalf(), complex)
            assert_close_in_norm(found, by_sympy.reshape(np.shape(found)), 1e-11)
        module = {}
        exec(formula.code("python"), module)
        assert np.array_equal(module[name](*point), found)
        assert all(
            part in module[name].__doc__ for part in (f"{name} =", "Parameters", "Derived in")
        )
        latex = formula._repr_latex_()
        assert latex.count("{") == latex.count("}") and not re.search(
            "brightness|waist|imbalance", latex
        )
        assert "Not supported" not in formula.code("mathematica")


def test_formulas_are_compact():
    for name, most in {"M_inf": 40, "M_dc": 40, "M_ct": 20, "M_mis": 45, "Gamma1": 30}.items():
        assert sp.count_ops(symsr.formula(name).expression) <= most, name


def test_mathematica_reads_back():
    formula = symsr.formula("M_dc")
    *steps, last = formula.code("mathematica").splitlines()[1:-1]
    known = {
        sp.Symbol(k): v
        for k, v in {
            "separation": 0.1,
            "brightness": 2,
            "angle": 0.3,
            "waist": 1.5,
            "darkCounts": 0.2,
        }.items()
    }
    for step in steps:
        name, text = step.strip(" ;").split(" = ")
        known[sp.Symbol(name)] = parse_mathematica(text).subs(known)
    assert_close(float(parse_mathematica(last).subs(known)), formula(0.1, 2, 0.3, 1.5, 0.2), 1e-13)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_c_compiles_and_agrees(tmp_path):
    for name in symsr.formulas():
        formula, point = symsr.formula(name), ordinary_point(name)
        expected = np.ravel(formula(*point))
        arguments = ", ".join(f"{v.real!r} + {v.imag!r}*I" if v.imag else repr(v) for v in point)
        matrix = isinstance(formula.expression, sp.MatrixBase)
        call = f"{name}({arguments}, out);" if matrix else f"out[0] = {name}({arguments});"
        (tmp_path / "f.c").write_text(f"{formula.code('c')}\nvoid run(double *out) {{ {call} }}\n")
        command = [
            "cc",
            "-std=c99",
            "-Wall",
            "-Werror",
            "-shared",
            "-fPIC",
            "f.c",
            "-o",
            f"{name}.so",
            "-lm",
        ]
        subprocess.run(command, cwd=tmp_path, check=True)
        out = (ctypes.c_double * expected.size)()
        ctypes.CDLL(str(tmp_path / f"{name}.so")).run(out)
        assert_close(list(out), expected, 1e-12)


def test_kernels_broadcast_and_check_their_domain():
    from symsr.generated.expansions import beta_series
    from symsr.generated.limit import M_inf
    from symsr.generated.overlaps import beta

    assert beta_series([[0.1], [0.2]], [0, 1, 2], 1, 0, 0).shape == (2, 3, 3, 3)
    assert isinstance(M_inf(0, 2, 0, 1), float)
    assert_close(M_inf(np.int32(1), np.int32(10**8), 0, 1), M_inf(1.0, 1e8, 0.0, 1.0), 0)
    assert_close(
        beta(np.arange(0, 900, 100), 0, 20, 0, 1) ** 2,
        poisson.pmf(np.arange(0, 900, 100), 400),
        1e-11,
    )
    for call, message in (
        (lambda: M_inf(-1, 1, 0, 1), "separation"),
        (lambda: M_inf(1, 1, 2, 1), "imbalance"),
        (lambda: beta(0.5, 0, 1, 1, 1), "integer"),
        (lambda: M_inf([1, 2], [1, 2, 3], 0, 1), "broadcast"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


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


def test_the_committed_kernels_hold_at_fresh_points():
    for name in ("M_inf", "F_Q", "F_Q_airy", "F_Q_sinc", "Phi", "dPsi", "M_mis", "beta_plus"):
        worst = accuracy.check(catalog.derive(name), symsr.formula(name), 60, seed=7)
        assert worst.error <= 1e-13, (name, worst.where)
