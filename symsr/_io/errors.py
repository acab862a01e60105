"""How the readers report errors in a file, and warn about it."""

import contextlib
import csv
from collections.abc import Iterator, Sequence

from symsr._common import checks
from symsr._common.files import PathLike

_MOST_LISTED = 12  # names in one message
MAX_DEPTH = 32
TOO_DEEP = f"it is nested deeper than the limit of {MAX_DEPTH} levels"


class Refusal(ValueError):
    """One of symsr's own errors, which is passed on unchanged where a library's are reworded."""


def check_size(shape: Sequence[int], itemsize: int = 8) -> None:
    try:
        checks.fits("an array", tuple(shape), itemsize)
    except ValueError as error:
        raise Refusal(f"{error}: split the run into several files") from None


def brief(text: str, length: int = 60) -> str:
    """A piece of a user's file, short and without control characters, for a message."""
    shown = "".join(c if c.isprintable() else " " for c in text[:length])
    return f"{shown}..." if len(text) > length else shown


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(map(brief, names[:_MOST_LISTED]))
    return f"{shown} and {len(names) - _MOST_LISTED} more" if names[_MOST_LISTED:] else shown


def report(path: PathLike, notes: Sequence[str]) -> None:
    """Warn of what was left out or guessed in a file."""
    for note in notes:
        checks.warn(f"{path}: {note}", UserWarning)


def check_version(version: object, newest: int) -> None:
    if version in range(1, newest + 1):
        return
    if isinstance(version, int) and version > newest:
        raise ValueError(
            f"its version is {version}, and this symsr reads up to {newest}: upgrade symsr"
        )
    raise ValueError(
        f"its version must be a whole number without quotes, such as {newest}, not "
        f"{brief(repr(version))}"
    )


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Whatever is wrong with a file's content becomes a ValueError that names the file."""
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    except RecursionError:
        raise ValueError(f"{path}: {TOO_DEEP}") from None
    except MemoryError:
        raise ValueError(f"{path}: it does not fit in the memory that is free") from None
