"""A setup as the estimator uses it: with detectors that seem to count photons."""

import dataclasses
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Floats
from symsr._numeric import engine
from symsr._numeric.engine import Points, ReadingTerms, dot
from symsr._setups.readout import Readout


class Model(NamedTuple):
    """One setup, and what is asked of it.

    The estimator treats few counts apart from many, so it works in *effective counts*: readings,
    shifted and scaled so that the detector's own variance equals the mean, as for a counter.
    """

    setup: Points  # its readout gives effective counts
    zero: Floats  # (K or 1,): the reading that stands for no effective count
    scale: Floats  # effective counts per reading unit
    unknown: tuple[str, ...] = ()
    fixed: Floats | None = None  # the weights, if they are not to follow the separation
    signed: bool = False

    @staticmethod
    def of(setup: Points) -> "Model":
        """The same setup, with the gain and bias that turn its readings into effective counts."""
        gain, bias, read_noise, excess = setup.layout.readout
        per_photon, floor = excess**-2, (read_noise / excess**2) ** 2
        if setup.measurement.readout:
            readout = Readout(per_photon, floor, read_noise, excess)
            setup = setup.replace(
                measurement=dataclasses.replace(setup.measurement, readout=readout)
            )
        return Model(setup, bias - floor * gain / per_photon, per_photon / gain)

    def counts(self, readings: Floats) -> Floats:
        """Effective counts, with the detectors along the last axis."""
        return (readings - self.zero) * self.scale if self.setup.measurement.readout else readings

    def readings(self, counts: Floats) -> Floats:
        """The inverse of `counts`."""
        return counts / self.scale + self.zero

    def coefficients(self, fits: Points) -> Floats:
        """The observable's weights for the readings as they were given, shape (..., K)."""
        if self.fixed is None:
            weights = engine.weights(fits, self.unknown)
        else:
            weights = np.tile(self.fixed, (*fits.shape, 1))
        if self.setup.measurement.readout:
            weights = weights * (self.scale / self.scale.max())
            weights /= np.maximum(np.linalg.norm(weights, axis=-1, keepdims=True), 1e-300)
        return weights

    def tells_sign(self) -> bool:
        """Whether the mean counts change when the sources trade places."""
        if {"imbalance", "angle"} & set(self.unknown):
            return False
        d = self.setup.waist * np.array([0.3, 1.1, 2.7])
        one, other = (engine.reading_terms(self.setup.at(side)).mean for side in (d, -d))
        # An unknown offset need not be the setup's, and any offset tells unequal sources apart.
        free = any(name.startswith("offset") for name in self.unknown) and self.setup.imbalance
        return bool(free or np.any(abs(one - other) > 1e-12 * (one + other)))


def detector_variances(terms: ReadingTerms) -> Floats:
    """Variance of each detector's count in one shot, shape (K, ...)."""
    return np.asarray(terms.diagonal + sum(column**2 for column in terms.columns))


def variance_of(weights: Floats, terms: ReadingTerms) -> Floats:
    """Variance of the weighted sum of one shot's counts, shape (n,)."""
    shared = sum(dot(column, weights) ** 2 for column in terms.columns)
    return np.asarray(dot(weights * weights, terms.diagonal) + shared)


def largest_is_one(weights: Floats) -> Floats:
    """The same observables, with weights whose powers neither overflow nor underflow."""
    return np.asarray(weights / np.maximum(abs(weights).max(axis=0), 1e-300))
