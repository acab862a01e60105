"""A pair of sources as a forward model."""

import math
from collections.abc import Sequence

import numpy as np

from symsr._common.checks import Flags, Floats
from symsr._estimation.fit.interface import Coordinates, Data, ForwardModel, Limits, Parameters
from symsr._estimation.simulate import draw_means
from symsr._numeric import engine
from symsr._numeric.engine import ReadingTerms
from symsr._setups.camera import Camera
from symsr._setups.parameters import OFFSET, PARAMETERS

from . import geometry
from .bench import Bench
from .coordinates import PairCoordinates
from .starts import NUDGE, Starts

# In units of the resolution, the separation that stands for zero: the means have reached their
# limit there, and need no wide arithmetic.
_ZERO = 1e-6
_COARSEST = 0.1  # in waists: the resolution that is assumed if there are hardly any photons
_GENERIC = 0.7  # in waists: a separation at which no slope vanishes by accident
# In waists: the jitter that stands for none, and the most that is fitted, which is slow already.
_STILL, MOST_JITTER = 1e-6, 0.5
# In waists: where a pair of another imbalance is tried in place of one that is barely resolved.
# At the last distance, the images of the two sources no longer overlap.
_VALLEY = np.geomspace(0.1, 3, 8)
_MANY_MODES = 45  # temporal modes in all the shots, whose mean fluctuates by 15%
_GROWTH = 3  # the most by which the imbalance grows as a fit moves to a larger separation
_MOST_WORK = 10_000  # in pixels: with more, the trials for an interval take over five seconds
_STEP = 50  # a step of the fit takes about as long as the terms of so many detectors
# In waists: detectors still see much of a source this far beyond a sensor, or beyond the modes.
_BEYOND_EDGE, _BEYOND_MODES = 0.5, 1.0
_OTHER_OPTICS = 10  # about how many times as long as the Gaussian they take


def _parameters(bench: Bench, zero: float, farthest: float) -> Parameters:
    rows = [PARAMETERS[name] for name in bench.names]
    low, high, step, factor = np.array([(r.low, r.high, r.step, r.factor) for r in rows]).T
    step *= [bench.waist if row.is_length else 1 for row in rows]
    low[0], high[0] = zero, farthest
    if bench.signed:
        low[0], factor[0] = -farthest, math.inf
    if "jitter" in bench.names:
        k = bench.names.index("jitter")
        low[k] = _STILL * min(bench.waist, bench.deviation("jitter"))
        high[k] = max(MOST_JITTER * bench.waist, bench.setup.jitter)
    return Parameters(
        bench.names,
        bench.given,
        np.array([math.inf, *bench.deviations.values()]),
        Limits(low, high, step, factor),
        np.isin(bench.names, ("angle", "imbalance")),
    )


def tells_sign(bench: Bench) -> bool:
    """Whether the counts change when the sources trade places, and no parameter mimics that."""
    if geometry.can_turn(bench) or bench.deviation("imbalance") >= 1:
        return False
    d = bench.waist * np.array([0.3, 1.1, 2.7])
    one, other = (bench.terms(bench.setup.at(s)).mean for s in (d, -d))
    # A free offset need not be the setup's, and any offset tells unequal sources apart.
    is_moved = bench.is_free(*OFFSET) and bench.setup.imbalance
    return bool(is_moved or np.any(abs(one - other) > 1e-12 * (one + other)))


class PairModel(ForwardModel):
    """Two sources on a bench, seen for so many shots. The null is a single source."""

    def __init__(self, bench: Bench, shots: int) -> None:
        self.bench, setup = bench, bench.setup
        self.size, self.scale = bench.size, bench.waist
        # The quantum limit on the separation's error.
        self.resolution = self.scale * min(_COARSEST, 1 / math.sqrt(2 * setup.brightness * shots))
        self.zero, farthest = _ZERO * self.resolution, float(engine.farthest(setup)) * self.scale
        self.parameters = _parameters(bench, self.zero, farthest)
        modes = shots * float(setup.temporal_modes)
        # With jitter the engine condenses the columns, into a basis that jumps from point to point.
        self.has_few_modes = modes < _MANY_MODES and not bench.has_jitter
        self.is_poisson = not (bench.is_correlated or setup.has_dead_time)
        self.bunching, work = float(1 / setup.temporal_modes), float(self.size)
        if bench.has_jitter:
            # The square of a normal pointing error is a gamma variable too.
            self.bunching += 2 / setup.measurement.jitter_draws
            work *= engine.nodes_per_axis(setup) ** 2
        if setup.measurement.optics != "gaussian":
            work *= _OTHER_OPTICS
        self.background = bench.in_the_dark()
        self._starts = Starts(bench, self.background, self.resolution, farthest, self.has_few_modes)
        self.trusts_start, self.cost = self._starts.is_trusted, (work + _STEP) * self._starts.count
        # A faint companion could be anywhere in the frame, which only a simulation allows for.
        if isinstance(setup.measurement, Camera) and work > _MOST_WORK and not self._faint_sides():
            self.null_degrees_of_freedom = 1 + bench.is_free("angle") + bench.is_free("imbalance")

    def terms(self, values: Floats, slopes: Sequence[str] | None = None) -> ReadingTerms:
        return self.bench.terms(self.bench.points(values), slopes or self.bench.names)

    def light(self, values: Floats) -> Floats:
        return self.bench.light(values)

    def simulate(self, values: Floats, shots: int, random: np.random.Generator) -> Floats:
        return self.bench.used(draw_means(self.bench.points(values), shots, random))

    def _stacked(self, starts: Sequence[Floats], sets: int) -> Floats:
        stacked = np.reshape(starts, (len(starts), sets, len(self.bench.names)))
        return stacked.transpose(1, 0, 2)

    def _as_starts(self, starts: Sequence[Floats], sets: int) -> Floats:
        return self._stacked([*map(self._starts.within_priors, starts)], sets)

    def starts(self, data: Data) -> Floats:
        return self._as_starts(self._starts.first(data), len(data.means))

    def further_starts(self, data: Data, best: Floats, null: Floats) -> Floats:
        return self._as_starts(self._starts.further(data, best, null), len(best))

    def images(self, best: Floats) -> Floats:
        return self._stacked(self._starts.images(best), len(best))

    def null_starts(self, data: Data, best: Floats) -> Floats:
        return self._as_starts(self._starts.single(best, self.zero), len(best))

    def _faint_sides(self) -> list[int]:
        """The values of the imbalance, of 1 and -1, that leave one source and are plausible."""
        bench = self.bench
        room = geometry.PLAUSIBLE * bench.deviation("imbalance")
        return [g for g in (1, -1) if abs(g - float(bench.setup.imbalance)) < room]

    def rivals(self, best: Floats) -> Floats:
        """A near companion and a farther, fainter one widen the image alike."""
        points, found = self.bench.points(best), []
        moment = points.separation**2 * (1 - points.imbalance**2)
        for side in self._faint_sides():
            for d in _VALLEY * self.scale:
                imbalance = side * np.sqrt(np.maximum(1 - moment / d**2, 0))
                changes = {"separation": np.copysign(d, best[:, 0]), "imbalance": imbalance}
                found.append(geometry.at_same_centroid(self.bench, best, **changes))
        return self._stacked(found, len(best))

    def disguised(self, null: Floats) -> Floats:
        """A companion with no light can be anywhere."""
        d = _VALLEY[-1] * self.scale
        found = [
            geometry.at_same_centroid(self.bench, null, separation=d, imbalance=side)
            for side in self._faint_sides()
        ]
        return self._stacked(found, len(null))

    def moved(self, values: Floats, d: Floats) -> Floats:
        """The centroid stays. A companion that can fade does, so that the second moment stays."""
        bench, old = self.bench, values[:, 0]
        if not self._faint_sides():
            return geometry.at_same_centroid(bench, values, separation=d)
        imbalance = np.asarray(bench.points(values).imbalance)
        kept = np.sqrt(np.maximum(1 - (1 - imbalance**2) * (old / d) ** 2, 0))
        # Sources that are nearly equal stay so: the counts then fix the separation, not the moment.
        kept = np.copysign(np.minimum(kept, abs(imbalance) * _GROWTH), imbalance)
        imbalance = np.where(abs(old) > self.zero, kept, imbalance)
        return geometry.at_same_centroid(bench, values, separation=d, imbalance=imbalance)

    def canonical(self, values: Floats) -> Floats:
        return geometry.canonical(self.bench, values)

    def in_sight(self, values: Floats) -> Flags:
        """If a source could go unseen, both must lie on the sensor or in reach of the modes."""
        if not self.bench.can_vanish:
            return super().in_sight(values)
        setup = self.bench.setup
        at = np.array(geometry.positions(self.bench, values)) / self.scale
        if isinstance(setup.measurement, Camera):
            width, height = setup.sensor()
            beyond = np.maximum(abs(at.real) - width / 2, abs(at.imag) - height / 2) - _BEYOND_EDGE
        else:
            beyond = abs(at) - engine.radius(setup) - _BEYOND_MODES
        return np.asarray(beyond.max(axis=0) <= 0)

    def coordinates(self, held: Flags) -> Coordinates:
        return PairCoordinates(self.bench, self.parameters, held)

    def generic(self) -> Floats:
        """Each parameter that may sit at a symmetry is nudged, by an amount of its own."""
        values, table = self.bench.given, self.parameters
        for k, name in enumerate(self.bench.names):
            if PARAMETERS[name].step < math.inf:
                nudge = NUDGE * self.bench.natural_size(name) * (1 + k / len(values))
                values[k] += nudge if values[k] + nudge < table.limits.high[k] else -nudge
        values[0] = _GENERIC * self.scale
        return np.clip(values, table.limits.low, table.limits.high)[None]
