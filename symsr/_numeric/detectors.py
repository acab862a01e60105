"""The detectors: from the photons at the outputs to what is recorded (derivations/detectors.py).

The terms stay in photoelectrons until the end. Gain and bias only change the units, so M does
not depend on them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Floats
from symsr.generated import detectors as kernels

from .points import Points
from .terms import ROUNDING, PhotonTerms, ReadingTerms

# Entries of a power matrix this near to the largest of their row count as equal to it.
_BUCKET = 0.8


class ReadoutColumns(NamedTuple):
    """The fields of `symsr.Readout`, each of shape (K or 1, 1)."""

    gain: Floats
    bias: Floats
    read_noise: Floats
    excess_noise: Floats


def readout_of(block: Points, part: slice = slice(None)) -> ReadoutColumns:
    return ReadoutColumns(*(_part(field[:, None], part) for field in block.layout.readout))


def _part(per_detector: Floats, part: slice) -> Floats:
    return per_detector if len(per_detector) == 1 else per_detector[part]


def _is_thermal(block: Points) -> float:
    return float(block.measurement.dark_statistics == "thermal")


def record(
    block: Points,
    photons: PhotonTerms,
    of_photons: Sequence[Floats | None],
    part: slice = slice(None),
) -> ReadingTerms:
    """The readings' terms, in photoelectrons, given the slopes of the photons' mean.

    None stands for the dark counts' slope. The photons may be those of a `part` of a camera.
    """
    powers = _power_matrices(block)
    columns = [_mixed(powers, column) for column in photons.columns]
    slopes = [
        0 * columns[0] + 1 if row is None else _mixed_slope(powers, row) for row in of_photons
    ]
    readout, bunching = readout_of(block, part), 1 / block.temporal_modes
    mean, diagonal = kernels._reading(
        columns[0] + columns[1],
        _part(block.dark_by_detector(), part),
        _is_thermal(block),
        bunching,
        readout.excess_noise,
        readout.read_noise,
    )
    if np.any(bunching != 1):
        columns = [column * kernels._column_scale(bunching) for column in columns]
    return ReadingTerms(mean, diagonal, columns, slopes, photons.redo)


def counted(block: Points, terms: ReadingTerms) -> ReadingTerms:
    """What counters with a dead time record, given what they would without."""
    readout = readout_of(block)
    mean, diagonal, share = kernels._counted(
        terms.mean, block.dead_by_detector(), readout.excess_noise, readout.read_noise
    )
    slopes = [share * slope for slope in terms.slopes]
    return terms._replace(mean=mean, diagonal=diagonal, slopes=slopes)


def in_reading_units(block: Points, terms: ReadingTerms) -> ReadingTerms:
    if block.measurement.readout is None:
        return terms
    gain, bias, _, _ = readout_of(block)
    columns, slopes = ([gain * row for row in rows] for rows in (terms.columns, terms.slopes))
    return ReadingTerms(
        gain * terms.mean + bias, gain**2 * terms.diagonal, columns, slopes, terms.redo
    )


def _power_matrices(block: Points) -> Floats | None:
    """Shape (P or 1, K, outputs)."""
    table = block.layout.power_crosstalk
    if table is None:
        return None
    return table.rows if len(table.rows) == 1 else table.rows[np.asarray(block.power_row, np.intp)]


def _mixed_slope(powers: Floats | None, slope: Floats) -> Floats:
    """Where the outputs' slopes cancel in a bucket, their rounding must not pass for a slope."""
    if powers is None:
        return slope
    mixed = _mixed(powers, slope)
    return np.where(abs(mixed) > ROUNDING * _mixed(powers, abs(slope)), mixed, 0.0)


def _mixed(powers: Floats | None, per_output: Floats) -> Floats:
    """(outputs, P) through the power crosstalk, as (K, P)."""
    if powers is None:
        return per_output
    if len(powers) == 1:
        return powers[0, :, :] @ per_output
    mixed: Floats = powers @ per_output.transpose(1, 0)[..., None]
    return mixed[..., 0].transpose(1, 0)


def phase_variances(block: Points, photons: PhotonTerms) -> Floats:
    """How each mean reading varies over the phases that a power matrix hides; shape (K, P)."""
    powers = _power_matrices(block)
    assert powers is not None
    columns = [*photons.columns, 0 * photons.slope][:4]

    def variance(matrices: Floats) -> Floats:
        mixed = [_mixed(matrices, column) for column in columns]
        return kernels._phase_variance(*mixed, _mixed(matrices**2, photons.mean**2))  # type: ignore[call-arg,no-any-return]

    # The outputs that a bucket gathers are orthogonal modes on it, and do not interfere.
    in_bucket = powers >= _BUCKET * powers.max(axis=-1, keepdims=True)
    return readout_of(block).gain ** 2 * (variance(powers) - variance(powers * in_bucket))
