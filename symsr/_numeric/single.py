"""The fast route to M at one point of a `Line`, where each NumPy call costs more than its work."""

import math
from typing import Any

import numpy as np

from symsr._checks import Array
from symsr.generated import low_rank

from .line import Line
from .solve import small_solve
from .terms import FAINT


class Single:
    def __init__(self, line: Line, crosstalk: Array | None, noise: Any) -> None:
        mixed = np.moveaxis(
            line.mixed(None if crosstalk is None else crosstalk[None])[..., 0], 1, -1
        )
        self._line, self._parts = line, mixed.shape[1]
        self._powers = np.arange(float(mixed.shape[-1]))
        # A slope carries one more sign than a value, so odd and even powers trade places.
        parity = (self._powers + np.arange(2.0)[:, None, None, None]) % 2
        self._table = np.stack([mixed * (parity == k) for k in range(2)]).reshape(
            -1, len(self._powers)
        )
        self._noise = noise + ~mixed.any(axis=(0, 1, 3))
        self._may_be_dark = self._noise.min() < FAINT

    def information(self, x: float, brightness: float, imbalance: float) -> float:
        """M per unit x; NaN where the general route is needed."""
        if self._line.unfit(x, imbalance):
            return math.nan
        sums = self._table.dot(x**self._powers).reshape(2, -1)
        f = np.dot(self._line.envelope(x, brightness, imbalance), sums).reshape(4 * self._parts, -1)
        if self._parts == 1:
            terms = low_rank._real_detector_terms(f[0], f[2], f[1], f[3])
        else:
            terms = low_rank._detector_terms(f[0], f[1], f[4], f[5], f[2], f[3], f[6], f[7])
        diagonal = terms[0] + terms[1] + self._noise
        if self._may_be_dark and diagonal.min() < FAINT:
            return math.nan
        whitened = np.array(terms) / np.sqrt(diagonal)
        *gram, right = whitened.dot(whitened.T).tolist()
        z = small_solve([g for i, row in enumerate(gram) for g in row[i:-1]], right[:-1])
        rest = np.dot([*z, -1.0], whitened)
        return float(rest.dot(rest) + math.hypot(*z) ** 2)
