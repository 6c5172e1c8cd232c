"""The data of the page's map and charts, which `explorer.js` draws."""

import base64
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from gasjax.network.case import EDGE_TABLES, Case
from gasjax.network.display import SHARE, Display, Scale
from gasjax.network.limits import (
    HYDROGEN,
    KINDS,
    OBSERVABLES,
    POWER,
    QUALITIES,
    Observable,
    limits_of,
)
from gasjax.report.plots import layout
from gasjax.report.plots.style import clock_ticks
from gasjax.report.tables import place_of
from gasjax.report.views import View
from gasjax.results.outages import Outages
from gasjax.results.result import Result
from gasjax.schema.clock import Clock, round_step
from gasjax.schema.series import Series, interpolated

_MOST_VALUES = 2_000_000  # in a page, which holds each in under three bytes
_FEWEST_TIMES, _MOST_TIMES = 49, 1500
_SLIDER_STEPS = 300  # at most
_LEVELS = 2**16 - 1  # of a number; the last stands for one that is not known
_PERCENT = Scale("%", 0.01, 1)


class Field(NamedTuple):
    """The histories of one quantity, in the units of a dataset."""

    label: str
    place: str  # what its columns are: "node", "edge" or "zone"
    scale: Scale
    values: pd.DataFrame
    band: tuple[pd.DataFrame, pd.DataFrame] | None = None


def payload(result: Result, seen: View | None) -> dict[str, Any]:
    """Places go by their numbers in the case, and numbers are in the units that are shown."""
    case, shown = result.case, Display(result.case)
    days = list(_days_of_failures(result, shown)) if isinstance(result, Outages) else []
    days = days or [("", dict(_fields(seen)) if seen else {})]
    series = sum(_series_in(field) for field in days[0][1].values())
    days = days[: max(_MOST_VALUES // max(series * 2 * _FEWEST_TIMES, 1), 2)]
    most = int(np.clip(_MOST_VALUES // max(series * len(days), 1), _FEWEST_TIMES, _MOST_TIMES))
    ids = {"node": list(case.nodes), "edge": list(case.edges), "zone": list(case.zones)}
    numbers = {place: {id: k for k, id in enumerate(own)} for place, own in ids.items()}
    first = _first_view(result, seen, len(days))
    frames = _frames(shown.clock, [first["time"], *(seen.limits["time_s"][:20] if seen else ())])
    return {
        **_network(case, numbers["edge"]),
        "frames": frames.round(3).tolist(),
        "clock": [shown.clock.text(time) for time in frames],
        "ticks": clock_ticks(shown.clock, 6) if case.horizon else [],
        "bandName": seen.band_name.replace(" %", "\xa0%") if seen else "",
        "limits": list(_limits(case, shown, numbers)),
        "days": [
            {"name": name, "fields": {k: _written(f, numbers, most) for k, f in fields.items()}}
            for name, fields in days
        ],
        "profiles": _profiles(seen, numbers["edge"]) if seen else None,
        "first": first,
    }


def _frames(clock: Clock, worst: list[float]) -> Float[np.ndarray, " frame"]:
    """The slider's times: round ones, and those at which limits are at their `worst`."""
    step = round_step(clock.horizon / _SLIDER_STEPS)
    known = (time for time in worst if 0 < time < clock.horizon)
    return np.unique(np.round([0.0, *clock.round_times(step), *known, clock.horizon], 3))


def _fields(seen: View) -> Iterator[tuple[str, Field]]:
    """The lines are those of the mean day. Without one, they are the means."""
    shown = seen.shown
    for of in OBSERVABLES.values():
        values = seen.of_day(of.name)
        values = seen.histories[of] if values.empty else values
        if not values.dropna().empty and (of not in (POWER, *QUALITIES) or _varies(of, values)):
            has_band = seen.random and not seen.histories[of].empty
            yield (
                of.name,
                _of(of, shown, values)._replace(band=seen.bands(of) if has_band else None),
            )
    if seen.random and seen.limits["probability"].any():
        for place, own in seen.limits.groupby(
            seen.limits["kind"].map(lambda kind: place_of(KINDS[kind].quantity))
        ):
            risks = seen.risk[own.index].T.groupby(own["id"]).max().T
            yield f"risk of {place}", Field("risk of breaking a limit", place, _PERCENT, risks)
    if seen.day is None:
        return
    yield "flow", Field("flow", "edge", shown.flow, seen.of_day("flow"))
    if not seen.supplies.empty:
        yield "supply", Field("supply", "node", shown.flow, seen.supplies)
    hydrogen = seen.of_day(HYDROGEN.name)
    for gas in list(seen.case.gases)[1:] if "share" in seen.day else ():
        shares = seen.of_day("share", gas=gas)
        if hydrogen.empty or not np.allclose(shares, hydrogen):
            yield f"share of {gas}", Field(f"share of {gas}", "node", SHARE, shares)


def _days_of_failures(result: Outages, shown: Display) -> Iterator[tuple[str, dict[str, Field]]]:
    if (days := result.days) is None:
        return
    table = result.table
    names = ["no failure", *(f"without {row.id} ({row.kind})" for row in table.itertuples())]
    for number, name in zip(range(days.sizes["failure"]), names, strict=False):
        own = {key: days[key][number].to_pandas() for key in days.data_vars}
        fields = {
            k: _of(OBSERVABLES[k], shown, v) for k, v in own.items() if k in OBSERVABLES and v.size
        }
        yield (
            name.replace("control_valve)", "control valve)"),
            fields | {"flow": Field("flow", "edge", shown.flow, own["flow"])},
        )


def _of(quantity: Observable, shown: Display, values: pd.DataFrame) -> Field:
    return Field(quantity.meaning, place_of(quantity), shown.of(quantity), values)


def _varies(of: Observable, values: pd.DataFrame) -> bool:
    own = values.to_numpy()
    return bool(own.any() if of == POWER else np.ptp(own) > 1e-6 * own.max() + 1e-9)


def _series_in(field: Field) -> int:
    return field.values.shape[1] + (2 * field.band[0].shape[1] if field.band else 0)


def _written(field: Field, numbers: dict[str, dict[str, int]], most: int) -> dict[str, Any]:
    def packed(values: pd.DataFrame) -> dict[str, Any]:
        places = [numbers[field.place][id] for id in values]
        shown = field.scale(values.to_numpy(float), list(values))
        return {"places": places, **_packed(values.index.to_numpy(), shown, most)}

    return {
        "label": field.label,
        "unit": field.scale.unit,
        "decimals": field.scale.decimals,
        "place": field.place,
        "values": packed(field.values),
        "band": field.band and list(map(packed, field.band)),
    }


def _packed(
    times: Float[np.ndarray, " time"], values: Float[np.ndarray, "time series"], most: int
) -> dict[str, Any]:
    """At no more than so many times, and each series in levels from its least to its greatest."""
    if len(times) > most:
        even = np.linspace(0, times[-1], most)
        times, values = even, interpolated(even, times, values, np.arange(values.shape[1]))
    known = np.isfinite(values)
    low = np.where(known.any(axis=0), values.min(axis=0, where=known, initial=np.inf), 0.0)
    step = (values - low).max(axis=0, where=known, initial=0.0) / (_LEVELS - 1)
    levels = np.where(known, np.round((values - low) / np.where(step > 0, step, 1.0)), _LEVELS)
    arrays = {"low": low.astype("<f4"), "step": step.astype("<f4"), "levels": levels.astype("<u2")}
    encoded = {name: base64.b64encode(one.tobytes()).decode() for name, one in arrays.items()}
    return {"times": times.round(3).tolist(), **encoded}


def _network(case: Case, edge_numbers: dict[str, int]) -> dict[str, Any]:
    z, ends = layout.positions(case), layout.ends_of(case)
    bends = {edge: path[1:-1] for edge, path in enumerate(layout.paths(case, z)) if len(path) > 2}
    every = np.concatenate([z, *bends.values()])
    corner = complex(every.real.min(), every.imag.min())
    size = max(np.ptp(every.real), np.ptp(every.imag)) or 1.0
    z, bends = (z - corner) / size, {edge: (own - corner) / size for edge, own in bends.items()}
    kinds = {id: t[:-1].replace("_", " ") for t in EDGE_TABLES for id in getattr(case, t)}
    return {
        "node": {
            "ids": list(case.nodes),
            "x": z.real.round(6).tolist(),
            "y": z.imag.round(6).tolist(),
            "kinds": [layout.role_of(node) for node in case.nodes.values()],
        },
        "edge": {
            "ids": list(case.edges),
            "from": ends[:, 0].tolist(),
            "to": ends[:, 1].tolist(),
            "kinds": [kinds[id] for id in case.edges],
            "bends": {
                edge: [own.real.round(6).tolist(), own.imag.round(6).tolist()]
                for edge, own in bends.items()
            },
            "lengths": [round(getattr(edge, "length", 0.0), 1) for edge in case.edges.values()],
        },
        "zone": {
            "ids": list(case.zones),
            "kinds": ["zone"] * len(case.zones),
            "edges": [[edge_numbers[id] for id in zone.pipes] for zone in case.zones.values()],
        },
    }


def _limits(case: Case, shown: Display, numbers: dict[str, dict[str, int]]) -> Iterator[dict]:
    for limit in limits_of(case):
        quantity, course = limit.quantity, limit.course or Series([0.0], [limit.value])
        times, scale = np.union1d(course.times, case.horizon), shown.of(quantity)
        values = course.at(times) / quantity.size
        ends = (scale.rounded(one, limit.id) for one in (values.min(), values.max()))
        yield {
            "field": quantity.name,
            "at": numbers[place_of(quantity)][limit.id],
            "sign": limit.sign,
            "times": times.tolist(),
            "values": np.asarray(scale(values, limit.id)).tolist(),
            "text": " to ".join(dict.fromkeys(ends)),
        }


def _profiles(seen: View, numbers: dict[str, int]) -> dict[str, Any] | None:
    """The pressures inside the pipes. A gauge pressure there refers to the air on the way."""
    if seen.day is None or "profile" not in seen.day:
        return None
    day, scale = seen.day, seen.shown.pressure
    ids = day["pipe"].values[day["profile_pipe"].values].tolist()
    pipes, values = [seen.case.pipes[id] for id in ids], day["profile"].values
    shares = day["profile_position"].values / [pipe.length for pipe in pipes]
    start, end = (scale(values, [getattr(one, key) for one in pipes]) for key in ("start", "end"))
    most = max(_MOST_VALUES // (5 * max(len(ids), 1)), 13)
    return {
        "places": [numbers[id] for id in ids],
        "shares": shares.round(4).tolist(),
        **_packed(day["profile_time"].values, start + shares * (end - start), most),
    }


def view_of_failure(result: Outages, row: Any) -> dict[str, Any]:
    """Its day, at the limit that breaks first or else comes nearest."""
    kind, id, time = row.violation_kind, row.violation_id, row.first_violation_s
    if not id and row.margin_id:
        kind, id, time = row.margin_kind, row.margin_id, row.margin_s
    found = {
        "place": place_of(KINDS[kind].quantity) if id else "node",
        "id": id or row.collapse_node,
    }
    return found | {"time": float(np.nan_to_num(time, nan=result.at_time)), "day": 1 + row.Index}


def _first_view(result: Result, seen: View | None, days: int) -> dict[str, Any]:
    """The worst limit, at its worst time."""
    lowest = seen.nodes.index[0] if seen and len(seen.nodes) else next(iter(result.case.nodes))
    found = {"place": "node", "id": lowest, "time": 0.0, "day": 0}
    if isinstance(result, Outages):
        worst = view_of_failure(result, next(result.table.itertuples()))
        found |= worst | {"id": worst["id"] or lowest, "day": min(days - 1, 1)}
    for limit in seen.limits.head(1).itertuples() if seen else ():
        found |= {
            "place": place_of(KINDS[limit.kind].quantity),
            "id": limit.id,
            "time": limit.time_s,
        }
    return found
