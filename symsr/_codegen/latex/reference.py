"""The formula reference page."""

from collections.abc import Mapping, Sequence

from symsr._algebra.derived import Derived
from symsr._algebra.forms import DerivationError, Expr
from symsr._algebra.registry import Gap, Result
from symsr._codegen import BANNER, catalog

from . import display

_INTRODUCTION = """\
# Formula reference

Each formula is available as `symsr.formula(NAME)`, as `symsr show NAME`, and as the kernel
imported below it. Equation numbers refer to the arXiv source of Sorelli et al.,
arXiv:2105.12396. Where a formula differs from the printed one, `symsr verify` says why.

A kernel often computes a rearrangement of the displayed form that keeps its digits in float64.
Each entry says how that float64 form is known to be the same quantity:

| float64 form | meaning |
|---|---|
| the displayed form itself | The derivation gives no other. |
| proved equal | SymPy shows the two equal in exact arithmetic, but for the parts named. |
| only sampled | The two are compared at sample points, and no more. |

Rounding and the translation into NumPy are never proved. For those, `symsr generate` holds every
kernel against the displayed form in mpmath at sample points."""


def status(result: Result) -> str:
    """How a result's float64 form is known to equal its displayed one. This runs its proof."""
    if result.stable is None or result.stable.pruned() == result.plain.pruned():
        return "the displayed form itself."
    proved = result.proved()
    if proved is None:
        return "only sampled."
    scope, sampled = "", [gap.value for gap in Gap if gap in proved.gaps]
    if proved.orders:
        symbol, values = proved.orders
        scope = f" for `{symbol}` = {', '.join(map(str, values))}"
        sampled.insert(0, f"any other `{symbol}`")
    return f"proved equal{scope}." + (f" Only sampled: {'; '.join(sampled)}." if sampled else "")


def _status_of(name: str) -> str:
    try:
        return status(catalog.entries()[name].derive())
    except DerivationError as error:
        raise DerivationError(f"{name}: {error}") from error


def page(topics: Mapping[str, Sequence[Derived]]) -> str:
    parts = [f"<!-- {BANNER} -->", _INTRODUCTION]
    public = {topic: [d for d in formulas if not d.inner] for topic, formulas in topics.items()}
    symbols = {s for group in public.values() for d in group for s in d.arguments}
    rows = sorted({(symbol.name.lower(), _argument_row(symbol)) for symbol in symbols})
    for topic, formulas in public.items():
        if formulas:
            parts.append(f"## {display.title(topic)}")
        for derived in formulas:
            call = f"{derived.name}({', '.join(map(str, derived.arguments))})"
            parts += [
                f"### {derived.name}",
                derived.description.replace("<", "&lt;"),
                f"```math\n{display.latex(derived)}\n```",
                f"`symsr.generated.{topic}.{call}`. {derived.origin}",
                f"Float64 form: {_status_of(derived.name)}",
            ]
    table = ["| argument | symbol | meaning |", "|---|---|---|", *(row for _, row in rows)]
    return "\n\n".join([*parts, "## Arguments", "\n".join(table)]) + "\n"


def _argument_row(symbol: Expr) -> str:
    meaning = display.meaning(symbol).replace("|", r"\|")
    return f"| `{symbol}` | ${display.latex_symbol(symbol)}$ | {meaning} |"
