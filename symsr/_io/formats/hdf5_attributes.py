"""What the attributes of an HDF5 dataset say of its numbers: CF, netCDF, NeXus and HDF5 images."""

import math
import re

import h5py
import numpy as np

from symsr._io.encoding import Encoding
from symsr._io.errors import Refusal, brief, listed
from symsr._io.variables import NAME_LISTS, Variable, refused, texts

_APPLIED = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
# Other conventions disagree on such names, or on the order in which they act.
_FACTOR = re.compile(r"scal(e|ing)|gain|slope|conversion|multiplier|calibration", re.IGNORECASE)
_ADDEND = re.compile(r"offset|intercept|zero", re.IGNORECASE)
_GAP = re.compile(r"fill_?value|no_?data|missing|blank", re.IGNORECASE)
_MOST_LABELS = 10**5  # along one axis; more than that are the shots' times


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
    # HDF5's own fill value marks what was never written. Its default, zero, is a valid count.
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

    def has_effect(name: str) -> bool:
        neutral = [0] if _ADDEND.search(name) else [1] if _FACTOR.search(name) else None
        if neutral is None:
            return bool(_GAP.search(name))
        return not np.array_equal(np.ravel(dataset.attrs[name]), neutral)

    found = [*filter(has_effect, sorted(dataset.attrs.keys() - _APPLIED))]
    found += [f"group's {name}" for name in sorted(_APPLIED & group.attrs.keys())]
    if "NX_class" in group.attrs:
        own = dataset.name.rpartition("/")[2]
        fields = "scaling_factor", "offset", f"{own}_scaling_factor", f"{own}_offset"
        found += [name for name in fields if name != own and name in group]
    return found


def _axes(dataset: h5py.Dataset, group: h5py.Group) -> list[tuple[str, h5py.Dataset | None]]:
    """Each axis's name, which may be empty, and the dataset of its coordinates."""
    given = text(dataset, "DIMENSION_LABELS", "axes", "_ARRAY_DIMENSIONS") or text(group, "axes")
    if len(given) == 1 and dataset.ndim > 1:  # "time:y:x", or "TYX"
        given = re.findall(r"[A-Z]" if re.fullmatch("[A-Z]+", given[0]) else r"[\w.]+", given[0])
    # If there are too few names, they are those of the last axes.
    names = ([""] * dataset.ndim + given)[len(given) :]
    if text(dataset, "CLASS") == ["IMAGE"] and dataset.ndim > 1 and not any(names[-2:]):
        names[-2:] = "y", "x"

    def axis(name: str, references: list[h5py.Reference]) -> tuple[str, h5py.Dataset | None]:
        if not len(references):
            # NeXus keeps the coordinates beside the data, and writes a dot for no name.
            is_field = name.isidentifier() and isinstance(
                group.get(name, getlink=True), h5py.HardLink
            )
            return name.strip("."), group[name] if is_field else None
        scale = dataset.file[references[0]]
        # netCDF puts a sentence there for a dimension without coordinates.
        own = "".join(text(scale, "NAME"))
        return name or (
            own if own and "netCDF" not in own else scale.name.rpartition("/")[2]
        ), scale

    return list(map(axis, names, dataset.attrs.get("DIMENSION_LIST", [[]] * dataset.ndim)))


def described(one: Variable, dataset: h5py.Dataset, group: h5py.Group) -> Variable:
    """The variable with all that the dataset, and the group in which it was found, say of it."""
    lists = (text(node, *NAME_LISTS) for node in (dataset, group, dataset.file))
    unit, columns = "".join(text(dataset, "units", "unit")), next(filter(None, lists), None)
    # The axes of a record's field come after those of the dataset.
    axes = _axes(dataset, group) + [("", None)] * (len(one.shape) - dataset.ndim)
    labels: list[list[str] | None] = [None] * len(axes)
    for k, (name, scale) in enumerate(axes):
        if not isinstance(scale, h5py.Dataset) or scale.shape != one.shape[k : k + 1]:
            continue
        if h5py.check_string_dtype(scale.dtype) and scale.size <= _MOST_LABELS:
            labels[k] = texts(scale[()])
        elif scale.dtype.kind in "iuf" and scale.size and scale[0] > scale[-1]:
            one = one.with_note(f"its {brief(name)} decreases, but is read in the stored order")
    if any(names := tuple(name for name, _ in axes)):
        one = one._replace(axis_names=names, labels=tuple(labels))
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
    return one._replace(unit=unit, columns=columns)
