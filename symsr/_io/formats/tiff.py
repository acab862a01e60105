"""TIFF stacks. A page is stored row by row, so tifffile gives the axes (..., y, x)."""

import contextlib
import functools
import logging
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
import tifffile

from symsr._common.checks import Array
from symsr._io.encoding import Encoding
from symsr._io.errors import Refusal, brief, check_size, listed
from symsr._io.variables import Index, Variable, Variables, kind_of, refused, shape_of

# tifffile's letters for axes. Others, such as I and Q, say nothing of an axis.
_AXES = {"X": "x", "Y": "y", "T": "time", "Z": "planes", "C": "channels", "E": "wavelengths"}
_AXES |= {"H": "lifetimes", "P": "phases", "A": "angles", "R": "tiles", "M": "tiles"}


@contextlib.contextmanager
def _strictly() -> Iterator[None]:
    """Raise where tifffile would only log that pages are missing, and go on without them."""
    errors: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        # A camera's own tags are often against the standard, and say nothing of the pixels.
        is_loss = record.levelno >= logging.ERROR or "missing" in message or "invalid" in message
        if is_loss and "TiffTag" not in message:
            errors.append(message)
        return False

    (logger := logging.getLogger("tifffile")).addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    if errors:
        raise ValueError(errors[0])


def _frames(stack: tifffile.TiffPageSeries, file: BinaryIO, index: Index) -> Array:
    if shape_of(index, stack.shape) == stack.shape:
        return np.asarray(stack.asarray())
    if stack.dataoffset is not None and stack.transform is None:
        dtype = stack.dtype.newbyteorder(stack.parent.byteorder)
        return np.array(np.memmap(file, dtype, "r", stack.dataoffset, stack.shape)[index])
    if stack.keyframe.shape != stack.shape[-2:] or stack.transform:
        check_size(stack.shape)
        return np.asarray(stack.asarray()[index])
    # A compressed frame is unpacked whole, but only one at a time.
    parts = [page.asarray()[index[-2:]].copy() for page in stack if page]
    return np.reshape(parts, shape_of(index, stack.shape))


def _load(stack: tifffile.TiffPageSeries, file: BinaryIO, index: Index) -> Array:
    # An array that tifffile wrote keeps its shape, even if that looked like colours.
    if "S" in stack.axes and stack.kind != "shaped":
        raise Refusal("its pixels have colours: save the camera's grey values")
    page = stack.keyframe
    method = getattr(page.compression, "name", page.compression)
    needs_codec = Refusal(
        f"its compression, {method}, needs one more library: pip install imagecodecs"
    )
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise needs_codec
    check_size(page.chunks)
    with _strictly():
        if any(page is None or not all(page.databytecounts) for page in stack):
            raise Refusal("some of its frames are missing, or are kept in other files")
        try:
            return _frames(stack, file, index)
        except (ImportError, NotImplementedError):
            raise needs_codec from None


def _with_tags(one: Variable, page: tifffile.TiffPage) -> Variable:
    """Apply the tags that change a pixel's value or place, or warn of them."""
    tags, photometric = page.tags, tifffile.PHOTOMETRIC
    unapplied = {
        "Orientation, which turns or mirrors them": tags.valueof("Orientation", 1) != 1,
        "MinIsWhite, by which a low number is bright": page.photometric == photometric.MINISWHITE
        and "PhotometricInterpretation" in tags
        and page.bitspersample > 1,
        "palette": page.photometric == photometric.PALETTE,
        "GrayResponseCurve": "GrayResponseCurve" in tags,
        "BlackLevel and LinearizationTable": "BlackLevel" in tags or "LinearizationTable" in tags,
        "GDAL scale and offset": re.search("SCALE|OFFSET", tags.valueof("GDAL_METADATA", "")),
    }
    names = [name for name, is_given in unapplied.items() if is_given]
    one = one.with_note(*(f"its pixels are read as stored, without its {name}" for name in names))
    if "GDAL_NODATA" in tags:
        one = one._replace(encoding=Encoding(missing=(float(tags.valueof("GDAL_NODATA")),)))
    return one


def _calibrated(one: Variable, imagej: Mapping[str, Any]) -> Variable:
    """ImageJ's function number 0 is the line c0 + c1 x, with which it also stores signed pixels."""
    if "cf" not in imagej:
        return one
    if imagej["cf"] != 0:
        return refused(one, "ImageJ's calibration of it is no straight line: convert it to 32-bit")
    scale, offset = float(imagej.get("c1", 1)), float(imagej.get("c0", 0))
    encoding = one.encoding._replace(scale=scale, offset=offset)
    return one._replace(encoding=encoding, unit=str(imagej.get("vunit", "")))


def _with_other_files(one: Variable, ome: str) -> Variable:
    """OME's XML gives each plane the UUID of the file that holds it."""
    if found := re.search(r'<(?:\w+:)?BinaryOnly [^>]*?MetadataFile="([^"]*)"', ome):
        return one.with_note(f"its axes, and any further files, are given in {brief(found[1])}")
    own = re.search(r'<(?:\w+:)?OME [^>]*?UUID="([^"]*)"', ome)
    for image in re.split(r"<(?:\w+:)?Image ", ome):
        files = {
            uuid: name for name, uuid in re.findall(r'UUID FileName="([^"]*)">([^<]*)<', image)
        }
        others = [name for uuid, name in files.items() if not own or uuid != own[1]]
        if len(files) > 1 and (not own or own[1] in files):
            reason = f"its frames are spread over several files, with {listed(others)}"
            return refused(one, f"{reason}: save them as one stack")
        if own and others:
            one = one.with_note(f"it names further images in {listed(others)}, which are not read")
    return one


def _variable(stack: tifffile.TiffPageSeries, tiff: tifffile.TiffFile, file: BinaryIO) -> Variable:
    load, imagej = functools.partial(_load, stack, file), tiff.imagej_metadata or {}
    one = _with_tags(Variable(kind_of(stack.dtype), stack.shape, load, True), stack.keyframe)
    one = _with_other_files(_calibrated(one, imagej), tiff.ome_metadata or "")
    names = [_AXES.get(letter, "") for letter in stack.axes]
    # ImageJ calls the frames of any plain stack slices, but gives only true ones a spacing.
    if stack.kind == "imagej" and stack.axes == "ZYX" and "spacing" not in imagej:
        names[0] = ""
    if "S" in stack.axes:
        return one.with_note(
            "it is marked as a colour image, but is read as the array that was saved"
        )
    return one._replace(axis_names=tuple(names))


def _starts_with_a_frame(tiff: tifffile.TiffFile) -> bool:
    """Whether tifffile wrote the first page by itself, as when a run is saved frame by frame."""
    shape = list(tiff.pages.first.shape)
    return len(shape) == 2 and tiff.pages.first.shaped_description == f'{{"shape": {shape}}}'


def _joined(parts: list[Variable]) -> Variable:
    """Frames and stacks of one size as one stack."""

    def load(index: Index) -> Array:
        cut = (one.load((slice(None),) * (len(one.shape) - 2) + index[1:]) for one in parts)
        return np.concatenate([one.reshape(-1, *one.shape[-2:]) for one in cut])

    count = sum(math.prod(one.shape[:-2]) for one in parts)
    return parts[0]._replace(shape=(count, *parts[0].shape), load=load, axis_names=())


@contextlib.contextmanager
def variables(file: BinaryIO) -> Iterator[Variables]:
    with contextlib.ExitStack() as stack:
        with _strictly():
            tiff = stack.enter_context(tifffile.TiffFile(file, _multifile=False))
            len(tiff.pages)  # counting them finds a chain of pages that runs in a circle
            # As series of their own, such frames would take quadratic time. But a "truncated" page
            # stands for a whole stack, which only its series shows.
            is_run, pages = _starts_with_a_frame(tiff), (page.aspage() for page in tiff.pages)
            has_stacks = is_run and any('"truncated"' in page.description for page in pages)
            if is_run and not has_stacks:
                tiff.is_shaped = False
            found = [_variable(one, tiff, file) for one in tiff.series]
        if has_stacks and all(one.shape[-2:] == found[0].shape and one.axes <= 3 for one in found):
            found = [_joined(found)]
        yield {f"series{k}" if len(found) > 1 else "": one for k, one in enumerate(found)}
