"""A measurement's modes, pixels and matrices, in the form in which computations take them.

These are not attributes of `Demultiplexer` and `Camera`, since all that is public there is kept
for good.
"""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Array, Floats, Indices, Numbers

from .optics import GAUSSIAN, Basis


class Alternatives(NamedTuple):
    """A sweep of vectors or matrices as a list, so that a point can name its own by an index."""

    rows: Array  # the array with its leading axes flattened into one
    number: Numbers  # each alternative's index in `rows`, in the shape of those axes

    @staticmethod
    def of(array: Array, own_axes: int) -> "Alternatives":
        """`own_axes` is 1 for vectors and 2 for matrices."""
        leading, own = array.shape[:-own_axes], array.shape[-own_axes:]
        rows = np.ascontiguousarray(array.reshape(-1, *own))
        number = 0.0 if len(rows) == 1 else np.arange(float(len(rows))).reshape(leading)
        return Alternatives(rows, number)


class Layout(NamedTuple):
    """What all points of a sweep share. `measurement.layout_of` gives it."""

    n_outputs: int  # of the sorter, before any power matrix; for a camera, its pixels
    dark_counts: Alternatives
    readout: Floats  # gain, bias, read noise and excess noise, shape (4, K or 1)
    basis: Basis = GAUSSIAN
    pixels: tuple[int, int] = (0, 0)  # of a camera, along x and y
    indices: Indices = np.empty((2, 0), np.intp)  # n and m of a sorter's modes, shape (2, modes)
    crosstalk: Alternatives | None = None
    power_crosstalk: Alternatives | None = None
    dead_time: Floats | None = None  # shape (K or 1,), if any detector has one
