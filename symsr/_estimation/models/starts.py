"""Where the fit of a pair starts.

If only the separation sets the pattern of the light, a scan over it finds every solution. If the
pair can also move or turn, a camera takes its start from the frame's moments. A sorter has no such
moments, so it adds a few fixed orientations to the scan. The images of the best fit do the rest.
"""

import math

import numpy as np

from symsr._common.checks import Floats
from symsr._common.chunks import IN_CACHE, chunks
from symsr._estimation.fit.interface import Data
from symsr._numeric.engine import ReadingTerms, Solver
from symsr._setups.camera import Camera
from symsr._setups.parameters import OFFSET

from . import frames, geometry
from .bench import Bench

# In radians or waists: the step off a value at which the counts change only in second order.
NUDGE = 0.02
_GEOMETRY = ("angle", "imbalance", *OFFSET)
# The scan's steps grow by this factor until they reach this many waists; the means vary over one.
_FACTOR, _STRIDE = 1.4, 0.1
_MINIMA = 3  # the best of the scan's local minima are fitted
# Unless a minimum's misfit is this many times that next to the best one, and this much more.
_HOPELESS, _MARGIN = 10.0, 50.0
_MOST_SCANNED = 5000  # pixels; for a larger sensor the moments are far quicker
# A sorter's further starts: the separation in waists, the turn of the angle, and the sign for the
# imbalance, the offset and a signed separation. They are spread so that no two are equivalent.
_ORIENTATIONS = ((0.1, 0.0, -1), (0.3, 1.1, 1), (1.0, 2.2, -1), (1.5, 0.0, -1), (2.5, 3.9, 1))
_TURNS = (0.0, 0.35, -0.35, 0.8, -0.8, 1.6)  # radians; denser where the given angle points
_ROUGHEST = 100.0  # the relative deviation that the scan gives an unknown brightness
_DIMMEST = 1e-6  # the least share of the light that a start may put on the detectors
_DARK_QUANTILE = 0.3  # of the counts; below the median, since the sources only add light
# Noise can make the total light negative, so it is at least this share of its positive part.
_LEAST_TOTAL = 0.1
_MINIMA_PER_TURN = 2  # fewer than for a single scan, since each turn multiplies the fits


class Starts:
    """The starts of one bench. Each method gives a list of values, with a row for each set."""

    def __init__(
        self,
        bench: Bench,
        dark: ReadingTerms,
        resolution: float,
        farthest: float,
        has_few_modes: bool,
    ) -> None:
        self._bench, self._dark = bench, dark
        self._resolution, self._farthest = resolution, farthest
        setup, self._can_move = bench.setup, bench.is_free(*_GEOMETRY)
        self._has_frames = isinstance(setup.measurement, Camera) and max(setup.layout.pixels) > 3
        self._uses_moments = self._has_frames and (self._can_move or bench.size > _MOST_SCANNED)
        self._is_speckled = has_few_modes and self._can_move and bench.size <= _MOST_SCANNED
        self.is_trusted = (self._has_frames or not self._can_move) and not self._is_speckled
        self._scans: dict[float, tuple[Floats, ReadingTerms]] = {}
        # About how many fits a search takes, most of them from a sorter's images.
        self.count = 1 if self.is_trusted else 8 if bench.is_free(*OFFSET) else 3
        self._room = geometry.PLAUSIBLE * np.array([math.inf, *bench.deviations.values()])

    def _oriented(self, values: Floats, d: Floats | float, turn: float, sign: int) -> Floats:
        """The setup's own geometry, turned and reflected, and nudged off any symmetry."""
        bench, setup = self._bench, self._bench.setup
        return bench.changed(
            values,
            separation=d * (sign if bench.signed else 1),
            angle=setup.angle + turn + NUDGE,
            imbalance=sign * (setup.imbalance or NUDGE),
            **{k: sign * (getattr(setup, k) or NUDGE * bench.waist) for k in OFFSET},
        )

    def within_priors(self, values: Floats) -> Floats:
        return np.clip(values, self._bench.given - self._room, self._bench.given + self._room)

    def _given(self, count: int) -> Floats:
        bench, values = self._bench, np.tile(self._bench.given, (count, 1))
        return bench.changed(values, jitter=bench.setup.jitter or NUDGE * bench.waist)

    def _light(self, data: Data) -> tuple[Floats, Floats]:
        """Each set's given values, with a guess of its dark counts; and its counts less those."""
        bench, light = self._bench, data.means - self._dark.mean.T
        values = self._given(len(light))
        if not bench.is_free("dark_counts"):
            return values, light
        # Most detectors see little of the sources. One count in all keeps the guess above zero.
        given, per_count = bench.setup.dark_counts, self._dark.slopes[0].T
        level = np.maximum(given + np.quantile(light / per_count, _DARK_QUANTILE, axis=1), 0)
        values = bench.changed(values, dark_counts=level + 1 / (data.shots * bench.size))
        values = self.within_priors(values)
        return values, light - np.outer(bench.points(values).dark_counts - given, per_count)

    def _with_total(self, values: Floats, light: Floats, per_brightness: Floats) -> Floats:
        """The values with the brightness that gives the total light of each set."""
        total = np.maximum(light.sum(axis=1), _LEAST_TOTAL * np.maximum(light, 0).sum(axis=1))
        found = total / np.maximum(per_brightness, _DIMMEST)
        given = self._bench.setup.brightness
        return self._bench.changed(values, brightness=np.where(found > 0, found, given))

    def _scaled(self, values: Floats, light: Floats) -> Floats:
        bench, values = self._bench, self.within_priors(values)
        if not bench.is_free("brightness"):
            return values
        per_brightness = bench.terms(bench.points(values), ["brightness"]).slopes[0].sum(axis=0)
        return self._with_total(values, light, per_brightness)

    def _scan(self, turn: float) -> tuple[Floats, ReadingTerms]:
        """The G separations of the scan, and the terms at each, of shape (K, G)."""
        bench = self._bench
        first, bend = self._resolution / 2, bench.waist * _STRIDE / (_FACTOR - 1)
        near = np.geomspace(first, bend, math.ceil(math.log(bend / first, _FACTOR)), endpoint=False)
        d = np.r_[near, np.arange(bend, self._farthest, bench.waist * _STRIDE)]
        d = np.r_[-d[::-1], d] if bench.signed else d
        values = self.within_priors(self._oriented(self._given(len(d)), d, turn, 1))
        return d, bench.terms(bench.points(values))

    def _scanned(self, data: Data, values: Floats, light: Floats, turn: float = 0) -> list[Floats]:
        """The best local minima of the chi-square along the scan, with the pair turned so far."""
        if turn not in self._scans:
            self._scans[turn] = self._scan(turn)
        bench, (d, terms), shots = self._bench, self._scans[turn], float(np.median(data.shots))
        curve = terms.mean - self._dark.mean
        # A doubt about the brightness is one more fluctuation that the detectors share.
        doubt = min(bench.deviation("brightness") / bench.setup.brightness, _ROUGHEST)
        columns = [*terms.columns, doubt * math.sqrt(shots) * curve] if doubt else terms.columns
        # One count is added to each variance, so that a stray photon cannot decide.
        solver = Solver(terms.diagonal + 1 / shots, columns, batched=True)
        misfit = np.empty((len(light), len(d)))
        for part in chunks(len(light), curve.size, IN_CACHE):
            rest, z = solver.whitened([one[:, None] - curve for one in light[part]])
            misfit[part] = shots * (np.vecdot(rest, rest) + np.vecdot(z, z)).T

        beside = np.pad(misfit, ((0, 0), (1, 1)), constant_values=np.inf)
        minima = np.where((misfit < beside[:, :-2]) & (misfit <= beside[:, 2:]), misfit, np.inf)
        order, sets = np.argsort(minima, axis=1)[:, :_MINIMA].T, np.arange(len(light))
        # The best minimum's neighbours show how much the grid's coarseness can add.
        neighbours = misfit[sets, np.clip(order[0] + [[-1], [1]], 0, len(d) - 1)]
        worst, found = _HOPELESS * neighbours.max(axis=0) + _MARGIN, []
        per_brightness = curve.sum(axis=0) / bench.setup.brightness
        for k in order:
            start = self._with_total(
                self._oriented(values, d[k], turn, 1), light, per_brightness[k]
            )
            found.append(np.where((minima[sets, k] <= worst)[:, None], start, np.nan))
        return found

    def first(self, data: Data) -> list[Floats]:
        values, light = self._light(data)
        if self._uses_moments:
            return [self._scaled(frames.from_moments(self._bench, values, light), light)]
        return self._scanned(data, values, light)

    def further(self, data: Data, best: Floats, single: Floats) -> list[Floats]:
        """Other starts, given the best pair so far and the best single source."""
        bench, (values, light) = self._bench, self._light(data)
        found = []
        if self._uses_moments:
            found.append(self._scaled(frames.with_companion(bench, single, data.means), light))
            if not bench.is_unknown("imbalance"):
                found.append(geometry.at_same_centroid(bench, best, separation=bench.waist))
        elif self._can_move:
            for d, turn, sign in _ORIENTATIONS:
                found.append(
                    self._scaled(self._oriented(values, d * bench.waist, turn, sign), light)
                )
        # A few modes of thermal light make speckle, whose moments mislead. The scan allows for it.
        if self._is_speckled:
            for turn in _TURNS if geometry.can_turn(bench) else _TURNS[:1]:
                found += self._scanned(data, values, light, turn)[:_MINIMA_PER_TURN]
        return found

    def images(self, best: Floats) -> list[Floats]:
        bench = self._bench
        # A pair that has shrunk to nothing could not grow again.
        d = np.copysign(np.maximum(abs(best[:, 0]), self._resolution), best[:, 0])
        best = geometry.at_same_centroid(bench, best, separation=d)
        if not self._has_frames:
            images = [geometry.turned(bench, best), *geometry.mirrored(bench, best)]
        elif bench.is_unknown("imbalance"):
            images = []  # the fit passes from one sign of the imbalance to the other by itself
        else:
            images = [geometry.turned(bench, best)]
        seen, found = [geometry.canonical(bench, best)], []
        room = np.maximum(self._room, abs(best - bench.given))
        for image in (geometry.canonical(bench, one) for one in images):
            # What its prior forbids stays as it is. An image may then be an earlier one again.
            image = np.where(abs(image - bench.given) <= room, image, best)
            is_old = np.isclose(image, seen, rtol=1e-9, atol=0).all(axis=-1, keepdims=True)
            seen.append(image)
            found.append(np.where(is_old.any(axis=0), np.nan, image))
        return found

    def single(self, best: Floats, zero: float) -> list[Floats]:
        """Starts for one source that looks like the best pair."""
        bench = self._bench
        found = [geometry.at_same_centroid(bench, best, separation=zero)]
        if self._has_frames or not bench.is_free(*OFFSET):
            return found
        # A sorter sees mainly the light's rms distance from each of its axes, on whichever side.
        first, second = geometry.positions(bench, best)
        share = (1 - bench.points(best).imbalance) / 2
        x, y = (
            np.sqrt(share * part(first) ** 2 + (1 - share) * part(second) ** 2)
            for part in (np.real, np.imag)
        )
        # Crosstalk shifts the mirror images, so the setup's own offset is tried too.
        sides = [(x, y), (x, -y), (-x, y), (-x, -y), (bench.setup.offset_x, bench.setup.offset_y)]
        return found + [bench.changed(found[0], offset_x=u, offset_y=v) for u, v in sides]
