"""TIFF stacks. A page is stored row by row, so tifffile gives the axes (..., y, x)."""

import contextlib
import functools
import logging
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import tifffile

from symsr._common.checks import Array
from symsr._io.errors import Refusal, check_size
from symsr._io.variables import Variable, Variables, kind_of


@contextlib.contextmanager
def _strictly() -> Iterator[None]:
    """Raise where tifffile would only log that pages are missing, and go on without them."""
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


def _load(stack: tifffile.TiffPageSeries) -> Array:
    # An array that tifffile wrote keeps its shape, even if that looked like colours.
    if "S" in stack.axes and stack.kind != "shaped":
        raise Refusal("its pixels have colours: save the camera's grey values")
    if "C" in stack.axes:
        raise Refusal("it has several channels: save the one to read as a stack of its own")
    if stack.keyframe.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise Refusal("its compression needs one more library: pip install imagecodecs")
    check_size(stack.keyframe.chunks)
    with _strictly():
        if any(page is None or not all(page.databytecounts) for page in stack):
            raise Refusal("some of its frames are missing, or are kept in other files")
        return np.asarray(stack.asarray())


def _variable(stack: tifffile.TiffPageSeries) -> Variable:
    load = functools.partial(_load, stack)
    return Variable(kind_of(stack.dtype), stack.shape, load, is_image=True)


@contextlib.contextmanager
def variables(file: BinaryIO) -> Iterator[Variables]:
    with contextlib.ExitStack() as stack:
        with _strictly():
            tiff = stack.enter_context(tifffile.TiffFile(file, _multifile=False))
            len(tiff.pages)  # counting them finds a chain of pages that runs in a circle
            # Written frame by frame, each would be a series of its own, in quadratic time.
            first = tiff.pages.first
            if (
                len(first.shape) == 2
                and first.shaped_description == f'{{"shape": {list(first.shape)}}}'
            ):
                tiff.is_shaped = False
            series = tiff.series
        if len(series) == 1:
            yield {"": _variable(series[0])}
        else:
            yield {f"series{k}": _variable(one) for k, one in enumerate(series)}
