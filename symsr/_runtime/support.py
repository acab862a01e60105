"""What the kernels share: argument checks, broadcasting, sums, branches and branch cuts."""

from collections.abc import Callable
from typing import Any

import numpy
from numpy.typing import ArrayLike, NDArray

from ._special import special as special

_MOST_TERMS = 10**7  # a longer sum would run for minutes


def checked(
    name: str,
    value: ArrayLike,
    kind: str = "real",
    low: float = -numpy.inf,
    high: float = numpy.inf,
    strict: bool = False,
) -> NDArray[Any]:
    """Convert to floating point, so that integers cannot overflow; raise outside the domain."""
    if type(value) is float and low < value < high and kind != "integer":
        return numpy.float64(value)
    array = numpy.asarray(value)
    if array.dtype == object and all(isinstance(v, int | float) for v in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in ("biufc" if kind == "complex" else "biuf"):
        raise ValueError(f"{name} must be {kind} numbers, not {array.dtype}")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    good = numpy.isfinite(array)
    if array.dtype.kind == "f":
        good &= (array > low if strict else array >= low) & (array <= high)
    if kind == "integer":
        good &= array == numpy.rint(array)
    if not good.all():
        interval = f"{'(' if strict else '['}{low:g}, {high:g}]"
        raise ValueError(f"{name} must be finite, {kind} and in {interval}, not {array[~good][0]}")
    return array


def evaluate(body: Callable[..., Any], shape: tuple[int, ...], *arguments: NDArray[Any]) -> Any:
    """Run a kernel's body, and give each entry of its result the arguments' full shape."""
    name = body.__name__.lstrip("_")
    try:
        shapes = {argument.shape for argument in arguments}
        full = shapes.pop() if len(shapes) == 1 else numpy.broadcast_shapes(*shapes)
    except ValueError:
        listed = ", ".join(str(argument.shape) for argument in arguments)
        raise ValueError(f"the arguments of {name} do not broadcast together: {listed}") from None
    # Both sides of each branch are evaluated, so only the result is judged.
    with numpy.errstate(all="ignore"):
        entries = body(*arguments) if shape else [body(*arguments)]
    if not (full or shape) and isinstance(entries[0], numpy.float64) and entries[0] == entries[0]:
        return entries[0]  # For one valid number, the rest would take longer than the kernel.
    result = numpy.stack([numpy.broadcast_to(entry, full) for entry in entries], axis=-1)
    result = result.astype(numpy.result_type(result, float), copy=False).reshape(full + shape)
    if numpy.isnan(result).any():
        raise ValueError(
            f"{name} is not defined, is not real, or overflows, at some of these arguments"
        )
    return result[()]


def summed(term: Callable[[Any], Any], low: Any, high: Any) -> Any:
    """The sum of term(k) for k = low, low + 1, ..., high; the limits may be arrays.

    As in SymPy, limits the wrong way round give minus the sum of the terms between them.
    """
    count = high - low + 1.0
    count = numpy.where(count == numpy.rint(count), count, numpy.nan)
    start, total = numpy.where(count < 0, high + 1.0, low), count * 0
    most = numpy.nan_to_num(abs(count)).max(initial=0)
    if most > _MOST_TERMS:
        raise ValueError(f"a sum has {most:g} terms, above the limit of {_MOST_TERMS:g}")
    for k in range(int(most)):
        total = total + numpy.where(k < abs(count), term(start + k), 0.0)
    return numpy.where(count < 0, -total, total)


def integrated(integrand: Callable[[Any], Any], low: float, high: float) -> Any:
    """The trapezoid rule with step 1/32, for a smooth integrand that dies out at both ends."""
    nodes = numpy.arange(low, high, 1 / 32)
    total = numpy.zeros_like(integrand(nodes[0]))
    for part in numpy.array_split(nodes, min(nodes.size, 1 + total.size // 64)):
        total = total + integrand(part.reshape(-1, *[1] * total.ndim)).sum(axis=0)
    return total / 32


def rescued(direct: Any, by_logarithms: Any) -> Any:
    """A product, taken from logarithms where one of its factors left the range of float64.

    The direct product is the more accurate, so it serves wherever the two agree.
    """
    agree = abs(direct - by_logarithms) <= 1e-11 * abs(by_logarithms)
    return numpy.where(agree | numpy.isnan(by_logarithms), direct, by_logarithms)


def unsigned(z: Any) -> Any:
    """z without a minus sign on a zero part, which would choose the side of a branch cut."""
    return z + 0.0


def atan2(y: Any, x: Any) -> Any:
    return numpy.arctan2(unsigned(y), unsigned(x))


def imag(z: Any) -> Any:
    # A real NaN often stands for a complex value, whose imaginary part is not zero.
    return numpy.where(z == z, numpy.imag(z), numpy.nan)


def arg(z: Any) -> Any:
    return atan2(numpy.imag(z), numpy.real(z))


def real(z: Any) -> Any:
    """z for a function of real numbers: NaN where it has an imaginary part."""
    return numpy.where(numpy.imag(z) == 0, numpy.real(z), numpy.nan)


# In a user's conditions truth is 1, 0, or NaN where an undefined value leaves it open.


def less(a: Any, b: Any) -> Any:
    return numpy.where(a < b, 1.0, numpy.where(a >= b, 0.0, numpy.nan))


def equal(a: Any, b: Any) -> Any:
    return numpy.where((a == a) & (b == b), 1.0 * (a == b), numpy.nan)


def both(p: Any, q: Any) -> Any:
    return numpy.where((p == 0) | (q == 0), 0.0, p * q)


def either(p: Any, q: Any) -> Any:
    return 1 - both(1 - p, 1 - q)


def branch(truth: Any, then: Any, otherwise: Any) -> Any:
    return numpy.where(truth == 1, then, numpy.where(truth == 0, otherwise, numpy.nan))
