"""Elementary functions as polynomials, for the C extension.

The C library's functions take one number at a time, and the extension works on up to eight.
"""

import mpmath
import sympy as sp

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.registry import Result, derives
from symsr._algebra.series.lazy import polynomial, small, taylor
from symsr._algebra.symbols import argument, named

value = argument("value", "", "Any number", span=(-700, 700))
multiple = argument("multiple", "", "A whole number", kind="integer", span=(-1000, 1000))


def _less_multiple(constant: Expr, pieces: int) -> Result:
    """value - multiple constant. Each piece of the constant but the last has 32 bits, so that
    its product with a multiple below 2**21 is exact (the method of Cody and Waite).
    """
    where, rest, left = {}, value, constant
    for k in range(pieces):
        bits = 53 if k == pieces - 1 else 32
        piece = sp.Rational(sp.Float(left.evalf(60), precision=bits))
        where[named(f"rest{k}")] = rest - multiple * sp.Float(piece, precision=53)
        rest, left = named(f"rest{k}"), left - piece
    plain = Form(value - multiple * constant)
    return Result(plain, Form(rest, where), arguments=(value, multiple))


@derives("less_doublings", compiled=True)
def less_doublings() -> Result:
    """value - multiple log(2), without the rounding of the product."""
    return _less_multiple(sp.log(2), 2)


@derives("less_quarter_turns", compiled=True)
def less_quarter_turns() -> Result:
    """value - multiple pi/2, without the rounding of the product."""
    return _less_multiple(sp.pi / 2, 3)


def _taylor(function: Expr, at: Expr, edge: float) -> Expr:
    """The series of a function of `small`, as far as it changes a float64 up to the edge."""
    least = abs(function.subs(small, edge)) / 2**57
    kept = [c if abs(c) * edge**k > least else 0 for k, c in enumerate(taylor(function, 22))]
    return sp.horner(polynomial(kept, at))


@derives("small_expm1", compiled=True)
def small_expm1() -> Result:
    """exp(r) - 1 for |r| <= log(2)/2."""
    r = argument("small_exponent", "", "r", span=(-0.35, 0.35))
    return Result(Form(sp.exp(r) - 1), Form(_taylor(sp.exp(small) - 1, r, 0.35)))


@derives("small_cosine_sine", compiled=True)
def small_cosine_sine() -> Result:
    """(cos r, sin r) for |r| <= pi/4."""
    r = argument("small_angle", "", "r", span=(-0.79, 0.79))
    series = (_taylor(function(small), r, 0.79) for function in (sp.cos, sp.sin))
    return Result(Form(column(sp.cos(r), sp.sin(r))), Form(column(*series)))


@derives("positive_erfcx", compiled=True, samples=60)
def positive_erfcx() -> Result:
    """exp(z^2) erfc(z) for z >= 0.

    Times 1 + 2z it is nearly constant, and smooth in s = (z - 4)/(z + 4) up to infinity, so
    one Chebyshev fit in s covers the whole range.
    """
    z, s = argument("tail", "", "z", low=0, span=(1e-3, 300), special=(0,)), named("s")
    exact, mapped = sp.exp(z**2) * sp.erfc(z), (z - 4) / (z + 4)
    mp = mpmath.MPContext()
    mp.dps = 40

    def smooth(at: Expr) -> Expr:
        if at == 1:
            return 2 / mp.sqrt(mp.pi)
        far = 4 * (1 + at) / (1 - at)
        return (1 + 2 * far) * mp.exp(far**2) * mp.erfc(far)

    coefficients = [sp.Float(float(c)) for c in mp.chebyfit(smooth, [-1, 1], 25)]
    where, total = {s: mapped}, coefficients[0]
    for k, coefficient in enumerate(coefficients[1:]):
        where[named(f"sum{k}")] = total * s + coefficient
        total = named(f"sum{k}")
    return Result(Form(exact), Form(total / (1 + 2 * z), where))
