"""What the records of a setup share: they are frozen values that hold arrays."""

import contextlib
import dataclasses
import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from symsr._common import checks

_Named = TypeVar("_Named", bound=Callable[..., object])


def pickled_as_public(definition: _Named, package: str = "symsr") -> _Named:
    """Let pickles name this as `package.name`, which stays valid wherever its code moves."""
    # Annotations that are kept as text would be looked up in the new module, which lacks them.
    if isinstance(definition, type):
        definition.__annotations__ = inspect.get_annotations(definition, eval_str=True)
    definition.__module__ = package
    return definition


class Record:
    """Comparison, hashing and pickling by value, for dataclasses that hold arrays."""

    _symbolic = ""  # the name of a field that holds SymPy symbols, if any does

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in dataclasses.fields(self))  # type: ignore[arg-type]

    def _key(self) -> tuple[Any, ...]:
        # Adding zero makes -0.0 and 0.0 the same bytes.
        return tuple(
            (v.shape, tuple(v.flat) if v.dtype == object else (v + 0.0).tobytes())
            if isinstance(v, np.ndarray)
            else v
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

    def _keep_exact(self, name: str, value: object) -> None:
        """Keep SymPy numbers for `as_given`: the field rounds them, but a formula should not."""
        if "sympy" in sys.modules and getattr(value, "dtype", object) == np.dtype(object):
            with contextlib.suppress(ValueError):  # a ragged list, which the check will name
                entries = np.array(value, dtype=object)
                if any(hasattr(entry, "is_Number") for entry in entries.flat):
                    object.__setattr__(self, f"_exact_{name}", entries[()])

    def _checked(
        self, name: str, value: object, check: Callable[..., Any], *bounds: float, **options: bool
    ) -> Any:
        """Return check(name, value, ...). Entries with SymPy symbols pass unchecked."""
        if type(value) is not float:
            self._keep_exact(name, value)
        try:
            return check(name, value, *bounds, **options)
        except checks.HasSymbols:
            object.__setattr__(self, "_symbolic", name)
            entries = np.array(value, dtype=object)
            check(name, [v for v in entries.flat if not checks.is_symbolic(v)], *bounds, **options)
            return entries if entries.ndim else entries.item()

    def _store_real(self, name: str, value: object, *bounds: float, strict: bool = False) -> None:
        self._store(name, self._checked(name, value, checks.real, *bounds, strict=strict))

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """The axes of each number that broadcast against the separation."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: checks.shape_of(getattr(self, field.name)) for field in fields}

    @functools.cached_property
    def _shape(self) -> tuple[int, ...]:
        return checks.broadcast(self._shapes())


def shapes_of(*records: Record) -> dict[str, tuple[int, ...]]:
    """For each field, the axes that broadcast against the separation."""
    return {name: shape for record in records for name, shape in record._shapes().items()}


def has_arrays(one: Record, other: Record) -> bool:
    """Whether either record is a sweep. Scalar calls ask this, so it is cached."""
    return bool(one._shape or other._shape)


def as_given(record: Record, name: str) -> Any:
    """A field's value before any SymPy number in it was rounded to a float."""
    return getattr(record, f"_exact_{name}", getattr(record, name))
