"""The life of the process: messages, progress, interrupts and the exit status."""

import _thread
import collections
import contextlib
import enum
import logging
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from gasjax.errors import InputError, SimulationError

_EXHAUSTED = re.compile(
    "RESOURCE_EXHAUSTED|[Oo]ut of memory|allocate memory|can't start new thread"
)
_HEARTBEAT = 10.0  # [s] between the lines that go into a pipe or a file
_STARTING = "starting; a first run compiles the solver"


class Exit(enum.IntEnum):
    DONE = 0
    BAD_INPUT = 2
    NO_SOLUTION = 3
    NOT_CONVERGED = 4
    INTERRUPTED = 130


def tell(label: str, message: object) -> None:
    """One message on standard error. Ids in it cannot steer the terminal."""
    text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(message))
    print(f"{label}: {text}", file=sys.stderr, flush=True)


def run(app: Callable[..., object]) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    sys.unraisablehook = _keep_interrupt
    try:
        app(prog_name="gasjax")
    except InputError as error:
        tell("error", error)
        sys.exit(Exit.BAD_INPUT)
    except SimulationError as error:
        tell("error", error)
        sys.exit(Exit.NO_SOLUTION)
    except (MemoryError, RuntimeError, ValueError) as error:
        # XLA has no type of its own for this.
        if not (isinstance(error, MemoryError) or _EXHAUSTED.search(str(error))):
            raise
        tell("error", "out of memory. Loosen the tolerances, or fix a coarser --dt and --dx.")
        sys.exit(Exit.BAD_INPUT)
    except SystemExit as end:
        if end.code == Exit.INTERRUPTED:
            tell("gasjax", "interrupted")
            with contextlib.suppress(OSError):
                sys.stdout.flush()
            os._exit(Exit.INTERRUPTED)  # a thread may be in a compilation, which cannot be stopped
        raise


def _keep_interrupt(unraisable: Any) -> None:
    """Python drops a Ctrl-C that comes during a garbage collection, so it is sent again."""
    if issubclass(unraisable.exc_type, KeyboardInterrupt):
        threading.Timer(0.05, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(unraisable)


@contextlib.contextmanager
def working() -> Iterator[None]:
    """Show warnings, and what is going on. Compiled code is kept for next time."""

    class Handler(logging.Handler):
        latest = ""  # such as an estimate, which stays in view beside an `aside`

        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno >= logging.WARNING:
                tell("warning", record.getMessage())
            elif getattr(record, "is_aside", False):
                announce("; ".join(filter(None, (self.latest, record.getMessage()))))
            else:
                self.latest = record.getMessage()
                announce(self.latest)

    log, handler = logging.getLogger("gasjax"), Handler()
    log.setLevel(logging.INFO)
    with _spinner() if sys.stderr.isatty() else _heartbeat() as announce:
        log.addHandler(handler)
        try:
            from gasjax.solver.runtime.cache import enable_cache

            enable_cache()
            yield
        finally:
            log.removeHandler(handler)


@contextlib.contextmanager
def _heartbeat() -> Iterator[Callable[[str], None]]:
    """A function that takes the news, of which the latest is told at intervals."""
    news, done, began = collections.deque([_STARTING], 1), threading.Event(), time.monotonic()

    def beat() -> None:
        while not done.wait(_HEARTBEAT):
            tell(f"{time.monotonic() - began:.0f} s", news[-1])

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield news.append
    finally:
        done.set()


@contextlib.contextmanager
def _spinner() -> Iterator[Callable[[str], None]]:
    """A function that shows the news on a terminal."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    progress = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = progress.add_task(_STARTING)
    with progress:
        yield lambda text: progress.update(task, description=text)
