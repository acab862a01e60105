"""Looking formulas up, printing them, and compiling one's own."""

import ctypes
import pickle
import re
import shutil

import numpy as np
import pytest
import sympy as sp
from helpers import NOISY, SOURCES, assert_close, assert_close_in_norm
from scipy.stats import poisson
from sympy.parsing.mathematica import parse_mathematica
from translation_cases import library_of

import symsr
from symsr._algebra.derived import quantity
from symsr._codegen import accuracy, catalog

# Mathematica's own functions that the formulas need.
BUILT_IN = {"Module", "Sum", "NIntegrate", "Piecewise", "Exp", "Sin", "Cos", "Erf", "Abs", "Re"}
BUILT_IN |= {
    "Conjugate",
    "Factorial",
    "Gamma",
    "Min",
    "Max",
    "Hypergeometric0F1",
    "BesselJ",
    "ArcTan",
}


def heads(mathematica):
    return set(re.findall(r"(\w+)\[", mathematica))


def ordinary_point(name):
    """Arguments at which nothing is extreme."""
    rng, values = np.random.default_rng(0), []
    for symbol in symsr.formula(name).symbols.values():
        kind = quantity(symbol).kind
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


@pytest.mark.slow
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
        assert heads(formula.code("mathematica").split(":=")[1]) <= BUILT_IN


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_c_compiles_and_agrees(tmp_path):
    for k, name in enumerate(symsr.formulas()):
        formula, point = symsr.formula(name), ordinary_point(name)
        expected = np.ravel(formula(*point))
        arguments = ", ".join(f"{v.real!r} + {v.imag!r}*I" if v.imag else repr(v) for v in point)
        matrix = isinstance(formula.expression, sp.MatrixBase)
        call = f"{name}({arguments}, out);" if matrix else f"out[0] = {name}({arguments});"
        # Numbered, since M_ideal and m_ideal would be one file on macOS and Windows.
        source = f"{formula.code('c')}\nvoid run(double *out) {{ {call} }}"
        out = (ctypes.c_double * expected.size)()
        library_of(source, tmp_path / f"f{k}").run(out)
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


@pytest.mark.slow
def test_the_committed_kernels_hold_at_fresh_points():
    for name in ("M_inf", "F_Q", "F_Q_airy", "F_Q_sinc", "Phi", "dPsi", "M_mis", "beta_plus"):
        worst = accuracy.check(catalog.derive(name), symsr.formula(name), 60, seed=7)
        assert worst.error <= 1e-13, (name, worst.where)


@pytest.mark.slow
def test_formulas_and_moments_pickle():
    w = sp.Symbol("w", positive=True)
    shipped = symsr.formula("M_ideal")
    for formula in (shipped, shipped.subs(waist=2 * w), symsr.formula("Phi").subs(waist=w)):
        point = [1] * len(formula.symbols)
        before = formula(*point), formula.precise(*point, digits=20), formula.latex()
        copy = pickle.loads(pickle.dumps(formula))
        assert (copy(*point), copy.precise(*point, digits=20), copy.latex()) == before
    for moments in (symsr.moments, symsr.precise.moments):
        for measurement in (NOISY, symsr.Camera(2), symsr.Demultiplexer(1, optics="airy")):
            made = moments([0.3], SOURCES, measurement)
            copy = pickle.loads(pickle.dumps(made))
            assert np.array_equal(copy.mean, made.mean)
            assert np.array_equal(copy.covariance, made.covariance)
