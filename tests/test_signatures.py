"""What `help` shows of the public names."""

import inspect
import typing

import pytest

import symsr
from symsr import precise, symbolic


def public_functions():
    """Every public function, and the constructor, methods and properties of each public class."""
    for package in (symsr, precise, symbolic):
        for name in package.__all__:
            found, path = getattr(package, name), f"{package.__name__}.{name}"
            if inspect.isfunction(found):
                yield pytest.param(found, id=path)
            if not inspect.isclass(found):
                continue
            for key, member in inspect.getmembers(found):
                function = getattr(member, "fget", getattr(member, "func", member))
                is_public = not key.startswith("_") or key in ("__init__", "__call__")
                if is_public and (inspect.isfunction(function) or inspect.ismethod(function)):
                    yield pytest.param(function, id=f"{path}.{key}")


@pytest.mark.parametrize("function", list(public_functions()))
def test_a_signature_reads_as_it_is_typed(function):
    """An evaluated alias prints all that it stands for: 300 characters for `ArrayLike`."""
    annotations = inspect.get_annotations(function)
    evaluated = [name for name, hint in annotations.items() if not isinstance(hint, str | None)]
    assert not evaluated, "its module needs `from __future__ import annotations`"


@pytest.mark.parametrize(
    "setup", [symsr.Sources, symsr.Demultiplexer, symsr.Camera, symbolic.Scene]
)
def test_the_types_of_a_setup_can_be_looked_up(setup):
    assert typing.get_type_hints(setup)
