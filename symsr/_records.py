"""What the records of a setup share: they are frozen values that hold arrays."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from . import _checks as checks
from ._checks import Array, Numbers


class Record:
    """Comparison, hashing and pickling by value, for dataclasses that hold arrays."""

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in dataclasses.fields(self))  # type: ignore[arg-type]

    def _key(self) -> tuple[Any, ...]:
        # Adding zero makes -0.0 and 0.0 the same bytes.
        return tuple(
            (v.shape, (v + 0.0).tobytes()) if isinstance(v, np.ndarray) else v
            for v in self._values()
        )

    def __eq__(self, other: object) -> bool:
        return (
            type(other) is type(self) and isinstance(other, Record) and self._key() == other._key()
        )

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._values()

    def _store(self, name: str, value: Any) -> None:
        if isinstance(value, np.ndarray):
            value = value.copy()
            value.flags.writeable = False
        object.__setattr__(self, name, value)

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """The axes of each number that broadcast against the separation."""
        raise NotImplementedError

    @functools.cached_property
    def _shape(self) -> tuple[int, ...]:
        return checks.broadcast(self._shapes())


class Table(NamedTuple):
    """The alternatives in an array of vectors or matrices, so that a point can name its own."""

    rows: Array  # the array with its leading axes flattened into one
    number: Numbers  # each alternative's row, in the shape of those axes

    @staticmethod
    def of(array: Array, own_axes: int) -> "Table":
        leading, own = array.shape[:-own_axes], array.shape[-own_axes:]
        rows = np.ascontiguousarray(array.reshape(-1, *own))
        return Table(rows, 0.0 if len(rows) == 1 else np.arange(float(len(rows))).reshape(leading))
