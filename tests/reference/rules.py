"""Rules for the second solver: it runs to the next switch, which then joins the case's series.

A unit with a ratio starts and stops as that ratio rises from 1 and falls back to it. A valve that a
rule moves is open at the start. What it loses on its way is a convention, and is taken from gasjax.
"""

from collections import defaultdict

import numpy as np

import gasjax
from gasjax.solver.system import system_of

from . import laws
from .integrate import solve

_APART = 1.0  # [s] at most, between the times at which conditions are looked at
_LAG, _HALF_OPEN = 60.0, 0.05  # as in docs/method.md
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
    """The run, and by name the times at which each rule switched."""
    watch = _Watch(case := _with_holes_cut(case))
    plain = _scheduled(case, watch.switches)[0]
    return solve(plain, times=times, watch=watch, **accuracy), watch.switches


def _with_holes_cut(case):
    """At most one in each pipe."""
    for id, leak in case.leaks.items():
        if pipe := case.pipes.get(leak.pipe):
            ends = [case.nodes[end].height for end in (pipe.start, pipe.end)]
            rest = {"from": id, "to": pipe.end, "length": pipe.length - leak.position}
            rest |= {
                key: getattr(pipe, key) for key in ("diameter", "roughness", "friction_factor")
            }
            case = case.replace(
                nodes={id: {"height": np.interp(leak.position, [0, pipe.length], ends)}},
                pipes={leak.pipe: {"to": id, "length": leak.position}, f"{id} on": rest},
                leaks={id: {"node": id, "pipe": None, "position": None}},
            )
    return case


class _Watch:
    """Follows the rules' conditions from step to step."""

    def __init__(self, case):
        self.case, self.switches = case, {rule.name: [] for rule in case.rules}
        self.begun = dict.fromkeys(self.switches, np.inf)  # since when its next condition holds
        self.references = {}  # of the pressures whose fall is measured, by node
        system = system_of(case)
        self.throttling = _HALF_OPEN * float(system.guess.mean() / system.typical_flow)

    def __call__(self, equations, t, dt, states_at):
        fractions = np.linspace(0, 1, 2 + int(dt / _APART))
        times, states = t + dt * fractions, states_at(fractions)
        pressures = dict(zip(equations.names, equations.node_pressures(states).T, strict=True))
        references = {id: self._lagging(id, times, pressures[id]) for id in self._falling()}
        begun, due = {}, {}
        for rule in self.case.rules:
            if not (condition := (rule.when, rule.until)[len(self.switches[rule.name]) % 2]):
                continue
            (key,) = condition.model_fields_set - {"node", "edge"}
            value = pressures.get(condition.node)
            if key.startswith("flow"):
                value = equations.edge_flow(states, condition.edge)
            elif key.startswith("pressure_fall"):
                value = (references[condition.node] - value) / _LAG
            excess = (value - getattr(condition, key)) * (1 if key.endswith("above") else -1)
            begun[rule.name] = own = _since(times, excess, self.begun[rule.name])
            if (lasted := times >= own + rule.delay).any():
                due[rule.name] = max(own[lasted.argmax()] + rule.delay, t)
        name = min(due, key=due.get, default=None)
        now = due.get(name, times[-1])
        self.begun = {
            id: own[np.searchsorted(times, now, "right") - 1] for id, own in begun.items()
        }
        self.references = {id: np.interp(now, times, own) for id, own in references.items()}
        if name is None:
            return None
        self.switches[name].append(now)
        self.begun[name] = np.inf
        equations.reschedule(*_scheduled(self.case, self.switches), self.throttling)
        return now

    def _falling(self):
        conditions = [one for rule in self.case.rules for one in (rule.when, rule.until) if one]
        return {one.node for one in conditions if any("fall" in k for k in one.model_fields_set)}

    def _lagging(self, id, times, pressure):
        """By the trapezoidal rule."""
        half, own = (times[1] - times[0]) / _LAG / 2, [self.references.get(id, pressure[0])]
        for both in pressure[1:] + pressure[:-1]:
            own.append(((1 - half) * own[-1] + half * both) / (1 + half))
        return np.array(own)


def _since(times, excess, before):
    """At each time, since when a condition has held; infinite while it does not."""
    begun = np.full(len(times), min(before, times[0]))
    for k in np.flatnonzero((excess[:-1] <= 0) & (excess[1:] > 0)):
        begun[k + 1 :] = np.interp(0, excess[k : k + 2], times[k : k + 2])
    return np.where(excess > 0, begun, np.inf)


def _scheduled(case, switches):
    """The case without rules, and the openings of the valves that they move."""
    changes, openings = {"rules": []}, {}
    for rule in case.rules:
        corners, shares = _ramps(switches[rule.name], case.ramp)
        if rule.then.valve:
            opening = shares if rule.then.open else 1 - np.array(shares)
            openings[rule.then.valve] = gasjax.Series(corners, opening)
            changes.setdefault("valves", {})[rule.then.valve] = {"open": True}
            continue
        table = next(name for name in _TABLES if getattr(rule.then, name))
        id, key = (
            getattr(rule.then, table),
            next(k for k in _KEYS if getattr(rule.then, k) is not None),
        )
        element, value = getattr(case, f"{table}s")[id], getattr(rule.then, key)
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
    return case.replace(**changes), openings


def _ramps(switches, ramp):
    """The share of an action, which rises or falls at one rate."""
    corners, shares = [-1.0], [0.0]
    for number, time in enumerate(switches):
        share, target = np.interp(time, corners, shares), 1.0 - number % 2
        kept = np.searchsorted(corners, time)
        corners = [*corners[:kept], time, time + ramp * abs(target - share) + 1e-6]
        shares = [*shares[:kept], share, target]
    return corners, shares


def _histories(case, edges):
    """The pressures and these flows at every step, by id."""
    found = defaultdict(list)

    def note(equations, t, dt, states_at):
        state = states_at(np.array([0.5]))
        for id, value in zip(equations.names, equations.node_pressures(state)[0], strict=True):
            found["node", id].append(value)
        for id in edges:
            found["edge", id].append(equations.edge_flow(state, id)[0])

    solve(_with_holes_cut(case), watch=note, element_length=2e4, tolerance=1e3)
    return {place: np.array(own) for place, own in found.items()}


def _with_holes(case, random):
    """One along a pipe, for some hours; and one at the end of a spur behind a valve."""
    start = _histories(case.replace(horizon=1.0), case.pipes)
    id = str(random.choice(sorted(case.pipes, key=lambda id: -abs(start["edge", id][0]))[:4]))
    pipe, spur = case.pipes[id], {"length": 3e3, "diameter": 0.2, "roughness": 5e-5}
    flux = laws.nozzle_flux(case.gas, start["node", pipe.start][0], laws.ATMOSPHERE)
    flows = abs(start["edge", id][0]) * random.uniform(0.03, 0.1, 2)
    wide, narrow = np.minimum(np.sqrt(flows / (0.2 * np.pi * flux)), [pipe.diameter / 4, 0.04])
    opens, shuts, breaks = case.horizon * random.uniform([0.1, 0.5, 0.2], [0.4, 0.8, 0.7])
    hole = {"pipe": id, "position": pipe.length * random.uniform(0.2, 0.8), "diameter": wide}
    place = {"height": case.nodes[pipe.start].height}
    return case.replace(
        nodes={"gate": place, "tip": place},
        valves={"cock": {"from": pipe.start, "to": "gate"}},
        pipes={"spur": {"from": "gate", "to": "tip", **spur}},
        leaks={
            "hole": hole | {"open": [[opens, True], [shuts, False]]},
            "crack": {"node": "tip", "diameter": narrow, "open": [[breaks, True]]},
        },
    )


def with_incidents(case, seed):
    """Two holes, and rules that the day then sets off: on a pressure, one cuts a demand; on a flow,
    one raises a source; and one shuts the spur, on its flow or on the fall of its pressure."""
    random = np.random.default_rng(seed)
    case = _with_holes(case, random)
    day, leaky = _histories(case, [*case.pipes]), case.leaks["hole"].pipe
    takers = [id for id, node in case.nodes.items() if node.demand and not node.demand.steps]
    node = max(takers, key=lambda id: np.ptp(day["node", id]))
    source = next(id for id, one in case.nodes.items() if one.pressure)
    pressure, flow, lost = day["node", node], day["edge", leaky], day["edge", "spur"][-1]
    side, way = ("flow_above", 1) if flow[0] > 0 else ("flow_below", -1)
    breaks = {"edge": "cock", "flow_above": lost / 2}
    if seed % 2:  # a fifth of Joukowsky's drop, over the lag
        sound = np.sqrt(case.gas.gas_constant * case.gas.temperature)
        breaks = {"node": "tip", "pressure_fall_above": lost * sound / (0.01 * np.pi) / 5 / _LAG}

    def between(own):
        return own.min() + random.uniform(0.3, 0.7) * np.ptp(own)

    rules = {
        "cut": {
            "when": {"node": node, "pressure_below": between(pressure)},
            "until": {"node": node, "pressure_above": pressure.max() + random.uniform(0.2e5, 1e5)},
            "then": {
                "node": node,
                "demand": random.uniform(0.5, 0.9) * min(case.nodes[node].demand.values),
            },
        },
        "raise": {
            "when": {"edge": leaky, side: way * between(way * flow)},
            "then": {"node": source, "pressure": max(case.nodes[source].pressure.values) + 1e5},
        },
    }
    rules = {k: own | {"delay": random.choice([0.0, 120.0, 900.0])} for k, own in rules.items()}
    shut = {"valve": "cock", "open": False}
    rules["shut"] = {"when": breaks, "delay": random.choice([0.0, 20.0]), "then": shut}
    return case.replace(rules=[own | {"name": name} for name, own in rules.items()])


def truth_of(case, seed):
    """On two of the networks, the usual elements round off the surge of a scheduled valve."""
    length = 1e3 if seed in (35, 47) else 4e3
    return solve_ruled(case, times=[case.horizon], element_length=length)


def errors_of(run, true, switches):
    """Of gasjax's switches [s] and pressures [bar]. The true `history` has the horizon alone."""
    late = []
    for name, times in switches.items():
        spans = run.events[run.events["id"] == name][["from_s", "to_s"]].to_numpy().ravel()
        own = spans[spans < run.case.horizon]
        late += list(abs(own - times)) if len(own) == len(times) else [np.inf]
    pressures = np.column_stack([true.minimum, true.maximum, true.history[0]]) / 1e5
    return np.array(late), abs(run.nodes.loc[true.nodes].to_numpy() - pressures)
