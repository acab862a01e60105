"""The numbers of a setup that can be fitted."""

from collections.abc import Iterable

from symsr._common import checks

_NO_NAMES = ()  # the usual argument, which needs no checks
PARAMETERS = ("separation", "angle", "brightness", "imbalance", "offset_x", "offset_y")


def parameter_names(argument: str, names: Iterable[str] | None) -> tuple[str, ...]:
    """Checked names, with "offset" spelled out. Among unknowns the separation is implied."""
    if names is _NO_NAMES:
        return ()
    found: list[str] = []
    for name in [names] if isinstance(names, str) else () if names is None else names:
        if name != "offset" and name not in PARAMETERS:
            raise checks.unknown_name(f"name in {argument}:", name, (*PARAMETERS, "offset"))
        found += ["offset_x", "offset_y"] if name == "offset" else [name]
    if len(set(found)) < len(found):
        raise ValueError(f"{argument} must not repeat a name: {', '.join(found)}")
    return tuple(name for name in found if argument != "unknown" or name != "separation")


def matrix_parameters(names: Iterable[str]) -> tuple[str, ...]:
    """The checked names of an information matrix's rows."""
    if not (found := parameter_names("parameters", names)):
        raise ValueError("parameters must name at least one parameter")
    return found
