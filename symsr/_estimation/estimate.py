"""The method of moments on a modelled setup."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Flags, Floats
from symsr._common.chunks import IN_MEMORY, chunks
from symsr._common.progress import reporting
from symsr._numeric import engine
from symsr._numeric.engine import Points
from symsr._setups.camera import Camera
from symsr._setups.measurement import Measurement, layout_of
from symsr._setups.parameters import parameter_names, standard_deviations
from symsr._setups.sources import Sources

from . import data
from .fit.design import OneObservable
from .fit.inference import Inference
from .fit.interface import Data
from .fit.problem import Problem
from .fit.search import Found, search
from .fit.shared_misfit import shared_p_value
from .fits import FAR_FROM_ZERO
from .model_fits import DarkFits, ModelFits
from .models.bench import Bench
from .models.darkness import is_dark
from .models.diagnosis import check_rows
from .models.pair import PairModel, tells_sign
from .notices import EstimationWarning, warn
from .result import Estimate, report
from .rows import Noise


def _detectors(measurement: Measurement) -> data.Detectors:
    frame = layout_of(measurement).pixels if isinstance(measurement, Camera) else None
    return data.Detectors(measurement.n_detectors, frame)


def _checked_setup(sources: Sources, measurement: Measurement) -> Points:
    setup = Points.of(0.0, sources, measurement)
    if setup.shape:
        raise ValueError(
            f"estimate takes a single setup, but its fields broadcast to {setup.shape}"
        )
    checks.real("brightness", sources.brightness, 0, strict=True)
    engine.check_lengths(setup, EstimationWarning)
    return setup


def _checked_bench(
    setup: Points,
    mask: Flags,
    design: float | None,
    unknown: Sequence[str],
    signed: bool,
    uncertain: Mapping[str, float] | None,
) -> Bench:
    names = parameter_names("unknown", unknown)
    deviations = dict.fromkeys(names, math.inf) | standard_deviations(uncertain, names)
    bench = Bench.of(setup).without(mask)._replace(deviations=deviations)
    if design is not None and deviations:
        raise ValueError(
            f"give design or {'unknown' if names else 'uncertain'}, not both: one fixed observable "
            "cannot fit several parameters"
        )
    if design is not None:
        checks.scalar("design", design, -np.inf if signed else 0)
    if signed and not tells_sign(bench):
        warn(
            "these counts cannot tell the sign of the separation, so this is its size. The sign "
            "takes unequal sources of known imbalance and angle, and detectors that tell left "
            "from right"
        )
        return bench
    return bench._replace(signed=bool(signed))


def _check_readings(table: data.Rows, measurement: Measurement, are_means: bool) -> None:
    readings, readout = table.rows, measurement.readout
    may_be_negative = readout and (np.any(readout.bias) or np.any(readout.read_noise))
    if readings.min() < 0 and not may_be_negative:
        raise ValueError(
            "counts must be >= 0; for background-subtracted readings give a Readout with "
            "read_noise or a bias, or use a Calibration"
        )
    if readout and np.any(readout.dead_time):
        mean = np.where(table.mask, readout.bias, readings.mean(axis=0))
        if (full := (mean - readout.bias) / readout.gain * readout.dead_time > 1).any():
            raise ValueError(
                f"detector {full.argmax() + 1} has more clicks than fit into a shot, which is "
                "1/dead_time: check dead_time and gain"
            )
    if not (are_means or readout) and np.any(readings != np.rint(readings)):
        warn(
            "the counts are not whole numbers: for mean counts give shots, for analogue "
            "readings give a Readout or use a Calibration"
        )


def _searched(problem: Problem, sets: Data) -> Found:
    parts = chunks(len(sets.means), 2 * problem.model.size, IN_MEMORY)
    found: list[Found] = []

    def progress() -> str:
        return f"fitting {len(sets.means)} windows, {len(found) / len(parts):.0%} done"

    with reporting(progress) if len(parts) > 1 else nullcontext():
        for part in parts:
            found.append(search(problem, sets.take(part)))
    return Found.joined(found)


class _Fitted(NamedTuple):
    estimates: list[Estimate]
    noise: Noise | None  # that of the sets with light, if there are any
    p_shared: float  # the p-value of the misfit that those sets share


def _fitted(
    bench: Bench,
    design: float | None,
    readings: Floats,
    shots: int | None = None,
    earlier: Noise | None = None,
) -> _Fitted:
    """Fit sets of rows, shape (sets, rows, K), check their scatter, and conclude.

    With `shots`, each set's one row is the mean of so many. The noise is no less than `earlier`.
    """
    number = shots or readings.shape[1]
    model = PairModel(bench, number)
    problem = Problem.of(model, number)
    fixed = None if design is None else OneObservable(model, float(design))
    means = readings.mean(axis=1) if readings.shape[1] > 1 else readings[:, 0]
    sets = problem.data(bench.counts(means), number)
    found = _searched(problem, sets)

    dark = is_dark(model, problem, sets, found.best.deviance)
    # With nothing else to fit, the estimate of such a set is zero, and its p-value is tiny.
    is_skipped = dark & bench.is_free(*bench.deviations)
    of_dark = DarkFits(model, sets.means[is_skipped], number).estimates()
    if is_skipped.all():
        return _Fitted(of_dark, None, 1.0)
    if is_skipped.any():
        lit = np.flatnonzero(~is_skipped)
        readings, sets, found, dark = readings[lit], sets.take(lit), found.take(lit), dark[lit]

    noise = Noise.uniform(len(readings))
    if shots is None:
        weights = fixed.weights if fixed else None
        noise = check_rows(bench, model, bench.counts(readings), found.best.values, weights)
    if earlier:
        noise = noise.no_less_than(earlier.median())
    if np.any(noise.observables[0] != 1):
        # Noisier counts weigh less against the uncertain values, and leave more in doubt.
        sets = sets._replace(shots=sets.shots / noise.observables[0])
        found = _searched(problem, sets)
    inference = Inference(problem, sets, found.only_null(dark & (found.ratio < np.inf)))
    fits = ModelFits(model, inference, fixed, noise)
    estimates, goodness = fits.estimates()

    unresolved = np.mean([abs(e.separation) < FAR_FROM_ZERO * e.standard_error for e in estimates])
    p_shared = shared_p_value(goodness, float(unresolved * model.parameters.is_shape.sum()))
    for k, estimate in zip(np.flatnonzero(is_skipped), of_dark, strict=True):
        estimates.insert(k, estimate)
    return _Fitted(estimates, noise, p_shared)


def _check_light(bench: Bench, *fitted: _Fitted) -> None:
    if all(one.noise is None for one in fitted):
        raise ValueError(
            f"the counts show no light above the dark counts, so {', '.join(bench.names[1:])} "
            "cannot be fitted"
        )


def estimate(
    counts: ArrayLike,
    sources: Sources,
    measurement: Measurement,
    shots: int | None = None,
    *,
    design: float | None = None,
    unknown: Sequence[str] = (),
    signed: bool = False,
    uncertain: Mapping[str, float] | None = None,
    mask: ArrayLike | None = None,
) -> Estimate:
    """Estimate the separation from photon counts. No starting guess is needed.

    The estimate is the separation at which the observable that is optimal there has the
    measured mean. If the rows scatter more than the setup predicts, or are correlated in time,
    the error follows them. An `EstimationWarning` reports that, a bad fit or an ambiguity.

    Parameters
    ----------
    counts : array_like, shape (shots, K), or (K,) with `shots`
        The counts of each shot, or their means; with a `Readout`, its readings. Dark counts
        are included. A camera also takes frames, of shape (shots, nx, ny) or (nx, ny).
    sources : Sources
    measurement : Demultiplexer or Camera
        One setup: no field may be an array of alternatives.
    shots : int, optional
        The number of shots behind mean counts.
    design : float, optional
        Use the observable that is optimal at this separation, whatever the counts.
    unknown : sequence of str
        Parameters to fit too, as for `sensitivity`. Rough values in the setup will do.
    signed : bool
        Let the separation be negative, which means that the sources trade places.
    uncertain : dict of str to float, optional
        Parameters whose values in the setup are known to these standard deviations, in their own
        units. Each is fitted with that value as one more measurement, so the error and the
        interval include it.
    mask : array_like of bool, shape (K,) or (nx, ny), optional
        True for each detector to leave out, such as a dead or hot pixel. So is, with a warning,
        any that is NaN or masked in all shots. Its entry in `coefficients` is zero.

    Returns
    -------
    Estimate
    """
    setup = _checked_setup(sources, measurement)
    table, number = data.shots_or_means(counts, shots, _detectors(measurement), mask)
    bench = _checked_bench(setup, table.mask, design, unknown, signed, uncertain)
    _check_readings(table, measurement, are_means=shots is not None)
    with np.errstate(all="ignore"):
        fitted = _fitted(
            bench, design, bench.used(table.rows)[None], None if shots is None else number
        )
    _check_light(bench, fitted)
    report(fitted.estimates)
    return fitted.estimates[0]


def track(
    counts: ArrayLike,
    sources: Sources,
    measurement: Measurement,
    window: int,
    *,
    design: float | None = None,
    unknown: Sequence[str] = (),
    signed: bool = False,
    uncertain: Mapping[str, float] | None = None,
    mask: ArrayLike | None = None,
) -> list[Estimate]:
    """Follow a changing separation: `estimate` on consecutive windows of shots.

    The scatter of the rows is judged from all windows together, and so is a misfit that they
    share. Each kind of warning comes once, and names its windows. An uncertain number is fitted
    anew in each window, although its error is common to all. If more than the separation is
    fitted, a window without light gets an infinite error.

    Parameters
    ----------
    counts : array_like, shape (shots, K), or (runs, shots, K) for runs one after the other
        A camera also takes frames, of shape (shots, nx, ny).
    window : int
        Shots per window. Any shots left over make a last, shorter one.
    sources, measurement, design, unknown, signed, uncertain, mask
        As for `estimate`.

    Returns
    -------
    list of Estimate
    """
    setup = _checked_setup(sources, measurement)
    table = data.table(counts, _detectors(measurement), runs=True, mask=mask)
    bench = _checked_bench(setup, table.mask, design, unknown, signed, uncertain)
    _check_readings(table, measurement, are_means=False)
    whole, rest = data.windows(bench.used(table.rows), window)
    with np.errstate(all="ignore"):
        parts = [_fitted(bench, design, whole)]
        if len(rest):
            parts.append(_fitted(bench, design, rest[None], earlier=parts[0].noise))
    _check_light(bench, *parts)
    estimates = [one for part in parts for one in part.estimates]
    report(estimates, parts[0].p_shared)
    return estimates
