"""A setup as the fit uses it: with detectors that seem to count photons, and fitted parameters."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Array, Flags, Floats, Numbers
from symsr._numeric import engine
from symsr._numeric.engine import Points, ReadingTerms
from symsr._setups.camera import DEFAULT_SIDE, Camera
from symsr._setups.parameters import OFFSET, PARAMETERS
from symsr._setups.readout import Readout

# A parameter that is known better than this share of its natural size needs no start of its own.
_NEARLY_FIXED = 1e-3
_NEARLY_UNKNOWN = 100  # natural sizes; such a prior changes the deviance by 1e-4
_WIDE = 0.25  # natural sizes; such a deviation lets the light fade or move away altogether


class Bench(NamedTuple):
    """One setup, and which of its numbers are fitted.

    The fit treats few counts apart from many, so it works in *effective counts*: readings, shifted
    and scaled so that the detector's own variance equals the mean, as for a counter. *Values* are
    arrays of shape (P, n): for each of P fits, the parameters in `names`.
    """

    setup: Points  # its readout gives effective counts
    bias: Floats  # (K or 1,): the reading that stands for no effective count
    per_unit: Floats  # effective counts per reading unit
    # The standard deviation of each fitted number but the separation; inf for an unknown.
    deviations: Mapping[str, float] = {}
    signed: bool = False
    kept: Flags | None = None  # the detectors that are in every array here, if not all are

    @staticmethod
    def of(setup: Points) -> "Bench":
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
        return Bench(
            setup.replace(measurement=measurement, dark_counts=level),
            bias - floor * gain / per_photon,
            per_photon / gain,
        )

    def without(self, mask: Flags) -> "Bench":
        """The same bench, blind to the detectors in `mask`."""
        if not mask.any():
            return self
        bias, per_unit = (np.broadcast_to(a, mask.shape)[~mask] for a in (self.bias, self.per_unit))
        return self._replace(bias=bias, per_unit=per_unit, kept=~mask)

    @property
    def size(self) -> int:
        """K, the number of detectors that are used."""
        return self.setup.measurement.n_detectors if self.kept is None else int(self.kept.sum())

    @property
    def waist(self) -> float:
        return float(self.setup.waist)

    def used(self, every: Array) -> Array:
        """Of an array whose last axis has every detector, the entries of those that are used."""
        return every if self.kept is None else np.compress(self.kept, every, axis=-1)

    def every(self, used: Floats) -> Floats:
        """The inverse of `used`, with zeros for the other detectors."""
        if self.kept is None:
            return used
        found = np.zeros((*used.shape[:-1], len(self.kept)))
        found[..., self.kept] = used
        return found

    @property
    def names(self) -> tuple[str, ...]:
        """All that is fitted: the separation, the unknowns, and the uncertain numbers."""
        return ("separation", *self.deviations)

    @property
    def given(self) -> Floats:
        """The setup's own values, shape (n,)."""
        return np.array([getattr(self.setup, name) for name in self.names], float)

    def deviation(self, name: str) -> float:
        """A parameter's standard deviation: 0 if it is fixed, and inf if it is unknown."""
        return self.deviations.get(name, 0.0)

    def natural_size(self, name: str) -> float:
        """A change of a parameter that is large: the waist, 1, or its own value for a count."""
        if PARAMETERS[name].is_length:
            return self.waist
        return 1.0 if PARAMETERS[name].step < math.inf else float(getattr(self.setup, name))

    def is_free(self, *names: str) -> bool:
        """Whether any of these parameters may lie noticeably off its given value."""
        return any(self.deviation(name) > _NEARLY_FIXED * self.natural_size(name) for name in names)

    def is_unknown(self, name: str) -> bool:
        """Whether a parameter has no prior, or one that is as good as flat."""
        return self.deviation(name) > _NEARLY_UNKNOWN * self.natural_size(name)

    @property
    def can_vanish(self) -> bool:
        """Whether the brightness or the offset is so free that a source could go unseen."""
        names = ("brightness", *OFFSET)
        return any(self.deviation(name) > _WIDE * self.natural_size(name) for name in names)

    def changed(self, values: Floats, **changes: Numbers) -> Floats:
        """A copy of the values with these changes, as far as the parameters are free."""
        values = values.copy()
        for name, value in changes.items():
            if name == "separation" or self.is_free(name):
                values[:, self.names.index(name)] = value
        return values

    @property
    def has_jitter(self) -> bool:
        return self.setup.has_jitter or "jitter" in self.deviations

    @property
    def is_correlated(self) -> bool:
        """Whether U has any columns: for Poisson light, only slow jitter gives it some."""
        is_slow = self.setup.measurement.jitter_draws < math.inf
        return bool(self.setup.temporal_modes < math.inf or (self.has_jitter and is_slow))

    def points(self, values: Floats) -> Points:
        """The setups with these values."""
        columns = zip(self.names, np.ascontiguousarray(values.T), strict=True)
        return self.setup.replace(shape=(len(values),), **dict(columns))

    def terms(self, points: Points, slopes: Sequence[str] = ("separation",)) -> ReadingTerms:
        """The moments for a list of points, which may differ from the setup in any number."""
        terms = engine.reading_terms(points, slopes, self.kept)
        return terms if self.is_correlated else terms._replace(columns=[])

    def light(self, values: Floats) -> Floats:
        """The part of the mean that comes from the sources, shape (K, P)."""
        points = self.points(values)
        return np.asarray(self.terms(points, ["brightness"]).slopes[0] * points.brightness)

    def in_the_dark(self) -> ReadingTerms:
        """The moments with the sources off, and their slope by the dark counts; P is 1."""
        setup, measurement = self.setup, self.setup.measurement
        if isinstance(measurement, Camera) and measurement.optics != "gaussian":
            measurement = dataclasses.replace(measurement, optics="gaussian")  # which is quicker
        off = {"brightness": 0.0, "jitter": 0.0, "separation": setup.waist}
        return self.terms(
            setup.replace(measurement=measurement, shape=(1,), **off), ["dark_counts"]
        )

    def counts(self, readings: Floats) -> Floats:
        """Effective counts, with the detectors along the last axis."""
        if not self.setup.measurement.readout:
            return readings
        return (readings - self.bias) * self.per_unit

    def readings(self, counts: Floats) -> Floats:
        """The inverse of `counts`."""
        return counts / self.per_unit + self.bias

    def coefficients(self, weights: Floats) -> Floats:
        """Weights for effective counts as those for every detector's readings, at unit norm."""
        weights = self.every(weights * (self.per_unit / self.per_unit.max()))
        weights = weights / np.maximum(abs(weights).max(axis=-1, keepdims=True), 1e-300)
        return np.asarray(weights / np.maximum(np.linalg.norm(weights, axis=-1)[..., None], 1))
