"""The command line. Each command imports what it needs when it runs."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import symsr

from . import counts, estimate, formulas, reports


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"symsr: error: {message} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        print(f"symsr {symsr.__version__} (backend: {symsr.backend()})")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="symsr", description="Moment-based superresolution of two thermal sources."
    )
    parser.add_argument(
        "--version", action=_Version, nargs=0, help="show the version and the backend"
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Any) -> argparse.ArgumentParser:
        # Abbreviated flags would break as soon as a longer one is added.
        added = commands.add_parser(
            run.__name__.rstrip("_"), help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        added.set_defaults(run=run)
        return added

    for module in (formulas, counts, estimate, reports):
        module.add_commands(command)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"symsr: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # A leading space keeps argparse from taking "-0.2=left.csv" for a flag.
        given = sys.argv[1:] if arguments is None else arguments
        options = _parser().parse_args([re.sub(r"^(?=-[\d.].*=)", " ", word) for word in given])
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            status = int(options.run(options) or 0)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader has left, as `head` does; Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    except (ValueError, OSError, ImportError, ArithmeticError, MemoryError) as error:
        cause = str(error)
        if isinstance(error, OSError) and error.filename:
            cause = f"{error.filename}: {error.strerror}"
        print(f"symsr: error: {' '.join(cause.split()) or type(error).__name__}", file=sys.stderr)
        return 1
