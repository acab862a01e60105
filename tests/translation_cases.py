"""Every function that the generator prints, with the kinds of argument that it takes."""

import ctypes
import functools
import os
import shutil
import subprocess

import pytest
import sympy as sp
from sympy.codegen import cfunctions, numpy_nodes, scipy_nodes
from sympy.functions.special.beta_functions import betainc, betainc_regularized

from symsr import Formula
from symsr._algebra.derived import Derived
from symsr._algebra.forms import Form
from symsr._algebra.stable import erfcx, gammaln

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

# One letter per argument: z is complex, x real, u from 0 to 1; v is a real order, p a positive
# one, n a whole one, and k any integer.
SIGNATURES = {
    "z": """exp log sin cos tan cot sec csc sinh cosh tanh coth sech csch asin acos atan acot asec
        acsc asinh acosh atanh acoth asech acsch sinc Abs re im arg conjugate transpose adjoint sign
        erf erfc erfi fresnels fresnelc Ei Si Ci gamma loggamma factorial catalan digamma trigamma
        harmonic airyai airybi airyaiprime airybiprime expm1 log1p log2 log10 exp2 Sqrt cosm1""",
    "x": "floor ceiling frac Heaviside erfinv erfcinv erfcx gammaln",
    "k": "factorial2",
    "xx": "atan2 Mod Max Min hypot logaddexp logaddexp2 powm1",
    "kk": "KroneckerDelta",
    "zz": "erf2",
    "zk": "LambertW",
    "vv": "binomial RisingFactorial FallingFactorial beta",
    "vz": """besselj bessely besseli besselk hankel1 hankel2 jn yn lowergamma uppergamma expint
        hyp0f1 legendre laguerre chebyshevt chebyshevu""",
    "nz": "polygamma hermite hermite_prob",
    "nvz": "assoc_laguerre gegenbauer",
    "nkx": "assoc_legendre",
    "nvvz": "jacobi",
    "vvz": "hyp1f1",
    "vvvz": "hyp2f1",
    "ppuu": "betainc betainc_regularized",
}
KINDS = {name: kinds for kinds, names in SIGNATURES.items() for name in names.split()}

_OTHERS = {
    "hyp0f1": lambda b, z: sp.hyper([], [b], z),
    "hyp1f1": lambda a, b, z: sp.hyper([a], [b], z),
    "hyp2f1": lambda a, b, c, z: sp.hyper([a, b], [c], z),
    "betainc": betainc,
    "betainc_regularized": betainc_regularized,
    "erfcx": erfcx,
    "gammaln": gammaln,
}


def _expanded(polynomial):
    """With the orders put in last: SymPy's shortcuts for special orders have mistakes."""

    def value(n, *rest):
        held = sp.symbols(f"held:{len(rest)}")
        general = _general(polynomial, min(n, 7), held).xreplace(dict(zip(held, rest, strict=True)))
        return general if n <= 7 else polynomial(n, *rest) if min(rest[:-1]) > 0 else sp.nan

    return value


@functools.cache
def _general(polynomial, n, held):
    return sp.expand(polynomial(n, *held))


# What SymPy does not evaluate, or evaluates on another branch, by its definition.
_DEFINITIONS = {
    "erfcx": lambda x: sp.exp(x**2) * sp.erfc(x),
    "gammaln": lambda x: sp.log(abs(sp.gamma(x))),
    "hypot": lambda a, b: sp.sqrt(a**2 + b**2),
    "logaddexp": lambda a, b: sp.log(sp.exp(a) + sp.exp(b)),
    "logaddexp2": lambda a, b: sp.log(2**a + 2**b) / sp.log(2),
    "powm1": lambda a, b: a**b - 1,
    "cosm1": lambda z: sp.cos(z) - 1,
    "exp2": lambda z: 2**z,
    "Sqrt": sp.sqrt,
    "log1p": lambda z: sp.log(1 + z),
    "log2": lambda z: sp.log(z) / sp.log(2),
    "log10": lambda z: sp.log(z) / sp.log(10),
    "erf2": lambda a, b: sp.erf(b) - sp.erf(a),
    "erfcinv": lambda x: sp.erfinv(1 - x),
    "catalan": lambda n: sp.binomial(2 * n, n) / (n + 1),
    "laguerre": lambda n, z: sp.hyper([-n], [1], z),
    "gegenbauer": _expanded(sp.gegenbauer),
    "jacobi": _expanded(sp.jacobi),
    "hyp1f1": lambda a, b, z: sp.nan if a == b <= 0 else sp.hyper([a], [b], z),
    "hyp2f1": lambda a, b, c, z: sp.nan if c <= 0 and c in (a, b) else sp.hyper([a, b], [c], z),
    "jn": lambda n, z: sp.sqrt(sp.pi / 2) / sp.sqrt(z) * sp.besselj(n + sp.S.Half, z),
    "yn": lambda n, z: sp.sqrt(sp.pi / 2) / sp.sqrt(z) * sp.bessely(n + sp.S.Half, z),
}


def function(name):
    modules = (sp, cfunctions, numpy_nodes, scipy_nodes)
    return _OTHERS.get(name) or next(getattr(m, name) for m in modules if hasattr(m, name))


def symbols_for(name, real=False):
    assumptions = {
        "z": {"real": True} if real else {"complex": True},
        "x": {"real": True},
        "v": {"real": True},
        "p": {"real": True},
        "u": {"real": True},
        "n": {"integer": True, "nonnegative": True},
        "k": {"integer": True},
    }
    return [sp.Symbol(f"a{i}", **assumptions[kind]) for i, kind in enumerate(KINDS[name])]


def exactly(value):
    value = complex(value)
    return sp.Rational(value.real) + sp.I * sp.Rational(value.imag)


def finite_value(expression):
    """SymPy's value to 25 digits; None where it has no finite one."""
    try:
        value = complex(sp.sympify(expression).evalf(25))
    except (TypeError, ValueError, ZeroDivisionError):
        return None
    return value if abs(value) < 1e290 else None


def sympy_value(name, point):
    try:
        return finite_value(_DEFINITIONS.get(name, function(name))(*map(exactly, point)))
    except (TypeError, ValueError, ZeroDivisionError):
        return None


def as_formula(expression, arguments, name):
    form = Form(expression)
    return Formula(Derived(name, "A test.", form, form, tuple(arguments), name, foreign=True))


def in_c(formulas, folder):
    """Compile scalar formulas as strictly as a user may; returns a function for each."""
    texts = []
    for k, formula in enumerate(formulas):
        passed = ", ".join(f"a[{j}]" for j in range(len(formula.symbols)))
        run = f"void run{k}(double complex *a) {{ a[0] = {formula.name}({passed}); }}"
        texts.append((formula.code("c"), run))
    blocks = dict.fromkeys(block for code, run in texts for block in (*code.split("\n\n"), run))
    library = library_of("\n\n".join(["#include <complex.h>", *blocks]), folder / "f")

    def caller(k):
        def call(*point):
            parts = [part for z in (*point, 0) for part in (complex(z).real, complex(z).imag)]
            values = (ctypes.c_double * len(parts))(*parts)
            getattr(library, f"run{k}")(values)
            return complex(values[0], values[1])

        return call

    return [caller(k) for k in range(len(formulas))]


def library_of(source, stem):
    """Compile C strictly, and load it."""
    stem.with_suffix(".c").write_text(source + "\n", "utf-8")
    # On Windows, Python does not look for MinGW's own libraries on the path.
    flags = ["-std=c99", "-Wall", "-Werror", "-shared", "-static" if os.name == "nt" else "-fPIC"]
    subprocess.run(["cc", *flags, f"{stem}.c", "-o", f"{stem}.so", "-lm"], check=True)
    return ctypes.CDLL(f"{stem}.so")
