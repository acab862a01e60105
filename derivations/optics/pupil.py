"""The hard apertures' overlaps, compared with the pupil integrals that define them.

An overlap is the mean over the pupil of (-i)^n times the mode's polynomial times the wave
exp(i k.a). Each power of k.a is a polynomial too, so its mean is elementary. That
gives the Taylor series in a of the overlap and of its derivatives, to compare term by term.
"""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import sympy as sp

from symsr._algebra.forms import DerivationError, Expr, Form, column
from symsr._algebra.proofs.equality import replaced
from symsr._algebra.series.lazy import small, taylor
from symsr._algebra.steps import Note, caller, record

_Mean: TypeAlias = Callable[[int, int], Expr]  # of u^along v^across over the pupil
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


def _pupil_series(mode: Expr, mean: _Mean, edge: Expr, position: _Point, orders: _Orders) -> Expr:
    """The Taylor polynomials of the normalised mode's overlap, differentiated by `orders`."""

    def average(terms: list[tuple[tuple[int, int], Expr]], j: int = 0, k: int = 0) -> Expr:
        return sum(c * mean(along + j, across + k) for (along, across), c in terms)

    polynomial, (a_x, a_y) = sp.Poly(mode, _u, _v), position
    norm, terms = sp.sqrt(average((polynomial**2).terms())), polynomial.terms()

    def derivative(p: int, q: int) -> Expr:
        """Each derivative brings down one more factor i k from the wave."""
        return sum(
            (sp.I * edge) ** (j + k + p + q)
            * moment
            * a_x**j
            * a_y**k
            / sp.factorial(j)
            / sp.factorial(k)
            for j in range(_DEGREE)
            for k in range(_DEGREE - j)
            if (moment := average(terms, j + p, k + q))
        )

    scale = (-sp.I) ** polynomial.total_degree() / norm
    return scale * column(*(derivative(*map(variables.count, position)) for variables in orders))


def _prove_mode(
    form: Form, indices: dict[Expr, int], exact: Expr, position: _Point, orders: _Orders
) -> None:
    """Prove that the form's entries for one mode have the Taylor polynomials `exact`."""
    one = replaced(form, {index: sp.Integer(value) for index, value in indices.items()})
    # Every symbol is real, so conjugating only changes the sign of i.
    found = Form(column(*one.entries), one.where).expanded()
    found = found.xreplace(
        {z: (z.args[0] + z.args[0].xreplace({sp.I: -sp.I})) / 2 for z in found.atoms(sp.re)}
    )
    errors = taylor((found - exact).xreplace({a: small * a for a in position}), _DEGREE)
    for k, variables in enumerate(orders):
        if any(error[k] != 0 for error in errors):
            what = f"derivative by {variables}" if variables else "value"
            raise DerivationError(f"could not prove the {what} of the pupil integral at {indices}")
    claim = f"the first modes' overlaps have the pupil integral's series, below degree {_DEGREE}"
    record([Note(claim, caller())])


def prove_slit(form: Form, degree: Expr, edge: Expr, position: _Point, orders: _Orders) -> None:
    """Prove a form's entries to be the derivatives, by `orders`, of the Legendre overlaps."""
    for n in _SLIT_DEGREES:
        exact = _pupil_series(sp.legendre(n, _u), _slit_mean, edge, position, orders)
        _prove_mode(form, {degree: n}, exact, position, orders)


def prove_disc(
    form: Form, indices: tuple[Expr, Expr], edge: Expr, position: _Point, orders: _Orders
) -> None:
    """The same for the Zernike modes, whose `indices` are the radial and the azimuthal one."""
    for mode in _DISC_MODES:
        exact = _pupil_series(_zernike(*mode), _disc_mean, edge, position, orders)
        _prove_mode(form, dict(zip(indices, mode, strict=True)), exact, position, orders)
