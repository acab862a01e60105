"""How a file's stored numbers stand for readings. Each format fills in the same record."""

import math
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Array


class Encoding(NamedTuple):
    """reading = stored * scale + offset. The other fields refer to the stored numbers."""

    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()  # each stands for no reading, and so does any outside `valid`
    valid: tuple[float, float] = (-math.inf, math.inf)
    is_unsigned: bool = False  # though stored as signed integers, as in netCDF-3

    @property
    def has_gaps(self) -> bool:
        """Whether the file marks missing readings."""
        return bool(self.missing) or self.valid != Encoding().valid

    def decoded(self, stored: Array) -> Array:
        """The readings, with NaN for each that is missing."""
        if self == Encoding():
            return stored
        # A mark that was written in double precision must still match single-precision numbers.
        marks = np.array(self.missing, stored.dtype if stored.dtype.kind == "f" else None)
        is_missing = np.isin(stored, marks)
        values = stored.astype(complex if stored.dtype.kind == "c" else float)
        if self.is_unsigned and stored.dtype.kind == "i":
            values %= 2.0 ** (8 * stored.dtype.itemsize)
        is_missing |= (values.real < self.valid[0]) | (values.real > self.valid[1])
        return np.where(is_missing, np.nan, values * self.scale + self.offset)
