"""The spans of a simulation in which a station or a node was not free."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.deferred import pd, xr
from gasjax.grids.breaks import among, jump_times
from gasjax.network.case import Case, holes_of
from gasjax.network.outages import expecting
from gasjax.physics.regimes import Regime

_TRICKLE = 1e-9  # [kg/s]
_NAMES = {
    one.value: one.name.lower() for one in Regime if one not in (Regime.SET_POINT, Regime.OPEN)
}


def events_of(case: Case, data: xr.Dataset) -> pd.DataFrame:
    times, rows, case = data["time"].values, [], expecting(case, data["at"].values)
    # What holds in the step after a jump of the data has held since that jump.
    jumps = among(times, jump_times(case)) if "regime" in data else ()
    for id, states, names in _histories(case, data):
        if case.initial != "steady":  # time 0 belongs to the day before
            states = np.append(states[1:2], states[1:]) if len(states) > 1 else states
        firsts = np.flatnonzero(np.diff(states, prepend=-1))
        for first, last in zip(firsts, np.append(firsts[1:], len(times)) - 1, strict=True):
            if name := names.get(states[first]):
                rows.append(
                    (id, name, times[first - bool(first and jumps[first - 1])], times[last])
                )
    for rule in case.rules:
        own = (data[f"rule_{name}"].sel(rule=rule.name).values for name in ("active", "since"))
        rows += [(rule.name, "active", begin, end) for begin, end in active_spans(times, *own)]
    table = pd.DataFrame(rows, columns=["id", "regime", "from_s", "to_s"])
    return table.sort_values("from_s", kind="stable", ignore_index=True)


def active_spans(
    times: Float[np.ndarray, " time"],
    active: Bool[np.ndarray, " time"],
    since: Float[np.ndarray, " time"],
) -> Float[np.ndarray, "span 2"]:
    """Of one rule: from when its action begins to when its undoing does, or the horizon [s]."""
    changes = np.diff(active, prepend=False, append=False)
    return np.append(np.maximum(times - since, 0.0), times[-1])[changes].reshape(-1, 2)


def regimes_at(now: xr.Dataset) -> dict[tuple[str, str], str]:
    """Of a run at one time: the name of each "edge" and "node" that is not at its set point."""
    names = _NAMES | {Regime.OPEN.value: "open"}
    return {
        (place, id): names[regime]
        for place, name in (("edge", "regime"), ("node", "node_regime"))
        for id, regime in (now[name].to_series().items() if name in now else ())
        if regime in names
    }


def stopped_in(day: xr.Dataset) -> pd.DataFrame:
    """Whether each edge was off in the step that ends at each time."""
    off = day["regime"] == Regime.OFF if "regime" in day else xr.zeros_like(day["flow"], bool)
    return off.to_pandas()


def _histories(
    case: Case, data: xr.Dataset
) -> Iterator[tuple[str, Int[np.ndarray, " time"], dict[int, str]]]:
    """Those in which anything happens, each with the names of its numbers."""
    for name in ("regime", "node_regime") if "regime" in data else ():
        regimes = data[name].to_pandas()
        for id, own in regimes.loc[:, regimes.isin(list(_NAMES)).any()].items():
            yield id, own.to_numpy(), _NAMES
    times = data["time"].values
    middles = (times + np.append(0.0, times[:-1])) / 2
    for id, hole in holes_of(case).items():
        is_open = (data["released"].sel(leak=id).values > _TRICKLE) | list(
            map(hole.is_open, middles)
        )
        yield id, is_open.astype(int), {1: "leaking"}
    for id, unit in case.compressors.items():
        if unit.power_min:
            at_least = np.isclose(1000 * data["power"].sel(compressor=id), unit.power_min, 1e-9, 0)
            yield id, at_least.astype(int), {1: "recycling"}
    if "machine_recycled" in data:
        owners, recycles = data["machine_compressor"].values, data["machine_recycled"].values > 1e-9
        for id in dict.fromkeys(owners.tolist()):
            yield id, recycles[:, owners == id].any(axis=1).astype(int), {1: "recycling"}
