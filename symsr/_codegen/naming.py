"""Names for symbols in each language: valid there, and never the same for two symbols."""

import keyword
import re
import unicodedata
from collections.abc import Callable, Iterable

import sympy as sp

from symsr._algebra.forms import Expr, Form

# The names that the generated code itself uses.
_PYTHON_RESERVED = {
    *("numpy", "scipy", "support", "mpmath", "abs", "min", "max", "Any", "ArrayLike", "__debug__")
}


def distinct(
    groups: Iterable[Iterable[Expr]],
    spell: Callable[[str], str],
    refused: Callable[[str], object],
    suffix: str = "_",
) -> dict[Expr, str]:
    """Name each symbol uniquely. Earlier groups choose first, and within a group valid names do."""
    names: dict[Expr, str] = {}
    taken: set[str] = set()
    for group in groups:
        for symbol in sorted(group, key=lambda s: spell(s.name) != s.name or bool(refused(s.name))):
            if symbol not in names:
                name = spell(symbol.name)
                while name in taken or refused(name):
                    name += suffix
                names[symbol] = name
                taken.add(name)
    return names


def symbols_of(form: Form) -> list[Expr]:
    """Every symbol in a form, bound ones too, in a fixed order."""
    parts = (form.value, *form.where, *form.where.values())
    return sorted(set().union(*(part.atoms(sp.Symbol) for part in parts)), key=sp.default_sort_key)


def in_ascii(name: str) -> str:
    """Letters, digits and underscores, starting with a letter; θ becomes theta."""

    def spelled(match: re.Match[str]) -> str:
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(match[0], ""))
        if greek is None:
            return "_"
        word = greek[2].lower().replace("lamda", "lambda")
        return word if greek[1] == "SMALL" else word.capitalize()

    name = re.sub(r"[^\x00-\x7f]", spelled, unicodedata.normalize("NFKC", name))
    name = re.sub(r"\W+", "_", name).strip("_") or "x"
    return "x" + name if name[0].isdigit() else name


def is_python_name(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name) and name not in _PYTHON_RESERVED


def python_names(function: str, *groups: Iterable[Expr]) -> dict[Expr, str]:
    """A valid name is kept; a keyword, or a name that the kernel uses, gets an underscore."""

    def spell(name: str) -> str:
        # Python reads identifiers in this normal form: to it, µ and μ are one.
        return unicodedata.normalize("NFKC", name) if name.isidentifier() else in_ascii(name)

    return distinct(groups, spell, lambda name: not is_python_name(name) or name == f"_{function}")
