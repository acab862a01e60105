"""Commands on photon counts: simulate, estimate and calibrate."""

from __future__ import annotations

import functools
import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import symsr
from symsr._files import check_outputs

from .common import Register, print_json

if TYPE_CHECKING:
    from symsr import Estimate


def simulate(options: Namespace) -> None:
    """draw the photon counts of a setup"""
    from symsr._checks import whole
    from symsr._io.columns import detector_names
    from symsr._io.counts import check_format, write_counts

    setup = symsr.load_setup(options.setup)
    check_outputs([options.out], setup._files)
    check_format(options.out)
    seed = None if options.seed is None else whole("--seed", options.seed, 0)
    counts = symsr.simulate(
        options.separation, setup.sources, setup.measurement, options.shots, seed
    )
    comment = f"Simulated by symsr, not measured: separation {options.separation!r}, seed {seed}"
    write_counts(options.out, counts, detector_names(setup.measurement), comment)
    print(f"wrote {len(counts)} simulated shots of {counts.shape[1]} detectors to {options.out}")


def _with_error(value: float, error: float) -> str:
    """Both to the second digit of the error."""
    if not 0 < error < math.inf:
        return f"{value:.6g} (not determined by the counts)"
    digits = max(math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 2, 1)
    return f"{value:#.{digits}g}".rstrip(".") + f" +/- {error:#.2g}".rstrip(".")


def _record(result: Estimate, level: float, names: list[str]) -> dict[str, Any]:
    return {
        "separation": result.separation,
        "standard_error": result.standard_error,
        "interval": result.interval(level),
        "level": level,
        "is_upper_limit": result.is_upper_limit,
        "p_value": result.p_value,
        "phase_error": result.phase_error,
        "shots": result.shots,
        "alternatives": result.alternatives,
        "parameters": result.parameters,
        "covariance": result.covariance.tolist(),
        "detectors": names,
        "coefficients": result.coefficients.tolist(),
    }


def _describe(record: dict[str, Any]) -> None:
    (low, high), level = record["interval"], f"{100 * record['level']:g}%"
    rows = {"separation": _with_error(record["separation"], record["standard_error"])}
    if record["is_upper_limit"]:
        rows["separation"] = f"0, unresolved: below {high:.4g} at {level} confidence"
    else:
        size = max(abs(low), abs(high))
        digits = max(4, 2 + math.ceil(math.log10(size / max(high - low, 1e-15 * size))))
        rows[f"{level} interval"] = f"{low:.{digits}g} to {high:.{digits}g}"
    for k, (name, value) in list(enumerate(record["parameters"].items()))[1:]:
        rows[name] = _with_error(value, math.sqrt(record["covariance"][k][k]))
    if record["phase_error"]:
        rows["hidden phases"] = f"+/- {record['phase_error']:.2g} rms, not included above"
    if record["alternatives"]:
        rows["fits as well"] = ", ".join(f"{d:.4g}" for d in record["alternatives"])
    rows |= {"p-value of fit": f"{record['p_value']:.2g}", "shots": str(record["shots"])}
    if len(record["detectors"]) <= 16:
        weights = zip(record["detectors"], record["coefficients"], strict=True)
        rows["coefficients"] = "  ".join(f"{name} {weight:.3f}" for name, weight in weights)
    for name, text in rows.items():
        print(f"{name:<16}{text}")


def _estimator(options: Namespace) -> tuple[Any, functools.partial[Estimate], list[str]]:
    """What names the detectors, the function that estimates, and the names."""
    from symsr._io.columns import detector_names

    if options.setup:
        setup = symsr.load_setup(options.setup)
        unknown = setup.unknown if options.unknown is None else options.unknown
        run = functools.partial(
            symsr.estimate,
            sources=setup.sources,
            measurement=setup.measurement,
            design=options.design,
            unknown=unknown,
            signed=options.signed,
        )
        return setup.measurement, run, detector_names(setup.measurement)
    if options.design is not None or set(options.unknown or ()) - {"brightness"}:
        raise ValueError("--design and --unknown, but for brightness, need a model: use --setup")
    known = symsr.Calibration.load(options.calibration)
    if options.signed and known.separations[0] >= 0:
        raise ValueError("--signed needs a calibration that was made at negative values too")
    return (
        known,
        functools.partial(known.estimate, unknown=options.unknown),
        list(known.detectors or (f"D{k}" for k in range(known.n_detectors))),
    )


def estimate(options: Namespace) -> None:
    """estimate the separation from a file of counts"""
    from symsr._estimation.data import windows

    detectors, run, names = _estimator(options)
    counts = symsr.load_counts(
        options.counts, detectors, decimal=options.decimal, variable=options.variable
    )
    if options.window is None:
        if options.shots is not None and len(counts) > 1:
            raise ValueError(f"--shots takes one row of means, but there are {len(counts)} rows")
        result = run(counts, shots=options.shots)
        (print_json if options.json else _describe)(_record(result, options.level, names))
        return
    if options.setup:
        estimates = symsr.track(counts, window=options.window, **run.keywords)
    else:
        whole, rest = windows(counts, options.window)
        estimates = [run(part) for part in (*whole, rest) if len(part)]
    records = [
        {"first_shot": k * options.window} | _record(one, options.level, names)
        for k, one in enumerate(estimates)
    ]
    if options.json:
        print_json(records)
        return
    print(
        "".join(
            f"{title:>16}"
            for title in ("first_shot", "separation", "standard_error", "low", "high", "p_value")
        )
    )
    for r in records:
        values = (r["separation"], r["standard_error"], *r["interval"], r["p_value"])
        print(f"{r['first_shot']:>16}" + "".join(f"{value:>16.6g}" for value in values))


def _known(text: str) -> tuple[float, Path]:
    separation, _, path = text.partition("=")
    try:
        if path:
            return float(separation), Path(path)
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not SEPARATION=FILE, such as 0.25=counts.csv")


def calibrate(options: Namespace) -> None:
    """build a calibration from readings at known separations"""
    from symsr._io.columns import Wanted
    from symsr._io.counts import read_table

    separations, paths = zip(*options.readings, strict=True)
    check_outputs([options.out], [*paths, options.background])
    read = functools.partial(read_table, decimal=options.decimal, variable=options.variable)
    first = read(paths[0], Wanted(options.columns, needs_many_shots=True))
    wanted = Wanted(first.names, first.values.shape[1])
    tables = [first.values, *(read(path, wanted).values for path in paths[1:])]
    dark = options.background and read(options.background, wanted).values
    calibration = symsr.Calibration(separations, tables, first.names, background=dark)
    calibration.save(options.out)
    print(f"{'separation':>14}{'M per shot':>14}")
    for d in calibration.separations:
        print(f"{d:>14.6g}{calibration.sensitivity(d):>14.4g}")
    named = f" ({', '.join(first.names)})" if first.names and len(first.names) <= 16 else ""
    print(f"wrote a calibration of {calibration.n_detectors} detectors{named} to {options.out}")


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def add_unknown(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--unknown",
        type=names,
        action="extend",
        metavar="NAME,...",
        help="also fit angle, brightness, imbalance, offset, offset_x or offset_y; "
        "overrides the setup's list",
    )


def add_commands(command: Register) -> None:
    add = command(simulate).add_argument
    add("--setup", type=Path, required=True, metavar="FILE", help="a TOML setup")
    add(
        "--separation",
        type=float,
        required=True,
        metavar="D",
        help="in the unit of the setup's waist",
    )
    add("--shots", type=float, required=True, metavar="N")
    add("--seed", type=int, metavar="K", help="makes the counts repeatable")
    add("--out", type=Path, required=True, metavar="FILE", help=".csv, .tsv, .npy, .npz or .mat")

    estimating = command(estimate)
    estimating.add_argument(
        "counts", type=Path, help="text, NumPy, MATLAB, Excel, HDF5, TIFF or FITS"
    )
    add = estimating.add_mutually_exclusive_group(required=True).add_argument
    add("--setup", type=Path, metavar="FILE", help="a TOML setup")
    add("--calibration", type=Path, metavar="FILE", help="from `symsr calibrate`")
    add = estimating.add_argument
    add("--json", action="store_true", help="print the result for programs")
    add("--level", type=float, default=0.95, help="of the confidence interval (default 0.95)")
    add("--design", type=float, metavar="D", help="fix the observable at this separation")
    add("--signed", action="store_true", help="let the separation be negative")
    add = estimating.add_mutually_exclusive_group().add_argument
    add("--window", type=int, metavar="SHOTS", help="estimate over consecutive windows")
    add("--shots", type=float, metavar="N", help="the file is one row: the means of N shots")
    add_unknown(estimating)

    calibrating = command(calibrate)
    add = calibrating.add_argument
    add(
        "readings",
        type=_known,
        nargs="+",
        metavar="SEPARATION=FILE",
        help="three or more, such as 0.25=counts.csv",
    )
    add("--out", type=Path, required=True, metavar="FILE", help="the calibration, as JSON")
    add("--background", type=Path, metavar="FILE", help="readings with the source off")
    add(
        "--columns",
        type=names,
        metavar="NAME,...",
        help="the detectors' columns (default: all but times and indices)",
    )
    for parser in (estimating, calibrating):
        parser.add_argument(
            "--variable", metavar="NAME", help="the array, sheet or dataset, such as run1.counts"
        )
        parser.add_argument(
            "--decimal",
            choices=".,",
            metavar="MARK",
            help="'.' or ',', if a text file leaves it open",
        )
