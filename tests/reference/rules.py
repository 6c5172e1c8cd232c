"""Rules for the second solver: it runs to the next switch, which then joins the case's series.

It knows actions on set points and on the data of nodes. A unit with a ratio starts and stops as
that ratio rises from 1 and falls back to it.
"""

import numpy as np

import gasjax

from .integrate import solve

_APART = 2.0  # [s] between the times at which conditions are looked at
_TABLES = ("compressor", "control_valve", "node")
_KEYS = (
    "running",
    "pressure_jump",
    "ratio",
    "outlet_pressure",
    "flow",
    "pressure",
    "supply",
    "demand",
)


def solve_ruled(case, times=(), **accuracy):
    """The last run, and by name the times at which each rule switched."""
    switches, known = {rule.name: [] for rule in case.rules}, -1.0
    probes = np.arange(0, case.horizon + 1e-9, _APART)
    while True:
        run = solve(_scheduled(case, switches), times=[*probes, *times], **accuracy)
        history, run.history = np.split(run.history, [len(probes)])
        pressures = dict(zip(run.nodes, history.T, strict=True))
        coming = [
            (_next(one, switches[one.name], probes, pressures), one.name) for one in case.rules
        ]
        time, name = min(coming)
        if time >= case.horizon:
            return run, switches
        assert time >= known - _APART, "a switch has changed the past"
        switches[name].append(known := time)


def _next(rule, earlier, times, pressures):
    condition = rule.until if len(earlier) % 2 else rule.when
    if condition is None:
        return np.inf
    pressure = pressures[condition.node]
    below = condition.pressure_below
    excess = pressure - condition.pressure_above if below is None else below - pressure
    edges = np.flatnonzero(np.diff(excess > 0, prepend=False, append=False)).reshape(-1, 2)
    for first, past in edges:
        begin = (
            np.interp(0, excess[first - 1 : first + 1], times[first - 1 : first + 1])
            if first
            else 0
        )
        begin = max([begin, *earlier[-1:]])
        if times[past - 1] >= begin + rule.delay:
            return begin + rule.delay
    return np.inf


def _scheduled(case, switches):
    changes = {"rules": []}
    for rule in case.rules:
        table = next(name for name in _TABLES if getattr(rule.then, name))
        id, key = (
            getattr(rule.then, table),
            next(k for k in _KEYS if getattr(rule.then, k) is not None),
        )
        element, value = getattr(case, f"{table}s")[id], getattr(rule.then, key)
        corners, shares = _ramps(switches[rule.name], case.ramp)
        own = getattr(element, "ratio" if key == "running" else key)
        assert not own.steps
        # The product of two lines is curved, so a ramp gets points between its ends.
        times = np.union1d(
            own.times,
            np.interp(np.arange(0, len(corners) - 0.9, 0.25), range(len(corners)), corners),
        )
        share, before, after = np.interp(times, corners, shares), own.at(times), value
        if key == "running":
            key, (before, after) = "ratio", (1.0, before) if value else (before, 1.0)
            changes.setdefault("compressors", {})[id] = {"running": None}
        series = gasjax.Series(times, before + share * (after - before))
        changes.setdefault(f"{table}s", {}).setdefault(id, {})[key] = series
    return case.replace(**changes)


def _ramps(switches, ramp):
    """The share of an action, which rises or falls at one rate."""
    corners, shares = [-1.0], [0.0]
    for number, time in enumerate(switches):
        share, target = np.interp(time, corners, shares), 1.0 - number % 2
        kept = np.searchsorted(corners, time)
        corners = [*corners[:kept], time, time + ramp * abs(target - share) + 1e-6]
        shares = [*shares[:kept], share, target]
    return corners, shares


def with_rules(case, seed):
    """Rules that the day of this case sets off: one cuts a demand, and one raises a source."""
    random, times = np.random.default_rng(seed), np.linspace(0, case.horizon, 200)
    run = solve(case, times=times)
    swings = np.ptp(run.history, axis=0)
    takers = [id for id, node in case.nodes.items() if node.demand and not node.demand.steps]
    node = max(takers, key=lambda id: swings[run.nodes.index(id)])
    own = run.history[:, run.nodes.index(node)]
    source = next(id for id, one in case.nodes.items() if one.pressure)
    actions = [
        {"node": node, "demand": random.uniform(0.5, 0.9) * min(case.nodes[node].demand.values)},
        {"node": source, "pressure": max(case.nodes[source].pressure.values) + 1e5},
    ]
    rules = [
        {
            "name": f"rule {k}",
            "when": {
                "node": node,
                "pressure_below": own.min() + random.uniform(0.3, 0.7) * np.ptp(own),
            },
            "until": {"node": node, "pressure_above": own.max() + random.uniform(0.2e5, 1e5)},
            "delay": random.choice([0.0, 120.0, 900.0]),
            "then": action,
        }
        for k, action in enumerate(actions)
    ]
    return case.replace(rules=rules)
