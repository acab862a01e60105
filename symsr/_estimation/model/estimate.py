"""The method of moments on a modelled setup."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Flags, Floats
from symsr._common.progress import reporting
from symsr._estimation import data
from symsr._estimation.fits import FAR_FROM_ZERO
from symsr._estimation.notices import EstimationWarning, warn
from symsr._estimation.result import Estimate, report
from symsr._estimation.rows import Noise
from symsr._numeric import engine
from symsr._numeric.engine import Points
from symsr._setups.camera import Camera
from symsr._setups.measurement import Measurement, layout_of
from symsr._setups.parameters import parameter_names, standard_deviations
from symsr._setups.sources import Sources

from .curve import ModelCurve
from .goodness import Goodness
from .joint import JointFit, fit_jointly, problem_of
from .model import Model
from .scatter import check_rows
from .search import SHAPE
from .separation import SeparationFit, fit_separation
from .shared_misfit import shared_p_value

# Windows times detectors that are fitted together. A joint fit takes more, since the windows of
# one batch share the simulation of a single source.
_COUNTS_AT_ONCE, _JOINTLY_AT_ONCE = 50_000, 500_000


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


def _checked_model(
    setup: Points,
    mask: Flags,
    design: float | None,
    unknown: Sequence[str],
    signed: bool,
    uncertain: Mapping[str, float] | None,
) -> Model:
    names = parameter_names("unknown", unknown)
    model = (
        Model.of(setup)
        .without(mask)
        ._replace(unknown=names, uncertain=standard_deviations(uncertain, names))
    )
    if design is not None and len(model.names) > 1:
        raise ValueError(
            f"give design or {'unknown' if names else 'uncertain'}, not both: one fixed observable "
            "cannot fit several parameters"
        )
    if design is not None:
        at = checks.scalar("design", design, -np.inf if signed else 0)
        model = model._replace(fixed=model.weights(np.array([at]))[0])
    if signed and not model.tells_sign():
        warn(
            "these counts cannot tell the sign of the separation, so this is its size. The sign "
            "takes unequal sources of known imbalance and angle, and detectors that tell left "
            "from right"
        )
        return model
    return model._replace(signed=bool(signed))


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


def _estimates(
    model: Model,
    means: Floats,
    shots: int,
    rows: Floats | None,
    earlier: Noise | None = None,
    first_window: int | None = None,
) -> tuple[list[Estimate], Noise, list[Goodness]]:
    """Fit each set of `means`, shape (sets, K); check the `rows` behind them; and conclude."""
    means, is_joint = model.counts(means), len(model.names) > 1
    step = max(1, (_JOINTLY_AT_ONCE if is_joint else _COUNTS_AT_ONCE) // means.shape[1])
    parts = [slice(first, first + step) for first in range(0, len(means), step)]
    fits: list[SeparationFit | JointFit] = []
    found: list[tuple[list[Estimate], Goodness]] = []

    def progress() -> str:
        return (
            f"fitting {len(means)} windows, {(len(fits) + len(found)) / (2 * len(parts)):.0%} done"
        )

    with np.errstate(all="ignore"), reporting(progress) if len(parts) > 1 else nullcontext():
        problem = problem_of(model, shots) if is_joint else None
        for part in parts:
            if problem:
                window = None if first_window is None else first_window + part.start
                fits.append(fit_jointly(problem, means[part], window))
            else:
                fits.append(fit_separation(ModelCurve(means[part].T, shots, model)))
        noise = Noise.uniform(len(means))
        if rows is not None:
            values = np.concatenate([fit.values for fit in fits])
            noise = check_rows(model.counts(rows), means, model, values)
        noise = noise.no_less_than(earlier.median()) if earlier else noise
        for fit, part in zip(fits, parts, strict=True):
            found.append(fit.estimates(noise.take(part)))
    return [one for some, _ in found for one in some], noise, [tested for _, tested in found]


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
    model = _checked_model(setup, table.mask, design, unknown, signed, uncertain)
    _check_readings(table, measurement, are_means=shots is not None)
    rows = model.used(table.rows)[None]
    estimates = _estimates(model, rows.mean(axis=1), number, rows if shots is None else None)[0]
    report(estimates)
    return estimates[0]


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
    anew in each window, although its error is common to all.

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
    model = _checked_model(setup, table.mask, design, unknown, signed, uncertain)
    _check_readings(table, measurement, are_means=False)
    whole, rest = data.windows(model.used(table.rows), window)
    estimates, noise, tested = _estimates(model, whole.mean(axis=1), whole.shape[1], whole, None, 0)
    unresolved = np.mean([abs(e.separation) < FAR_FROM_ZERO * e.standard_error for e in estimates])
    p_shared = shared_p_value(tested, float(unresolved * model.among(*SHAPE).sum()))
    if len(rest):
        last = rest.mean(axis=0)[None]
        estimates += _estimates(model, last, len(rest), rest[None], noise, len(whole))[0]
    report(estimates, p_shared)
    return estimates
