"""Argument checks whose errors name the argument and what it allows."""

import math
import operator
import os
import sys
import warnings
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]  # of any type: real, complex, integer or mpmath numbers
Floats: TypeAlias = NDArray[np.float64]
Numbers: TypeAlias = float | Floats  # one number, or an array of them
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"

MAX_RESULT_BYTES = 4 * 2**30
MAX_DIGITS = 10_000


class HasSymbols(ValueError):
    """The error for a SymPy expression with symbols where numbers are needed."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} holds SymPy symbols: give numbers, or derive a formula with symsr.symbolic"
        )


def is_symbolic(entry: object) -> bool:
    """Whether it is a SymPy expression with symbols; this does not import SymPy."""
    return bool(getattr(entry, "free_symbols", None)) and hasattr(entry, "is_Number")


def numbers(name: str, value: object, kinds: str = "iuf") -> Array:
    """`value` as a float64 array, or complex128 where it is complex and `kinds` has "c"."""
    wanted = "numbers" if "c" in kinds else "real numbers"
    if np.ma.is_masked(value) if hasattr(value, "mask") else False:
        raise ValueError(f"{name} has masked entries: remove or fill them")
    try:
        array = np.asarray(value)
        if array.dtype == object and not any(isinstance(v, str | None) for v in array.flat):
            if any(map(is_symbolic, array.flat)):
                raise HasSymbols(name)
            array = array.astype(complex if "c" in kinds else float)
            array = array if array.imag.any() else array.real
    except HasSymbols:
        raise
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be {wanted} in a regular array") from None
    if array.dtype.kind not in kinds:
        raise ValueError(f"{name} must be {wanted}, not {_brief(value)}")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 40 and "\n" not in text else f"this {type(value).__name__}"


def limits(low: float, high: float, strict: bool) -> list[str]:
    """The finite ends of a range, such as "> 0" and "<= 1"."""
    ends = ((">" if strict else ">=", low), ("<=", high))
    return [f"{relation} {end:g}" for relation, end in ends if math.isfinite(end)]


def real(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> Any:
    """A float, or a float64 array, finite and within bounds; `strict` excludes `low`."""
    if type(value) is float and low < value < high:
        return value
    array = numbers(name, value)
    # Two reductions need no temporary, and NaN propagates through both.
    extremes = (
        [float(array)] if not array.ndim else [array.min(), array.max()] if array.size else []
    )
    for extreme in extremes:
        if not (low <= extreme <= high and math.isfinite(extreme)) or (strict and extreme == low):
            allowed = " and ".join(["finite", *limits(low, high, strict)])
            raise ValueError(f"{name} must be {allowed}, not {extreme}")
    return array if array.ndim else extremes[0]


def scalar(name: str, value: object, *bounds: float, strict: bool = False) -> float:
    checked = real(name, value, *bounds, strict=strict)
    if not isinstance(checked, float):
        raise ValueError(f"{name} must be a single number, not an array of shape {checked.shape}")
    return checked


def whole(name: str, value: Any, low: int, high: int | None = None) -> int:
    """An integer within bounds; a float such as 1e6 will do."""
    try:
        number = (
            int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
        )
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or number < low:
        raise ValueError(f"{name} must be an integer >= {low}, not {_brief(value)}")
    if high is not None and number > high:
        raise ValueError(f"{name} = {number} is above the limit of {high}")
    return number


def shape_of(value: object) -> tuple[int, ...]:
    """The shape of a checked number; far quicker than numpy.shape for a float."""
    return value.shape if isinstance(value, np.ndarray) else ()


def broadcast(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    if not any(shapes.values()):
        return ()
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"these shapes do not broadcast together: {listed}") from None


def fits(what: str, shape: tuple[int, ...], itemsize: int = 8) -> None:
    """Refuse a result that is too large, before any work is done."""
    size = math.prod(shape) * itemsize
    if size > MAX_RESULT_BYTES:
        raise ValueError(
            f"{what} of shape {shape} would take {size / 2**30:.3g} GiB, above the limit of "
            f"{MAX_RESULT_BYTES // 2**30} GiB for one array"
        )


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a mistyped name, with the nearest right one."""
    import difflib

    known = list(known)
    lowered = {option.lower(): option for option in known}
    near = difflib.get_close_matches(str(name).lower(), lowered, n=1, cutoff=0.5)
    hint = f"; did you mean {lowered[near[0]]!r}?" if near else "."
    options = f" Choose from: {', '.join(known)}." if len(known) <= 12 else ""
    return ValueError(f"unknown {kind} {name!r}{hint}{options}")
