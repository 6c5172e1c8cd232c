"""The command line. Nothing here imports JAX before a command needs it."""

import atexit
import gc

from gasjax.cli.commands import app
from gasjax.cli.process import run

__all__ = ["main"]


def main() -> None:
    # Importing and tracing make millions of objects and hardly any garbage.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    run(app)
