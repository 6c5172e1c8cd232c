"""The logger. Progress goes to it at level INFO, and warnings at level WARNING."""

import contextlib
import contextvars
import logging
from collections.abc import Iterator

log = logging.getLogger("gasjax")
_quiet = contextvars.ContextVar("quiet", default=False)
log.addFilter(lambda record: record.levelno < logging.WARNING or not _quiet.get())


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hold back the warnings of results that are only steps towards another."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def aside(message: str) -> None:
    """Progress of a task within another, whose own latest news still holds."""
    log.info(message, extra={"is_aside": True})
