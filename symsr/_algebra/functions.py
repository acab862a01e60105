"""The functions that the generator prints, and what each is called in each language.

A function that is not listed here is refused. Each one that is listed is tested against
mpmath over its domain, in every position of an expression.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import sympy as sp

from symsr._runtime._special import routes

from .forms import Expr


@dataclass(frozen=True)
class Translation:
    """Names in each language; "" where a language has none.

    NumPy kernels can also call `_special`, and prefer it for complex arguments. Where a
    language has no name, it prints the `definition`. A Mathematica name with braces is a
    template. A function with `real_only` is not defined for complex arguments.
    """

    mathematica: str = ""
    numpy: str = ""
    c: str = ""
    complex_c: str = ""
    definition: Callable[..., Expr] | None = None
    real_only: bool = False


def _elementary(name: str) -> Translation:
    return Translation(name.capitalize(), f"numpy.{name}", name, f"c{name}")


def _inverse(name: str) -> Translation:
    return Translation(f"Arc{name.capitalize()}", f"numpy.arc{name}", f"a{name}")


def _defined(definition: Callable[..., Expr], mathematica: str = "") -> Translation:
    return Translation(mathematica, definition=definition)


def _of_reciprocal(function: Callable[[Expr], Expr], at_zero: Expr = sp.nan) -> Translation:
    return _defined(lambda z: sp.Piecewise((at_zero, sp.Eq(z, 0)), (function(1 / z), True)))


def _erf_between(a: Expr, b: Expr) -> Expr:
    # In a tail both values of erf round to the same number.
    upper, lower = (
        sp.erfc(s * a, evaluate=False) - sp.erfc(s * b, evaluate=False) for s in (1, -1)
    )
    middle = sp.re(a) + sp.re(b)
    return sp.Piecewise((upper, middle > 1), (-lower, middle < -1), (sp.erf(b) - sp.erf(a), True))


_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")

FUNCTIONS: dict[str, Translation] = {
    **{name: _elementary(name) for name in ("exp", *_TRIGONOMETRIC)},
    **{f"a{name}": _inverse(name) for name in _TRIGONOMETRIC},
    "log": Translation("Log", "numpy.log", "log", "symsr_clog"),
    "expm1": Translation("(Exp[{0}] - 1)", "numpy.expm1", "expm1"),
    "log1p": Translation("Log[1 + {0}]", "numpy.log1p", "log1p"),
    "atan2": Translation("ArcTan[{1}, {0}]", "support.atan2", "symsr_atan2", real_only=True),
    "cot": _defined(lambda z: 1 / sp.tan(z), "Cot"),
    "sec": _defined(lambda z: 1 / sp.cos(z), "Sec"),
    "csc": _defined(lambda z: 1 / sp.sin(z), "Csc"),
    "coth": _defined(lambda z: 1 / sp.tanh(z), "Coth"),
    "sech": _defined(lambda z: 1 / sp.cosh(z), "Sech"),
    "csch": _defined(lambda z: 1 / sp.sinh(z), "Csch"),
    "acot": _of_reciprocal(sp.atan, sp.pi / 2),
    "asec": _of_reciprocal(sp.acos),
    "acsc": _of_reciprocal(sp.asin),
    "acoth": _of_reciprocal(sp.atanh),
    "asech": _of_reciprocal(sp.acosh, sp.oo),
    "acsch": _of_reciprocal(sp.asinh),
    "sinc": _defined(lambda z: sp.Piecewise((1, sp.Eq(z, 0)), (sp.sin(z) / z, True)), "Sinc"),
    # SymPy's nodes for C and NumPy functions.
    "Sqrt": _defined(sp.sqrt),
    "exp2": _defined(lambda z: 2**z),
    "log2": Translation("Log2", "numpy.log2", "log2", definition=lambda z: sp.log(z) / sp.log(2)),
    "log10": Translation(
        "Log10", "numpy.log10", "log10", definition=lambda z: sp.log(z) / sp.log(10)
    ),
    "cosm1": _defined(lambda z: -2 * sp.sin(z / 2) ** 2),
    "powm1": Translation("(({0})^({1}) - 1)", "scipy.special.powm1", real_only=True),
    "hypot": Translation("Sqrt[({0})^2 + ({1})^2]", "numpy.hypot", "hypot", real_only=True),
    "logaddexp": Translation("Log[Exp[{0}] + Exp[{1}]]", "numpy.logaddexp", real_only=True),
    "logaddexp2": Translation("Log2[2^({0}) + 2^({1})]", "numpy.logaddexp2", real_only=True),
    # Parts of numbers, and steps.
    "Abs": Translation("Abs", "abs", "fabs", "cabs"),
    "re": Translation("Re", "numpy.real", "creal", "creal"),
    "im": Translation("Im", "support.imag", "symsr_imag", "symsr_imag"),
    "arg": Translation("Arg", "support.arg", "symsr_arg", "symsr_arg"),
    "conjugate": Translation("Conjugate", "numpy.conjugate", "creal", "conj"),
    "transpose": _defined(lambda z: z),
    "adjoint": _defined(sp.conjugate),
    "sign": Translation("Sign", "numpy.sign", "symsr_sign"),
    "floor": Translation("Floor", "numpy.floor", "floor", real_only=True),
    "ceiling": Translation("Ceiling", "numpy.ceil", "ceil", real_only=True),
    "frac": _defined(lambda x: x - sp.floor(x)),
    "Mod": Translation("Mod", "numpy.mod", "symsr_mod", real_only=True),
    "Max": Translation("Max", "numpy.maximum", "symsr_max", real_only=True),
    "Min": Translation("Min", "numpy.minimum", "symsr_min", real_only=True),
    "Heaviside": _defined(lambda x, at: sp.Piecewise((0, x < 0), (1, x > 0), (at, True))),
    "KroneckerDelta": _defined(lambda i, j, *_: sp.Piecewise((1, sp.Eq(i, j)), (0, True))),
    # The error function and its relatives.
    "erf": Translation("Erf", "scipy.special.erf", "erf"),
    "erfc": Translation("Erfc", "scipy.special.erfc", "erfc"),
    "erfi": Translation("Erfi", "scipy.special.erfi"),
    "erfcx": Translation("", "scipy.special.erfcx", "symsr_erfcx"),
    "erf2": _defined(_erf_between, "Erf"),
    "erfinv": Translation("InverseErf"),
    "erfcinv": Translation("InverseErfc"),
    "fresnels": Translation("FresnelS"),
    "fresnelc": Translation("FresnelC"),
    "Ei": Translation("ExpIntegralEi"),
    "expint": Translation("ExpIntegralE"),
    "Si": Translation("SinIntegral"),
    "Ci": Translation("CosIntegral"),
    # The gamma function and its relatives.
    "gamma": Translation("Gamma", c="symsr_gamma"),
    "loggamma": Translation("LogGamma", c="symsr_loggamma"),
    "gammaln": Translation("", "scipy.special.gammaln", "lgamma"),  # log|gamma|
    "factorial": _defined(lambda n: sp.gamma(n + 1), "Factorial"),
    "factorial2": Translation("Factorial2"),
    "binomial": Translation("Binomial", c="symsr_binomial"),
    "catalan": _defined(lambda n: sp.binomial(2 * n, n) / (n + 1), "CatalanNumber"),
    "RisingFactorial": Translation("Pochhammer"),
    "FallingFactorial": _defined(lambda z, n: sp.rf(z - n + 1, n), "FactorialPower"),
    "lowergamma": Translation("Gamma[{0}, 0, {1}]"),
    "uppergamma": Translation("Gamma"),
    "digamma": Translation("PolyGamma"),
    "trigamma": _defined(lambda z: sp.polygamma(1, z)),
    "polygamma": Translation("PolyGamma"),
    "harmonic": Translation("HarmonicNumber"),
    "beta": Translation("Beta"),
    "betainc": Translation("Beta[{2}, {3}, {0}, {1}]"),
    "betainc_regularized": Translation("BetaRegularized[{2}, {3}, {0}, {1}]"),
    # Bessel functions.
    "besselj": Translation("BesselJ"),
    "bessely": Translation("BesselY"),
    "besseli": Translation("BesselI"),
    "besselk": Translation("BesselK"),
    "hankel1": Translation("HankelH1"),
    "hankel2": Translation("HankelH2"),
    "jn": Translation("SphericalBesselJ"),
    "yn": Translation("SphericalBesselY"),
    "airyai": Translation("AiryAi"),
    "airybi": Translation("AiryBi"),
    "airyaiprime": Translation("AiryAiPrime"),
    "airybiprime": Translation("AiryBiPrime"),
    # Orthogonal polynomials.
    "hermite": Translation("HermiteH"),
    "hermite_prob": Translation("(HermiteH[{0}, ({1})/Sqrt[2]]/Sqrt[2]^({0}))"),
    "legendre": Translation("LegendreP"),
    "assoc_legendre": Translation("LegendreP"),
    "laguerre": Translation("LaguerreL"),
    "assoc_laguerre": Translation("LaguerreL"),
    "chebyshevt": Translation("ChebyshevT"),
    "chebyshevu": Translation("ChebyshevU"),
    "gegenbauer": Translation("GegenbauerC"),
    "jacobi": Translation("JacobiP"),
    "hyp0f1": Translation("Hypergeometric0F1", c="symsr_hyp0f1"),
    "hyp1f1": Translation("Hypergeometric1F1", c="symsr_hyp1f1"),
    "hyp2f1": Translation("Hypergeometric2F1"),
    "LambertW": Translation("ProductLog[{1}, {0}]"),
}

# What is needed to compute a product through logarithms where it overflows; see `overflow`.
RESCUE: dict[str, Translation] = {
    "rescued": Translation(numpy="support.rescued"),
    "whole_exp": Translation(numpy="numpy.exp"),
    "xlogy": Translation(numpy="scipy.special.xlogy"),
    "gammasgn": Translation(numpy="scipy.special.gammasgn"),
    "lowergamma_share": Translation(),
    "uppergamma_share": Translation(),
}

_REAL_VALUED = {"re", "im", "Abs", "arg", "gammaln"}


def call_of(node: Expr) -> tuple[str, tuple[Expr, ...]]:
    """A function's name in the tables, and its arguments as a flat list."""
    name, arguments = type(node).__name__, node.args
    if isinstance(node, sp.hyper):
        return f"hyp{len(node.ap)}f{len(node.bq)}", (*node.ap, *node.bq, node.argument)
    if name in ("log", "harmonic") and len(arguments) == 2:
        return f"{name} of two arguments", arguments
    if name == "LambertW":
        return name, (*arguments, sp.S.Zero)[:2]
    if name == "beta":
        return name, (arguments * 2)[:2]
    # A user's own subclass of Function may bear any name.
    known = type(node).__module__ is None or type(node).__module__.startswith(("sympy.", "symsr."))
    return (name if known else f"{name} (not SymPy's)"), arguments


def translation(name: str) -> Translation:
    if name not in FUNCTIONS and name not in RESCUE:
        raise refusal(name)
    return FUNCTIONS.get(name) or RESCUE[name]


def refusal(name: str, language: str = "") -> ValueError:
    return ValueError(
        f"cannot generate {language + ' ' if language else ''}code for {name}: it has no tested "
        "translation. Write it with other functions, for instance by .rewrite() or .doit()"
    )


def may_be_complex(expression: Expr, symbols: Collection[Expr]) -> bool:
    """Whether the value can have a complex type, given the `symbols` that can."""
    if expression.is_Atom:
        return expression in symbols or expression is sp.I
    if isinstance(expression, sp.Piecewise):
        return any(may_be_complex(value, symbols) for value, _ in expression.args)
    if isinstance(expression, sp.core.function.Application):
        name = call_of(expression)[0]
        if name in _REAL_VALUED or (name in FUNCTIONS and FUNCTIONS[name].real_only):
            return False
        if name in routes() and routes()[name].is_complex:
            return True
    return any(may_be_complex(part, symbols) for part in expression.args)
