"""The command line. Nothing here imports JAX before a command needs it."""

from gasjax.cli.commands import app
from gasjax.cli.process import run

__all__ = ["main"]


def main() -> None:
    run(app)
