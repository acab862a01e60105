"""The method of moments without a model: curves measured at known separations."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Flags, Floats
from symsr._common.files import PathLike
from symsr._estimation import data
from symsr._estimation.notices import BAD_FIT, warn, warn_of_correlation
from symsr._estimation.result import Estimate, estimates_of, report
from symsr._estimation.rows import Finding, Noise, compare
from symsr._quantities.moments import Moments
from symsr._setups.names import default_names
from symsr._setups.parameters import parameter_names

from . import calibration_file
from .inverse import Inverse
from .inversion import Inversion
from .measured import MeasuredCurve, Observable, in_parts
from .record import Summary
from .smoothing import Smooth
from .summary import summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from symsr._charts.chart import Chart
    from symsr._charts.draw import Places


def _warn_of(finding: Finding) -> None:
    if finding.more:
        warn(
            f"the rows scatter more than in the calibration, by a factor of {finding.more:.3g} in "
            f"variance, {finding.effect}: has the source's power changed, or the "
            "gain, excess_noise or read_noise of the detectors?"
        )
    if finding.less:
        warn(
            f"the rows scatter less than in the calibration, with {finding.less:.3g} of its "
            "variance. If they span more time, and so more temporal_modes, the error bar is too "
            "large; a saturated or stuck detector would bias the estimate"
        )
    if finding.correlation_time:
        warn_of_correlation(finding.correlation_time)


class Calibration:
    """Mean curves and covariances measured at known separations, for any detectors.

    The sources and the length of a shot must be the same here as in the data to estimate.
    Shots that are correlated in time are allowed for, with a warning.
    No method extrapolates: outside the range of `separations` each raises a ValueError.

    Parameters
    ----------
    separations : array_like, shape (J,)
        At least three different ones, in any order and any unit. They count as exact, and may
        be negative, as for a position.
    counts : sequence of J array_like, each of shape (shots, K) or (shots, nx, ny)
        The readings at each separation, which need not be whole or positive. A detector that is
        NaN or masked throughout one of them is left out.
    detectors : sequence of str, optional
        K names, by which the command line matches the columns of a file.
    background : array_like, shape (shots, K), optional
        Readings with the source off. With them, `estimate` can fit the source's power too.
    """

    # A saved calibration does not keep these two.
    _frame: tuple[int, int] | None = None
    _left_out: Flags | bool = False

    def __init__(
        self,
        separations: ArrayLike,
        counts: Sequence[ArrayLike],
        detectors: Sequence[str] | None = None,
        *,
        background: ArrayLike | None = None,
    ) -> None:
        readings, known, mask = summarised(separations, list(counts), background)
        self._start(readings, detectors)
        self._frame, self._left_out = known.frame, mask

    def _start(self, readings: Summary, detectors: Sequence[str] | None) -> None:
        size = readings.means.shape[1]
        names = None if detectors is None else tuple(detectors)
        if names is not None and not (
            all(isinstance(n, str) for n in names) and len(set(names)) == len(names) == size
        ):
            raise ValueError(f"detectors must be {size} different names")
        if not readings.steps.any():
            raise ValueError("the readings never change, so they cannot calibrate anything")
        self._detectors, self._smooth = names, Smooth(readings)

    @property
    def separations(self) -> Floats:
        """The calibrated separations, in increasing order."""
        return self._smooth.readings.separations.copy()

    @property
    def detectors(self) -> tuple[str, ...] | None:
        """The detectors' names, if they were given."""
        return self._detectors

    @property
    def n_detectors(self) -> int:
        """K, the number of columns of the readings."""
        return int(self._smooth.readings.means.shape[1])

    @property
    def _names(self) -> list[str]:
        """The detectors' names for output, which are D0, D1, … if they have none."""
        return list(self._detectors or default_names(self.n_detectors))

    def _each(self, function: Callable[[Floats], Floats], d: ArrayLike) -> Floats:
        at, (low, high) = np.asarray(checks.real("separation", d)), self.separations[[0, -1]]
        if at.size and not low <= at.min() <= at.max() <= high:
            raise ValueError(
                f"separation must lie in the calibrated range {low:g} to {high:g}: a "
                "calibration does not extrapolate"
            )
        found = in_parts(function, at.ravel(), self.n_detectors)
        return found.reshape(at.shape + found.shape[1:])[()]

    def moments(self, d: ArrayLike) -> Moments:
        """The smooth mean and derivative, shape (..., K), and covariance of one shot, at `d`."""
        mean, slope = (self._each(curve, d) for curve in (self._smooth.mean, self._smooth.slope))
        build = functools.partial(self._each, self._smooth.covariance, np.array(d, float))
        return Moments(mean, slope, build)

    def sensitivity(self, d: ArrayLike) -> Floats:
        """M per shot and per squared length, in the shape of `d`, less the bias from noise.

        Correlated shots count for less, so that the error is 1/sqrt(shots M) for them too.
        """
        smooth = self._smooth
        return self._each(
            lambda at: Observable(smooth, at).sensitivity / smooth.correlation_time(at), d
        )

    def coefficients(self, d: ArrayLike) -> Floats:
        """The weights of the optimal observable at `d`, at unit norm; shape (..., K)."""
        return self._unit_weights(d, free_power=False)

    def _unit_weights(self, d: ArrayLike, free_power: bool) -> Floats:
        weights = self._each(lambda at: Observable(self._smooth, at, free_power).weights, d)
        return np.asarray(
            weights / np.maximum(np.linalg.norm(weights, axis=-1, keepdims=True), 1e-300)
        )

    def _is_power_free(self, unknown: Sequence[str]) -> bool:
        names, readings = parameter_names("unknown", unknown), self._smooth.readings
        if not names:
            return False
        if names != ("brightness",):
            raise ValueError(f"a calibration can fit brightness only, not {', '.join(names)}")
        if Inverse(readings.covariances).rank.max() < 2:
            raise ValueError(
                "one detector cannot tell the source's power from the separation: add a second "
                "one, such as a monitor of the power"
            )
        if readings.background is None:
            raise ValueError(
                "to fit the brightness, the calibration needs readings with the source off: "
                "give them as background"
            )
        return True

    def estimate(
        self,
        counts: ArrayLike,
        shots: int | None = None,
        *,
        unknown: Sequence[str] = (),
        mask: ArrayLike | None = None,
    ) -> Estimate:
        """Estimate the separation behind new readings.

        Parameters
        ----------
        counts : array_like, shape (shots, K), or (K,) with `shots`
            The readings of each shot, or their means. Frames of K pixels will do for rows.
        shots : int, optional
            The number of shots behind mean readings.
        unknown : sequence of str
            ["brightness"] fits the source's power too, relative to that of the calibration.
            It needs a `background` and two detectors or more.
        mask : array_like of bool, shape (K,) or (nx, ny), optional
            Detectors to leave out, as for `symsr.estimate`.

        Returns
        -------
        Estimate
            Its error and interval include the calibration's own noise.
        """
        detectors = data.Detectors(self.n_detectors, self._frame)
        table, number = data.shots_or_means(counts, shots, detectors, mask)
        table = table._replace(rows=np.where(self._left_out, 0, table.rows))
        known = self
        if (table.mask & self._smooth.readings.means.any(axis=0)).any():
            known = Calibration.__new__(Calibration)
            known._start(self._smooth.readings.without(table.mask), self._detectors)
        rows = table.rows[None] if shots is None else None
        return known._estimate(table.rows.mean(axis=0), number, rows, unknown)

    def _estimate(
        self, mean: Floats, number: int, rows: Floats | None, unknown: Sequence[str]
    ) -> Estimate:
        smooth, free_power = self._smooth, self._is_power_free(unknown)

        def fitted(noise: Noise) -> Inversion:
            return Inversion(MeasuredCurve(smooth, mean, number, noise, free_power, self._names))

        assumed = float(np.median(smooth.readings.correlation_times))
        inversion = fitted(Noise.uniform(1, assumed))
        curve, at = inversion.curve, inversion.separations
        finding = (
            compare(rows, curve.expected(at, rows)) if rows is not None and number > 1 else None
        )
        noise = finding.noise if finding else Noise.uniform(1, smooth.correlation_time(at).item())
        if any(np.any(factors != assumed) for factors in noise[:2]) or noise.flicker.any():
            inversion = fitted(noise)
            curve, at = inversion.curve, inversion.separations
        power, covariance = curve.power(at) if free_power else (1.0, np.zeros((1, 1)))
        if free_power and not curve.sees_light(at):
            raise ValueError("the readings show no light above the background")
        if inversion.best.is_outside:
            side = "above" if inversion.best.edge > 0 else "below"
            raise ValueError(
                f"the readings point {side} the calibrated range {curve.grid[0]:g} to "
                f"{curve.grid[-1]:g}: a calibration does not extrapolate"
            )
        chance = curve.p_value(at)
        # Readings that do not fit at all scatter differently too, which would only distract.
        if finding and chance >= BAD_FIT:
            _warn_of(finding)
        with np.errstate(all="ignore"):
            error, is_bounded = inversion.error()
            estimates = estimates_of(
                inversion,
                errors=np.array([error]),
                is_bounded=np.array([is_bounded]),
                p_values=chance,
                coefficients=self._unit_weights(at, free_power),
                alternatives=[inversion.alternatives()],
                unknowns={"brightness": np.array([power])} if free_power else {},
                covariances=covariance[None],
                phase_errors=np.zeros(1),
                warnings=[{}],
            )
        report(estimates)
        return estimates[0]

    def plot(self, ax: Places = None) -> Figure:
        """Draw each detector's curve through its measured points, and the points' residuals.

        Of more than nine detectors, those that tell most about the separation are drawn. This
        needs the ``plot`` extra.

        Parameters
        ----------
        ax : matplotlib Axes, or a sequence of up to two, optional
            Where to draw those panels, in that order; None leaves one out. By default they go
            into a new pyplot figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from symsr._charts import draw

        return draw.in_axes(self._chart, ax)

    def _chart(self) -> Chart:
        from . import picture

        return picture.chart(self._smooth, self._names)

    def save(self, path: PathLike) -> None:
        """Write the calibration as JSON, in the format that docs/files.md describes."""
        calibration_file.write(path, self._smooth.readings, self._detectors)

    @classmethod
    def load(cls, path: PathLike) -> Calibration:
        """Read a file written by `save`, in this or any earlier release."""
        calibration = cls.__new__(cls)
        calibration._start(*calibration_file.read(path))
        return calibration
