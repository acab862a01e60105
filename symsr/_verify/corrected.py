"""Each printed equation that differs, changed just as its note says.

A corrected equation must equal the derived one. That tests the note, and tells the known
difference from an error of our own, which would differ from the paper too.
"""

import functools
from collections.abc import Mapping

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from symsr._algebra.forms import Expr, column
from symsr._algebra.symbols import f_minus, f_minus_l, f_plus, f_plus_l

from . import printed as p


def _pixel_row() -> Expr:
    """A pixel's row of U (eq. 51), with each source's own weight in the first two columns."""
    weights = sp.diag(1 + p.gamma, 1 - p.gamma, sp.sqrt(1 + p.gamma**2)) / sp.sqrt(1 + p.gamma**2)
    return weights * p.nu


def _woodbury(U: Expr) -> Expr:
    """Lambda of eq. 52, with the factors inv(I) that Woodbury's identity has."""
    solved = p.intensity.inv() * U
    core = sp.eye(U.cols) + U.T * solved
    # In SymPy's field of fractions, terms cancel as they arise; as expressions they take minutes.
    left, middle = DomainMatrix.from_Matrix(solved).unify(DomainMatrix.from_Matrix(core))
    return sp.ImmutableMatrix((left * middle.inv() * left.transpose()).to_Matrix())


@functools.cache
def two_pixels() -> Mapping[Expr, Expr]:
    """I (eq. 37) and the corrected Lambda of two pixels, as eq. 53 needs them."""
    mean, row = p.equations()["37"], _pixel_row()
    means = {p.I0: mean, p.I1: mean.xreplace(p.OTHER_PIXEL)}
    U = sp.ImmutableMatrix(2, 3, lambda i, j: sp.Dummy())
    values = means | dict(zip(U, [*row, *row.xreplace(p.OTHER_PIXEL)], strict=True))
    return means | dict(zip(p.Lambda, _woodbury(U).xreplace(values), strict=True))


@functools.cache
def equations() -> Mapping[str, Expr]:
    printed, row = p.equations(), _pixel_row()
    in_modes = sp.Abs(f_minus * f_minus_l) ** 2 - sp.Abs(f_plus * f_plus_l) ** 2
    in_pixels = printed["44b"] + 2 * p.Nk**2 * (p.Phi * p.Phi_l - p.Psi * p.Psi_l)
    V = printed["12"]
    return {
        "11": sp.exp(-(p.b.H * V.inv() * p.b)[0]) / (sp.pi**2 * V.det()),
        "21f": column(*reversed(printed["21f"])),
        "24b": printed["24b"] + 2 * p.Nk**2 * in_modes,
        "24c": printed["24c"].xreplace({f_plus: f_plus_l, f_plus_l: f_plus}),
        "42b": in_pixels,
        "44b": in_pixels,
        "50, 51": row.dot(row.xreplace(p.OTHER_PIXEL)),
        "52": p.intensity.inv() - _woodbury(p.U),
        "71": printed["71"] / 2,
        "81": printed["81"] * 2,
        "82": printed["82"] / sp.sqrt(2),
    }
