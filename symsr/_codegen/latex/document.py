"""All derivations as one LaTeX document. A step stands once, where it is first needed."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from symsr._algebra.derived import Derived
from symsr._codegen import BANNER
from symsr._common.rounding import plural

from .display import title
from .layout import PAGE
from .steps import escaped, step_of

_HEAD = rf"""% {BANNER}
\documentclass{{article}}
\usepackage{{amsmath}}
\setlength{{\textwidth}}{{{PAGE:g}pt}}
\setlength{{\textheight}}{{640pt}}
\setlength{{\oddsidemargin}}{{0pt}}
\setlength{{\topmargin}}{{-30pt}}
\setlength{{\parindent}}{{0pt}}
\allowdisplaybreaks
\raggedright
\newcounter{{step}}
\newenvironment{{steps}}{{\list{{\stepcounter{{step}}\textbf{{\thestep.}}}}
  {{\leftmargin=0pt \labelwidth=-\labelsep}}}}{{\endlist}}
\title{{The derivations of symsr}}
\author{{}}
\date{{}}
\begin{{document}}
\maketitle
Each step was recorded as its derivation ran, and names its function in brackets. Equation numbers
refer to Sorelli et al., arXiv:2105.12396. Where a result differs from the printed one,
\texttt{{symsr verify}} says why."""


def _ranges(numbers: Sequence[int]) -> Iterator[str]:
    for _, run in itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0]):
        first, *rest = (number for _, number in run)
        yield f"{first}--{rest[-1]}" if rest else str(first)


def _section(derived: Derived, numbers: dict[tuple[str, str], int]) -> Iterator[str]:
    """Print a formula's new steps, and add their numbers to those of earlier steps in `numbers`."""
    yield rf"\subsection*{{\texttt{{{escaped(derived.name)}}}}}"
    notes = {(note.text, note.place): note for note in derived.notes}
    *earlier, last = notes
    # The result stands under its own name, even if a formula before it has used it.
    new = [*(key for key in earlier if key not in numbers), last]
    if used := [numbers[key] for key in earlier if key in numbers]:
        yield f"It uses {plural('step', len(used))} {', '.join(_ranges(used))}."
    yield r"\begin{steps}"
    for key in new:
        numbers[key] = max(numbers.values(), default=0) + 1
        yield step_of(notes[key]).in_document()
    yield r"\end{steps}"
    yield from map(escaped, derived.description.split("\n\n")[1:])


def document(topics: Mapping[str, Sequence[Derived]]) -> str:
    parts = [_HEAD]
    numbers: dict[tuple[str, str], int] = {}
    for topic, formulas in topics.items():
        if public := [derived for derived in formulas if not derived.inner]:
            parts.append(rf"\section{{{escaped(title(topic))}}}")
            parts += (part for derived in public for part in _section(derived, numbers))
    return "\n".join([*parts, r"\end{document}", ""])
