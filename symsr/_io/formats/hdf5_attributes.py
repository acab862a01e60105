"""What the attributes of an HDF5 dataset say of its numbers: CF, netCDF, NeXus and HDF5 images."""

import math
import re

import h5py
import numpy as np

from symsr._io.axes import arranged
from symsr._io.encoding import Encoding
from symsr._io.errors import Refusal, brief, listed
from symsr._io.variables import NAME_LISTS, Variable, refused, texts

_APPLIED = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
# Other conventions disagree on such names, or on the order in which they act.
_FACTOR = re.compile(r"scal(e|ing)|gain|slope|conversion|multiplier|calibration", re.IGNORECASE)
_TERM = re.compile(r"offset|intercept|zero", re.IGNORECASE)
_MARK = re.compile(r"fill_?value|no_?data|missing|blank", re.IGNORECASE)
_LONGEST_AXIS = 10**5  # whose coordinates are looked at


def text(node: h5py.HLObject, *names: str) -> list[str]:
    """The text of the first of these attributes that it has."""
    found = (np.asarray(node.attrs[name]) for name in names if name in node.attrs)
    return next((texts(value) for value in found if value.dtype.kind in "USO"), [])


def _numbers(dataset: h5py.Dataset, name: str, *default: float) -> list[float]:
    """An attribute's numbers. If there is a default, there must be as many."""
    try:
        found = np.asarray(dataset.attrs.get(name, default)).astype(float).ravel().tolist()
    except (TypeError, ValueError):
        found = None
    if found is None or (default and len(found) != len(default)):
        raise Refusal(f"the {name} of {dataset.name} is not {len(default) or 'made of'} number(s)")
    return list(found)


def _encoding(dataset: h5py.Dataset) -> Encoding:
    missing = _numbers(dataset, "_FillValue") + _numbers(dataset, "missing_value")
    # HDF5's own fill value stands in what was never written; its default of zero is a count too.
    if dataset.dtype.kind in "iuf" and dataset.fillvalue != 0:
        missing.append(float(dataset.fillvalue))
    ends = _numbers(dataset, "valid_min", -math.inf) + _numbers(dataset, "valid_max", math.inf)
    low, high = _numbers(dataset, "valid_range", *ends)
    return Encoding(
        _numbers(dataset, "scale_factor", 1)[0],
        _numbers(dataset, "add_offset", 0)[0],
        tuple(missing),
        (low, high),
        "".join(text(dataset, "_Unsigned")).lower() == "true",
    )


def _unapplied(dataset: h5py.Dataset, group: h5py.Group) -> list[str]:
    """The attributes, and NeXus's fields, that seem to change the numbers but are not applied."""
    own = dataset.name.rpartition("/")[2]
    found = {
        name: dataset.attrs[name]
        for name in dataset.attrs.keys() - _APPLIED
        if _FACTOR.search(name) or _TERM.search(name) or _MARK.search(name)
    }
    if "NX_class" in group.attrs:
        for name in (
            start + end for start in ("", own + "_") for end in ("scaling_factor", "offset")
        ):
            if name != own and name in group:
                found[name] = None
    return sorted(
        name
        for name, value in found.items()
        if _MARK.search(name) or not np.array_equal(np.ravel(value), [int(not _TERM.search(name))])
    )


def _scales(dataset: h5py.Dataset) -> list[h5py.Dataset | None]:
    """The dataset of coordinates that is attached to each axis."""
    if "DIMENSION_LIST" not in dataset.attrs:
        return [None] * dataset.ndim
    return [dataset.file[one[0]] if len(one) else None for one in dataset.attrs["DIMENSION_LIST"]]


def _axis_names(dataset: h5py.Dataset, group: h5py.Group) -> list[str]:
    def of_scale(scale: h5py.Dataset | None) -> str:
        name = "".join(text(scale, "NAME")) if scale else ""
        # netCDF puts a sentence there for a dimension without coordinates.
        return name if not scale or name.isidentifier() else scale.name.rpartition("/")[2]

    given = text(dataset, "DIMENSION_LABELS", "axes", "_ARRAY_DIMENSIONS") or text(group, "axes")
    given = re.findall(r"[\w.]+", given[0]) if len(given) == 1 else given
    given = ([""] * dataset.ndim + given)[len(given) :]
    if not any(names := [a or of_scale(b) for a, b in zip(given, _scales(dataset), strict=True)]):
        is_image = text(dataset, "CLASS") == ["IMAGE"] and dataset.ndim > 1
        return [*names[:-2], "y", "x"] if is_image else names
    return names


def described(one: Variable, dataset: h5py.Dataset, group: h5py.Group) -> Variable:
    """The variable with all that the dataset, and the group in which it was found, say of it."""
    lists = (text(node, *NAME_LISTS) for node in (dataset, group, dataset.file))
    unit, columns = "".join(text(dataset, "units", "unit")), next(filter(None, lists), None)
    names = _axis_names(dataset, group)
    for name, scale in zip(names, _scales(dataset), strict=True):
        if scale is None or scale.ndim != 1 or not 1 < scale.size <= _LONGEST_AXIS:
            continue
        if h5py.check_string_dtype(scale.dtype):
            columns = texts(scale[()])
        elif scale.dtype.kind in "iuf" and scale[0] > scale[-1]:
            one = one.with_note(f"its {brief(name)} decreases, but is read in the stored order")
    if others := _unapplied(dataset, group):
        one = one.with_note(f"its numbers are read without its {listed(others)}")
    if text(dataset, "IMAGE_SUBCLASS") == ["IMAGE_TRUECOLOR"]:
        one = refused(one, "its pixels have colours: save the camera's grey values")
    if "PALETTE" in dataset.attrs:
        one = one.with_note("its numbers are read without its PALETTE")
    if "values_block_0" in (dataset.dtype.names or ()):
        one = one.with_note(
            "pandas pickles the names of a table's columns, so they were taken in order"
        )
    try:
        one = one._replace(encoding=_encoding(dataset))
    except Refusal as error:
        one = refused(one, str(error))
    # The axes of a record's field come after those of the dataset.
    return arranged(
        one._replace(unit=unit, columns=columns), names + [""] * (len(one.shape) - len(names))
    )
