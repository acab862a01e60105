"""A formula's recorded steps, as text, Markdown and LaTeX."""

import re
import textwrap
from collections.abc import Collection
from dataclasses import dataclass

from symsr._algebra.derived import Derived
from symsr._algebra.forms import Expr, Form
from symsr._algebra.steps import Note
from symsr._codegen.naming import in_ascii

from . import display

_ESCAPES = {
    **{mark: "\\" + mark for mark in "_%&#${}"},
    **{mark: f"${mark}$" for mark in "<>|"},
    "^": r"\^{}",
    "~": r"\~{}",
    "\\": r"$\backslash$",
    "†": r"$^\dagger$",
    "±": r"$\pm$",
    "<<": r"$\ll$",
    ">>": r"$\gg$",
    "<=": r"$\le$",
    ">=": r"$\ge$",
    "->": r"$\to$",
}


def escaped(text: str) -> str:
    """Plain text for a LaTeX document, with `names` in typewriter type."""
    special = r"<<|>>|<=|>=|->|[_%&#${}<>|^~\\]|[^\x00-\x7f]"
    text = re.sub(special, lambda found: _ESCAPES.get(found[0]) or in_ascii(found[0]), text)
    return re.sub(r"`([^`]*)`", r"\\texttt{\1}", text)


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """An intermediate result, or an identity that was proved."""

    text: str
    equation: str
    place: str
    _result: Derived | None  # as it is shown, without what earlier steps have defined
    _whole: Form | None = None
    _is_title: bool = False

    @property
    def expression(self) -> Expr:
        return self._whole and self._whole.expanded()

    @property
    def latex(self) -> str:
        return display.latex(self._result) if self._result else ""

    @property
    def heading(self) -> str:
        text = self.text.rstrip(".") if self._result or self._is_title else f"Proved: {self.text}"
        if self.equation:
            text += f" ({'eqs' if ',' in self.equation else 'eq'}. {self.equation})"
        return f"{text}."

    def __repr__(self) -> str:
        lines = display.text(self._result).splitlines() if self._result else []
        wrapped = (textwrap.fill(line, 96, subsequent_indent="    ") for line in lines)
        body = (textwrap.indent(line, "    ") for line in wrapped)
        return "\n".join([f"{self.heading} [{self.place}]", *body])

    def in_document(self) -> str:
        """As an item of a LaTeX list, which may break between pages."""
        text = rf"\item {escaped(self.heading)} {{\footnotesize [{escaped(self.place)}]}}"
        if self._result is None:
            return text
        rows = " \\\\\n".join(f"{a} &{b}" for a, b in display.latex_rows(self._result))
        return f"{text}\n\\begin{{align*}}\n{rows}\n\\end{{align*}}"


class Steps(list[Step]):
    def __repr__(self) -> str:
        return "\n".join(f"{k}. {step}" for k, step in enumerate(self, 1))

    def latex(self) -> str:
        """An enumerated list for a LaTeX document that uses amsmath."""
        items = (step.in_document() for step in self)
        return "\n".join([r"\begin{enumerate}", *items, r"\end{enumerate}"])

    def _repr_markdown_(self) -> str:
        parts = []
        for k, step in enumerate(self, 1):
            heading = re.sub(r"[_*<]", r"\\\g<0>", step.heading)
            parts += [f"**{k}.** {heading} `{step.place}`"]
            if step._result:
                parts.append(f"$${step.latex}$$")
        return "\n\n".join(parts)


def step_of(note: Note, defined: Collection[str] = ()) -> Step:
    """`defined` names the intermediates that need not be shown again."""
    if not isinstance(note.form, Form):
        return Step(note.text, note.equation, note.place, None)
    whole, name = note.form.pruned(), re.sub(r"\\(math..|[lr]angle)|[\\{}]", "", note.latex)
    form = Form(whole.value, {s: e for s, e in whole.where.items() if s.name not in defined})
    result = Derived(name.strip(), "", form, form, (), note.latex)
    return Step(note.text, note.equation, note.place, result, whole)


def steps_of(derived: Derived) -> Steps:
    general = Steps(map(step_of, derived.notes))
    if not derived.foreign:
        return general
    text = " ".join(derived.description.split("\n\n")[0].split())
    if not derived.lesson:
        text = f"In your own symbols: {text[0].lower()}{text[1:]}"
        return Steps([*general, Step(text, "", "result", derived, derived.plain)])
    own, defined = Steps(), set[str]()
    for note in (
        *derived.lesson(),
        Note(derived.finale or text, "result", "", derived.latex, derived.plain),
    ):
        own.append(step_of(note, defined))
        defined |= {symbol.name for symbol in note.form.pruned().where} if note.form else set()
    title = "Appendix: the general derivations behind these steps, and the identities proved there"
    return Steps([*own, Step(title, "", "appendix", None, _is_title=True), *general])
