"""The commands that write files from counts or of counts: simulate and calibrate."""

import functools
from argparse import ArgumentTypeError, Namespace
from pathlib import Path

import symsr
from symsr._common.files import check_outputs

from .common import Register, add_plot, add_reading, names, require_plot


def simulate(options: Namespace) -> None:
    """draw the photon counts of a setup"""
    from symsr._common.checks import whole
    from symsr._io.counts import check_format, write_counts
    from symsr._setups.names import detector_names

    setup = symsr.load_setup(options.setup)
    check_outputs([options.out], setup.files)
    check_format(options.out)
    seed = None if options.seed is None else whole("--seed", options.seed, 0)
    counts = symsr.simulate(
        options.separation, setup.sources, setup.measurement, options.shots, seed
    )
    comment = f"Simulated by symsr, not measured: separation {options.separation!r}, seed {seed}"
    write_counts(options.out, counts, detector_names(setup.measurement), comment)
    print(f"wrote {len(counts)} simulated shots of {counts.shape[1]} detectors to {options.out}")


def _known(text: str) -> tuple[float, Path]:
    separation, _, path = text.partition("=")
    try:
        if path:
            return float(separation), Path(path)
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not SEPARATION=FILE, such as 0.25=counts.csv")


def _check_is_no_measurement(out: Path) -> None:
    """Refuse an output that looks like an input: `--out` was typed without its own file name."""
    from symsr._estimation.calibration import calibration_file
    from symsr._io import formats

    if "=" in out.name and Path(str(out).partition("=")[2]).is_file():
        raise ValueError(
            f"--out needs a name for the calibration, but {out} is one of the readings"
        )
    suffixes = (".csv", ".tsv", ".txt", ".dat", ".lvm", *formats.SUFFIXES)
    if out.is_file() and out.name.lower().endswith(suffixes):
        with out.open("rb") as file:
            start = file.read(200)
        if start and calibration_file.FORMAT.encode() not in start:
            raise ValueError(f"cannot write {out}: it holds something other than a calibration")


def calibrate(options: Namespace) -> None:
    """build a calibration from readings at known separations"""
    from symsr._io.columns import Wanted
    from symsr._io.counts import read_table

    separations, paths = zip(*options.readings, strict=True)
    require_plot(options.plot)
    check_outputs([options.out, options.plot], [*paths, options.background])
    _check_is_no_measurement(options.out)
    read = functools.partial(
        read_table, decimal=options.decimal, variable=options.variable, region=options.region
    )
    first = read(paths[0], Wanted(options.columns, needs_many_shots=True))
    wanted = Wanted(first.names, first.values.shape[1])
    tables = [first.values, *(read(path, wanted).values for path in paths[1:])]
    dark = options.background and read(options.background, wanted).values
    calibration = symsr.Calibration(separations, tables, first.names, background=dark)
    calibration.save(options.out)
    if options.plot:
        from symsr._charts import draw

        draw.draw(calibration._chart(), options.plot)
    print(f"{'separation':>14}{'M per shot':>14}")
    for d in calibration.separations:
        print(f"{d:>14.6g}{calibration.sensitivity(d):>14.4g}")
    named = f" ({', '.join(first.names)})" if first.names and len(first.names) <= 16 else ""
    print(f"wrote a calibration of {calibration.n_detectors} detectors{named} to {options.out}")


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
    add_reading(calibrating)
    add_plot(calibrating, "the curves through their points")
