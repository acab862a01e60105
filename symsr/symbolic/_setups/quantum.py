"""The quantum Fisher matrix of a scene (compare derivations/quantum_matrix.py).

The light's coherence matrix is J = A W A†, where the columns of A are the sources' images. A
parameter changes W, turns the images within their span, and turns them out of it. The last gives
4 tr(W R† R) for the outward rates R. The rest is a linear system for the symmetric logarithmic
derivative L, in the images as a basis.
"""

import itertools
from collections.abc import Callable, Mapping

import sympy as sp

from symsr._algebra.elimination import eliminate
from symsr._algebra.forms import Expr, Form
from symsr._algebra.symbols import waist
from symsr.derivations import optics, quantum

from .scene import MARKS, Light
from .sheet import Complex, Sheet

MOST_SOURCES = 4  # the linear system has their number squared for its size
EXPLAINED = (
    "The quantum Fisher matrix, per shot. S holds the overlaps of the sources' images, g and h "
    "their first and second derivatives, and Q is the inverse of S. For each parameter, T and X "
    "say how the images turn into each other, and C how the light among them changes. p and q "
    "are the steps of two eliminations: of S, and of the equation for the symmetric logarithmic "
    "derivative"
)


def _real(value: Expr) -> Expr:
    return sp.expand(value).xreplace({sp.I: 0})


def _named(sheet: Sheet, letter: str, matrix: Expr) -> Expr:
    def entry(i: int, j: int) -> Expr:
        parts = sp.expand(matrix[i, j]).as_independent(sp.I, as_Add=True)
        value = Complex(parts[0], parts[1].xreplace({sp.I: 1}))
        re, im = sheet.let_complex(letter, f"{i + 1}_{j + 1}", value)
        return re + sp.I * im

    return sp.Matrix(*matrix.shape, entry)


def _schur(
    sheet: Sheet, letter: str, system: Expr, right: Expr, if_singular: Callable[[], None]
) -> Expr:
    """right^T inv(system) right, as a Schur complement. A row whose pivot is zero is left out."""
    size = system.rows
    whole = system.row_join(right).col_join(sp.zeros(right.cols, size + right.cols))

    def pivot(i: int, entry: Expr) -> Expr | None:
        if sheet.is_zero(entry):
            if_singular()
            return None
        return sheet.name(f"{letter}_{i + 1}", entry)

    rows = eliminate(
        {(i, j): whole[i, j] for i in range(whole.rows) for j in range(i, whole.cols)},
        size,
        pivot,
        lambda i, j, entry: sheet.name(f"{letter}_{i + 1}_{j + 1}", entry),
    )
    return sp.Matrix(right.cols, right.cols, lambda i, j: -rows[size + min(i, j), size + max(i, j)])


def _coincide() -> None:
    raise ValueError("two sources always have the same image: make them one")


def _hermitian_basis(count: int, is_complex: bool) -> list[Expr]:
    found = []
    for i, j in itertools.combinations_with_replacement(range(count), 2):
        for unit in (sp.S.One, sp.I) if is_complex and i != j else (sp.S.One,):
            found.append(sp.zeros(count))
            found[-1][i, j], found[-1][j, i] = unit, sp.conjugate(unit)
    return found


def fisher_matrix(light: Light, values: Mapping[Expr, Expr], autocorrelation: Expr) -> Form:
    """`autocorrelation` is the overlap of two images that are (at_x, at_y) waists apart."""
    width, count, at = light.inputs.values[waist], len(light.sources), (optics.at_x, optics.at_y)
    sheet = Sheet(values, width)
    derivatives = light.derivatives(sheet)
    if any(by(width) != 0 or by(light.inputs.bunching) != 0 for by in derivatives):
        raise ValueError(
            "the quantum bound does not take the waist or the temporal modes as a parameter"
        )
    places = sp.Matrix([row[1:] for row in light.sources]) / width

    def between(letter: str, *by: Expr) -> Expr:
        """A derivative of the overlap, for the step from each source to each other."""
        shape = autocorrelation.diff(*by) if by else autocorrelation

        def entry(i: int, j: int) -> Expr:
            step = dict(zip(at, places[max(i, j), :] - places[min(i, j), :], strict=True))
            value = shape.xreplace(step)
            value = value.xreplace({h: sp.S.One for h in value.atoms(sp.hyper) if h.argument == 0})
            sign = (-1) ** len(by) if i > j else 1  # the overlap is even in the step
            return sign * sheet.let(f"{letter}_{i + 1}_{j + 1}", value)

        return sp.Matrix(count, count, entry)

    gradient = [between(f"g{'xy'[k]}", at[k]) for k in range(2)]
    hessian = {
        (k, n): between(f"h{'xy'[k]}{'xy'[n]}", at[k], at[n]) for k in range(2) for n in range(2)
    }
    inverse = _named(sheet, "Q", _schur(sheet, "p", between("S"), sp.eye(count), _coincide))
    # J = <a_l† a_k> has its indices the other way round than V = <a_i† a_j>.
    W = sp.Matrix([[v.re + sp.I * v.im for v in row] for row in light.matrix(sheet)]).T

    # For each parameter: the sources' velocities; T = A† dA; X = inv(S) T, which is dA within the
    # images' span, with S = A† A; and C = dW + X W + W X^T, which is dJ within that span.
    speeds = [[sp.diag(*places[:, k].applyfunc(by)) for k in range(2)] for by in derivatives]
    turns, within, changes = [], [], []
    for mark, by, (u, v) in zip(MARKS, derivatives, speeds, strict=False):
        turns.append(_named(sheet, f"T{mark}", gradient[0] * u + gradient[1] * v))
        within.append(_named(sheet, f"X{mark}", inverse * turns[-1]))
        changes.append(
            _named(sheet, f"C{mark}", W.applyfunc(by) + within[-1] * W + W * within[-1].T)
        )

    # With Y = A† L A, the equation for L has W Y inv(S) for J L and W Y W for J L J.
    # The derivation of that equation gives the weight of J L J.
    bunched = quantum.left_side(J := sp.Dummy(), 1).coeff(J, 2)
    basis = _hermitian_basis(count, W.has(sp.I))
    sides = [
        W * Y * inverse + inverse * Y * W + bunched * light.inputs.bunching * W * Y * W
        for Y in basis
    ]
    system = sp.Matrix(
        len(basis),
        len(basis),
        lambda i, j: _real((basis[i] * sides[j]).trace() / 2) if i <= j else 0,
    )
    right = sp.Matrix([[_real((Y * change).trace()) for change in changes] for Y in basis])
    inside = _schur(sheet, "q", system, right, lambda: None)

    def entry(a: int, b: int) -> Expr:
        a, b = sorted((a, b))
        # This is dA† dA. Its part within the span is T^T X, and the rest is R† R.
        whole = -sum(
            (speeds[a][k] * h * speeds[b][n] for (k, n), h in hessian.items()), sp.zeros(count)
        )
        return inside[a, b] + 4 * _real((W * (whole - turns[a].T * within[b])).trace())

    size = len(derivatives)
    entries = sheet.without_zeros([entry(a, b) for a in range(size) for b in range(size)])
    return sheet.form(sp.ImmutableMatrix(size, size, entries))
