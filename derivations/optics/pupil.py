"""The hard apertures' overlaps held against the pupil integrals that define them.

An overlap is the mean over the pupil of (-i)^n times the mode's polynomial times the wave
exp(i k.a). Each power of k.a is a polynomial too, so its mean is elementary. That
gives the Taylor series in a of the overlap and of its derivatives, to compare term by term.
"""

import functools
import math
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TypeAlias

import sympy as sp

from symsr._algebra.forms import DerivationError, Expr, Form
from symsr._algebra.proofs.equality import replaced
from symsr._algebra.steps import Note, caller, record

_Series: TypeAlias = dict[tuple[int, int], Expr]  # coefficients, by the powers of a_x and a_y
_Point: TypeAlias = tuple[Expr, Expr]
_Orders: TypeAlias = Sequence[tuple[Expr, ...]]  # per entry, the variables it is differentiated by

# The series are compared below this total degree in the position.
_DEGREE = 9
_SLIT_DEGREES = range(5)
# (s, m) of the Zernike modes up to n = 2s + |m| = 4.
_DISC_MODES = [(s, m) for s in range(3) for m in range(2 * s - 4, 5 - 2 * s)]

# A point of the pupil, in units of its edge.
_u, _v = sp.symbols("pupil_x pupil_y", real=True)


def _slit_mean(along: int, across: int) -> Expr:
    """The mean of u^along v^across over the slit -1 < u < 1, v = 0."""
    return sp.Integer(0) if along % 2 or across else sp.Rational(1, along + 1)


@functools.cache
def _disc_mean(along: int, across: int) -> Expr:
    """The mean of u^along v^across over the unit disc, by Dirichlet's integral."""
    if along % 2 or across % 2:
        return sp.Integer(0)
    a, b = sp.Rational(along + 1, 2), sp.Rational(across + 1, 2)
    return sp.gamma(a) * sp.gamma(b) / (sp.pi * sp.gamma(a + b + 1))


def _zernike(radial: int, azimuthal: int) -> Expr:
    """R_n^m(rho) times cos(m phi), or sin(|m| phi) for m < 0, through a Jacobi polynomial."""
    turn = sp.expand((_u + sp.I * _v) ** abs(azimuthal)).as_real_imag()[azimuthal < 0]
    return sp.jacobi_poly(radial, 0, abs(azimuthal), 2 * (_u**2 + _v**2) - 1) * turn


def _pupil_series(mode: Expr, mean: Callable[[int, int], Expr], edge: Expr) -> _Series:
    """The normalised mode's overlap, to two more degrees than its Hessian is compared to."""

    def average(terms: list[tuple[tuple[int, int], Expr]], j: int = 0, k: int = 0) -> Expr:
        return sum(c * mean(along + j, across + k) for (along, across), c in terms)

    polynomial = sp.Poly(mode, _u, _v)
    norm, terms = sp.sqrt(average((polynomial**2).terms())), polynomial.terms()
    scale = (-sp.I) ** polynomial.total_degree() / norm
    return {
        (j, k): scale * (sp.I * edge) ** (j + k) * moment / (sp.factorial(j) * sp.factorial(k))
        for j in range(_DEGREE + 2)
        for k in range(_DEGREE + 2 - j)
        if (moment := average(terms, j, k))
    }


def _derivative(series: _Series, along: int, across: int) -> _Series:
    return {
        (j - along, k - across): c * math.perm(j, along) * math.perm(k, across)
        for (j, k), c in series.items()
        if j >= along and k >= across and j + k - along - across < _DEGREE
    }


def _form_series(form: Form, position: _Point) -> list[_Series]:
    """The Taylor series of each entry of a form whose mode indices are numbers."""
    # The modes' norms are square roots, so they go in as further variables.
    parts = sp.Tuple(form.value, *form.where.values()).atoms(sp.Pow)
    roots = sorted((part for part in parts if part.is_number), key=float)
    ring, *variables = sp.ring([*position, *roots], sp.QQ_I)
    known = dict(zip([*position, *roots], variables, strict=True))

    @functools.cache
    def expand(e: Expr) -> Expr:
        if e in known:
            return known[e]
        if e in form.where:
            return expand(form.where[e])
        if e.is_Add or e.is_Mul:
            return functools.reduce(operator.add if e.is_Add else times, map(expand, e.args))
        if e.is_Pow and e.exp.is_Integer and e.exp > 0:
            return functools.reduce(times, [expand(e.base)] * e.exp)
        if e.func == sp.re:
            return ring({powers: sp.QQ_I(c.x) for powers, c in expand(e.args[0]).items()})
        if e.func == sp.hyper and not e.ap:
            # The argument vanishes at the origin, so its powers run out.
            term, total = ring.one, ring.zero
            for k in range(_DEGREE):
                total += term
                term = times(term, expand(e.argument / ((k + 1) * (e.bq[0] + k))))
            if not term:
                return total
        if e.is_Rational or e == sp.I:
            return ring(e)
        raise DerivationError(f"cannot expand {e}")

    def times(first: Expr, second: Expr) -> Expr:
        return ring({p: c for p, c in (first * second).items() if p[0] + p[1] < _DEGREE})

    def coefficients(polynomial: Expr) -> _Series:
        series: _Series = defaultdict(int)
        for (j, k, *powers), c in polynomial.items():
            series[j, k] += sp.QQ_I.to_sympy(c) * sp.Mul(*map(sp.Pow, roots, powers))
        return {powers: c for powers, c in series.items() if c != 0}

    return [coefficients(expand(entry)) for entry in form.entries]


def _prove_mode(
    form: Form, indices: dict[Expr, int], exact: _Series, position: _Point, orders: _Orders
) -> None:
    numbers = {index: sp.Integer(value) for index, value in indices.items()}
    found = _form_series(replaced(form, numbers), position)
    for series, variables in zip(found, orders, strict=True):
        if series != _derivative(exact, *map(variables.count, position)):
            what = f"derivative by {variables}" if variables else "value"
            raise DerivationError(f"could not prove the {what} of the pupil integral at {indices}")
    claim = f"the first modes' overlaps have the pupil integral's series, below degree {_DEGREE}"
    record([Note(claim, caller())])


def prove_slit(form: Form, degree: Expr, edge: Expr, position: _Point, orders: _Orders) -> None:
    """Prove a form's entries to be the derivatives, by `orders`, of the Legendre overlaps."""
    for n in _SLIT_DEGREES:
        exact = _pupil_series(sp.legendre(n, _u), _slit_mean, edge)
        _prove_mode(form, {degree: n}, exact, position, orders)


def prove_disc(
    form: Form, indices: tuple[Expr, Expr], edge: Expr, position: _Point, orders: _Orders
) -> None:
    """The same for the Zernike modes, whose `indices` are the radial and the azimuthal one."""
    for mode in _DISC_MODES:
        exact = _pupil_series(_zernike(*mode), _disc_mean, edge)
        _prove_mode(form, dict(zip(indices, mode, strict=True)), exact, position, orders)
