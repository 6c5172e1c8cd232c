"""Case files, other tools' files, and the built-in examples."""

from gasjax.formats.editor import rewrite
from gasjax.formats.reader import EXAMPLES, example_text, load, loads
from gasjax.formats.schema import json_schema
from gasjax.formats.writer import dumps, save

__all__ = ["EXAMPLES", "dumps", "example_text", "json_schema", "load", "loads", "rewrite", "save"]
