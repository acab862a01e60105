"""A setup as the estimator uses it: with detectors that seem to count photons."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Array, Flags, Floats
from symsr._numeric import engine
from symsr._numeric.engine import Points
from symsr._setups.camera import DEFAULT_SIDE, Camera
from symsr._setups.parameters import OFFSET
from symsr._setups.readout import Readout

from .linear import Terms, observables

_NEARLY_ZERO = 1e-8  # in waists


class Model(NamedTuple):
    """One setup, and what is asked of it.

    The estimator treats few counts apart from many, so it works in *effective counts*: readings,
    shifted and scaled so that the detector's own variance equals the mean, as for a counter.
    *Values* are arrays of shape (P, n): for each of P fits, the parameters in `names`.
    """

    setup: Points  # its readout gives effective counts
    zero: Floats  # (K or 1,): the reading that stands for no effective count
    scale: Floats  # effective counts per reading unit
    unknown: tuple[str, ...] = ()
    uncertain: Mapping[str, float] = {}  # standard deviations around the setup's values
    fixed: Floats | None = None  # the weights, if they are not to follow the separation
    signed: bool = False
    floor: float = 0.0  # in a joint fit, the separation that stands for zero
    mask: Flags | None = None  # (K,): detectors that are left out of every array here

    @staticmethod
    def of(setup: Points) -> "Model":
        """The same setup, with the gain and bias that turn its readings into effective counts."""
        gain, bias, read_noise, excess = setup.layout.readout
        per_photon, floor = excess**-2, (read_noise / excess**2) ** 2
        measurement = setup.measurement
        if measurement.readout:
            readout = Readout(per_photon, floor, read_noise, excess, measurement.readout.dead_time)
            measurement = dataclasses.replace(measurement, readout=readout)
        # The dark counts that a fit varies are the level of the darkest detector.
        if level := float(np.min(measurement.dark_counts)):
            measurement = dataclasses.replace(
                measurement, dark_counts=measurement.dark_counts - level
            )
        if isinstance(measurement, Camera) and setup.side is None:
            # The sensor must not grow with a fitted waist.
            setup = setup.replace(side=DEFAULT_SIDE * setup.waist)
        return Model(
            setup.replace(measurement=measurement, dark_counts=level),
            bias - floor * gain / per_photon,
            per_photon / gain,
        )

    def without(self, mask: Flags) -> "Model":
        """The same model, blind to the detectors in `mask`."""
        if not mask.any():
            return self
        zero, scale = (np.broadcast_to(a, mask.shape)[~mask] for a in (self.zero, self.scale))
        return self._replace(zero=zero, scale=scale, mask=mask)

    @property
    def size(self) -> int:
        """K, the number of detectors that are used."""
        return self.setup.measurement.n_detectors if self.mask is None else int((~self.mask).sum())

    def used(self, every: Array, axis: int = -1) -> Array:
        """Of an array with an entry for every detector, those of the ones that are used."""
        return every if self.mask is None else np.compress(~self.mask, every, axis)

    def every(self, used: Floats, axis: int = -1, fill: float = 0.0) -> Floats:
        """The inverse of `used`."""
        if self.mask is None:
            return used
        used = np.moveaxis(used, axis, -1)
        found = np.full((*used.shape[:-1], len(self.mask)), fill)
        found[..., ~self.mask] = used
        return np.moveaxis(found, -1, axis)

    def weights(self, d: Floats) -> Floats:
        """The optimal weights at each separation, shape (P, K)."""
        if self.mask is None:
            return engine.weights(self.setup.at(d))
        # Only the engine takes the limit at zero; this is near enough to it.
        d = np.where(d == 0, _NEARLY_ZERO * self.setup.waist, d)
        terms = self.terms_of(self.setup.at(d), ["separation"])
        return largest_is_one(observables(terms, np.zeros((len(d), 1)))[0][:, 0], axis=-1)

    @property
    def names(self) -> tuple[str, ...]:
        """All that is fitted: the separation, the unknowns, and the uncertain numbers."""
        return ("separation", *self.unknown, *self.uncertain)

    @property
    def given(self) -> Floats:
        """The setup's own values, shape (n,)."""
        return np.array([getattr(self.setup, name) for name in self.names], float)

    @property
    def prior_weights(self) -> Floats:
        """One over each parameter's standard deviation, and 0 for an unknown; shape (n,)."""
        return np.array([1 / self.uncertain.get(name, math.inf) for name in self.names])

    @property
    def is_correlated(self) -> bool:
        """Whether U has any columns: for Poisson light, only slow jitter gives it some."""
        jitters = self.setup.has_jitter or "jitter" in self.names
        is_slow = self.setup.measurement.jitter_draws < math.inf
        return bool(self.setup.temporal_modes < math.inf or (jitters and is_slow))

    def among(self, *names: str) -> Flags:
        """Which of the fitted parameters are among `names`, shape (n,)."""
        return np.array([name in names for name in self.names])

    def points(self, values: Floats) -> Points:
        """The setups with these values."""
        columns = zip(self.names, np.ascontiguousarray(values.T), strict=True)
        return self.setup.replace(shape=(len(values),), **dict(columns))

    def terms(self, values: Floats, slopes: Sequence[str] | None = None) -> Terms:
        """The moments at these values, with a slope for each parameter or for those named."""
        return self.terms_of(self.points(values), self.names if slopes is None else slopes)

    def terms_of(self, points: Points, slopes: Sequence[str]) -> Terms:
        """The moments for a list of points, which may differ from the setup in any number."""
        rows, first = self.used(engine.moments(points, slopes)), -len(slopes)
        columns = rows[:, 2 : first if self.is_correlated else 2]
        return Terms(rows[:, 0], rows[:, 1], columns, rows[:, first:])

    def in_the_dark(self, dark_counts: float) -> Terms:
        """The moments with the sources off, and their slope by this level of dark counts."""
        setup, measurement = self.setup, self.setup.measurement
        if isinstance(measurement, Camera) and measurement.optics != "gaussian":
            measurement = dataclasses.replace(measurement, optics="gaussian")  # which is quicker
        off = {"brightness": 0.0, "jitter": 0.0, "dark_counts": dark_counts}
        points = setup.replace(measurement=measurement, shape=(1,), separation=setup.waist, **off)
        return self.terms_of(points, ["dark_counts"])

    def light(self, values: Floats) -> Floats:
        """The part of the mean that comes from the sources, shape (P, K)."""
        points = self.points(values)
        per_brightness = self.terms_of(points, ["brightness"]).slopes[:, 0]
        return np.asarray(per_brightness * np.reshape(points.brightness, (-1, 1)))

    def resolution(self, shots: float) -> float:
        """The quantum limit on the separation's error, or a tenth of the waist if that is less."""
        photons = 2 * self.setup.brightness * shots
        return float(self.setup.waist * min(0.1, 1 / math.sqrt(photons)))

    def counts(self, readings: Floats) -> Floats:
        """Effective counts, with the detectors along the last axis."""
        return (readings - self.zero) * self.scale if self.setup.measurement.readout else readings

    def readings(self, counts: Floats) -> Floats:
        """The inverse of `counts`."""
        return counts / self.scale + self.zero

    def coefficients(self, weights: Floats) -> Floats:
        """Weights for effective counts as those for every detector's readings, at unit norm."""
        weights = self.every(weights * (self.scale / self.scale.max()))
        weights = weights / np.maximum(abs(weights).max(axis=-1, keepdims=True), 1e-300)
        return np.asarray(weights / np.maximum(np.linalg.norm(weights, axis=-1)[..., None], 1))

    def tells_sign(self) -> bool:
        """Whether the mean counts change when the sources trade places."""
        if {"imbalance", "angle"} & set(self.unknown):
            return False
        d = self.setup.waist * np.array([0.3, 1.1, 2.7])
        one, other = (self.terms_of(self.setup.at(s), ["separation"]).mean for s in (d, -d))
        # An unknown offset need not be the setup's, and any offset tells unequal sources apart.
        free = set(OFFSET) & set(self.unknown) and self.setup.imbalance
        return bool(free or np.any(abs(one - other) > 1e-12 * (one + other)))


def largest_is_one(weights: Floats, axis: int = 0) -> Floats:
    """The same observables, with weights whose powers neither overflow nor underflow."""
    return np.asarray(weights / np.maximum(abs(weights).max(axis=axis, keepdims=True), 1e-300))
