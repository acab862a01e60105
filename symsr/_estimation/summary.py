"""The statistics that a calibration keeps of its readings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from symsr import _checks as checks
from symsr._checks import Floats
from symsr._io.calibration_file import Readings

from . import data


def _smallest_step(readings: Floats) -> float:
    gaps = np.diff(np.unique(readings))
    return float(gaps.min()) if gaps.size else 0.0


def summarised(separations: ArrayLike, counts: Sequence[ArrayLike]) -> Readings:
    known = np.asarray(checks.real("separations", separations, 0))
    if known.ndim != 1 or len(known) != len(counts):
        raise ValueError(
            f"give one array of counts per separation, not {len(counts)} for shape {known.shape}"
        )
    distinct = np.unique(known)
    if len(distinct) < 3:
        raise ValueError(
            f"a calibration needs at least 3 different separations, not {len(distinct)}"
        )
    size = data.table(counts[0], None, "counts[0]").shape[1]
    checks.fits("the covariances", (len(distinct), size, size))
    tables = [data.table(part, size, f"counts[{j}]") for j, part in enumerate(counts)]
    merged = [np.concatenate([tables[j] for j in np.nonzero(known == d)[0]]) for d in distinct]
    for d, rows in zip(distinct, merged, strict=True):
        if len(rows) < 2 * size + 2:
            raise ValueError(
                f"{size} detectors need at least {2 * size + 2} shots at each separation; "
                f"{d:g} has {len(rows)}"
            )
    # From each table's first row, a constant detector has no variance even by rounding.
    covariances = [np.cov(rows - rows[0], rowvar=False).reshape(size, size) for rows in merged]
    return Readings(
        distinct,
        np.array([len(rows) for rows in merged]),
        np.array([(rows - rows[0]).mean(axis=0) + rows[0] for rows in merged]),
        np.array(covariances),
        np.array(
            [_smallest_step(np.concatenate([rows[:, k] for rows in merged])) for k in range(size)]
        ),
    )
