"""The formula reference page."""

import importlib
from collections.abc import Mapping, Sequence

from . import display
from .catalog import Derived
from .kernels import BANNER

_INTRODUCTION = """\
# Formula reference

Each formula is available as `symsr.formula(NAME)`, as `symsr show NAME`, and as the kernel
imported below it. Equation numbers refer to the arXiv source of Sorelli et al.,
arXiv:2105.12396. Where a formula differs from the printed one, `symsr verify` says why."""


def page(topics: Mapping[str, Sequence[Derived]]) -> str:
    parts = [f"<!-- {BANNER} -->", _INTRODUCTION]
    public = {topic: [d for d in formulas if not d.inner] for topic, formulas in topics.items()}
    symbols = sorted(
        {s for group in public.values() for d in group for s in d.arguments}, key=display.meaning
    )
    rows = sorted(
        {
            (
                s.name.lower(),
                f"| `{s}` | ${display.latex_symbol(s)}$ | {_cell(display.meaning(s))} |",
            )
            for s in symbols
        }
    )
    for topic, formulas in public.items():
        if formulas:
            module = importlib.import_module(f"symsr.derivations.{topic}")
            parts.append("## " + (module.__doc__ or topic).splitlines()[0].rstrip("."))
        for derived in formulas:
            call = f"{derived.name}({', '.join(map(str, derived.arguments))})"
            parts += [
                f"### {derived.name}",
                derived.description.replace("<", "&lt;"),
                f"```math\n{display.latex(derived)}\n```",
                f"`symsr.generated.{topic}.{call}`. {derived.origin}",
            ]
    table = ["| argument | symbol | meaning |", "|---|---|---|", *(row for _, row in rows)]
    return "\n\n".join([*parts, "## Arguments", "\n".join(table)]) + "\n"


def _cell(text: str) -> str:
    return text.replace("|", r"\|")
