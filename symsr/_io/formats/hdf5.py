"""HDF5 files, and MATLAB's v7.3, which is HDF5 with every array's axes in reverse."""

import contextlib
import functools
import math
import re
from collections.abc import Iterator
from typing import BinaryIO

import h5py
import numpy as np

from symsr._common.checks import Array
from symsr._io.errors import MAX_DEPTH, TOO_DEEP, Refusal, check_size
from symsr._io.variables import (
    MAX_CELLS,
    NAME_LISTS,
    OTHER,
    Variable,
    Variables,
    gathered,
    kind_of,
    records,
    texts,
)


def _attribute(node: h5py.HLObject, *names: str) -> list[str]:
    """The text of the first of these attributes that it has."""
    found = (np.asarray(node.attrs[name]) for name in names if name in node.attrs)
    return next((texts(value) for value in found if value.dtype.kind in "USO"), [])


def _matlab_class(node: h5py.HLObject) -> str:
    return "".join(_attribute(node, "MATLAB_class"))


def _load(dataset: h5py.Dataset) -> Array:
    """Read a dataset, but refuse unwritten parts: HDF5 gives zeros, which would pass for counts."""
    if dataset.is_virtual or dataset.external:
        raise Refusal(f"{dataset.name} keeps its data in other files: read those, or repack it")
    if dataset.chunks:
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
    return np.asarray(dataset[()])


def _from_matlab(dataset: h5py.Dataset) -> Array:
    check_size(dataset.shape)
    array = _load(dataset).T
    if "MATLAB_empty" in dataset.attrs:
        return np.array([""])
    if h5py.check_ref_dtype(dataset.dtype):
        members = (dataset.file[reference] for reference in array.T.flat)
        return np.concatenate(
            [_from_matlab(one) for one in members if _matlab_class(one) == "char"]
        )
    if _matlab_class(dataset) == "char":
        return np.array(["".join(map(chr, row)) for row in array.tolist()], object)
    return np.asarray(array["real"] + 1j * array["imag"]) if array.dtype.names else array


def _matlab_dataset(dataset: h5py.Dataset, name: str, depth: int) -> Iterator[tuple[str, Variable]]:
    shape, load = dataset.shape[::-1], functools.partial(_from_matlab, dataset)
    kind = _matlab_class(dataset)
    if "MATLAB_empty" in dataset.attrs or "MATLAB_object_decode" in dataset.attrs:
        yield name, OTHER
    elif not h5py.check_ref_dtype(dataset.dtype):
        numbers = "complex" if dataset.dtype.names == ("real", "imag") else kind_of(dataset.dtype)
        yield name, Variable("text" if kind == "char" else numbers, shape, load)
    elif kind == "cell" and _matlab_class(dataset.file[dataset[(0,) * dataset.ndim]]) == "char":
        yield name, Variable("text", shape, load)
    elif dataset.size > MAX_CELLS:
        yield name, OTHER
    else:
        # A cell, or one field of all the structs in an array.
        struct, _, field = name.rpartition(".")
        for k, reference in enumerate(dataset[()].flat, 1):
            member = f"{name}{{{k}}}" if kind == "cell" else f"{struct}({k}).{field}"
            yield from _listed(dataset.file[reference], member, True, depth + 1)


def _dataset(dataset: h5py.Dataset, name: str) -> Iterator[tuple[str, Variable]]:
    load = functools.partial(_load, dataset)
    if h5py.check_string_dtype(dataset.dtype):
        yield name, Variable("text", dataset.shape, load)
        return
    # NeXus and netCDF describe a dataset on its group, or say how to unpack its numbers.
    group = dataset.parent
    axes = _attribute(dataset, "DIMENSION_LABELS", "axes") or _attribute(group, "axes")
    is_image = re.findall(r"\w+", " ".join(axes).lower())[-2:] == ["y", "x"]
    names = (_attribute(node, *NAME_LISTS) for node in (dataset, group, dataset.file))
    note = ""
    if "scale_factor" in dataset.attrs or "add_offset" in dataset.attrs:
        note = "its numbers are read as stored, without their scale_factor and add_offset"
    elif "values_block_0" in (dataset.dtype.names or ()):
        note = "pandas pickles the names of a table's columns, so they were taken in order"
    is_image = is_image or _attribute(dataset, "CLASS") == ["IMAGE"]
    unit, columns = "".join(_attribute(dataset, "units", "unit")), next(filter(None, names), None)
    for path, one in records(name, dataset.dtype, dataset.shape, load).items():
        yield path, one._replace(is_image=is_image, unit=unit, columns=columns, note=note)


def _listed(
    node: h5py.HLObject, name: str, is_matlab: bool, depth: int, above: tuple[h5py.Group, ...] = ()
) -> Iterator[tuple[str, Variable]]:
    if depth > MAX_DEPTH:
        raise Refusal(TOO_DEEP)
    if isinstance(node, h5py.Dataset) and node.shape is not None:
        if is_matlab or _matlab_class(node):
            yield from _matlab_dataset(node, name, depth)
        else:
            yield from _dataset(node, name)
    elif isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs and node not in above:
        # Other links repeat a dataset, or lead out of the file.
        links = (key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink))
        # MATLAB and PyTables keep their own bookkeeping in these.
        keys = [key for key in links if not key.startswith("#" if is_matlab else "_i_")]
        for key in keys:
            path = f"{name}{'.' if is_matlab else '/'}{key}" if name else key
            yield from _listed(node[key], path, is_matlab, depth + 1, (*above, node))
        if name and not keys:
            yield name, OTHER
    else:
        yield name, OTHER


@contextlib.contextmanager
def variables(file: BinaryIO) -> Iterator[Variables]:
    is_matlab = file.read(6) == b"MATLAB"
    with h5py.File(file, "r") as root:
        yield gathered(_listed(root, "", is_matlab, 0))
