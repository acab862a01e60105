"""The records that pass from stage to stage, for a block of P points.

A stage sets `redo` for the points at which it may have lost digits, and `routes` computes those
again in an arithmetic with more range.
"""

from collections.abc import Sequence
from typing import NamedTuple

from symsr._common.checks import Array, Flags, Floats

# Counts below this may have lost digits, or everything, to underflow.
FAINT = 1e-200
# A difference below this share of its terms (64 ulps) is taken for their rounding error.
ROUNDING = 2.0**-46


class Fields(NamedTuple):
    """Two independent thermal fields at each output of a sorter, in units of sqrt(photons).

    Field 0 goes as the weighted mean of the two sources' overlaps with the output, and field 1 as
    half their difference (derivations/low_rank.py). The parts are the real and any imaginary one.
    """

    values: Array  # (2, parts, outputs, P)
    slopes: Array  # (2, parts, outputs, P), per waist of separation


class PhotonTerms(NamedTuple):
    """The photons of one temporal mode at K outputs. Their covariance is diag(mean) + U U^T."""

    # Of U, each (K, P): |a|^2, |b|^2, and sqrt(2) times Re and Im of a conj(b), for the fields a
    # and b. The last is left out if they are real.
    columns: Sequence[Floats]
    slope: Floats  # (K, P): D, the change of the mean per waist of separation
    redo: Flags | bool = False  # (P,)

    @property
    def mean(self) -> Floats:
        return self.columns[0] + self.columns[1]


class Contrast(NamedTuple):
    """How the two sources' images differ if they are equally bright; each is (K, P).

    The mean is split into the parts that are even and odd when the sources trade places.
    """

    odd: Floats
    even_slope: Floats  # per waist of separation
    odd_slope: Floats


class ReadingTerms(NamedTuple):
    """What K detectors record in a shot, as (K, P) arrays. Gamma = diag(diagonal) + U U^T."""

    mean: Floats
    diagonal: Floats
    columns: Sequence[Floats]  # of U
    slopes: Sequence[Floats]  # of the mean, one for each parameter that was asked for
    redo: Flags | bool = False  # (P,)
