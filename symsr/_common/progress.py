"""Tell the user that long work goes on."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

QUIET = 5.0  # seconds between two reports


@contextlib.contextmanager
def reporting(task: Callable[[], str]) -> Iterator[None]:
    """A thread does the reporting, since a single call, into SymPy say, can be what takes long."""
    done, start = threading.Event(), time.monotonic()

    def report() -> None:
        while not done.wait(QUIET):
            seconds = time.monotonic() - start
            print(f"symsr: {task()}, {seconds:.0f} s so far", file=sys.stderr, flush=True)

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        done.set()
