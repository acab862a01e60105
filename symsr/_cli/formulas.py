"""Commands on the formulas: generate, list, show and verify."""

import dataclasses
import textwrap
from argparse import Namespace
from collections import Counter
from pathlib import Path

from symsr._common.files import check_outputs, write_text

from .common import Register, print_json, progress


def generate(options: Namespace) -> int:
    """derive the formulas, check their kernels against mpmath, and write them"""
    from symsr._codegen import generate as generator

    if options.latex and (options.check or options.out):
        raise ValueError("--latex writes the document alone: leave out --check and --out")
    if options.latex:
        from symsr._codegen.latex.document import document

        check_outputs([options.latex])
        write_text(options.latex, document(generator.derive_all(progress)))
        print(f"wrote the derivations to {options.latex}")
        return 0
    where = generator.target(options.out, reading=options.check)
    if not options.check:
        generator.check_writable(where)
    topics = generator.derive_all(progress)
    files = generator.render(topics, where)
    if options.check:
        problems = generator.differences(files, where)
        print("\n".join(problems) or f"{len(files)} generated files are up to date")
        return int(bool(problems))
    if failures := generator.check_kernels(topics, lambda line: print(line, flush=True)):
        raise ArithmeticError(f"nothing was written, because {'; '.join(failures)}")
    if where.ours and generator.changes_the_extension(files, where):
        progress("the C arithmetic changes: NumPy takes over until you run pip install -e . again")
    for path in generator.write(files, where):
        progress(f"left alone, though symsr did not generate it: {path}")
    print(f"wrote the kernels to {where.folder} and the formula reference to {where.page}")
    return 0


def list_(options: Namespace) -> None:
    """list the formulas"""
    from symsr._codegen.catalog import entries

    print(f"{'name':<26}{'eq.':<5}gives")
    for name, entry in entries().items():
        print(f"{name:<26}{entry.equation:<5}{entry.description.splitlines()[0]}")


def show(options: Namespace) -> None:
    """print a formula"""
    from symsr._codegen import catalog
    from symsr._codegen.latex import display
    from symsr.symbolic._formulas.formula import formula

    found = formula(options.name, options.order)
    if options.steps:
        if options.format not in ("text", "latex"):
            raise ValueError("--steps comes as text or latex")
        print(found.steps() if options.format == "text" else found.steps().latex())
        return
    print(found.code(options.format).rstrip())
    if options.format == "text":
        print(f"\n{found.description}\n")
        for name, symbol in found.symbols.items():
            print(f"  {name}: {display.meaning(symbol)}")
        print(f"\n{catalog.derive(options.name, options.order).origin}")


def verify(options: Namespace) -> int:
    """compare the paper's printed equations with the derivations"""
    from symsr._verify import judge, printed

    verdicts = list(judge.verdicts())
    surprises = [v.equation for v in verdicts if v.outcome != v.recorded]
    if options.json:
        equations = [dataclasses.asdict(v) for v in verdicts]
        content = {"as_recorded": not surprises, "equations": equations}
        print_json(content | {"definitions": printed.DEFINITIONS})
        return int(bool(surprises))
    print("Sorelli et al., arXiv:2105.12396, as printed in the arXiv source")
    print(
        "The values in the counter-examples are our evaluations; the paper prints none of them.\n"
    )
    for v in verdicts:
        line = f"{v.equation:<12}{v.outcome}"
        if v.digits is not None:
            line += f" to {v.digits} digits"
        if v.note:
            line += f" ({v.note})"
        if v.outcome != v.recorded:
            line += f"  UNEXPECTED: on record as {v.recorded}"
        print(line)
        if example := v.counter_example:
            at = ", ".join(f"{name} = {value}" for name, value in example["at"].items())
            values = f"at {at}: " if at else ""
            values += f"the printed form gives {example['printed']}, "
            values += f"the derived one {example['derived']}"
            for line in (f"derived: {v.corrected}", values):
                print(textwrap.fill(line, 100, initial_indent=" " * 14, subsequent_indent=" " * 18))
    print(f"\nDefinitions, quoted theorems and intermediate steps: {printed.DEFINITIONS}")
    outcomes = Counter(v.outcome for v in verdicts)
    print(", ".join(f"{outcome}: {count}" for outcome, count in outcomes.items()))
    unexpected = f"Not as recorded: {', '.join(surprises)}"
    print(unexpected if surprises else "Every outcome is the recorded one.")
    return int(bool(surprises))


def add_commands(command: Register) -> None:
    add = command(generate).add_argument
    add(
        "--check",
        action="store_true",
        help="write nothing; fail on a stale, missing or orphaned file",
    )
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="default: a checkout's generated/, else ./symsr_generated",
    )
    add("--latex", type=Path, metavar="FILE", help="write every step as a LaTeX document instead")
    command(list_)
    add = command(show).add_argument
    add("name", help="as in `symsr list`")
    add("--format", default="text", choices=["text", "latex", "python", "c", "mathematica"])
    add("--steps", action="store_true", help="print the chain of steps that leads to it")
    add("--order", type=int, help="for beta_series and thermal_moments")
    command(verify).add_argument("--json", action="store_true", help="print the same for programs")
