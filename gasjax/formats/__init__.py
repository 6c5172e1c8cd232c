"""Case files, other tools' files, and the built-in examples."""

from gasjax.formats.reader import EXAMPLES, example_text, load, loads
from gasjax.formats.writer import dumps, save

__all__ = ["EXAMPLES", "dumps", "example_text", "load", "loads", "save"]
