"""Roots of many equations at once."""

from collections.abc import Callable

import numpy as np

from .checks import Array, Floats

_COSTLY = 12  # iterations; a function that jumps across zero would use up hundreds


def root_between(
    function: Callable[..., Floats], one: Floats, other: Floats, *args: Array, within: float = 0.0
) -> Floats:
    """Where function(x, *args) changes sign between two ends, element by element.

    With `within`, the function is a costly one that need only come that near to zero.
    """
    from scipy.optimize.elementwise import find_root

    ends = np.minimum(one, other), np.maximum(one, other)
    # A signed separation may be zero, which no relative tolerance reaches.
    floor = 1e-16 * float(np.abs(ends).min(initial=np.inf))
    found = find_root(
        function,
        ends,
        args=args,
        tolerances={"xrtol": 1e-14, "xatol": floor, "fatol": within},
        maxiter=_COSTLY if within else None,
    )
    # A root on an end can fall either side of it, by rounding.
    nearer = np.where(abs(found.f_bracket[0]) < abs(found.f_bracket[1]), *found.bracket)
    return np.asarray(np.where(found.success, found.x, nearer))
