"""How a run begins: at rest, as it ends, or where a saved one ended."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from gasjax.errors import InputError
from gasjax.network.spread import Spread
from gasjax.schema.faults import quoted, suggestion
from gasjax.schema.netcdf import open_netcdf
from gasjax.schema.stamps import read_stamp, spelled, zone_named
from gasjax.schema.units import BAR
from gasjax.schema.values import MAX_PRESSURE, Quantity

NAMED = ("steady", "periodic")
_CHOICES = 'give "steady", "periodic", or a simulation or an estimate that was saved as .nc'
TEMPERATURE_KEY = ""  # which is no name of a gas

Profiles = tuple[tuple[str, tuple[float, ...]], ...]  # by id, at equal distances from end to end


@dataclass(frozen=True)
class Saved:
    """The last state of a simulation, in SI. It is part of the case, which so needs no file."""

    source: str = field(compare=False)
    nodes: tuple[tuple[str, float], ...]  # pressures
    pressures: Profiles  # inside the pipes
    flows: Profiles  # of all edges
    # By the name of a gas, or `TEMPERATURE_KEY`: its value at each node, and its mean in each cell.
    carried: tuple[tuple[str, tuple[Profiles, Profiles]], ...] = ()
    # When it holds, if its run had dates: at the end, and in a period at the start too.
    times: tuple[datetime, ...] = ()
    # By name: 1 if it is active, its action's share, how long its next condition has lasted [s],
    # and perhaps how fast the pressure falls there [Pa/s]
    rules: Profiles = ()
    path: Path | None = field(default=None, compare=False)  # that it was read from
    spread: Spread | None = None  # if it is an estimate's

    def __repr__(self) -> str:
        return f"<the last state of {self.source}>"


def is_saved(initial: object) -> bool:
    """Whether this value of `initial` stands for a saved state."""
    return initial is not None and not (isinstance(initial, str) and initial in NAMED)


def with_offset(stamp: datetime, zone: str | None) -> datetime:
    """With its offset from UTC, if it states one or has a zone."""
    if not zone:
        return stamp
    placed = stamp if stamp.tzinfo else stamp.replace(tzinfo=zone_named(zone))
    return datetime.fromisoformat(placed.astimezone(UTC).astimezone(zone_named(zone)).isoformat())


class Start(Quantity):
    """One of `NAMED`, the path of a saved simulation, a `Simulation`, or a written state."""

    def read(self, value: Any, in_file: bool) -> Any:
        if isinstance(value, Saved) or (isinstance(value, str) and value in NAMED):
            return value
        if isinstance(value, Mapping):
            return _from_table(value)
        if hasattr(value, "dataset"):
            return _from_dataset(
                value.dataset, f"the {type(value).__name__.lower()}", vars(value.case)
            )
        if not isinstance(value, str | os.PathLike) or Path(value).suffix.lower() != ".nc":
            hint = suggestion(value, NAMED) if isinstance(value, str) else ""
            raise InputError(f"{quoted(value)} is no way to start{hint or '; ' + _CHOICES}")
        with open_netcdf(Path(value)) as dataset:
            # The keys that date a run stand before the first empty line of its case.
            text = dataset["case"].item() if "case" in dataset else ""
            return _from_dataset(dataset, Path(value).name, tomllib.loads(text.split("\n\n")[0]))

    def write(self, value: Any) -> Any:
        if isinstance(value, str):
            return value
        tables = {name: dict(getattr(value, name)) for name in ("nodes", "pressures", "flows")}
        if value.carried:
            tables["carried"] = {
                name: {"nodes": dict(nodes), "pipes": dict(pipes)}
                for name, (nodes, pipes) in value.carried
            }
        if value.rules:
            tables["rules"] = dict(value.rules)
        if value.spread:
            tables["spread"] = value.spread.written
        times = {"times": list(map(spelled, value.times))} if value.times else {}
        return {"source": value.source} | times | tables

    def schema(self) -> dict[str, Any]:
        return {"type": ["string", "object"], "examples": [*NAMED, "yesterday.nc"]}


Initial = Annotated[str | Saved, Start()]


def _from_dataset(data: Any, source: str, case: Mapping[str, Any]) -> Saved:
    if (verb := data.attrs.get("verb")) not in ("simulate", "estimate", "leaks"):
        what = f"a result of {verb}" if verb else "no result of gasjax"
        raise InputError(
            f"{source} is {what}, with no state to start from; give one of simulate or of estimate"
        )
    if not _is_whole(data):
        raise InputError(
            f"{source} is only a part of a simulation, and the inside of the pipes is saved for "
            "its end alone; to start from an earlier time, simulate with that as the horizon"
        )
    if "final_pressure" not in data:
        raise InputError(
            f"{source} does not hold the inside of its pipes; save it anew, in Python with "
            'gasjax.simulate(gasjax.load_result(path).case).save("new.nc")'
        )
    last = data.isel(time=-1)
    nodes = zip(last["node"].values.tolist(), (BAR * last["pressure"].values).tolist(), strict=True)
    ends = zip(last["flow"].values.tolist(), last["outflow"].values.tolist(), strict=True)
    flows: dict[str, tuple[float, ...]] = dict(zip(last["edge"].values.tolist(), ends, strict=True))
    pressures: dict[str, tuple[float, ...]] = {}
    pipes, cuts = last["pipe"].values.tolist(), np.cumsum(last["cells"].values + 1)
    for found, name, size in ((pressures, "pressure", BAR), (flows, "flow", 1.0)):
        parts = np.split(size * last[f"final_{name}"].values, cuts)
        found |= {id: tuple(part.tolist()) for id, part in zip(pipes, parts, strict=False)}
    state = tuple(nodes), tuple(pressures.items()), tuple(flows.items()), _carried(last)
    file = data.encoding.get("source")
    times = _times(case, float(last["time"]))
    spread = Spread.of_dataset(data) if "spread" in data else None
    saved = Saved(source, *state, times, _rules(last), file and Path(file), spread)
    return _checked(saved)


def _is_whole(data: Any) -> bool:
    """Whether it still has its last time and all its pipes, though xarray can cut it anywhere."""
    needed = {"time", "window_end", "cells", "pressure", "flow", "outflow"}
    if not (needed <= data.variables.keys() and {"node", "edge", "pipe"} <= data.sizes.keys()):
        return False
    if not (data.sizes.get("time") and data.sizes.get("window")):
        return False
    points = int((data["cells"] + 1).sum())
    return data["time"][-1] == data["window_end"][-1] and data.sizes.get("point", points) == points


def _times(case: Mapping[str, Any], horizon: float) -> tuple[datetime, ...]:
    if not case.get("start"):
        return ()
    start = with_offset(read_stamp(case["start"]), zone := case.get("timezone"))
    end = with_offset(start + timedelta(seconds=horizon), zone)
    return (end, start) if case.get("initial") == "periodic" else (end,)


def _rules(last: Any) -> Profiles:
    if "rule" not in last.sizes:
        return ()
    columns = (last[f"rule_{name}"].values.tolist() for name in ("active", "share", "lasted"))
    falls = [(BAR * last["rule_fall"].values).tolist()] if "rule_fall" in last else []
    rows = (tuple(map(float, own)) for own in zip(*columns, *falls, strict=True))
    return tuple(zip(last["rule"].values.tolist(), rows, strict=True))


def _carried(last: Any) -> tuple[tuple[str, tuple[Profiles, Profiles]], ...]:
    fields = {}
    if "final_share" in last:
        fields = {
            str(name): (last["share"].sel(gas=name).clip(0, 1), last["final_share"].sel(gas=name))
            for name in last["gas"].values
        }
    if "final_temperature" in last:
        fields[TEMPERATURE_KEY] = last["temperature"], last["final_temperature"]

    def by_id(dimension: str, parts: Any) -> Profiles:
        own = zip(last[dimension].values.tolist(), parts, strict=False)
        return tuple((id, tuple(part.tolist())) for id, part in own)

    cuts = np.cumsum(last["cells"].values)
    return tuple(
        (name, (by_id("node", nodes.values[:, None]), by_id("pipe", np.split(cells.values, cuts))))
        for name, (nodes, cells) in fields.items()
    )


def _from_table(table: Mapping[str, Any]) -> Saved:
    def profiles(name: str, table: Mapping[str, Any] = table) -> Profiles:
        return tuple((str(id), tuple(map(float, own))) for id, own in table[name].items())

    try:
        nodes = tuple((str(id), float(value)) for id, value in table["nodes"].items())
        carried = tuple(
            (str(name), (profiles("nodes", own), profiles("pipes", own)))
            for name, own in table.get("carried", {}).items()
        )
        times = tuple(map(read_stamp, table.get("times", ())))
        state = nodes, profiles("pressures"), profiles("flows"), carried
        rules = profiles("rules") if "rules" in table else ()
        spread = Spread.read(table["spread"]) if "spread" in table else None
        saved = Saved(str(table["source"]), *state, times, rules, spread=spread)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(f"this is no state as gasjax writes it; {_CHOICES}") from None
    return _checked(saved)


def _checked(saved: Saved) -> Saved:
    levels = [*dict(saved.nodes).values(), *(p for _, own in saved.pressures for p in own)]
    if not (
        all(0 < pressure < MAX_PRESSURE for pressure in levels)
        and all(len(own) > 1 for _, own in (*saved.pressures, *saved.flows))
        and all(
            len(own) in (3, 4) and own[0] in (0, 1) and 0 <= own[1] <= 1 and own[2] >= 0
            for _, own in saved.rules
        )
        and (not saved.spread or saved.spread.is_finite())
        and all(abs(flow) < 1e7 for _, own in saved.flows for flow in own)
        and all(
            own and all(-1e-6 <= value <= (1 + 1e-6 if name else 2e3) for value in own)
            for name, parts in saved.carried
            for _, own in (*parts[0], *parts[1])
        )
    ):
        raise InputError(f"this state has impossible values; {_CHOICES}")
    return saved
