"""Checks of the two kinds of crosstalk matrix, which are easily mistaken for each other."""

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Array, Floats

# A matrix typed with a few digits may seem to make a little light.
LARGEST_GAIN = 1 + 1e-3
_MEASURED_ONE = 1.02  # the most that measured powers should add up to
_ROUNDED_ONE = 1 + 1e-9
# A real entry this large is no slip in an amplitude, but a percentage, or if negative decibels.
_OTHER_UNIT = 3
_MOST_DECIBELS = 0.5  # that a measurement may give for no loss
_WAY_OUT = "give it as power_crosstalk (in a setup file, decibels go in power_crosstalk_db)"


def _matrix(name: str, value: ArrayLike, kinds: str, columns: int, each: str) -> Array:
    """The matrix, with zero for each entry that holds symbols."""
    try:
        matrix = checks.numbers(name, value, kinds)
    except checks.HasSymbols:
        entries = np.array(value, dtype=object)
        known = [0 if checks.is_symbolic(entry) else entry for entry in entries.flat]
        matrix = checks.numbers(name, known, kinds).reshape(entries.shape)
    if matrix.ndim < 2 or matrix.shape[-1] != columns or not matrix.shape[-2]:
        raise ValueError(
            f"{name} must have shape (..., detectors, {columns}), a column per {each}, "
            f"not {matrix.shape}"
        )
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} must be finite")
    return matrix


def _with_symbols(value: ArrayLike) -> Array | None:
    """The entries as they were given, if any holds symbols."""
    entries = np.asarray(value)
    return (
        entries if entries.dtype == object and any(map(checks.is_symbolic, entries.flat)) else None
    )


def _looks_like_powers(matrix: Array) -> bool:
    """Whether it leaks, has no negative entry, and has rows or columns that add up to about 1."""
    if np.iscomplexobj(matrix) or not matrix.size or matrix.min() < 0:
        return False
    leaks = all((np.count_nonzero(matrix, axis=axis) > 1).any() for axis in (-2, -1))
    return leaks and any(matrix.sum(axis=axis).max() <= _MEASURED_ONE for axis in (-2, -1))


def amplitudes(crosstalk: ArrayLike, modes: int) -> Array:
    """The checked matrix of complex amplitudes, shape (..., outputs, modes)."""
    matrix = _matrix("crosstalk", crosstalk, "iufc", modes, "mode")
    if (entries := _with_symbols(crosstalk)) is not None:
        return entries
    gain = np.linalg.svd(matrix, compute_uv=False).max(initial=0)
    powers = _looks_like_powers(matrix)
    if gain > (_ROUNDED_ONE if powers else LARGEST_GAIN):
        problem = f"crosstalk amplifies: its largest singular value is {gain:.10g}. "
        is_real, least, most = not matrix.imag.any(), matrix.real.min(), matrix.real.max()
        if is_real and most <= _MOST_DECIBELS and least < -_OTHER_UNIT:
            raise ValueError(
                f"{problem}It must hold amplitudes, but looks like decibels: {_WAY_OUT}"
            )
        if powers or (is_real and least >= 0 and most > _OTHER_UNIT):
            raise ValueError(f"{problem}It must hold amplitudes, but looks like powers: {_WAY_OUT}")
        raise ValueError(
            f"{problem}If its entries are amplitudes, divide it by that value; if they are "
            "measured powers, give it as power_crosstalk"
        )
    if powers:
        checks.warn(
            "crosstalk must hold amplitudes, but this matrix looks like powers: if so, "
            f"{_WAY_OUT}. If they are amplitudes, say so by making the matrix complex",
            UserWarning,
        )
    return matrix


def powers(power_crosstalk: ArrayLike, outputs: int) -> Floats:
    """The checked matrix of probabilities, shape (..., detectors, outputs)."""
    matrix = _matrix("power_crosstalk", power_crosstalk, "iuf", outputs, "output of the sorter")
    if matrix.min(initial=0) < 0:
        raise ValueError(
            "power_crosstalk holds chances, from 0 to 1, but has a negative entry. Turn decibels "
            "into 10**(dB/10), or in a setup file use power_crosstalk_db; amplitudes go in "
            "crosstalk"
        )
    if (most := matrix.sum(axis=-2).max(initial=0)) > LARGEST_GAIN:
        raise ValueError(
            f"power_crosstalk makes light: one of its columns adds up to {most:.6g}, and 1 is the "
            "most. It has a row per detector and a column per output, each divided by the power "
            "that was sent into that output"
        )
    entries = _with_symbols(power_crosstalk)
    return matrix if entries is None else entries
