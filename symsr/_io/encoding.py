"""How a file's stored numbers stand for readings. Each format fills in the same record."""

import math
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Array


class Encoding(NamedTuple):
    """reading = stored * scale + offset. `missing` and `valid` are tested before that."""

    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()  # each stands for no reading, and so does any outside `valid`
    valid: tuple[float, float] = (-math.inf, math.inf)
    is_unsigned: bool = False  # though stored as signed integers, as in netCDF-3

    @property
    def has_gaps(self) -> bool:
        """Whether the file says which numbers stand for missing readings."""
        return bool(self.missing) or self.valid != Encoding().valid

    def decoded(self, stored: Array) -> Array:
        """The readings, with NaN for each that is missing."""
        if self == Encoding():
            return stored
        missing, (low, high) = np.array(self.missing), self.valid
        if stored.dtype.kind == "f":
            # A fill value that was written in double precision must match single-precision numbers.
            missing = missing.astype(stored.dtype)
        elif self.is_unsigned and stored.dtype.kind == "i":
            span = 2 ** (8 * stored.dtype.itemsize)
            stored, missing = stored.astype(f"u{stored.dtype.itemsize}"), missing % span
            high = high % span if high < 0 else high
        is_missing = np.isin(stored, missing) | (stored.real < low) | (stored.real > high)
        readings: Array = stored * np.float64(self.scale) + self.offset
        if self.offset == 2**63 and self.scale == 1 and stored.dtype.kind == "i":
            # That is how FITS stores uint64. In floats, the sum would lose its last ten bits.
            readings = stored.astype(np.uint64) + np.uint64(2**63)
        return np.where(is_missing, np.nan, readings)
