"""The method of moments on a modelled setup."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Floats
from symsr._estimation import data
from symsr._estimation.result import Estimate, EstimationWarning, warn
from symsr._estimation.rows import Noise
from symsr._numeric import engine
from symsr._numeric.engine import Points
from symsr._setups.measurement import Measurement
from symsr._setups.parameters import parameter_names
from symsr._setups.sources import Sources

from .curve import ModelCurve
from .joint import Joint
from .model import Model
from .scatter import check_rows
from .separation import SeparationFit, fit_separation

_COUNTS_AT_ONCE = 50_000  # windows times detectors


def _checked_model(
    sources: Sources,
    measurement: Measurement,
    design: float | None,
    unknown: Sequence[str],
    signed: bool,
) -> Model:
    setup = Points.of(0.0, sources, measurement)
    if setup.shape:
        raise ValueError(
            f"estimate takes a single setup, but its fields broadcast to {setup.shape}"
        )
    checks.real("brightness", sources.brightness, 0, strict=True)
    engine.check_lengths(setup, EstimationWarning)
    model = Model.of(setup)._replace(unknown=parameter_names("unknown", unknown))
    if design is not None and model.unknown:
        raise ValueError(
            "give design or unknown, not both: one fixed observable cannot fit several parameters"
        )
    if design is not None:
        at = checks.scalar("design", design, -np.inf if signed else 0)
        model = model._replace(fixed=engine.weights(model.setup.at(at)))
    if signed and not model.tells_sign():
        warn(
            "these counts cannot tell the sign of the separation, so this is its size. The sign "
            "takes unequal sources of known imbalance and angle, and detectors that tell left "
            "from right"
        )
        return model
    return model._replace(signed=bool(signed))


def _check_readings(readings: Floats, measurement: Measurement, are_means: bool) -> None:
    readout = measurement.readout
    may_be_negative = readout and (np.any(readout.bias) or np.any(readout.read_noise))
    if readings.min() < 0 and not may_be_negative:
        raise ValueError(
            "counts must be >= 0; for background-subtracted readings give a Readout with "
            "read_noise or a bias, or use a Calibration"
        )
    if not (are_means or readout) and np.any(readings != np.rint(readings)):
        warn(
            "the counts are not whole numbers: for mean counts give shots, for analogue "
            "readings give a Readout or use a Calibration"
        )


def _fit(curve: ModelCurve, window: int | None) -> SeparationFit | Joint:
    if not curve.model.unknown:
        return fit_separation(curve)
    try:
        return Joint(curve)
    except ValueError as error:
        raise ValueError(str(error) + f" (in window {window})" * (window is not None)) from None


def _estimates(
    model: Model, means: Floats, shots: int, rows: Floats | None, earlier: Noise | None = None
) -> tuple[list[Estimate], Noise]:
    """Fit each set of `means`, shape (sets, K); check the `rows` behind them; and conclude."""
    means = model.counts(means)
    step = 1 if model.unknown else max(1, _COUNTS_AT_ONCE // means.shape[1])
    parts = [slice(first, first + step) for first in range(0, len(means), step)]
    with np.errstate(all="ignore"):
        curves = [ModelCurve(means[part].T, shots, model) for part in parts]
        fits = [_fit(curve, k if len(means) > 1 else None) for k, curve in enumerate(curves)]
        noise = Noise.uniform(len(means))
        if rows is not None and shots > 1:
            each = [fit.values for fit in fits]
            values = {name: np.concatenate([one[name] for one in each]) for name in each[0]}
            fitted = model.setup.replace(shape=(len(means),), **values)
            noise = check_rows(model.counts(rows), means, model, fitted)
        noise = noise.no_less_than(earlier) if earlier else noise
        found = [fit.estimates(noise.take(part)) for fit, part in zip(fits, parts, strict=True)]
    return [one for some in found for one in some], noise


def estimate(
    counts: ArrayLike,
    sources: Sources,
    measurement: Measurement,
    shots: int | None = None,
    *,
    design: float | None = None,
    unknown: Sequence[str] = (),
    signed: bool = False,
) -> Estimate:
    """Estimate the separation from photon counts. No starting guess is needed.

    The estimate is the separation at which the observable that is optimal there has the
    measured mean. If the rows scatter more than the setup predicts, or are correlated in time,
    the error follows them. An `EstimationWarning` reports that, a bad fit or an ambiguity.

    Parameters
    ----------
    counts : array_like, shape (shots, K), or (K,) with `shots`
        The counts of each shot, or their means; with a `Readout`, its readings. Dark counts
        are included.
    sources : Sources
    measurement : Demultiplexer or Camera
        One setup: no field may be an array of alternatives.
    shots : int, optional
        The number of shots behind mean counts.
    design : float, optional
        Use the observable that is optimal at this separation, whatever the counts.
    unknown : sequence of str
        Parameters to fit too, as for `sensitivity`, starting from the setup's values.
    signed : bool
        Let the separation be negative, which means that the sources trade places.

    Returns
    -------
    Estimate
    """
    model = _checked_model(sources, measurement, design, unknown, signed)
    mean, number, rows = data.means(counts, shots, measurement.n_detectors)
    _check_readings(mean if rows is None else rows, measurement, are_means=rows is None)
    return _estimates(model, mean[None], number, rows)[0][0]


def track(
    counts: ArrayLike,
    sources: Sources,
    measurement: Measurement,
    window: int,
    *,
    design: float | None = None,
    unknown: Sequence[str] = (),
    signed: bool = False,
) -> list[Estimate]:
    """Follow a changing separation: `estimate` on consecutive windows of shots.

    The scatter of the rows is judged from all windows together.

    Parameters
    ----------
    counts : array_like, shape (shots, K), or (runs, shots, K) for runs one after the other
    window : int
        Shots per window. Any shots left over make a last, shorter one.
    sources, measurement, design, unknown, signed
        As for `estimate`.

    Returns
    -------
    list of Estimate
    """
    model = _checked_model(sources, measurement, design, unknown, signed)
    table = data.table(counts, measurement.n_detectors, runs=True)
    _check_readings(table, measurement, are_means=False)
    whole, rest = data.windows(table, window)
    estimates, noise = _estimates(model, whole.mean(axis=1), whole.shape[1], whole)
    if len(rest):
        estimates += _estimates(model, rest.mean(axis=0)[None], len(rest), rest[None], noise)[0]
    return estimates
