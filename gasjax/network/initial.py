"""How a run begins: at rest, as it ends, or where a saved one ended."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np

from gasjax.deferred import xr
from gasjax.errors import InputError
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.units import BAR
from gasjax.schema.values import MAX_PRESSURE, Quantity

NAMED = ("steady", "periodic")
_CHOICES = 'give "steady", "periodic", or a simulation that was saved as .nc'
TEMPERATURE_KEY = ""  # which is no name of a gas

Profiles = tuple[tuple[str, tuple[float, ...]], ...]  # by id, at equal distances from end to end


class Saved(NamedTuple):
    """The last state of a simulation, in SI. It is part of the case, which so needs no file."""

    source: str
    nodes: tuple[tuple[str, float], ...]  # pressures
    pressures: Profiles  # inside the pipes; none if the simulation did not save them
    flows: Profiles  # of all edges
    # By the name of a gas, or `TEMPERATURE_KEY`: its value at each node, and its mean in each cell.
    carried: tuple[tuple[str, tuple[Profiles, Profiles]], ...] = ()

    def __repr__(self) -> str:
        return f"<the last state of {self.source}>"


class Start(Quantity):
    """One of `NAMED`, the path of a saved simulation, a `Simulation`, or a written state."""

    def read(self, value: Any, in_file: bool) -> Any:
        if isinstance(value, Saved) or (isinstance(value, str) and value in NAMED):
            return value
        if isinstance(value, Mapping):
            return _from_table(value)
        if hasattr(value, "dataset"):
            return _from_dataset(value.dataset, "a simulation")
        if not isinstance(value, str | os.PathLike) or Path(value).suffix.lower() != ".nc":
            hint = suggestion(value, NAMED) if isinstance(value, str) else ""
            raise InputError(f"{quoted(value)} is no way to start{hint or '; ' + _CHOICES}")
        try:
            with xr.open_dataset(Path(value), engine="h5netcdf", decode_timedelta=False) as dataset:
                return _from_dataset(dataset, Path(value).name)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, RuntimeError):
            reason = "is not a whole NetCDF file" if Path(value).exists() else "does not exist"
            raise InputError(f"{value} {reason}; save one with gasjax simulate --out") from None

    def write(self, value: Any) -> Any:
        if isinstance(value, str):
            return value
        tables = {name: dict(getattr(value, name)) for name in ("nodes", "pressures", "flows")}
        if value.carried:
            tables["carried"] = {
                name: {"nodes": dict(nodes), "pipes": dict(pipes)}
                for name, (nodes, pipes) in value.carried
            }
        return {"source": value.source} | tables

    def schema(self) -> dict[str, Any]:
        return {"type": ["string", "object"], "examples": [*NAMED, "yesterday.nc"]}


Initial = Annotated[str | Saved, Start()]


def _from_dataset(data: Any, source: str) -> Saved:
    if (verb := data.attrs.get("verb")) != "simulate":
        what = f"a result of {verb}" if verb else "no result of gasjax"
        raise InputError(f"{source} is {what}, with no state to start from; give one of simulate")
    last = data.isel(time=-1)
    nodes = zip(last["node"].values.tolist(), (BAR * last["pressure"].values).tolist(), strict=True)
    ends = zip(last["flow"].values.tolist(), last["outflow"].values.tolist(), strict=True)
    flows: dict[str, tuple[float, ...]] = dict(zip(last["edge"].values.tolist(), ends, strict=True))
    pressures: dict[str, tuple[float, ...]] = {}
    if "final_pressure" in last:
        pipes, cuts = last["pipe"].values.tolist(), np.cumsum(last["cells"].values + 1)
        for found, name, size in ((pressures, "pressure", BAR), (flows, "flow", 1.0)):
            parts = np.split(size * last[f"final_{name}"].values, cuts)
            found |= {id: tuple(part.tolist()) for id, part in zip(pipes, parts, strict=False)}
    return Saved(
        source, tuple(nodes), tuple(pressures.items()), tuple(flows.items()), _carried(last)
    )


def _carried(last: Any) -> tuple[tuple[str, tuple[Profiles, Profiles]], ...]:
    fields = {}
    if "final_share" in last:
        fields = {
            str(name): (last["share"].sel(gas=name), last["final_share"].sel(gas=name))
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
        saved = Saved(
            str(table["source"]), nodes, profiles("pressures"), profiles("flows"), carried
        )
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(f"this is no state as gasjax writes it; {_CHOICES}") from None
    levels = [*dict(nodes).values(), *(p for _, own in saved.pressures for p in own)]
    if not (
        all(0 < pressure < MAX_PRESSURE for pressure in levels)
        and all(len(own) > 1 for _, own in (*saved.pressures, *saved.flows))
        and all(abs(flow) < 1e7 for _, own in saved.flows for flow in own)
        and all(
            own and all(-1e-6 <= value <= (1 + 1e-6 if name else 2e3) for value in own)
            for name, parts in carried
            for _, own in (*parts[0], *parts[1])
        )
    ):
        raise InputError(f"this state has impossible values; {_CHOICES}")
    return saved


def start_faults(saved: Saved, nodes: Mapping[str, Any]) -> Iterator[str]:
    known = dict(saved.nodes)
    if missing := [id for id in nodes if id not in known]:
        yield (
            f"initial: {saved.source} has no pressure for {listed(missing)}; start from a "
            "simulation of this network"
        )


def start_notes(saved: Saved, pipes: Mapping[str, Any]) -> Iterator[str]:
    known = dict(saved.pressures)
    if missing := [id for id in pipes if id not in known]:
        which = f"of {listed(missing)}" if known else "of its pipes"
        yield (
            f"{saved.source} does not hold the inside {which}, so that follows from the values "
            "at their ends, and the linepack may differ a little; simulate it again to save all"
        )
