"""The list of derivations, and each one's result in the shape the generator needs."""

import functools
import importlib
import inspect
from collections.abc import Iterable

from symsr._algebra.derived import Derived, in_order
from symsr._algebra.registry import REGISTRY, Entry
from symsr._algebra.steps import Note, recording
from symsr._common.checks import unknown_name, whole

# In the order of the physics.
TOPICS = (
    "thermal",
    "covariance",
    "low_rank",
    "detectors",
    "overlaps",
    "ideal",
    "limit",
    "camera",
    "continuum",
    "expansions",
    "jitter",
    "resolution",
    "optics",
    "quantum",
    "quantum_matrix",
    "elementary",
)


def module_of(topic: str) -> str:
    """The module that derives a topic. All are physics but the C extension's polynomials."""
    package = "_codegen.c" if topic == "elementary" else "derivations"
    return f"symsr.{package}.{topic}"


def entries(*, inner: bool = False) -> dict[str, Entry]:
    """The registered derivations, with the private ones if `inner`."""
    for topic in TOPICS:
        importlib.import_module(module_of(topic))
    ordered = sorted(REGISTRY.values(), key=lambda entry: TOPICS.index(entry.topic))
    return {entry.name: entry for entry in ordered if inner or not entry.inner}


def from_the_sources(notes: Iterable[Note]) -> tuple[Note, ...]:
    """The sources' state rests on no other step, so its steps can always come first."""
    return tuple(sorted(notes, key=lambda note: not note.place.startswith("thermal.")))


def takes_order(entry: Entry) -> bool:
    return "order" in inspect.signature(entry.derive).parameters


@functools.cache
def derive(name: str, order: int | None = None) -> Derived:
    """Run a derivation, public or inner."""
    known = entries(inner=True)
    if name not in known:
        raise unknown_name("formula", name, entries())
    entry = known[name]
    if order is not None and not takes_order(entry):
        able = ", ".join(other.name for other in known.values() if takes_order(other))
        raise ValueError(f"{name} takes no order; these do: {able}")
    with recording() as notes:
        result = entry.derive() if order is None else entry.derive(whole("order", order, 0, 16))
    plain = result.plain.pruned()
    origin = f"Derived in {entry.derive.__module__}.{entry.derive.__name__}"
    if entry.equation:
        origin += f"; compare eq. {entry.equation} of Sorelli et al., arXiv:2105.12396"
    return Derived(
        name,
        entry.description,
        plain,
        (result.stable or plain).pruned(),
        result.arguments or in_order(plain.inputs()),
        entry.latex,
        origin + ".",
        entry.inner,
        result.cancellation,
        result.generic,
        notes=(
            *from_the_sources(one for one in notes[:-1] if one.form != result.plain),
            *notes[-1:],
        ),
    )
