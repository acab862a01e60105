"""D^T inv(Gamma) D for Gamma = diagonal + U U^T, without a K x K matrix.

Divide U and D by the root of the diagonal. Then z solves (1 + U^T U) z = U^T D, the residual
is r = D - U z, and M = |r|^2 + |z|^2. Woodbury's usual form of M subtracts two numbers that
grow with the brightness. This one adds squares, and an error in z enters it squared.

So M is the squared length of the vector (r, z), and an unknown parameter's slope is one more
such vector, to be projected out of it. All arrays have the detectors along their first axis,
and any axes for the points after it.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Floats, Indices
from symsr.generated.low_rank import _solve_columns

from .terms import ReadingTerms
from .wide import NEGLIGIBLE, Wide, narrow, scaled, unscaled

# Stands in for the variance of a detector that sees nothing. Its U and D are zero, but for the
# slope of the dark counts, which it then fixes exactly.
_NOTHING = 1e-300
# Above this, rounding in U^T U would swamp the 1 that is added to it.
_TOO_BRIGHT = 1e9
# Below this, r loses so little to rounding that it needs no second round.
_FAINT_SOURCES = 4
_FAINT_FOR_FITS = 1e6  # the same if eight digits will do
_LONG_ROW = 100  # entries; found by timing
_ROUNDING = 4 * np.finfo(float).eps


def dot(a: Floats, b: Floats) -> Floats:
    """The sum over detectors of a b."""
    if a.strides[0] == a.itemsize == b.strides[0] and a.ndim == b.ndim:
        return np.asarray(np.vecdot(a.T, b.T)).T
    return np.asarray(np.einsum("k...,k...->...", a, b))


def _gram(rows: Floats) -> Floats:
    """The dot products of a few rows. BLAS is slow at that if they are long."""
    if rows.shape[-1] > _LONG_ROW:
        return np.asarray(np.vecdot(rows[..., None, :], rows[..., None, :, :]))
    return rows @ rows.mT


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, 1)


def _inverse_root(diagonal: Floats) -> Floats:
    if isinstance(diagonal, Wide):
        return 1 / np.sqrt(np.where(diagonal == 0, NEGLIGIBLE, diagonal))
    root = diagonal + _NOTHING
    return np.reciprocal(np.sqrt(root, out=root), out=root)


class Remainder(NamedTuple):
    """What is left of a slope. The dot product of two such vectors is D1^T inv(Gamma) D2."""

    vector: Floats  # (r, z), shape (K + columns, ...), in units of 2**exponent
    exponent: Indices | int  # not zero in wide arithmetic only
    slope: Floats  # (K, ...): D, less what the unknowns can mimic
    rounding: Floats  # the vector's absolute uncertainty, in its units

    def times(self, other: "Remainder") -> Floats:
        return unscaled(dot(self.vector, other.vector), self.exponent + other.exponent)


class _FewColumns:
    """(1 + U^T U) z = b for up to four columns, by the generated elimination."""

    def __init__(self, columns: Sequence[Floats]) -> None:
        self._columns, pairs = columns, itertools.combinations_with_replacement(range(4), 2)
        self._gram = [dot(columns[i], columns[j]) if j < len(columns) else 0.0 for i, j in pairs]
        self.bunching = self._gram[0] + self._gram[4]

    def step(self, rest: Floats, z: Sequence[Floats]) -> tuple[Floats, Sequence[Floats]]:
        """The next r and z."""
        right = [dot(column, rest) - zi for column, zi in zip(self._columns, z, strict=True)]
        change = _solve_columns(*self._gram, *[*right, 0.0, 0.0, 0.0][:4])
        rest = rest - self._columns[0] * change[0]
        for column, factor in zip(self._columns[1:], change[1:], strict=False):
            rest -= column * factor
        return rest, [zi + step for zi, step in zip(z, change, strict=False)]


class _ManyColumns:
    """The same for any number of columns and of slopes, by matrix products.

    The products need the points' axes first and the detectors last. Such arrays are called rows.
    """

    def __init__(self, columns: Sequence[Floats]) -> None:
        self._rows = np.stack([np.moveaxis(column, 0, -1) for column in columns], axis=-2)
        gram = _gram(self._rows)
        gram[~np.isfinite(gram)] = 0
        self.bunching = np.trace(gram, axis1=-2, axis2=-1)
        # The identity grows with the diagonal, or rounding could leave the sum singular.
        self._inverse = np.linalg.inv(gram + np.eye(len(columns)) * (1 + _ROUNDING * gram))

    def step_rows(self, rest: Floats, z: Floats | float) -> tuple[Floats, Floats]:
        """The next r and z for m slopes, with the shapes (..., m, K) and (..., m, columns)."""
        change = (rest @ self._rows.mT - z) @ self._inverse.mT
        return rest - change @ self._rows, z + change

    def step(self, rest: Floats, z: Sequence[Floats]) -> tuple[Floats, Sequence[Floats]]:
        rows = (np.moveaxis(np.array(v), 0, -1)[..., None, :] for v in (rest, z))
        rest, new = (np.moveaxis(v[..., 0, :], -1, 0) for v in self.step_rows(*rows))
        return rest, list(new)


class Whitened(NamedTuple):
    """The vectors (r, z) of m slopes at P points. They have the points first, unlike a slope."""

    rest: Floats  # (P, m, K): r, the part that is left to each detector's own noise
    z: Floats  # (P, m, columns): U z is the part that the shared fluctuations explain

    def products(self) -> Floats:
        """D1^T inv(Gamma) D2 for any two of the slopes, shape (P, m, m)."""
        return _gram(self.rest) + _gram(self.z)


class Solver:
    """Solves for any number of slopes with one covariance.

    A solver that is `batched` can solve for many at once, and U may then have no columns.
    """

    def __init__(self, diagonal: Floats, columns: Sequence[Floats], batched: bool = False) -> None:
        self._weight, self._given = _inverse_root(diagonal), columns
        self._columns = [narrow(column * self._weight) for column in columns]
        if not self._columns:
            return
        kind = _FewColumns if len(columns) <= 4 and not batched else _ManyColumns
        self._system = kind(self._columns)
        # At most the number of photons: r can be this many times smaller than D.
        bunching = np.fmax.reduce(self._system.bunching, axis=None)
        self._rounds = 1 if bunching < (_FAINT_FOR_FITS if batched else _FAINT_SOURCES) else 3
        if bunching > _TOO_BRIGHT:
            self._to_principal_axes()
            self._to_principal_axes()  # again, since the first time was only as good as U^T U
            self._system = kind(self._columns)

    def _to_principal_axes(self) -> None:
        """A rotation leaves U U^T as it is, and orthogonal columns lose nothing in U^T U."""
        size, stacked = len(self._columns), np.nan_to_num(self._columns, posinf=0, neginf=0)
        gram = np.nan_to_num(np.einsum("ik...,jk...->...ij", stacked, stacked), posinf=0, neginf=0)
        turn = np.linalg.eigh(gram)[1][..., ::-1]

        def turned(columns: Sequence[Floats]) -> list[Floats]:
            terms = ([c * turn[..., i, j] for i, c in enumerate(columns)] for j in range(size))
            return [sum(rest, first) for first, *rest in terms]

        self._columns, self._given = turned(self._columns), turned(self._given)

    def _residual(self, slope: Floats, rounds: int) -> tuple[Floats, Sequence[Floats]]:
        """r and z. Each further round solves again for what rounding has left in r."""
        z: Sequence[Floats] = [np.zeros(())] * len(self._columns)
        for _ in range(rounds):
            slope, z = self._system.step(slope, z)
        return slope, z

    def whitened(self, slopes: Sequence[Floats]) -> Whitened:
        """The vectors of all slopes at once, for a `batched` solver with one axis of points."""
        weight = self._weight.T
        rest = np.empty((len(weight), len(slopes), weight.shape[1]))
        for k, slope in enumerate(slopes):
            np.multiply(slope.T, weight, out=rest[:, k])
        if not self._columns:
            return Whitened(rest, rest[..., :0])
        assert isinstance(self._system, _ManyColumns)
        rest, z = self._system.step_rows(rest, 0.0)
        for _ in range(1, self._rounds):
            rest, z = self._system.step_rows(rest, z)
        return Whitened(rest, z)

    def weights_of_rows(self, rest: Floats) -> Floats:
        """inv(Gamma) D from the part r of each vector; both have the shape (P, m, K)."""
        return np.asarray(rest * self._weight.T[:, None])

    def information(self, slope: Floats) -> Floats:
        """D^T inv(Gamma) D."""
        whitened, exponent = scaled(slope * self._weight)
        rest, z = self._residual(whitened, rounds=1)
        return unscaled(dot(rest, rest) + sum(zi * zi for zi in z), 2 * exponent)

    def remainder(self, slope: Floats) -> Remainder:
        whitened, exponent = scaled(slope * self._weight)
        rest, z = self._residual(whitened, self._rounds)
        rounding = _ROUNDING * np.sqrt(dot(whitened, whitened))
        return Remainder(np.concatenate([rest, z]), exponent, slope, rounding)

    def remainders(self, slopes: Iterable[Floats]) -> list[Remainder]:
        """Each slope with the earlier ones projected out too.

        One that is a combination of earlier ones to within rounding comes out as exactly zero.
        """
        done: list[Remainder] = []
        for vector, exponent, slope, rounding in map(self.remainder, slopes):
            for earlier in done * 2:  # the second pass removes the rounding of the first
                share = _ratio(dot(earlier.vector, vector), dot(earlier.vector, earlier.vector))
                vector = vector - share * earlier.vector
                slope = slope - unscaled(share, exponent - earlier.exponent) * earlier.slope
                rounding = rounding + abs(share) * earlier.rounding
            if done:
                survives = ~(dot(vector, vector) <= (4 * rounding) ** 2)
                vector, slope = vector * survives, slope * survives
            done.append(Remainder(vector, exponent, slope, rounding))
        return done

    def uncorrelated_weights(self, rest: Remainder) -> Floats:
        """The weights if U were zero; the true ones are what U leaves of these."""
        return rest.slope * self._weight * self._weight

    def weights(self, rest: Remainder) -> Floats:
        """inv(Gamma) D."""
        upper, z = np.split(rest.vector, [-len(self._columns)])
        if not isinstance(self._weight, Wide):
            return upper * self._weight
        # A very dark detector's entry in the vector underflows, while its weight need not.
        residual = rest.slope
        for column, factor in zip(self._given, z, strict=True):
            residual = residual - column * unscaled(factor, rest.exponent)
        kept = unscaled(upper, rest.exponent)
        return np.where(abs(upper) > 1e-200, kept, residual * self._weight) * self._weight


def condensed(parts: Iterable[ReadingTerms]) -> ReadingTerms:
    """A few made-up detectors with the same M as all those of the parts, which have one slope.

    M depends on U and D through their scalar products alone, and the triangular factor of a QR
    decomposition has the same ones.
    """
    columns, slopes = [], []
    for part in parts:
        weight = _inverse_root(part.diagonal)
        slope, exponent = scaled(part.slopes[0] * weight)
        rows = np.stack([*(narrow(column * weight).T for column in part.columns), slope.T], axis=1)
        triangle = np.transpose(np.linalg.qr(rows.mT, mode="r"))
        columns.append(triangle[:-1])
        slopes.append(unscaled(triangle[-1], exponent))
    joined = np.concatenate(columns, axis=1)
    return ReadingTerms(
        0 * joined[0], np.ones_like(joined[0]), list(joined), [np.concatenate(slopes)]
    )
