"""Case files, other tools' files, and the built-in examples."""

from gasjax.formats.case.editor import rewrite
from gasjax.formats.case.json_schema import json_schema
from gasjax.formats.case.reader import EXAMPLES, example_text, load, loads
from gasjax.formats.case.writer import dumps, save

__all__ = ["EXAMPLES", "dumps", "example_text", "json_schema", "load", "loads", "rewrite", "save"]
