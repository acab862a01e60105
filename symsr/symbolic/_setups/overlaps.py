"""Each mode's overlaps with the two sources, as an even and an odd part: f± = even ± odd.

They are expressions in x = d/2w, the cosine and sine of the angle, and the offset in waists.
"""

from typing import NamedTuple

import sympy as sp

from symsr._algebra.entire import entire
from symsr._algebra.forms import Expr
from symsr._algebra.steps import cached
from symsr._algebra.symbols import x
from symsr._setups.optics import AIRY, GAUSSIAN, SINC, Basis, Mode
from symsr.derivations import optics, overlaps
from symsr.derivations.small_separation import beta, cosine, cx, cy, sine
from symsr.symbolic._optics.basis import OverlapBasis

from .sheet import Complex


class Parts(NamedTuple):
    even: Complex
    odd: Complex
    subtracts: bool = False  # whether they come from f+ ± f-, and so cancel as d -> 0


def _by_parity(polynomial: Expr) -> list[Expr]:
    """The terms that are even in x, and those that are odd."""
    terms = sp.Add.make_args(sp.expand(polynomial))
    return [sp.Add(*(t for t in terms if t.as_coeff_exponent(x)[1] % 2 == k)) for k in (0, 1)]


def _times(first: list[Expr], second: list[Expr]) -> list[Expr]:
    """The even and odd parts of a product, from those of its factors."""
    return [first[0] * second[k] + first[1] * second[1 - k] for k in (0, 1)]


@cached
def _envelope(offset: tuple[Expr, Expr]) -> tuple[Expr, list[Expr]]:
    """beta_00 as a factor common to both sources, and the even and odd parts of the rest."""
    exponent = sp.expand_log(sp.log(beta((0, 0), 1)), force=True).subs(
        zip((cx, cy), offset, strict=True)
    )
    even, odd = _by_parity(sp.expand(exponent).subs(sine**2, 1 - cosine**2))
    return sp.exp(even), [sp.cosh(sp.factor(odd)), sp.sinh(sp.factor(odd))]


@cached
def _along_axis(index: int, at: Expr) -> list[Expr]:
    """The even and odd parts of beta_index/beta_0, a polynomial, for a source at `at` waists."""
    ratio = overlaps.axis_overlap(index, overlaps.a) / overlaps.axis_overlap(0, overlaps.a)
    return _by_parity(ratio.subs(overlaps.a, at))


def overlap_of(basis: Basis, mode: Mode) -> Expr:
    """A mode's overlap with a source at (at_x, at_y), in waists."""
    (n, m), at_x, at_y = mode, optics.at_x, optics.at_y
    if basis is GAUSSIAN:
        return overlaps.axis_overlap(n, at_x) * overlaps.axis_overlap(m, at_y)
    if basis is SINC:
        return optics.slit_overlap().subs(optics.degree, n)
    if basis is AIRY:
        indices = {optics.radial: (n - abs(m)) // 2, optics.azimuthal: m}
        norm, b, k = optics.disc_shape().plain.expanded().subs(indices)
        turn, square = sp.expand((at_x + sp.I * at_y) ** abs(m)).as_real_imag(), at_x**2 + at_y**2
        return (
            norm * square ** indices[optics.radial] * turn[m < 0] * sp.hyper((), (b,), k * square)
        )
    assert isinstance(basis, OverlapBasis)
    return entire(basis.expressions[n])


def parts_of(basis: Basis, mode: Mode, offset: tuple[Expr, Expr]) -> Parts:
    """`offset` has cx and cy, or zero in the place of either."""
    places = [x * cosine - offset[0], x * sine - offset[1]]
    if basis is GAUSSIAN:
        common, tilt = _envelope(offset)
        polynomial = _times(*map(_along_axis, mode, places))
        even, odd = _times(polynomial, tilt)
        return Parts(Complex(common * even), Complex(common * odd))
    position, overlap = (optics.at_x, optics.at_y), overlap_of(basis, mode)

    def at(sign: int) -> Expr:
        moved = overlap.xreplace(
            {s: p.subs(x, sign * x) for s, p in zip(position, places, strict=True)}
        )
        circle = x**2 * cosine**2 + x**2 * sine**2
        return moved.subs(circle, x**2) if offset == (0, 0) else moved

    mirrored, nothing = overlap.xreplace({s: -s for s in position}), Complex(sp.S.Zero)
    if offset == (0, 0) and sp.expand(mirrored - overlap) == 0:
        return Parts(Complex.of(at(1)), nothing)
    if offset == (0, 0) and sp.expand(mirrored + overlap) == 0:
        return Parts(nothing, Complex.of(at(1)))
    return Parts(Complex.of((at(1) + at(-1)) / 2), Complex.of((at(1) - at(-1)) / 2), subtracts=True)
