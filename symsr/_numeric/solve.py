"""inv(Gamma) D for Gamma = diagonal + U U^T, without a K x K matrix.

With U and D divided by the root of the diagonal, z solves (1 + U^T U) z = U^T D, the
residual is r = D - U z, and M = |r|^2 + |z|^2. Woodbury's usual form subtracts two numbers
that grow with the brightness; this one adds squares, and an error in z enters squared.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from symsr._checks import Array
from symsr.generated.low_rank import _solve3, _solve4

from .terms import Piece, Terms
from .wide import Wide, narrow

# Above this, rounding in U^T U would swamp the 1 that is added to it.
_BRIGHT = 1e9
# Stands in for the variance of a detector that sees nothing; its U and D are zero.
NOTHING = 1e-300


def dot(a: Array, b: Array) -> Array:
    """The sum over detectors of a b."""
    if a.strides[0] == a.itemsize == b.strides[0]:
        return np.asarray(np.vecdot(a.T, b.T)).T
    return np.asarray(np.einsum("k...,k...->...", a, b))


def small_solve(gram: Sequence[Any], right: Sequence[Any]) -> Sequence[Any]:
    """z from the upper triangle of U^T U and from U^T D."""
    return (_solve3 if len(right) == 3 else _solve4)(*gram, *right)  # type: ignore[no-any-return]


def _gram(columns: Sequence[Array]) -> list[Array]:
    return [dot(a, b) for i, a in enumerate(columns) for b in columns[i:]]


def residual(slope: Array, columns: Sequence[Array], z: Sequence[Array]) -> Array:
    """D - U z."""
    rest: Array = slope - columns[0] * z[0]
    for column, weight in zip(columns[1:], z[1:], strict=True):
        rest -= column * weight
    return rest


def _inverse_root(diagonal: Any) -> Any:
    if not isinstance(diagonal, np.ndarray):
        return 1 / np.sqrt(np.where(diagonal == 0, 1.0, diagonal))
    root = diagonal + NOTHING
    return np.divide(1.0, np.sqrt(root, out=root), out=root)


def _exponent(array: Any) -> Any:
    """Per point, the power of two to take out of a wide array."""
    return array.exponent.max(axis=0) if isinstance(array, Wide) else 0


def _over(array: Any, exponent: Any) -> Array:
    return array.over(exponent) if isinstance(array, Wide) else array  # type: ignore[no-any-return]


def _turned(columns: Sequence[Array], turn: Array | None) -> list[Array]:
    if turn is None:
        return list(columns)
    return [sum(c * turn[..., i, j] for i, c in enumerate(columns)) for j in range(len(columns))]  # type: ignore[misc]


def _well_scaled_gram(
    gram_of: Callable[[Array | None], list[Array]],
) -> tuple[list[Array], Array | None]:
    """U^T U, after turning the columns to its principal axes if the sources are very bright.

    A rotation leaves U U^T as it is, and orthogonal columns lose nothing in the product.
    """
    gram, turn = gram_of(None), None
    size = 3 if len(gram) == 6 else 4
    if np.any(gram[0] + gram[size] > _BRIGHT):
        for _ in range(2):
            matrix = np.zeros((*gram[0].shape, size, size))
            matrix[(..., *np.triu_indices(size))] = np.nan_to_num(
                np.stack(gram, -1), posinf=0, neginf=0
            )
            axes = np.linalg.eigh(matrix, UPLO="U")[1][..., ::-1]
            turn = axes if turn is None else turn @ axes
            gram = gram_of(turn)
    return gram, turn


def information(pieces: Sequence[Piece], wide: bool = False) -> tuple[Any, Any]:
    """M per unit x, and the points whose terms hide something.

    Several pieces are made again for each pass, so that memory does not grow with them.
    """
    hidden = [False]

    def whiten(piece: Piece) -> tuple[list[Array], Any]:
        terms = piece()
        hidden[0] = hidden[0] | terms.hidden
        weight = _inverse_root(terms.diagonal)
        return [narrow(column * weight) for column in terms.columns], terms.slope * weight

    kept = [whiten(pieces[0])] if len(pieces) == 1 else None

    def whitened() -> Iterable[tuple[list[Array], Any]]:
        return kept or map(whiten, pieces)

    exponent = functools.reduce(np.maximum, (_exponent(s) for _, s in whitened())) if wide else 0
    right: list[Array] = []

    def gram_of(turn: Array | None) -> list[Array]:
        total: list[Array] = []
        for columns, slope in whitened():
            columns, slope = _turned(columns, turn), _over(slope, exponent)
            part = _gram(columns) + [dot(column, slope) for column in columns]
            total = [a + b for a, b in zip(total, part, strict=True)] if total else part
        right[:] = total[-len(columns) :]
        return total[: -len(columns)]

    gram, turn = _well_scaled_gram(gram_of)
    z = small_solve(gram, right)
    total = sum(zi * zi for zi in z)
    for columns, slope in whitened():
        rest = residual(_over(slope, exponent), _turned(columns, turn), z)
        total = total + dot(rest, rest)
    return (Wide(total, 2 * exponent) if wide else total), hidden[0]


class Solver:
    """Solves for several slopes with one covariance, to the accuracy that weights need."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self._weight = _inverse_root(terms.diagonal)
        columns = [narrow(column * self._weight) for column in terms.columns]
        self._gram, self._turn = _well_scaled_gram(lambda turn: _gram(_turned(columns, turn)))
        self._columns = _turned(columns, self._turn)

    def embed(self, slope: Any) -> tuple[Array, Any, Array]:
        """(r, z) stacked, the power of two taken out of it, and the size of what it came from.

        The dot product of two such vectors is D1^T inv(Gamma) D2.
        """
        whitened = slope * self._weight
        exponent = _exponent(whitened)
        rest = _over(whitened, exponent)
        size = np.sqrt(dot(rest, rest))
        z: Sequence[Any] = [0.0] * len(self._columns)
        # Where the residual is far below D, its first value is mostly rounding.
        for _ in range(3):
            right = [dot(column, rest) - zi for column, zi in zip(self._columns, z, strict=True)]
            step = small_solve(self._gram, right)
            rest = residual(rest, self._columns, step)
            z = [zi + si for zi, si in zip(z, step, strict=True)]
        return np.concatenate([rest, np.stack(z)]), exponent, size

    def alone(self, slope: Any) -> Any:
        """The weights if there were no correlations; the true ones are what is left of these."""
        return slope * self._weight * self._weight

    def weights(self, vector: Array, exponent: Any, slope: Any) -> Any:
        """inv(Gamma) slope, given the slope's embedding."""
        rest, z = np.split(vector, [-len(self._columns)])
        if not isinstance(self._weight, Wide):
            return rest * self._weight
        # A very dark detector's residual underflows, while its weight need not.
        back = _turned(list(z), None if self._turn is None else self._turn.mT)
        for column, zi in zip(self.terms.columns, back, strict=True):
            slope = slope - column * Wide(zi, exponent)
        refined: Any = Wide(rest, exponent)
        return np.where(abs(rest) > 1e-200, refined, slope * self._weight) * self._weight
