"""The command that estimates the separation, and how it prints its result."""

from __future__ import annotations

import csv
import functools
import io
import itertools
import math
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import symsr
from symsr._common.files import check_outputs, write_text
from symsr._common.rounding import between, length, with_error
from symsr._setups.parameters import PARAMETERS, parameter_names

from .common import Register, add_plot, add_reading, add_unknown, names, print_json, require_plot

if TYPE_CHECKING:
    from symsr import Calibration, Estimate
    from symsr._common.checks import Floats
    from symsr._io.setup import Setup
    from symsr._setups.measurement import Measurement


_SMALLEST_P = 1e-6  # the far tail of the test of one source is only a bound


class _Method(NamedTuple):
    """The estimator of a setup or of a calibration, with what is needed to print its results."""

    detectors: Measurement | Calibration
    run: Callable[..., Estimate]  # (counts, shots=)
    track: Callable[..., list[Estimate]]  # (counts, window=)
    names: list[str]
    unit: str | None
    files: tuple[Path, ...]


def _record(result: Estimate, level: float, method: _Method) -> dict[str, Any]:
    return {
        "separation": result.separation,
        "standard_error": result.standard_error,
        "interval": result.interval(level),
        "level": level,
        "is_upper_limit": result.is_upper_limit,
        "p_value": result.p_value,
        "p_single": result.p_single,
        "phase_error": result.phase_error,
        "shots": result.shots,
        "alternatives": result.alternatives,
        "parameters": result.parameters,
        "covariance": result.covariance.tolist(),
        "detectors": method.names,
        "coefficients": result.coefficients.tolist(),
        "unit": method.unit,
    }


def _unit_of(parameter: str, unit: str | None) -> str | None:
    is_length = parameter in PARAMETERS and PARAMETERS[parameter].is_length
    return unit if is_length else {"angle": "rad", "dead_time": "of a shot"}.get(parameter)


def _chance(p: float) -> str:
    return f"{p:.2g}" if p > _SMALLEST_P else f"below {_SMALLEST_P:g}"


def _describe(record: dict[str, Any], is_closed: bool) -> None:
    (low, high), level = record["interval"], f"{100 * record['level']:g}%"
    unit = record["unit"]
    rows = {"separation": with_error(record["separation"], record["standard_error"], unit)}
    if record["is_upper_limit"]:
        limit = f"below {length(high, unit)} at {level} confidence"
        rows["separation"] = f"0, unresolved: {limit if is_closed else 'no upper limit'}"
    else:
        rows[f"{level} interval"] = between(low, high, unit)
    for k, (name, value) in list(enumerate(record["parameters"].items()))[1:]:
        error = math.sqrt(record["covariance"][k][k])
        rows[name] = with_error(value, error, _unit_of(name, unit))
    if record["phase_error"]:
        rows["hidden phases"] = (
            f"+/- {length(record['phase_error'], unit, 2)} rms, not included above"
        )
    if record["alternatives"]:
        rows["fits as well"] = ", ".join(length(d, unit) for d in record["alternatives"])
    rows["p-value of fit"] = f"{record['p_value']:.2g}"
    if record["p_single"] is not None:
        rows["p of one source"] = _chance(record["p_single"])
    rows["shots"] = str(record["shots"])
    if len(record["detectors"]) <= 16:
        weights = zip(record["detectors"], record["coefficients"], strict=True)
        rows["coefficients"] = "  ".join(f"{name} {weight:.3f}" for name, weight in weights)
    for name, text in rows.items():
        print(f"{name:<15} {text}")
    if record["tolerances"]:
        print(
            "\nEach of these errors in the setup would move the separation by one standard error:"
        )
    for name, size in record["tolerances"].items():
        text = length(size, _unit_of(name, unit), 2) if size < math.inf else "no error would"
        print(f"{name:<15} {text}")


def _tabulate(records: list[dict[str, Any]]) -> None:
    if unit := records[0]["unit"]:
        print(f"# lengths in {unit}")
    titles = ("first_shot", "separation", "standard_error", "low", "high", "p_value", "p_single")
    print("".join(f"{title:>16}" for title in titles))
    for r in records:
        values = (r["separation"], r["standard_error"], *r["interval"], r["p_value"])
        cells = [r["first_shot"], *(f"{value:.6g}" for value in values)]
        cells.append("-" if r["p_single"] is None else f"{r['p_single']:.2g}")
        print("".join(f"{cell:>16}" for cell in cells))


def _as_csv(estimates: list[Estimate], options: Namespace, unit: str | None) -> str:
    """A row per window, with each fitted number and its standard error."""
    fitted = [name + end for name in list(estimates[0].parameters)[1:] for end in ("", "_error")]
    titles = ["first_shot", "shots", "separation", "standard_error", "low", "high", "level"]
    text, units = io.StringIO(), {"unit": unit} if unit else {}
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*titles, "p_value", "p_single", *fitted, *units])
    for k, one in enumerate(estimates):
        errors = (math.sqrt(variance) for variance in one.covariance.diagonal())
        _, _, *others = itertools.chain(*zip(one.parameters.values(), errors, strict=True))
        interval = *one.interval(options.level), options.level
        row = [k * options.window, one.shots, one.separation, one.standard_error, *interval]
        writer.writerow([*row, one.p_value, one.p_single, *others, *units.values()])
    return text.getvalue()


def _window_by_window(
    run: Callable[[Floats], Estimate], counts: Floats, window: int
) -> list[Estimate]:
    """Estimate each window in turn, for a calibration, which has no `track`."""
    from symsr._estimation.data import windows

    (whole, rest), estimates = windows(counts, window), []
    for k, part in enumerate([*whole, rest] if len(rest) else whole):
        try:
            estimates.append(run(part))
        except ValueError as error:
            raise ValueError(f"{error} (in window {k})") from None
    return estimates


def _deviations(text: str) -> list[tuple[str, float]]:
    try:
        pairs = (entry.split("=") for entry in names(text))
        return [(name.strip(), float(value)) for name, value in pairs]
    except ValueError:
        raise ArgumentTypeError(f"write NAME=DEVIATION, such as waist=3, not {text!r}") from None


def _not_fixed(setup: Setup, options: Namespace) -> tuple[list[str], dict[str, float]]:
    """The unknown and the uncertain numbers. What the flags say of a name overrides the file."""
    flagged = {
        name: deviation
        for given, deviation in options.uncertain or ()
        for name in parameter_names("--uncertain", given)
    }
    if options.unknown is None:
        return [name for name in setup.unknown if name not in flagged], setup.uncertain | flagged
    unknown = list(parameter_names("unknown", options.unknown))
    return unknown, {k: v for k, v in setup.uncertain.items() if k not in unknown} | flagged


def _method(options: Namespace) -> _Method:
    from symsr._setups.names import default_names, detector_names

    if options.setup:
        setup = symsr.load_setup(options.setup)
        unknown, uncertain = _not_fixed(setup, options)
        run = functools.partial(
            symsr.estimate,
            sources=setup.sources,
            measurement=setup.measurement,
            design=options.design,
            unknown=unknown,
            signed=options.signed,
            uncertain=uncertain,
        )
        track = functools.partial(symsr.track, **run.keywords)
        labels = detector_names(setup.measurement)
        return _Method(setup.measurement, run, track, labels, setup.unit, setup.files)
    needs_model = options.design is not None or options.uncertain
    if needs_model or set(options.unknown or ()) - {"brightness"}:
        raise ValueError(
            "--design, --uncertain and --unknown, but for brightness, need a model: use --setup"
        )
    known = symsr.Calibration.load(options.calibration)
    if options.signed and known.separations[0] >= 0:
        raise ValueError("--signed needs a calibration that was made at negative values too")
    run = functools.partial(known.estimate, unknown=options.unknown)
    track = functools.partial(_window_by_window, run)
    labels = list(known.detectors or default_names(known.n_detectors))
    return _Method(known, run, track, labels, None, (options.calibration,))


def _once(counts: Floats, method: _Method, options: Namespace) -> None:
    from symsr._estimation.result import is_closed

    if options.shots is not None and len(counts) > 1:
        raise ValueError(f"--shots takes one row of means, but there are {len(counts)} rows")
    result = method.run(counts, shots=options.shots)
    record = _record(result, options.level, method) | {"tolerances": result.tolerances()}
    if options.plot:
        from symsr._charts import draw
        from symsr._estimation import pictures

        draw.draw(pictures.estimate(result, options.level, method.unit), options.plot)
    if options.json:
        print_json(record)
    else:
        _describe(record, is_closed(result, options.level))


def _in_windows(counts: Floats, method: _Method, options: Namespace) -> None:
    estimates = method.track(counts, window=options.window)
    if options.out:
        write_text(options.out, _as_csv(estimates, options, method.unit))
    if options.plot:
        from symsr._charts import draw
        from symsr._estimation import pictures

        draw.draw(pictures.track(estimates, options.level, method.unit), options.plot)
    if options.out and not options.json:
        print(f"wrote {len(estimates)} windows to {options.out}")
        return
    records = [
        {"first_shot": k * options.window} | _record(one, options.level, method)
        for k, one in enumerate(estimates)
    ]
    (print_json if options.json else _tabulate)(records)


def estimate(options: Namespace) -> None:
    """estimate the separation from a file of counts"""
    require_plot(options.plot)
    method = _method(options)
    if options.out and (options.window is None or options.out.suffix.lower() != ".csv"):
        raise ValueError("--out writes a track: give --window too, and a name that ends in .csv")
    check_outputs([options.plot, options.out], [options.counts, *method.files])
    counts = symsr.load_counts(
        options.counts,
        method.detectors,
        decimal=options.decimal,
        variable=options.variable,
        region=options.region,
    )
    (_once if options.window is None else _in_windows)(counts, method, options)


def add_commands(command: Register) -> None:
    estimating = command(estimate)
    estimating.add_argument(
        "counts", type=Path, help="text, NumPy, MATLAB, Excel, HDF5, TIFF or FITS"
    )
    add = estimating.add_mutually_exclusive_group(required=True).add_argument
    add("--setup", type=Path, metavar="FILE", help="a TOML setup")
    add("--calibration", type=Path, metavar="FILE", help="from `symsr calibrate`")
    add = estimating.add_argument
    add("--json", action="store_true", help="print the result for programs")
    add("--out", type=Path, metavar="FILE.csv", help="with --window, write a row per window")
    add("--level", type=float, default=0.95, help="of the confidence interval (default 0.95)")
    add("--design", type=float, metavar="D", help="fix the observable at this separation")
    add("--signed", action="store_true", help="let the separation be negative")
    add = estimating.add_mutually_exclusive_group().add_argument
    add("--window", type=int, metavar="SHOTS", help="estimate over consecutive windows")
    add("--shots", type=float, metavar="N", help="the file is one row: the means of N shots")
    add_unknown(estimating)
    estimating.add_argument(
        "--uncertain",
        type=_deviations,
        action="extend",
        metavar="NAME=DEVIATION,...",
        help="numbers of the setup that are known to a standard deviation, such as waist=3",
    )
    add_reading(estimating)
    add_plot(estimating, "the fit, or with --window the separation over time")
