"""`symsr generate`: derive, print, check, and only then write."""

import inspect
import sysconfig
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from symsr._algebra.derived import Derived
from symsr._common.files import check_outputs, write_text
from symsr._runtime import _special, support

from . import BANNER, accuracy, catalog
from .c import extension
from .latex import reference
from .python import kernels

_PACKAGE = Path(__file__).resolve().parents[1]
_PAGE = "formulas.md"
_COPIED = {"_support": support, "_special": _special}  # so that the kernels stand alone


@dataclass(frozen=True)
class Target:
    """Where the modules and the reference page go; `ours` marks the package's own folder."""

    folder: Path
    page: Path | None
    ours: bool


def target(out: Path | None, *, reading: bool) -> Target:
    """Choose `out`, or else a checkout's own folders. Nothing is ever written to site-packages."""
    root = _PACKAGE.parent
    if out is None and (root / "pyproject.toml").is_file() and (root / "setup.py").is_file():
        return Target(root / "generated", root / "docs" / _PAGE, True)
    if out is None and reading:
        return Target(_PACKAGE / "generated", None, True)
    folder = out or Path("symsr_generated")
    installed = [Path(sysconfig.get_path(name)).resolve() for name in ("purelib", "platlib")]
    if not reading and any(folder.resolve().is_relative_to(place) for place in installed):
        raise ValueError(f"{folder} is inside site-packages: choose another folder with --out")
    return Target(folder, folder / _PAGE, False)


def derive_all(progress: Callable[[str], None]) -> dict[str, list[Derived]]:
    topics: dict[str, list[Derived]] = {}
    for entry in catalog.entries(inner=True).values():
        if entry.topic not in topics:
            progress(f"deriving {entry.topic} ({len(topics) + 1}/{len(catalog.TOPICS)})")
        topics.setdefault(entry.topic, []).append(catalog.derive(entry.name))
    return topics


def _compiled(topics: dict[str, list[Derived]]) -> list[Derived]:
    entries = catalog.entries(inner=True)
    return [d for formulas in topics.values() for d in formulas if entries[d.name].compiled]


def render(topics: dict[str, list[Derived]], where: Target) -> dict[Path, str]:
    """The text of every generated file."""
    summary = "NumPy kernels, one module per derivation."
    files = {"__init__.py": f'"""{summary}\n\n{BANNER}\n"""\n'}
    for name, module in _COPIED.items():
        files[f"{name}.py"] = f"# {BANNER}\n{inspect.getsource(module)}"
    for topic, formulas in topics.items():
        title = f"Kernels of {catalog.module_of(topic)}.\n\n{BANNER}"
        functions = [*map(kernels.function_source, formulas)]
        files[f"{topic}.py"] = kernels.module_source(title, functions)
    files[extension.HEADER] = extension.header(_compiled(topics))
    texts = {where.folder / name: text for name, text in files.items()}
    return texts | ({where.page: reference.page(topics)} if where.page else {})


def check_kernels(topics: dict[str, list[Derived]], report: Callable[[str], None]) -> list[str]:
    """Report a table row per kernel, and return what missed its tolerance."""
    entries, failures = catalog.entries(inner=True), []

    def check(derived: Derived, kernel: Callable[..., object], label: str) -> None:
        worst = accuracy.check(derived, kernel, entries[derived.name].samples)
        operations = kernels.kernel_program(derived).operations()
        report(f"{label:<26}{operations:>11}{worst.error:>22.1e}")
        if worst.error > accuracy.TOLERANCE:
            failures.append(f"{label} is off by {worst.error:.1e} at {worst.where}")

    report(f"{'formula':<26}{'operations':>11}{'worst relative error':>22}")
    for derived in (d for formulas in topics.values() for d in formulas):
        check(derived, kernels.load(derived), derived.kernel_name)
    if formulas := _compiled(topics):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            built = extension.compiled_kernels(formulas, extension.header(formulas), Path(folder))
            for derived in formulas:
                if built:
                    check(derived, built[derived.name], f"{derived.name} in C")
        if built is None:
            report("No C compiler works here, so the C arithmetic is written unchecked.")
    return failures


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace")


def _is_outdated(path: Path, text: str) -> bool:
    return not path.is_file() or _text(path) != text


def _orphans(files: dict[Path, str], where: Target) -> list[Path]:
    return sorted(set(where.folder.glob("*.py")) - set(files))


def differences(files: dict[Path, str], where: Target) -> list[str]:
    outdated = (path for path, text in files.items() if _is_outdated(path, text))
    found = [f"{'stale' if path.is_file() else 'missing'}: {path}" for path in outdated]
    return found + [f"orphaned: {path}" for path in _orphans(files, where)]


def changes_the_extension(files: dict[Path, str], where: Target) -> bool:
    path = where.folder / extension.HEADER
    return _is_outdated(path, files[path])


def check_writable(where: Target) -> None:
    """Fail before the derivations start if a file could not be written, or is someone else's."""
    names = [f"{name}.py" for name in ("__init__", *_COPIED, *catalog.TOPICS)] + [extension.HEADER]
    paths = [where.folder / name for name in names] + ([where.page] if where.page else [])
    check_outputs(paths, makes_folders=True)
    for path in paths:
        if not where.ours and path.exists() and BANNER not in _text(path):
            raise ValueError(f"{path} was not written by symsr generate: choose another folder")


def write(files: dict[Path, str], where: Target) -> list[Path]:
    """Write the files, delete obsolete generated modules, and return any other modules there."""
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        if _is_outdated(path, text):
            write_text(path, text)
    for path in _orphans(files, where):
        if BANNER in _text(path):
            path.unlink()
    return _orphans(files, where)
