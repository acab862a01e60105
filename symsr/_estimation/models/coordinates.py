"""The coordinates in which the fit of a pair steps.

The counts fix the light's centroid and its second moment far better than the midpoint, the
separation and the imbalance. In those parameters the good fits lie in a narrow, curved valley. It
is straight in these coordinates:

- a free offset is measured from the centroid rather than from the midpoint;
- d and the imbalance g become d sqrt(1 - g^2), which is twice the pair's rms size, and d g;
- the jitter, which has no effect in first order, becomes its square over the waist.
"""

import numpy as np

from symsr._common.checks import Flags, Floats
from symsr._estimation.fit.interface import Coordinates, Limits, Parameters
from symsr._setups.parameters import OFFSET

from .bench import Bench
from .geometry import centroid, shifted

# If the imbalance is known better than this, its prior makes a valley that is straight as it is.
_LOOSE_IMBALANCE = 0.1


class PairCoordinates(Coordinates):
    """Values and coordinates both have the shape (P, n)."""

    def __init__(self, bench: Bench, table: Parameters, held: Flags) -> None:
        self._bench, self._is_centred = bench, bench.is_free(*OFFSET)
        low, high, step, _ = self.limits = Limits(*(part.copy() for part in table.limits))
        # The columns of the imbalance and of the jitter, or 0 for one that keeps its own value.
        self._imbalance, self._jitter = (
            int((table.among(name) & ~held).argmax()) for name in ("imbalance", "jitter")
        )
        if held[0] or bench.signed or bench.deviation("imbalance") <= _LOOSE_IMBALANCE:
            self._imbalance = 0
        if k := self._imbalance:
            step[k], low[k], high[k] = step[0], -high[0], high[0]
        if k := self._jitter:
            low[k], high[k], step[k] = np.square([low[k], high[k], step[k]]) / bench.waist

    def of_values(self, values: Floats) -> Floats:
        place = values.copy()
        if k := self._imbalance:
            d, g = values[:, 0], values[:, k]
            place[:, 0], place[:, k] = d * np.sqrt((1 - g) * (1 + g)), d * g
        if k := self._jitter:
            place[:, k] = values[:, k] ** 2 / self._bench.waist
        if not self._is_centred:
            return place
        return shifted(self._bench, place, -centroid(self._bench, values))

    def values(self, place: Floats) -> Floats:
        values = place.copy()
        if k := self._jitter:
            values[:, k] = np.sqrt(place[:, k] * self._bench.waist)
        if k := self._imbalance:
            values[:, 0] = np.hypot(place[:, 0], place[:, k])
            values[:, k] /= values[:, 0]
        if not self._is_centred:
            return values
        return shifted(self._bench, values, centroid(self._bench, values))

    def jacobian(self, place: Floats, values: Floats) -> Floats:
        bench, matrix = self._bench, np.tile(np.eye(place.shape[1]), (len(place), 1, 1))
        if k := self._imbalance:
            d, sine = values[:, 0], values[:, k]
            cosine = place[:, 0] / d
            matrix[:, 0, 0], matrix[:, 0, k] = cosine, sine
            matrix[:, k, 0], matrix[:, k, k] = -sine * cosine / d, cosine**2 / d
        if k := self._jitter:
            matrix[:, k, k] = bench.waist / (2 * values[:, k])
        if not self._is_centred:
            return matrix
        points = bench.points(values)
        d, g, half = values[:, 0], points.imbalance, np.exp(1j * points.angle) / -2
        slopes = {"separation": g * half, "imbalance": d * half, "angle": 1j * d * g * half}
        moves = sum(
            np.reshape(slope, (-1, 1)) * matrix[:, bench.names.index(name)]
            for name, slope in slopes.items()
            if name in bench.names
        )
        return shifted(bench, matrix, np.asarray(moves))
