"""What the kernels share: argument checks, broadcasting, sums and integrals."""

from collections.abc import Callable
from typing import Any

import numpy
from numpy.typing import ArrayLike, NDArray


def checked(
    name: str,
    value: ArrayLike,
    kind: str = "real",
    low: float = -numpy.inf,
    high: float = numpy.inf,
    strict: bool = False,
) -> NDArray[Any]:
    """`value` in floating point, so that integers cannot overflow, and within its domain."""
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
        full = numpy.broadcast_shapes(*(argument.shape for argument in arguments))
    except ValueError:
        shapes = ", ".join(str(argument.shape) for argument in arguments)
        raise ValueError(f"the arguments of {name} do not broadcast together: {shapes}") from None
    # Both sides of each branch are evaluated, so only the result is judged.
    with numpy.errstate(all="ignore"):
        entries = body(*arguments) if shape else [body(*arguments)]
    result = numpy.stack([numpy.broadcast_to(entry, full) for entry in entries], axis=-1)
    result = result.astype(numpy.result_type(result, float), copy=False).reshape(full + shape)
    if numpy.isnan(result).any():
        raise ValueError(f"{name} is not defined, or overflows, at some of these arguments")
    return result[()]


def summed(term: Callable[[Any], Any], low: Any, high: Any) -> Any:
    """The sum of term(k) over low <= k <= high; the limits may be arrays."""
    total = numpy.zeros(numpy.broadcast_shapes(numpy.shape(low), numpy.shape(high)))
    if total.size:
        for k in numpy.arange(numpy.min(low), numpy.max(high) + 1, dtype=float):
            total = total + numpy.where((low <= k) & (k <= high), term(k), 0.0)
    return total


def integrated(integrand: Callable[[Any], Any], low: float, high: float) -> Any:
    """The trapezoid rule with step 1/32, for a smooth integrand that dies out at both ends."""
    nodes = numpy.arange(low, high, 1 / 32)
    total = numpy.zeros_like(integrand(nodes[0]))
    for part in numpy.array_split(nodes, min(nodes.size, 1 + total.size // 64)):
        total = total + integrand(part.reshape(-1, *[1] * total.ndim)).sum(axis=0)
    return total / 32


def rescued(direct: Any, by_logarithms: Any) -> Any:
    """A product, taken from logarithms where one of its factors left the range of float64."""
    return numpy.where(numpy.isfinite(direct) & (abs(direct) > 1e-290), direct, by_logarithms)
