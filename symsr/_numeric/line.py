"""A Gaussian sorter's overlaps along the line on which the sources part.

At a fixed angle, waist and offset each overlap is one envelope times a polynomial in x,
whose even and odd powers are the pair. The crosstalk then acts once, on the coefficients.
"""

import math
from typing import Any

import numpy as np

from symsr._checks import Array
from symsr.generated import low_rank, overlaps

from .gaussian import FAR, HermiteGauss

_MAX_X = 12.0
# Beyond this one source can dominate, and its zeros on the axis must not be rounded away.
_LOPSIDED = 0.9


def product(a: Array, b: Array) -> Array:
    """The products of polynomials whose coefficients run along the first axis."""
    total = np.zeros((len(a) + len(b) - 1, *a.shape[1:]))
    for power, coefficient in enumerate(b):
        total[power : power + len(a)] += a * coefficient
    return total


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
                table[n + 2] = overlaps._step(n) * (
                    c * table[n + 1] + cosine * np.roll(table[n + 1], 1)
                )
            slope = overlaps._ladder(table[:-2], table[2:], np.arange(top + 1.0)[:, None])
            tables += [table[1:-1][index].T, cosine * slope[index].T]
        slope = product(tables[1], tables[2]) + product(tables[0], tables[3])
        across = overlaps._fundamental(middle[0] * direction[1] - middle[1] * direction[0])
        # Indexed [value or slope, power, mode].
        self.polynomials: Array = across * np.stack([product(tables[0], tables[2]), slope])[:, :-1]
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

    def unfit(self, x: Any, imbalance: Any) -> Any:
        """The points that need the general route."""
        unfit = x > self._far
        lopsided = abs(imbalance) > _LOPSIDED
        if self._opposed or lopsided is not False:
            for low, high in self._gaps:
                unfit = unfit | ((x > low) & (x < high) & (lopsided | self._opposed))
        return unfit

    def mixed(self, crosstalk: Array | None) -> Array:
        """Coefficients indexed [value or slope, power, real or imaginary, detector, matrix]."""
        if crosstalk is None:
            return self.polynomials[:, :, None, :, None]
        matrices = crosstalk.swapaxes(0, 1)
        parts = np.stack(
            [matrices.real, matrices.imag] if np.iscomplexobj(matrices) else [matrices]
        )
        mixed: Array = self.polynomials @ parts.reshape(-1, parts.shape[-1]).T
        return mixed.reshape(*mixed.shape[:2], *parts.shape[:-1])

    def envelope(self, x: Any, brightness: Any, imbalance: Any) -> list[list[Any]]:
        """The two fields of the envelope, and of the envelope with the second source negated."""
        scales = low_rank._field_scales(brightness, imbalance)
        same = overlaps._fundamental_pair(self.along, x, imbalance)
        flipped = low_rank._pair_flipped(same[0], same[1], imbalance)
        return [[scales[k] * same[k], scales[k] * flipped[k]] for k in range(2)]
