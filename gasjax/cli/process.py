"""The life of the process: messages, progress, interrupts and the exit status."""

import contextlib
import enum
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator

from gasjax.errors import InputError, SimulationError

_EXHAUSTED = re.compile(
    "RESOURCE_EXHAUSTED|[Oo]ut of memory|allocate memory|can't start new thread"
)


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


@contextlib.contextmanager
def working() -> Iterator[None]:
    """Show warnings and, on a terminal, what is going on. Compiled code is kept for next time."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno >= logging.WARNING:
                tell("warning", record.getMessage())
            else:
                announce(record.getMessage())

    log, handler = logging.getLogger("gasjax"), Handler()
    log.setLevel(logging.INFO)
    with _progress() as announce:
        log.addHandler(handler)
        try:
            from gasjax.solver.runtime.cache import enable_cache

            enable_cache()
            yield
        finally:
            log.removeHandler(handler)


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """A function that shows what is going on, if there is a terminal to show it."""
    if not sys.stderr.isatty():
        yield lambda text: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    progress = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = progress.add_task("starting; a first run compiles the solver")
    with progress:
        yield lambda text: progress.update(task, description=text)
