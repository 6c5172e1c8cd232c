"""From a case file, and the files that it names, to a checked case."""

import os
import re
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.case.counts import check_counts
from gasjax.formats.case.gaslib_gas import (
    ALIKE,
    Properties,
    density_keys,
    deviation,
    gas_keys,
    mixture,
)
from gasjax.formats.files import (
    GUESSED_ENCODING,
    PathLike,
    check_nesting,
    locate,
    plain_text,
    read_text,
    too_deep,
)
from gasjax.formats.sheets.columns import read_sheets
from gasjax.network.case import Case, Origin, with_origin
from gasjax.network.gas import CRITICAL_POINT, IDENTITY
from gasjax.schema.faults import listed, place, quoted, refuse, suggestion
from gasjax.schema.merge import merge
from gasjax.schema.sizes import MAX_FILE_BYTES, MAX_NESTING
from gasjax.schema.table import Reading, Table, keys_of, names_of, read

FORMAT = 1
EXAMPLES = ("gaslib11", "gaslib40", "gaslib11_optimize", "valley", "blend", "metered")
_OTHER_TOOLS = (".net", ".scn", ".json", ".m")
_ENDS = "from", "to", "start", "end"  # of an edge, as it is written and once it is merged
_MOST_BASES = 16  # of a variant of a variant
_SHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?m)(?:^\[*+|[{{,])[ \t]*+(?:{_KEY_PART}\.[ \t]*+){{{MAX_NESTING}}}")


def load(source: PathLike) -> Case:
    """Read and check a case file, or one of the built-in examples by name.

    Raises InputError with all the faults that were found.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path or one of {listed(EXAMPLES)}, not {quoted(source)}")
    return _build(_opened(os.fspath(source), Path(source)))


def _opened(name: str, path: Path) -> Origin:
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        if name in EXAMPLES:
            return Origin(name, example_text(name), Path.cwd())
        if path.name == name and not path.suffix and not os.path.lexists(path):
            hint = suggestion(name, EXAMPLES) or f"; the examples are {listed(EXAMPLES)}"
            raise InputError(f"{quoted(name)} is neither a file nor a built-in example{hint}")
    elif path.suffix.lower() in _OTHER_TOOLS:
        raise InputError(
            f"{name}: is not a case file; make one with: gasjax init {name} -o case.toml"
        )
    elif path.suffix.lower() in _SHEETS:
        raise InputError(
            f'{name}: is a sheet, not a case file; name it in one, under [[csv]] as file = "..."'
        )
    notes: list[str] = []
    return Origin(name, read_text(path, notes=notes), path.absolute().parent, tuple(notes))


def loads(text: str, *, folder: PathLike = ".") -> Case:
    """Read and check the text of a case file, whose relative paths start at `folder`."""
    if len(text) > MAX_FILE_BYTES:
        raise InputError(
            f"the case is larger than the {MAX_FILE_BYTES >> 20} MiB that gasjax reads"
        )
    return _build(Origin("the case", plain_text(text), Path(folder).absolute()))


def example_text(name: str) -> str:
    """The case file of a built-in example."""
    if name not in EXAMPLES:
        raise InputError(f"{quoted(name)} is not an example; choose from {listed(EXAMPLES)}")
    return files("gasjax.formats").joinpath("examples", f"{name}.toml").read_text(encoding="utf-8")


def _build(origin: Origin) -> Case:
    reading = Reading(in_file=True)
    tables, origin = _tables(origin, reading, _MOST_BASES)
    case, notes = read(Case, tables, "", reading), reading.notes
    if reading.faults:  # a wrong guess may be their cause
        guesses = (note for note in notes if note.endswith(GUESSED_ENCODING))
        reading.faults += (f"{note}; if letters look wrong, save it as UTF-8" for note in guesses)
    refuse(reading.faults, origin.name)
    return with_origin(case, replace(origin, notes=tuple(dict.fromkeys(notes))))


def _tables(origin: Origin, reading: Reading, bases: int) -> tuple[dict[str, Any], Origin]:
    """With all that the file names put in: its base, its network and its sheets."""
    name, folder, tables = origin.name, origin.folder, _parse(origin.text, origin.name)
    reading.notes += origin.notes
    _lift_strays(tables, reading)
    version = tables.pop("format", FORMAT if "base" in tables else None)
    if version is None:
        reading.fault("", f'"format" is missing; start the file with: format = {FORMAT}')
    elif type(version) is not int or version < FORMAT:
        reading.fault("format", f"expected {FORMAT}, without quotes, not {quoted(version)}")
    elif version > FORMAT:
        raise InputError(
            f"{name}: has format = {quoted(version)}, but this gasjax reads {FORMAT}; upgrade it"
        )
    try:
        if isinstance(initial := tables.get("initial"), str) and initial.lower().endswith(".nc"):
            tables["initial"] = locate(initial, folder)
        if "base" in tables:
            base, its_origin = _tables(_base_of(tables, folder, bases), reading, bases - 1)
            origin = replace(origin, base=its_origin)
            _inherit(tables, base)
        else:
            base = _from_gaslib(tables, folder, reading)
        ids = {*_mentioned_nodes(base), *_mentioned_nodes(tables)}
        read_sheets(tables, folder, ids, reading)
        return merge(Case, base, tables) if base else tables, origin
    except InputError as error:
        # Without the network, every entry that adds to it would seem to be at fault.
        faults, reading.faults = [*reading.faults, str(error)], []
        refuse(faults, name)
        raise


def _base_of(tables: dict[str, Any], folder: Path, bases: int) -> Origin:
    if not isinstance(name := tables.pop("base"), str):
        raise InputError(f"base: expected a path in quotes, not {quoted(name)}")
    if own := sorted(tables.keys() & {"network", "nomination", "network_limits"}):
        raise InputError(f"base: a variant has the network of its base; move {listed(own)} there")
    if not bases:
        raise InputError("base: the files name each other in a circle; let one stand alone")
    return _opened(name, locate(name, folder))


def _inherit(tables: dict[str, Any], base: dict[str, Any]) -> None:
    """A variant's sheets are read as its base's are. In a file, `false` removes something."""
    for key in base.keys() & {"start", "timezone"}:
        tables.setdefault(key, base[key])
    gas, own = base.get("gas"), tables.setdefault("gas", {})
    if isinstance(gas, dict) and isinstance(own, dict) and "energy_basis" in gas:
        own.setdefault("energy_basis", gas["energy_basis"])
    _remove_false(Case, tables)


def _remove_false(table: type[Table], given: dict[str, Any]) -> None:
    """An element, a table or a key, unless that is true or false itself."""
    for spelling, value in given.items():
        if not (key := keys_of(table).get(names_of(table).get(spelling, ""))):
            continue
        if value is False and not key.is_flag:
            given[spelling] = None
        elif key.table and isinstance(value, dict) and not key.container:
            _remove_false(key.table, value)
        elif key.table and isinstance(value, dict):
            value |= {id: None for id, entry in value.items() if entry is False}
            for entry in (entry for entry in value.values() if isinstance(entry, dict)):
                _remove_false(key.table, entry)


def _lift_strays(tables: dict[str, Any], reading: Reading) -> None:
    """A key of the top that is written after a [table] is part of that, as TOML has it."""
    tops = {name for name, key in keys_of(Case).items() if not key.table} | {"format", "base"}
    for name, value in list(tables.items()):
        if not ((key := keys_of(Case).get(name)) and key.table):
            continue
        own = set() if key.container is dict else names_of(key.table).keys()
        for entry in (
            one for one in (value if isinstance(value, list) else [value]) if isinstance(one, dict)
        ):
            for stray in sorted(tops.intersection(entry).difference(own)):
                if not isinstance(entry[stray], dict | bool):
                    problem = (
                        "this key belongs at the top of the file; move it before the first [table]"
                    )
                    reading.fault(place(name, stray), problem)
                    tables.setdefault(stray, entry.pop(stray))


def _parse(text: str, name: str) -> dict[str, Any]:
    if not text.strip():
        raise InputError(
            f"{name}: is empty; start from an example: gasjax init gaslib11 -o my.toml"
        )
    check_counts(text, name)
    # tomllib takes quadratic time over the parts of a dotted key.
    if _DEEP_KEY.search(text):
        raise too_deep(name)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise too_deep(name) from None
    except ValueError as error:
        raise InputError(f"{name}: is not valid TOML: {error}{_toml_hint(text, error)}") from None
    check_nesting(tables, name)
    return tables


def _toml_hint(text: str, error: ValueError) -> str:
    found = re.search(r"at line (\d+)", str(error))
    lines = text.rstrip("\n").split("\n")
    line = lines[min(int(found[1]), len(lines)) - 1 if found else -1].strip()
    hint = ""
    if re.search("overwrite|twice|Duplicate|redefine|immutable", str(error)):
        hint = "; this is a duplicate id or key, so rename or remove one"
    elif re.search(r"[^\S \t]|[\u200b\ufeff]", line):
        hint = "; replace the invisible character with a plain space"
    elif re.search("[“”„‘’]", line):
        hint = '; use straight quotes (")'
    elif re.search(r"[=\[,]\s*-?[\d.]+\s*[A-Za-z°]", line):
        hint = '; put a number and its unit in quotes, as in "70 bar"'
    elif "\\" in line:
        hint = "; write paths with / instead of \\"
    elif re.search(r"\b(True|False|TRUE|FALSE)\b", line):
        hint = "; write true and false in lower case"
    elif not line.partition("=")[0].isascii():
        hint = "; put an id with special characters in quotes"
    return f", in {quoted(line)}{hint}"


def _from_gaslib(tables: dict[str, Any], folder: Path, reading: Reading) -> dict[str, Any]:
    """The tables of the network and the nomination that the case names, which it adds to."""
    paths = {}
    for key in ("network", "nomination"):
        if (path := tables.pop(key, None)) is not None:
            if not isinstance(path, str):
                raise InputError(f"{key}: expected a path in quotes, not {quoted(path)}")
            paths[key] = locate(path, folder)
    limits = tables.pop("network_limits", False)
    if not isinstance(limits, bool):
        reading.fault("network_limits", f"expected true or false, not {quoted(limits)}")
    elif limits and "network" not in paths:
        reading.fault("network_limits", 'needs a "network" to take the limits from; add one')
    if not paths:
        return {}
    from gasjax.formats.case import gaslib_files

    base: dict[str, Any] = {"nodes": {}}
    if "network" in paths:
        network = gaslib_files.read_network(paths["network"])
        base |= network.tables
        reading.notes += network.notes
        for node, bounds in network.limits.items() if limits is True else ():
            base["nodes"][node] |= bounds
        if isinstance(gas := tables.get("gas", {}), dict):
            taken = _network_gas(network.gases, gas, "gases" in tables, reading)
            base["gas"] = taken | density_keys(taken)
    if "nomination" in paths:
        nomination = gaslib_files.read_nomination(paths["nomination"])
        reading.notes += nomination.notes
        known = {*base["nodes"], *_mentioned_nodes(tables)}
        if unknown := [node for node in nomination.flows if node not in known]:
            problem = f"unknown node {listed(unknown)}; is it meant for this network?"
            reading.fault("nomination", problem)
        for node, flow in nomination.flows.items():
            if node in known:
                base["nodes"].setdefault(node, {}).update(flow)
    return base


def _mentioned_nodes(tables: dict[str, Any]) -> Iterator[str]:
    for name, table in tables.items():
        for key, entry in table.items() if isinstance(table, dict) else ():
            if name == "nodes":
                yield key
            elif isinstance(entry, dict):
                yield from (str(entry[end]) for end in _ENDS if end in entry)


def _network_gas(
    sources: dict[str, Properties],
    stated: dict[str, Any],
    has_gases: bool,
    reading: Reading,
) -> dict[str, str]:
    mixed = mixture(sources, dict.fromkeys(sources, 1.0))
    gas = {key: value for key, value in gas_keys(mixed).items() if key not in stated}
    law, is_own = stated.get("compressibility", "real"), has_gases or "composition" in stated
    unwanted = set(IDENTITY if is_own else ())
    if law not in ("aga", "papay") and (is_own or law != "real"):
        unwanted |= set(CRITICAL_POINT)
    gas = {key: value for key, value in gas.items() if key not in unwanted}
    apart = [id for id, own in sources.items() if deviation(own, mixed) > ALIKE]
    if apart and "gas_constant" in gas:
        reading.fault(
            "network",
            f"the gas of {listed(apart)} is unlike the mean of its sources; describe theirs in "
            '[gases], as `gasjax init` does, or give [gas] the "gas_constant" to take for all',
        )
    if gas:
        taken = ", ".join(f"{key} = {value}" for key, value in gas.items())
        differ = len({tuple(own.items()) for own in sources.values()}) > 1
        mean = " (their mean, since they differ)" if differ else ""
        reading.notes.append(f"gas data from the network's sources{mean}: {taken}")
    return gas
