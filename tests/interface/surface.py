"""The public interface as a set of lines. `python -m tests.interface.surface` releases new ones."""

import dataclasses
import inspect
import json
from pathlib import Path

import typer

import gasjax
from gasjax.cli.commands import app
from gasjax.formats import json_schema
from gasjax.network.frames import FRAME_KEYS
from gasjax.report.describe import facts

RELEASED = Path(__file__).parent / "released.json"
STORED = Path(__file__).parent / "stored"
_BY_ID = {"nodes", "edges", "violation", "power_violation", "sobol", "controls", "uncertain"}


def _arguments(name, function):
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        place = f" at {position}" if one.kind is one.POSITIONAL_OR_KEYWORD else ""
        if not one.name.startswith("_") and one.name != "self":
            yield f"{name}({one.name}{place})"
            if one.default is not one.empty:
                yield f"{name}({one.name} is optional)"


def _members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("gasjax")]
    fields = (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    names = {*fields, *getattr(kind, "model_fields", ()), *(key for b in own for key in vars(b))}
    names |= {key for base in own for key in inspect.get_annotations(base)}
    for member in (one for one in names if not one.startswith("model_")):  # pydantic's
        value = inspect.getattr_static(kind, member, None)
        if not member.startswith("_"):
            yield f"{name}.{member}"
        if inspect.isfunction(value) and (member in ("__init__", "__call__") or member[0] != "_"):
            yield from _arguments(f"{name}.{member}", value)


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
    for module in (gasjax, gasjax.plot, gasjax.stochastic):
        for member in module.__all__:
            name, value = f"{module.__name__}.{member}", getattr(module, member)
            yield name
            if inspect.isclass(value):
                yield from _members(name, value)
            elif inspect.isfunction(value):
                yield from _arguments(name, value)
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
