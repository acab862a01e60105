"""Commands that tabulate and draw: sensitivity, figures and precision."""

import math
from argparse import Namespace
from pathlib import Path

import symsr
from symsr._common.checks import warn
from symsr._common.files import check_outputs, write_text
from symsr._common.rounding import length, plural

from .common import Register, add_plot, add_unknown, print_json, progress, require_plot


def sensitivity(options: Namespace) -> None:
    """tabulate or plot a setup's M against the camera and the quantum bound, and give d_min"""
    import numpy as np

    from symsr._setups.optics import basis_of

    require_plot(options.plot)
    setup = symsr.load_setup(options.setup)
    check_outputs([options.plot], setup.files)
    sources, optics = setup.sources, setup.measurement.optics
    unknown = setup.unknown if options.unknown is None else options.unknown
    pixels = (50, 1) if optics == "sinc" else (50, 50)
    measurements = {"setup": setup.measurement}
    # An image holds its own pixels' blur, so no other camera can stand behind it.
    if not basis_of(optics).is_image:
        measurements["camera"] = symsr.Camera(pixels, optics=optics)

    # With fewer unknowns the bound is higher, so it still holds.
    for_bound = [name for name in unknown if name != "waist" and isinstance(optics, str)]
    if known := [name for name in unknown if name not in for_bound]:
        warn(f"the quantum bound takes the {', '.join(known)} as known", UserWarning)
    if held := [name for name in setup.uncertain if name not in unknown]:
        warn(f"M takes the uncertain {', '.join(held)} as exact; see --unknown", UserWarning)

    def columns(d: np.ndarray) -> dict[str, np.ndarray]:
        found = {
            name: symsr.sensitivity(d, sources, m, unknown=unknown)
            for name, m in measurements.items()
        }
        try:
            bound = symsr.quantum_fisher_information(d, sources, optics, unknown=for_bound)
        except ValueError as error:
            if isinstance(optics, str):
                raise
            warn(f"there is no quantum_bound column, since {error}", UserWarning)
            return found
        return found | {"quantum_bound": bound}

    d = np.array(
        options.separations
        or sources.waist * np.array([0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 3])
    )
    table = {"separation": d} | columns(d)
    limits = {
        name: float(symsr.min_resolvable_distance(sources, m, options.shots, unknown=unknown))
        for name, m in measurements.items()
    }
    with_unknowns = f", with {', '.join(unknown)} unknown" if unknown else ""
    if options.plot:
        from symsr._charts import draw
        from symsr._figures.plan import plan

        marks = [limit for limit in limits.values() if math.isfinite(limit)]
        shown = np.r_[
            d[d > 0], np.outer(marks, (0.2, 2)).ravel(), 0.1 * sources.waist, sources.waist
        ]
        fine = np.geomspace(shown.min(), shown.max(), 241)
        name = options.setup.name + with_unknowns
        chart = plan(name, fine, columns(fine), limits, options.shots, setup.unit)
        draw.draw(chart, options.plot)
    if options.json:
        print_json(
            {name: v.tolist() for name, v in table.items()}
            | {"shots": options.shots, "d_min": limits, "unit": setup.unit}
        )
        return
    units = f" and per {setup.unit}^2, against the separation in {setup.unit}"
    print(f"M per shot{units if setup.unit else ''}{with_unknowns}")
    print("".join(f"{name:>15}" for name in table))
    for row in zip(*table.values(), strict=True):
        print("".join(f"{value:>15.6g}" for value in row))
    if "camera" in limits:
        print(
            "The camera is ideal: {} x {} pixels over 6 waists, behind the same PSF.".format(
                *pixels
            )
        )
    found = ", ".join(
        f"{name} {'none (nothing is resolved)' if math.isinf(v) else length(v, setup.unit)}"
        for name, v in limits.items()
    )
    print(f"d_min after {options.shots:g} shots: {found}")


def figures(options: Namespace) -> None:
    """redraw the paper's figures with the corrected formulas, and write their data as CSV"""
    from symsr._charts import chart, draw
    from symsr._common.checks import unknown_name, whole
    from symsr._figures import optimal, paper

    draw.require()
    names = [name.removeprefix("Fig:") for name in options.names] or list(paper.FIGURES)
    known = paper.FIGURES | {"optimal_sorter": optimal.chart}
    for name in set(names) - set(known):
        raise unknown_name("figure", name, known)
    seed = whole("--seed", options.seed, 0)
    files = {options.out / f"{name}.{kind}" for name in names for kind in (options.format, "csv")}
    check_outputs(sorted(files), makes_folders=True)
    options.out.mkdir(parents=True, exist_ok=True)
    for k, name in enumerate(names, 1):
        progress(f"drawing {name} ({k}/{len(names)})")
        made = known[name](seed)
        draw.draw(made, options.out / f"{name}.{options.format}")
        write_text(options.out / f"{name}.csv", chart.as_csv(made))
    print(f"wrote {len(names)} {plural('figure', len(names))} with data to {options.out}")


def precision(options: Namespace) -> int:
    """sweep the domain against mpmath, and report each kernel's worst error and where it is"""
    from symsr._charts import draw
    from symsr._codegen import accuracy, catalog
    from symsr._codegen.python import kernels
    from symsr._common.checks import whole
    from symsr._figures import errors
    from symsr.precise import _sweep

    points, seed = whole("--points", options.points, 0), whole("--seed", options.seed, 0)
    if options.plot:
        draw.require(options.plot)
        check_outputs([options.plot])
        draw.draw(errors.chart(), options.plot)
        progress(f"drew {options.plot}")
    if not points:
        return 0
    print(f"{'kernel':<42}{'points':>7}{'exempt':>7}{'worst':>9}{'limit':>7}  where")
    missed = []

    def report(name: str, worst: accuracy.Worst, tolerance: float) -> None:
        counts = f"{name:<42}{worst.points:>7}{worst.exempt:>7}"
        print(f"{counts}{worst.error:>9.1e}{tolerance:>7.0e}  {worst.where}", flush=True)
        if worst.error > tolerance:
            missed.append(name)

    for name, family in _sweep.FAMILIES.items():
        if count := round(points * family.share):
            for quantity, (worst, tolerance) in _sweep.sweep(name, count, seed).items():
                report(f"{quantity}: {name}", worst, tolerance)
    for name, entry in catalog.entries().items():
        derived = catalog.derive(name)
        count = math.ceil(points * entry.samples / 48)
        report(
            name, accuracy.check(derived, kernels.load(derived), count, seed), accuracy.TOLERANCE
        )
    print("Exempt points are those where four ulps of one input move the true result as much.")
    print(
        f"Beyond their limit: {', '.join(missed)}"
        if missed
        else "Every kernel is within its limit."
    )
    return int(bool(missed))


def add_commands(command: Register) -> None:
    parser = command(sensitivity)
    add = parser.add_argument
    add("--setup", type=Path, required=True, metavar="FILE", help="a TOML setup")
    add("--separations", type=float, nargs="+", metavar="D", help="default: 0 to 3 waists")
    add(
        "--shots",
        type=float,
        default=1e4,
        metavar="N",
        help="for d_min and the plot (default 10000)",
    )
    add_plot(parser, "the error on d after those shots")
    add("--json", action="store_true", help="print the table for programs")
    add_unknown(parser)

    add = command(figures).add_argument
    add(
        "names",
        nargs="*",
        metavar="NAME",
        help="M_di, DI_gamma, M_Q, M_gamma, M_zoom, double_cross, coeff or d_min (default: all)",
    )
    add("--out", type=Path, required=True, metavar="DIR")
    add("--format", choices=["png", "pdf"], default="png")
    add("--seed", type=int, default=0, help="of the crosstalk matrices (default 0)")

    parser = command(precision)
    add = parser.add_argument
    add(
        "--points",
        type=int,
        default=50,
        metavar="N",
        help="size of the sweep (default 50); slow kernels get fewer, and 0 only draws",
    )
    add("--seed", type=int, default=0)
    add_plot(parser, "error against d, beside the plain float64 formulas")
