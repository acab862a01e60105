"""TIFF stacks. A page is stored row by row, so tifffile gives the axes (..., y, x)."""

import contextlib
import functools
import logging
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np
import tifffile

from symsr._checks import Array
from symsr._io.errors import Refusal, check_size
from symsr._io.variables import Variable, Variables, kind_of


@contextlib.contextmanager
def _strictly() -> Iterator[None]:
    """tifffile only logs that pages are missing, and goes on without them."""
    errors: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        # A camera's own tags are often against the standard, and say nothing of the pixels.
        is_loss = record.levelno >= logging.ERROR or "missing" in message or "invalid" in message
        errors.extend([message] * (is_loss and "TiffTag" not in message))
        return False

    (logger := logging.getLogger("tifffile")).addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if errors:
        raise ValueError(errors[0])


def _load(stacks: Sequence[tifffile.TiffPageSeries]) -> Array:
    first = stacks[0]
    # An array that tifffile wrote keeps its shape, even if that looked like colours.
    if "S" in first.axes and first.kind != "shaped":
        raise Refusal("its pixels have colours: save the camera's grey values")
    if "C" in first.axes:
        raise Refusal("it has several channels: save the one to read as a stack of its own")
    check_size(first.keyframe.chunks)
    with _strictly():
        if any(page is None or not all(page.databytecounts) for one in stacks for page in one):
            raise Refusal("some of its frames are missing, or are kept in other files")
        if len(stacks) == 1:
            return np.asarray(first.asarray())
        return np.concatenate([one.asarray().reshape(-1, *first.shape[-2:]) for one in stacks])


def _variable(stacks: Sequence[tifffile.TiffPageSeries]) -> Variable:
    first = stacks[0]
    shape = first.shape if len(stacks) == 1 else (len(stacks), *first.shape)
    return Variable(kind_of(first.dtype), shape, functools.partial(_load, stacks), is_image=True)


@contextlib.contextmanager
def variables(file: BinaryIO) -> Iterator[Variables]:
    with contextlib.ExitStack() as stack:
        with _strictly():
            series = stack.enter_context(tifffile.TiffFile(file, _multifile=False)).series
        # Frames that were appended one by one are each a series.
        are_frames = len({(one.shape, one.dtype) for one in series}) == 1 and series[0].ndim == 2
        if are_frames or len(series) == 1:
            yield {"": _variable(series)}
        else:
            yield {f"series{k}": _variable([one]) for k, one in enumerate(series)}
