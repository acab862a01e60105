"""HDF5 files, and those of MATLAB v7.3 and Octave, which have every array's axes in reverse."""

import contextlib
import functools
import importlib
import math
import re
from collections.abc import Iterator
from typing import BinaryIO

import h5py
import numpy as np

from symsr._common.checks import Array
from symsr._io.errors import MAX_DEPTH, TOO_DEEP, Refusal, brief, check_size
from symsr._io.variables import (
    LINK,
    MAX_CELLS,
    OTHER,
    Index,
    Variable,
    Variables,
    gathered,
    kind_of,
    records,
    refused,
    text_or_members,
    texts,
)

from .hdf5_attributes import described, text

# Filters that h5py lacks, by their registered numbers.
_PLUGINS = {32001: "Blosc", 32026: "Blosc2", 32015: "zstd", 32004: "LZ4", 32008: "bitshuffle"}
_OCTAVE_NUMBERS = re.compile(r"(float |u?int\d+ )?(complex )?(matrix|scalar)|bool( matrix)?")


def _matlab_class(node: h5py.HLObject) -> str:
    return "".join(text(node, "MATLAB_class"))


def _check_filters(dataset: h5py.Dataset) -> None:
    settings = dataset.id.get_create_plist()
    for number, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            with contextlib.suppress(ImportError):
                importlib.import_module("hdf5plugin")  # which registers its filters
        if not h5py.h5z.filter_avail(number):
            raise Refusal(
                f"{dataset.name} is compressed with {_PLUGINS.get(number, f'the filter {number}')}"
                ", which needs one more library: pip install hdf5plugin"
            )


def _load(dataset: h5py.Dataset, index: Index) -> Array:
    """Read a dataset, but refuse unwritten parts: HDF5 gives zeros, which would pass for counts."""
    if dataset.is_virtual or dataset.external:
        raise Refusal(f"{dataset.name} keeps its data in other files: read those, or repack it")
    if dataset.chunks:
        _check_filters(dataset)
        check_size(dataset.chunks, dataset.dtype.itemsize)
        chunks = math.prod(
            -(-n // step) for n, step in zip(dataset.shape, dataset.chunks, strict=True)
        )
        is_whole = dataset.id.get_num_chunks() >= chunks
    else:
        is_whole = dataset.id.get_storage_size() or not dataset.size
    if not is_whole:
        raise Refusal(
            f"a part of {dataset.name} was never written, as after a run that was cut short: "
            "save the rows that were measured"
        )
    return np.asarray(dataset[index])


def _reversed(dataset: h5py.Dataset, index: Index) -> Array:
    """Numbers that MATLAB or Octave wrote."""
    array = _load(dataset, index[::-1]).T
    return np.asarray(array["real"] + 1j * array["imag"]) if array.dtype.names else array


def _strings(dataset: h5py.Dataset) -> list[str]:
    """The rows of a MATLAB character array, or of each one in a cell."""
    check_size(dataset.shape)
    if "MATLAB_empty" in dataset.attrs:
        return [""]
    array = _load(dataset, ())
    if h5py.check_ref_dtype(dataset.dtype):
        members = (dataset.file[reference] for reference in array.flat)
        return [row for one in members if _matlab_class(one) == "char" for row in _strings(one)]
    return ["".join(map(chr, row)) for row in array.T.tolist()]


def _column_major(dataset: h5py.Dataset) -> Variable:
    kind = "complex" if dataset.dtype.names == ("real", "imag") else kind_of(dataset.dtype)
    load = functools.partial(_reversed, dataset)
    return Variable(kind, dataset.shape[::-1], load, is_column_major=True)


def _matlab_dataset(dataset: h5py.Dataset, name: str, depth: int) -> Iterator[tuple[str, Variable]]:
    kind = _matlab_class(dataset)
    as_text = Variable("text", dataset.shape[::-1], lambda _: np.array(_strings(dataset), object))
    if "MATLAB_empty" in dataset.attrs:
        yield name, OTHER._replace(shape=(0,))
    elif "MATLAB_object_decode" in dataset.attrs:
        yield name, OTHER
    elif not h5py.check_ref_dtype(dataset.dtype):
        yield name, as_text if kind == "char" else _column_major(dataset)
    elif dataset.size > MAX_CELLS:
        first = dataset.file[dataset[(0,) * dataset.ndim]]
        yield name, as_text if kind == "cell" and _matlab_class(first) == "char" else OTHER
    else:
        # A cell, or one field of all the structs in an array.
        struct, _, field = name.rpartition(".")

        def members() -> Iterator[tuple[str, Variable]]:
            for k, reference in enumerate(dataset[()].flat, 1):
                member = f"{name}{{{k}}}" if kind == "cell" else f"{struct}({k}).{field}"
                yield from _listed(dataset.file[reference], member, True, depth + 1)

        yield from text_or_members(name, as_text, members()) if kind == "cell" else members()


def _dataset(dataset: h5py.Dataset, name: str, group: h5py.Group) -> Iterator[tuple[str, Variable]]:
    load = functools.partial(_load, dataset)
    if h5py.check_string_dtype(dataset.dtype):
        yield name, Variable("text", dataset.shape, load, identity=(dataset.id, ""))
        return
    for field, one in records("", dataset.dtype, dataset.shape, load).items():
        one = described(one, dataset, group)._replace(identity=(dataset.id, field))
        yield f"{name}.{field}" if field else name, one


def _octave(
    group: h5py.Group, name: str, depth: int, above: tuple[h5py.Group, ...]
) -> Iterator[tuple[str, Variable]]:
    """Octave's -hdf5 makes a group of each variable, with its type and its value."""
    kind, value = (_followed(group, key) for key in ("type", "value"))
    if isinstance(value, h5py.Group):
        yield from _listed(value, name, False, depth + 1, above)
    elif (
        isinstance(kind, h5py.Dataset)
        and isinstance(value, h5py.Dataset)
        and _OCTAVE_NUMBERS.fullmatch("".join(texts(_load(kind, ()))))
        and "OCTAVE_EMPTY_MATRIX" not in {*group.attrs, *value.attrs}
    ):
        # It also keeps the longer name, by which an HDF5 viewer shows it.
        one = _column_major(value)._replace(identity=value.id)
        yield from ((name, one), (f"{name}/value", one))
    else:
        yield name, OTHER


def _followed(group: h5py.Group, path: str, depth: int = 0) -> h5py.HLObject | str:
    """What a path leads to within the file; or else, in words, where it ends."""
    node = group.file["/"] if path.startswith("/") else group
    for key in (key for key in path.split("/") if key not in ("", ".")):
        link = node.get(key, getlink=True) if isinstance(node, h5py.Group) else None
        if isinstance(link, h5py.ExternalLink):
            target = f"{brief(link.path)} in the file {brief(link.filename, 200)}"
            return f"{target} (to use it, read that file)"
        if link is None or depth > MAX_DEPTH:
            return f"{brief(path)}, which the file does not have"
        node = (
            _followed(node, link.path, depth + 1) if isinstance(link, h5py.SoftLink) else node[key]
        )
        if isinstance(node, str):
            break
    return node


def _listed(
    node: h5py.HLObject | str,
    name: str,
    is_matlab: bool,
    depth: int,
    above: tuple[h5py.Group, ...] = (),
) -> Iterator[tuple[str, Variable]]:
    if depth > MAX_DEPTH:
        raise Refusal(TOO_DEEP)
    if isinstance(node, str):
        reason = f"{name} is a link to {node}"
        yield name, refused(LINK, reason).with_note(reason)
    elif isinstance(node, h5py.Dataset) and node.shape is not None:
        if is_matlab or _matlab_class(node):
            yield from _matlab_dataset(node, name, depth)
        else:
            yield from _dataset(node, name, above[-1])
    elif not isinstance(node, h5py.Group) or "MATLAB_sparse" in node.attrs or node in above:
        yield name, OTHER
    elif "OCTAVE_NEW_FORMAT" in node.attrs:
        yield from _octave(node, name, depth, (*above, node))
    else:
        # MATLAB and PyTables keep their own bookkeeping in these.
        keys = [key for key in node if not key.startswith("#" if is_matlab else "_i_")]
        for key in keys:
            path = f"{name}{'.' if is_matlab else '/'}{key}" if name else key
            yield from _listed(_followed(node, key), path, is_matlab, depth + 1, (*above, node))
        if name and not keys:
            yield name, OTHER


@contextlib.contextmanager
def variables(file: BinaryIO) -> Iterator[Variables]:
    is_matlab = file.read(6) == b"MATLAB"
    with h5py.File(file, "r") as root:
        found = gathered(_listed(root, "", is_matlab, 0))
        # Of a dataset that is linked into several groups, only one of them may name the axes.
        named = {one.identity: one for one in found.values() if one.axis_names}
        yield {
            k: one if one.axis_names else named.get(one.identity, one) for k, one in found.items()
        }
