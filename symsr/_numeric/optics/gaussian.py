"""Optics: the overlaps of Gaussian images with Hermite-Gauss modes.

The overlap with the mode (n, m) is the one with (0, 0), times a power of the source's position
along each axis (eq. 28). Each power follows from the one before.
"""

from collections.abc import Sequence

import numpy as np

from symsr._common.checks import Array, Flags, Indices
from symsr._numeric.points import Axis, Points
from symsr._numeric.wide import narrow
from symsr.generated import overlaps

from .pairs import Gradients, TwoSources, lopsided


def fields(block: Points, axes: Sequence[Axis], modes: Indices) -> Gradients:
    """The fields in the Hermite-Gauss modes whose indices n and m are the two rows of `modes`."""
    by_source = lopsided(axes)
    found = _fields(TwoSources(block, by_source), axes, modes)
    opposed = _opposed(axes, modes.max(axis=1)) & ~by_source
    if not opposed.any():
        return found
    # Only a mode with powers along both axes is a product of opposed factors.
    use = opposed & (modes.min(axis=0) > 0)[:, None, None]
    others = _fields(TwoSources(block, opposed), axes, modes)
    return Gradients(*(np.where(use, a, b) for a, b in zip(others, found, strict=True)))


def _opposed(axes: Sequence[Axis], tops: Indices) -> Flags:
    """Points where one source has by far the larger power along x, and the other along y.

    In even and odd parts, the product of the two would be a small difference of large terms.
    """
    x, y = (np.sign(axis.middle * axis.half) for axis in axes)
    opposed: Flags = x * y < 0
    for axis, top in zip(axes, tops, strict=True):
        middle, half = abs(narrow(axis.middle)), abs(narrow(axis.half))
        # Here the sources' highest powers differ by a factor of e^2.
        ratio = np.tanh(1 / top) if top else 1.0
        opposed &= np.minimum(middle, half) > ratio * np.maximum(middle, half)
    return opposed


def _fields(both: TwoSources, axes: Sequence[Axis], modes: Indices) -> Gradients:
    x, y = axes
    imbalance = both.block.imbalance
    envelope = overlaps._envelope(x.middle, y.middle, x.half, y.half, both.by_source, imbalance)
    start = np.stack([np.broadcast_to(part, both.block.shape) for part in envelope])
    along_x = _along(both, x, start, modes[0].max())
    along_y = _along(both, y, both.one(), modes[1].max())
    n, m = modes
    if np.array_equal(n * (m.max() + 1) + m, np.arange((n.max() + 1) * (m.max() + 1))):
        # Every n with every m, in order: broadcasting saves a copy of each factor per mode.
        n, m = np.arange(n.max() + 1)[:, None], np.arange(m.max() + 1)[None]
    value, slope = (both.finishing(table[:, n]) for table in along_x)
    across, across_slope = (table[:, m] for table in along_y)
    products = value.times(across), slope.times(across), value.times(across_slope)
    return Gradients(*(part.reshape(2, -1, *both.block.shape) for part in products))


def _along(both: TwoSources, axis: Axis, start: Array, top: int) -> tuple[Array, Array]:
    """One axis's factor of the overlaps and of their slopes, for the indices 0 to `top`."""
    n = np.arange(top + 1, dtype=np.result_type(both.block.imbalance))
    table = both.powers(both.position(axis), start, overlaps._step(n))
    # An overlap's derivative is a sum of its neighbours; the first has no lower one.
    below, above = overlaps._ladder_weights(n[:, None, None])
    lower = np.concatenate([table[:, :1], table[:, :-2]], axis=1)[:, : len(n)]
    return table[:, :-1], both.parting().times(below * lower + above * table[:, 1:])
