"""Writing files so that nothing is lost: not by a failure, and not by a mistyped name."""

import contextlib
import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


@contextlib.contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    """Errors name the file that the user asked for, not the temporary one."""
    try:
        yield
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror or error}") from None


def _target(path: PathLike) -> Path:
    """The file that `path` stands for, behind any links, if it may be replaced."""
    target = Path(os.path.realpath(path))
    try:
        mode = target.stat().st_mode
    except FileNotFoundError:
        return target
    if not stat.S_ISREG(mode):
        raise OSError("it exists and is not an ordinary file")
    # A rename needs no right to the file itself, and the superuser needs none at all.
    if not (mode & 0o222 and os.access(target, os.W_OK)):
        raise PermissionError("it is read-only; choose another name, or make it writable")
    return target


@contextlib.contextmanager
def _temporary(folder: Path) -> Iterator[Path]:
    if not folder.is_dir():
        raise FileNotFoundError(f"the folder {folder} does not exist")
    temporary = folder / f".symsr-{os.urandom(6).hex()}.tmp"
    temporary.touch(exist_ok=False)
    try:
        yield temporary
    finally:
        temporary.unlink(missing_ok=True)


def _is_same(one: PathLike, other: PathLike) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


def check_outputs(
    outputs: Iterable[PathLike | None],
    inputs: Iterable[PathLike | None] = (),
    *,
    makes_folders: bool = False,
) -> None:
    """Fail before the work starts if its results could not be written, or would replace an input.

    None stands for an optional file that was not given.
    """
    taken = [(path, "the input") for path in inputs if path]
    for path in filter(None, outputs):
        for other, role in taken:
            if _is_same(path, other):
                raise ValueError(
                    f"cannot write {path}: that would overwrite {role} {other}; choose another name"
                )
        taken.append((path, "the other output"))
        with _naming(path):
            folder = _target(path).parent
            while makes_folders and not folder.exists():
                folder = folder.parent
            with _temporary(folder):
                pass


def _inherit(temporary: Path, target: Path) -> None:
    """Give the new file the owner and the mode of the old one, as far as the system allows."""
    old = target.stat()
    for owner in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(temporary, *owner)
    with contextlib.suppress(OSError):
        shutil.copymode(target, temporary)


def _copy_into(target: Path, temporary: Path) -> None:
    """Replace a file that has several names. A rename would leave the others with the old text."""
    spare = temporary.rename(temporary.with_suffix(".new"))
    try:
        shutil.copyfile(spare, target)
    except OSError as error:
        raise OSError(f"{error.strerror}; the complete result is in {spare}") from None
    spare.unlink()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the place of `path` once it is complete."""
    with _naming(path), _temporary((target := _target(path)).parent) as temporary:
        with temporary.open("wb") as file:
            if target.exists():
                _inherit(temporary, target)
            yield file
        if target.exists() and target.stat().st_nlink > 1:
            _copy_into(target, temporary)
        else:
            temporary.replace(target)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
