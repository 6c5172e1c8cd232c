"""The wording of faults: where, what, and what to do instead."""

import difflib
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

from gasjax.errors import InputError
from gasjax.schema.sizes import MAX_FAULTS_SHOWN


def quoted(value: object) -> str:
    """A user's value, short and free of control characters."""
    try:
        text = value if isinstance(value, str) else repr(value)
    except ValueError:  # Python declines to print an integer of thousands of digits
        text = "a huge number"
    text = visible(text if len(text) <= 70 else text[:67] + "...")
    return f'"{text}"' if isinstance(value, str) else text


def visible(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shown_of(count: int, most: int) -> int:
    """How many of so many are shown. One more takes no more room than to say that there is one."""
    return count if count == most + 1 else most


def listed(names: Iterable[object], most: int = 4) -> str:
    """Name a few and count the rest."""
    names = list(names)
    most = shown_of(len(names), most)
    shown = [quoted(name) for name in names[:most]]
    if len(names) > most:
        shown.append(f"{len(names) - most} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def suggestion(word: object, choices: Iterable[str]) -> str:
    """'; did you mean "x"?', or nothing if no choice is close."""
    lower = {choice.lower(): choice for choice in islice(choices, 10_000)}
    close = difflib.get_close_matches(str(word)[:100].lower(), lower, n=1, cutoff=0.7)
    return f"; did you mean {quoted(lower[close[0]])}?" if close else ""


def place(table: str, key: object) -> str:
    """The path of a key, as TOML would spell it."""
    name = str(key)[:100]
    name = name if re.fullmatch(r"[\w-]+", name) else json.dumps(name)
    return f"{table}.{name}" if table else name


@contextmanager
def about(where: object | Callable[[], str]) -> Iterator[None]:
    """Put a place before any fault within. A function is asked for it only then."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where() if callable(where) else where}: {error}") from None


def explain(error: Any) -> str:
    """One of pydantic's error records, in the words of a case file."""
    context, given = error.get("ctx", {}), quoted(error["input"])
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "literal_error":
            choices = context["expected"].split("'")[1::2]
            hint = suggestion(error["input"], choices)
            return f"{given} is not one of {listed(choices, 10)}{hint}"
        case "tuple_type":
            return f"expected a list in square brackets, not {given}"
        case "string_type" if isinstance(error["input"], list | tuple):
            return f"takes one name, not the list {given}; repeat the whole entry for each"
        case "string_type":
            return f"expected text in quotes, not {given}"
        case "missing" | "too_long":
            return f"{given} has too {'few' if error['type'] == 'missing' else 'many'} entries"
    return f"{error['msg'].replace('Input should', 'must')}, not {given}"


def refuse(faults: Sequence[str], source: object = None) -> None:
    """Raise one error that lists all the faults, if there are any."""
    faults = ["\n".join(map(visible, fault.split("\n"))) for fault in dict.fromkeys(faults)]
    if len(faults) == 1:
        raise InputError(f"{source}: {faults[0]}" if source else faults[0])
    if faults:
        lines = [f"{len(faults)} faults" + (f" in {source}:" if source else ":")]
        lines += [f"- {fault}" for fault in faults[:MAX_FAULTS_SHOWN]]
        if len(faults) > MAX_FAULTS_SHOWN:
            lines.append(f"- and {len(faults) - MAX_FAULTS_SHOWN} more")
        raise InputError("\n".join(lines))
