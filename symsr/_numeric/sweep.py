"""The fast route to a Gaussian sorter's M where the angle, waist and offset are fixed.

Along a fixed line each overlap is one envelope times a polynomial in x, whose even and odd
powers are the pair. The crosstalk then acts once, on the coefficients, and a point costs
a few real matrix products instead of a recurrence and a K x K product.
"""

import math
from typing import Any

import numpy as np

from symsr._checks import Array
from symsr.generated import low_rank, overlaps

from .hermite import FAR, HermiteGauss
from .solve import small_solve
from .terms import FAINT

_MAX_X = 12.0
# Beyond this one source can dominate, and its zeros on the axis must not be rounded away.
_LOPSIDED = 0.9


def _product(a: Array, b: Array) -> Array:
    """Row by row, the product of two polynomials."""
    total = np.zeros((len(a), a.shape[1] + b.shape[1] - 1))
    for power in range(b.shape[1]):
        total[:, power : power + a.shape[1]] += a * b[:, power, None]
    return total


def detector_terms(values: Any, slopes: Any) -> Any:
    """(*columns, slope) from fields indexed [field][real or imaginary part]."""
    if len(values[0]) == 1:
        return low_rank._real_detector_terms(values[0][0], values[1][0], slopes[0][0], slopes[1][0])
    return low_rank._detector_terms(*values[0], *values[1], *slopes[0], *slopes[1])  # type: ignore[call-arg]


class Line:
    """The modes' polynomials for one angle and one midpoint, in waists."""

    def __init__(
        self, modes: HermiteGauss, angle: float, middle: tuple[float, float], forgiving: bool
    ) -> None:
        direction = math.cos(angle), math.sin(angle)
        tables = []
        for c, cosine, top, index in zip(middle, direction, modes.tops, modes.indices, strict=True):
            table = np.zeros((top + 3, top + 2))
            table[1, 0] = 1
            for n in range(top + 1):
                table[n + 2] = modes.steps[n] * (
                    c * table[n + 1] + cosine * np.roll(table[n + 1], 1)
                )
            slope = overlaps._ladder(table[:-2], table[2:], np.arange(top + 1.0)[:, None])
            tables += [table[1:-1][index], cosine * slope[index]]
        slope = _product(tables[1], tables[2]) + _product(tables[0], tables[3])
        across = overlaps._fundamental(middle[0] * direction[1] - middle[1] * direction[0])
        # Indexed [value or slope, mode, power].
        self.polynomials = across * np.stack([_product(tables[0], tables[2]), slope])[..., :-1]
        self.along = middle[0] * direction[0] + middle[1] * direction[1]

        # Where the recurrence on pairs would hand over, so does this route.
        tilts = [c * cosine for c, cosine in zip(middle, direction, strict=True)]
        tilt = abs(tilts[0]) + abs(tilts[1])
        self._far = min(_MAX_X, FAR / tilt) if tilt else _MAX_X
        if math.hypot(*middle) > _MAX_X:
            self._far = -1.0
        self._gaps = [
            (abs(c / cosine) * math.tanh(1 / top), abs(c / cosine) / math.tanh(1 / top))
            for c, cosine, top in zip(middle, direction, modes.tops, strict=True)
            if c and cosine and top
        ]
        self._opposed = tilts[0] * tilts[1] < 0 and not forgiving
        self._scalar: Array | None = None

    def unfit(self, x: Any, imbalance: Any) -> Any:
        """The points that need the general route."""
        unfit = x > self._far
        lopsided = abs(imbalance) > _LOPSIDED
        if self._opposed or lopsided is not False:
            for low, high in self._gaps:
                unfit = unfit | ((x > low) & (x < high) & (lopsided | self._opposed))
        return unfit

    def mixed(self, crosstalk: Array | None) -> Array:
        """Coefficients indexed [value or slope, real or imaginary, detector, matrix, power]."""
        if crosstalk is None:
            return self.polynomials[:, None, :, None]
        parts = np.stack(
            [crosstalk.real, crosstalk.imag] if np.iscomplexobj(crosstalk) else [crosstalk]
        )
        product = parts.reshape(-1, parts.shape[-1]) @ self.polynomials
        return np.ascontiguousarray(product.reshape(2, *parts.shape[:-1], -1).swapaxes(2, 3))

    def _envelope(self, x: Any, brightness: Any, imbalance: Any) -> list[list[Any]]:
        """The two fields of the envelope, and of the envelope with the second source negated."""
        scales = low_rank._field_scales(brightness, imbalance)
        same = overlaps._fundamental_pair(self.along, x, imbalance)
        flipped = low_rank._pair_flipped(same[0], same[1], imbalance)
        return [[scales[k] * same[k], scales[k] * flipped[k]] for k in range(2)]

    def fields(self, mixed: Array, x: Array, brightness: Any, imbalance: Any) -> tuple[Any, Any]:
        """Values and slopes at a row of points, for every matrix."""
        count = mixed.shape[-1]
        powers = np.empty((count, 1, 1, x.size))
        powers[0] = 1
        for k in range(1, count):
            np.multiply(powers[k - 1], x, out=powers[k])
        basis = powers * np.array(self._envelope(x, brightness, imbalance)).reshape(2, 2, -1)
        order, shape = np.arange(count), (*mixed.shape[1:-1], x.size)
        # A slope carries one more sign than a value, so odd and even powers trade places.
        values, slopes = (
            [
                (mixed[k].reshape(-1, count) @ basis[order, field, (order + k) % 2]).reshape(shape)
                for field in range(2)
            ]
            for k in range(2)
        )
        return values, slopes

    def single(
        self, crosstalk: Array | None, x: float, brightness: float, imbalance: float, noise: Any
    ) -> float:
        """M per unit x at one point in as few NumPy calls as can be; NaN if in doubt."""
        if self._scalar is None:
            mixed = self.mixed(None if crosstalk is None else crosstalk[None])[..., 0, :]
            self._powers = np.arange(float(mixed.shape[-1]))
            parity = (self._powers + np.arange(2.0)[:, None, None, None]) % 2
            self._parts = mixed.shape[1]
            self._scalar = np.stack([mixed * (parity == k) for k in range(2)]).reshape(
                -1, len(self._powers)
            )
        sums = self._scalar.dot(x**self._powers).reshape(2, -1)
        f = np.dot(self._envelope(x, brightness, imbalance), sums).reshape(4 * self._parts, -1)
        if self._parts == 1:
            terms = low_rank._real_detector_terms(f[0], f[2], f[1], f[3])
        else:
            terms = low_rank._detector_terms(f[0], f[1], f[4], f[5], f[2], f[3], f[6], f[7])
        diagonal = terms[0] + terms[1] + noise
        if not (type(noise) is float and noise > FAINT) and diagonal.min() < FAINT:
            if abs(f.reshape(2, 2, -1, len(diagonal))[:, 1, :, diagonal < FAINT]).max() > 0:
                return math.nan
            diagonal += 1e-300
        whitened = np.array(terms) / np.sqrt(diagonal)
        *gram, right = whitened.dot(whitened.T).tolist()
        z = small_solve([g for i, row in enumerate(gram) for g in row[i:-1]], right[:-1])
        rest = np.dot([*z, -1.0], whitened)
        return float(rest.dot(rest) + math.hypot(*z) ** 2)
