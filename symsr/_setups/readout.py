"""The electronics behind the detectors."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from symsr._common.checks import Numbers

from .records import Record, pickled_as_public

MAX_DEAD_TIME = 0.1  # of a row; the formulas are those of a row that is much longer


@pickled_as_public
@dataclass(frozen=True, eq=False, init=False)
class Readout(Record):
    """How photoelectrons become readings: the mean is gain * photoelectrons + bias.

    Each field is one number, or one per detector.

    Parameters
    ----------
    gain : array_like
        Reading units per photon, > 0. For counts per second it is 1/(bin length in seconds).
    bias : array_like
        The reading with no photons and no dark counts, in reading units.
    read_noise : array_like
        In photoelectrons rms, per shot.
    excess_noise : array_like
        F >= 1: amplification multiplies the shot noise by this factor; sqrt(2) for an EMCCD.
    dead_time : array_like
        How long a counter is blind after each click, over the duration of a shot: 22 ns in rows
        of 1 ms is 2.2e-5. At most 0.1. The counter is not paralysable, and the light must be
        Poisson (``temporal_modes=inf``).
    """

    gain: Numbers = 1.0
    bias: Numbers = 0.0
    read_noise: Numbers = 0.0
    excess_noise: Numbers = 1.0
    dead_time: Numbers = 0.0

    def __init__(
        self,
        gain: ArrayLike = 1.0,
        bias: ArrayLike = 0.0,
        read_noise: ArrayLike = 0.0,
        excess_noise: ArrayLike = 1.0,
        dead_time: ArrayLike = 0.0,
    ) -> None:
        self._store_real("gain", gain, 1e-100, 1e100)
        self._store_real("bias", bias)
        self._store_real("read_noise", read_noise, 0, 1e20)
        self._store_real("excess_noise", excess_noise, 1, 1e10)
        self._store_real("dead_time", dead_time, 0, MAX_DEAD_TIME)
        if len(self._shape) > 1:
            raise ValueError(
                f"each field of a Readout is one number or one per detector, not of shape "
                f"{self._shape}; flatten a camera's with .ravel()"
            )
