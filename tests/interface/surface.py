"""The public interface, which is what the manual shows, as a set of lines.

`python -m tests.interface.surface` adds the new ones to those that are released.
"""

import inspect
import json
import re
from pathlib import Path

import typer

import gasjax
from gasjax.cli.commands import app
from gasjax.formats import json_schema
from gasjax.network.frames import FRAME_KEYS
from gasjax.report.describe import facts

RELEASED = Path(__file__).parent / "released.json"
STORED = Path(__file__).parent / "stored"
ROOT = Path(__file__).parents[2]
_COMMANDS = {"quantify": "uq", "Study": "uq", "Sweep": "sweep", "Optimum": "optimize"}
_COMMANDS |= {"Simulation": "simulate", "Settlement": "settle", "Solution": "Simulator"}
_BY_ID = {"nodes", "edges", "violation", "power_violation", "sobol", "controls", "uncertain"}
_BY_ID |= {"sobol_error"}


def _pages():
    """For each page for users, the words in its code. `--a-b` counts as `a_b`."""
    for page in {ROOT / "README.md", *ROOT.glob("docs/*.md")} - {ROOT / "docs" / "architecture.md"}:
        code = " ".join(re.findall(r"```.*?```|`[^`\n]+`", page.read_text("utf-8"), re.DOTALL))
        flags = (flag.replace("-", "_") for flag in re.findall(r"--([\w-]+)", code))
        yield {*re.findall(r"\w+", code), *re.findall(r"\w+\(", code), *flags}


def _arguments(name, function, shown):
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        place = f" at {position}" if one.kind is one.POSITIONAL_OR_KEYWORD else ""
        if one.default is one.empty:
            yield from [f"{name}({one.name}{place})"] * (one.name != "self")
        elif one.name in shown:
            yield f"{name}({one.name}{place} is optional)"


def _members(name, kind, shown):
    """But for the keys of a case's tables, which the lines of the case file hold."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("gasjax")]
    names = {key for base in own for key in (*vars(base), *inspect.get_annotations(base))}
    for member in (names & shown) - set(getattr(kind, "model_fields", ())):
        yield f"{name}.{member}"
        if inspect.isfunction(value := inspect.getattr_static(kind, member, None)):
            yield from _arguments(f"{name}.{member}", value, shown)
    for member in names & {"__init__", "__call__"} if f"{kind.__name__}(" in shown else ():
        if not hasattr(kind, "model_fields"):
            yield from _arguments(f"{name}.{member}", getattr(kind, member), shown)


def _keys(name, content, by_id=False):
    if isinstance(content, list):
        for entry in content:
            yield from _keys(f"{name}[]", entry)
    elif isinstance(content, dict):
        for key, value in content.items():
            path = f"{name}.{'*' if by_id else key}"
            yield path
            yield from _keys(path, value, key in _BY_ID)


def lines():
    pages = list(_pages())
    for module in (gasjax, gasjax.plot, gasjax.stochastic):
        for member in module.__all__:
            # Its members and options count on the pages that name it, or its command.
            names = {member, _COMMANDS.get(member)}
            if not (shown := set().union(*(words for words in pages if words & names))):
                continue
            name, value = f"{module.__name__}.{member}", getattr(module, member)
            yield name
            if inspect.isclass(value):
                yield from _members(name, value, shown)
            elif inspect.isfunction(value):
                yield from _arguments(name, value, shown)
    yield from (f"gasjax.Case({key})" for key in FRAME_KEYS)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"gasjax {name} {flag}" for one in command.params for flag in one.opts)
    schema = json_schema()
    for name, table in {"top": schema, **schema["definitions"]}.items():
        yield from (f"case file: {name}.{key}" for key in table["properties"])
    for path in sorted(STORED.glob("*.nc")):
        result = gasjax.load_result(path)
        yield from _keys(f"json: {result.dataset.attrs['verb']}", result.to_dict())
    yield from _keys("json: check", facts(gasjax.load("gaslib11")))


if __name__ == "__main__":
    before = json.loads(RELEASED.read_text("utf-8")) if RELEASED.exists() else []
    RELEASED.write_text(json.dumps(sorted({*before, *lines()}), indent=0) + "\n", "utf-8")
