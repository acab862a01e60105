"""The fast route to the ideal sorter's M: its sums over modes factorise by axis."""

from typing import Any

import numpy as np

from symsr._checks import Array
from symsr.generated import overlaps
from symsr.generated.ideal import _ideal_from_axis_sums

from .points import Points

_MAX_X = 12.0


class IdealSums:
    def __init__(self, max_index: int) -> None:
        even = np.arange(0.0, max_index + 1, 2)
        self._ratios: list[float] = (
            (overlaps._step(even) * overlaps._step(even + 1)) ** 2
        ).tolist()[:-1]
        # An odd mode's share is that of the even one below it, times (x cos)^2 step^2.
        shares = (np.ones_like(even), overlaps._step(even) ** 2 * (even < max_index))
        self._tops = (even[-1], max(2.0 * ((max_index - 1) // 2), 0))
        self._weights = np.array(
            [
                share * weight
                for share, top in zip(shares, self._tops, strict=True)
                for weight in (1, even, even**2, top - even, (top - even) ** 2)
            ]
        )

    def information(self, block: Points) -> Array:
        """M per unit x; NaN where the sums would underflow."""
        x = np.broadcast_to(block.x, block.geometry_shape)
        halves = np.stack([x * cosine for cosine in block.direction])
        table = np.empty((len(self._ratios) + 1, *halves.shape))
        table[0] = overlaps._fundamental(halves) ** 2
        fourth = np.square(np.square(halves))
        for k, ratio in enumerate(self._ratios):
            np.multiply(table[k], fourth, out=table[k + 1])
            table[k + 1] *= ratio
        moments = (self._weights @ table.reshape(len(table), -1)).reshape(2, 5, *halves.shape)
        sums: list[Any] = []
        for (share, first, second, first_down, second_down), top in zip(
            moments, self._tops, strict=True
        ):
            inverse = 1 / (share + 1e-300)
            excess = first * inverse
            # Moments about the nearer end of the range cancel least.
            spread = np.where(
                excess < top / 2, second - first * excess, second_down - first_down**2 * inverse
            )
            sums += [share, excess, spread]
        along_x, along_y = ([part[axis] for part in sums] for axis in range(2))
        value = _ideal_from_axis_sums(
            x, block.brightness, block.imbalance, block.angle, 0.5, *along_x, *along_y
        )
        return np.where(x <= _MAX_X, value, np.nan)
