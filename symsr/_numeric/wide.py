"""Arrays of float64 precision with an unbounded exponent.

At d = 1e-200 w, at d = 1000 w, or in the mode (200, 0), the counts underflow while their
ratios, and so M and the coefficients, are ordinary numbers. The generated kernels run on
these arrays unchanged, some twenty times slower, for just the points that need it.

NumPy's protocols for array types pass anything, which is why `Any` is so frequent here.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from symsr._common.checks import Array, Floats, Indices

_ZERO = -(2**60)  # the exponent of zero
_LONGEST_SHIFT = 2200  # any longer one also takes every float to zero or to infinity
_BAND = 450  # the product of two numbers this far below 1 is still a normal float


def _shifted(mantissa: Any, exponent: Any) -> Any:
    exponent = np.maximum(np.minimum(exponent, _LONGEST_SHIFT), -_LONGEST_SHIFT).astype(np.int32)
    if np.iscomplexobj(mantissa):
        return np.ldexp(mantissa.real, exponent) + 1j * np.ldexp(mantissa.imag, exponent)
    return np.ldexp(mantissa, exponent)


class Wide(NDArrayOperatorsMixin):
    """mantissa * 2**exponent, elementwise; real or complex."""

    __slots__ = ("exponent", "mantissa")

    def __init__(self, value: Any, exponent: Any = 0) -> None:
        value = np.asarray(value) * 1.0
        if np.iscomplexobj(value):
            shift = np.frexp(abs(value))[1]
            self.mantissa: Any = _shifted(value, -shift)
        else:
            self.mantissa, shift = np.frexp(value)
        self.exponent: Any = np.where(value == 0, _ZERO, shift.astype(np.int64) + exponent)

    def _both(self, change: Callable[[Any], Any]) -> Wide:
        return _of(change(self.mantissa), change(self.exponent))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(np.shape(self.mantissa))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def real(self) -> Wide:
        return Wide(self.mantissa.real, self.exponent)

    @property
    def imag(self) -> Wide:
        return Wide(self.mantissa.imag, self.exponent)

    def __getitem__(self, index: Any) -> Wide:
        return self._both(lambda part: part[index])

    def __iter__(self) -> Iterator[Wide]:
        return (self[k] for k in range(self.shape[0]))

    def reshape(self, *shape: Any) -> Wide:
        return self._both(lambda part: part.reshape(*shape))

    def transpose(self, *axes: Any) -> Wide:
        return self._both(lambda part: part.transpose(*axes))

    def over(self, exponent: Any) -> Any:
        """The floats self / 2**exponent."""
        return _shifted(self.mantissa, self.exponent - exponent)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """In float64, for functions that know nothing else."""
        return np.asarray(self.over(0), dtype or (complex if np.iscomplexobj(self) else float))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)  # so `a += b` binds the name to a new array
        if method != "__call__" or options:
            return NotImplemented
        if ufunc in _EXACT:
            return _EXACT[ufunc](*map(_wide, inputs))
        if ufunc in _COMPARISONS:
            return ufunc(_add(_wide(inputs[0]), -_wide(inputs[1])).mantissa, 0)
        # SciPy's functions have no long double.
        convert = narrow if "g->g" in ufunc.types else np.asarray
        value = Wide(ufunc(*(convert(x) if isinstance(x, Wide) else x for x in inputs)))
        if ufunc in _LINEAR_AT_ZERO:
            # Below 2**-100, such a function equals its argument to rounding.
            return _where(self.exponent < -100, self, value)
        return value

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in (np.stack, np.concatenate):
            parts = [_wide(part) for part in args[0]]
            joined = ([p.mantissa for p in parts], [p.exponent for p in parts])
            return _of(*(function(part, *args[1:], **kwargs) for part in joined))
        if function is np.broadcast_to:
            return self._both(lambda part: np.broadcast_to(part, *args[1:], **kwargs))
        if function is np.where:
            return _where(args[0], _wide(args[1]), _wide(args[2]))
        if function in (np.real, np.imag, np.shape, np.ndim):
            return getattr(self, function.__name__)
        if function is np.iscomplexobj:
            return np.iscomplexobj(self.mantissa)
        return NotImplemented


def _of(mantissa: Any, exponent: Any) -> Wide:
    made = object.__new__(Wide)
    made.mantissa, made.exponent = mantissa, exponent
    return made


def _wide(value: Any) -> Wide:
    return value if isinstance(value, Wide) else Wide(value)


def widen(value: float | Floats) -> Floats:
    """Convert to `Wide`. It acts as an array does, so the engine is annotated with arrays."""
    return cast(Floats, _wide(value))


def narrow(value: float | Floats | Wide) -> Floats:
    """Convert back to float64, with underflow to zero and overflow to infinity."""
    return cast(Floats, value.over(0) if isinstance(value, Wide) else value)


class Scaled(NamedTuple):
    """Ordinary floats, in units of 2**exponent. The exponent is a plain 0 unless they were wide."""

    values: Floats
    exponent: Indices | int  # one for each point


def scaled(array: Floats | Wide) -> Scaled:
    """An array of shape (K, P), with each point's largest entry brought near 1 if it is wide."""
    if not isinstance(array, Wide):
        return Scaled(array, 0)
    exponent = array.exponent.max(axis=0)
    return Scaled(array.over(exponent), exponent)


def unscaled(values: Floats, exponent: Indices | int) -> Floats:
    return values if isinstance(exponent, int) else cast(Floats, Wide(values, exponent))


def _where(condition: Any, a: Wide, b: Wide) -> Wide:
    return _of(
        np.where(condition, a.mantissa, b.mantissa), np.where(condition, a.exponent, b.exponent)
    )


def _add(a: Wide, b: Wide) -> Wide:
    top = np.maximum(a.exponent, b.exponent)
    return Wide(a.over(top) + b.over(top), top)


def _sqrt(a: Wide) -> Wide:
    return Wide(np.sqrt(a.mantissa * (1 + (a.exponent & 1))), a.exponent >> 1)


def _power(base: Wide, power: Wide) -> Wide:
    scaled = np.where(base.mantissa == 0, 0, base.exponent) * narrow(power)
    whole = np.floor(scaled)
    return Wide(base.mantissa ** narrow(power) * np.exp2(scaled - whole), whole.astype(np.int64))


def _exp(a: Wide) -> Wide:
    value = narrow(a)
    # Beyond 700 exp nears the limits of float64, so a power of two is split off. The clip keeps
    # that power within the range of the exponent.
    real = np.clip(np.real(value), -1e14, 1e14)
    whole = np.where(abs(real) < 700, 0, np.rint(real / math.log(2)))
    phase = 1j * value.imag if np.iscomplexobj(value) else 0
    return Wide(np.exp(real - whole * math.log(2) + phase), whole.astype(np.int64))


def _bands(a: Wide, axis: int) -> list[tuple[Array, Array]]:
    """Split into float arrays, each with one exponent per line along `axis`."""
    bands: list[tuple[Array, Array]] = []
    exponent = a.exponent
    while not bands or (exponent > _ZERO).any():
        top = exponent.max(axis=axis, keepdims=True)
        inside = (exponent > top - _BAND) & (exponent > _ZERO)
        bands.append((np.where(inside, _shifted(a.mantissa, exponent - top), 0), top))
        exponent = np.where(inside, _ZERO, exponent)
    return bands


def _matmul(a: Wide, b: Wide) -> Wide:
    rights = _bands(b, -2)
    products = (Wide(p @ q, i + j) for p, i in _bands(a, -1) for q, j in rights)
    return functools.reduce(_add, products)


_EXACT: dict[Any, Callable[..., Any]] = {
    np.add: _add,
    np.subtract: lambda a, b: _add(a, -b),
    np.multiply: lambda a, b: Wide(a.mantissa * b.mantissa, a.exponent + b.exponent),
    np.divide: lambda a, b: Wide(a.mantissa / b.mantissa, a.exponent - b.exponent),
    np.negative: lambda a: _of(-a.mantissa, a.exponent),
    np.absolute: lambda a: _of(abs(a.mantissa), a.exponent),
    np.conjugate: lambda a: _of(np.conjugate(a.mantissa), a.exponent),
    np.sign: lambda a: np.sign(a.mantissa),
    np.sqrt: _sqrt,
    np.power: _power,
    np.exp: _exp,
    np.matmul: _matmul,
}
_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
_LINEAR_AT_ZERO = {np.sin, np.tan, np.sinh, np.tanh, np.expm1, np.log1p, np.arcsin, np.arctan}

# Smaller than any product of the floats in a setup: a result at this distance from a
# singular point rounds to its limit there.
INFINITESIMAL = cast(Floats, Wide(1.0, -(2**22)))
# A source exactly on a mode's node is moved by this much, so that its results are limits too. The
# step is negligible even where the separation is infinitesimal.
OFF_NODE = INFINITESIMAL * INFINITESIMAL
# Smaller than the light of the highest mode at an infinitesimal separation.
NEGLIGIBLE = cast(Floats, Wide(1.0, -(2**45)))
