"""Networks with meters, whose readings come from the second solver.

The truth differs from the case in each pipe's friction, in its demands, and in its start, since it
has been running for some hours by time 0. All three are drawn as `[estimate]` expects them.
`python -m tests.reference.twins` writes the readings of the example `metered` again.
"""

import tomllib
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import gasjax

from . import generated, laws
from .integrate import solve
from .rules import _with_holes_cut

START = pd.Timestamp("2027-01-18 06:00")
EARLIER = 3 * 3600.0  # [s]
FLOWS = "demand", "supply"
_ACCURACY = {"element_length": 1e4, "tolerance": 50.0, "longest_step": 6400.0}


@dataclass
class Twin:
    case: gasjax.Case
    true: gasjax.Case  # on a clock that began `EARLIER`
    ratios: pd.Series
    pressures: pd.DataFrame  # [bar], by the case's time
    exact: pd.DataFrame  # what meters without noise would read

    def readings(self, seed=0, until=None):
        random, exact = np.random.default_rng(seed), self.exact.loc[: until or self.case.horizon]
        noisy = {}
        for tag, meter in self.case.meters.items():
            number, unit = meter.std.split()
            std = float(number) * (exact[tag].abs() / 100 if unit == "%" else 1.0)
            noisy[tag] = (exact[tag] + std * random.standard_normal(len(exact))).round(4)
        return pd.DataFrame(noisy).set_axis(START + pd.to_timedelta(exact.index, "s"))

    def tomorrow(self, estimate, horizon):
        """From the end of an estimate on, with the true demands, which so deviate no further."""
        now, nodes = EARLIER + estimate.case.horizon, self.true.nodes.items()
        demands = {id: {"demand": _moved(one.demand, -now)} for id, one in nodes if one.demand}
        return estimate.onward(horizon=horizon).replace(nodes=demands, estimate={"demand": 0})


def _moved(series, seconds):
    return type(series)(np.add(series.times, seconds), series.values)


def _opening(open, closed=None, **hole):
    switches = [[open + EARLIER, True], *([[closed + EARLIER, False]] if closed else [])]
    return hole | {"open": [[0.0, False], *switches]}


def _without_rigid_loops(case):
    """Gas that circles in one changes no pressure, and keeps the second solver from converging."""
    joined, spare = nx.utils.UnionFind(), defaultdict(dict)
    for table in ("short_pipes", "valves", "compressors"):
        for id, one in getattr(case, table).items():
            if (table == "valves" and not all(one.open.values)) or getattr(one, "mode", None):
                continue
            if joined[one.start] == joined[one.end]:
                spare[table][id] = None
            joined.union(one.start, one.end)
    for id, one in case.resistors.items():
        if joined[one.start] == joined[one.end]:
            spare["resistors"][id] = None
    return case.replace(**spare)


def twin_of(case, seed, every=600.0, beyond=0.0, leaks=None, knots=300.0):
    """The truth goes on `beyond` the horizon. The times of its `leaks` are the case's, and its
    flows are straight between `knots` that lie so far apart [s]."""
    random, prior = np.random.default_rng([seed, 1]), case.estimate
    end = EARLIER + case.horizon + beyond
    knots, decay = np.arange(0, end + knots, knots), np.exp(-knots / prior.correlation_time)

    def deviating(series):
        kicks = random.standard_normal(len(knots))
        for k in range(1, len(knots)):
            kicks[k] = decay * kicks[k - 1] + np.sqrt(1 - decay**2) * kicks[k]
        return gasjax.Series(knots, series.at(knots - EARLIER) * (1 + prior.demand * kicks))

    ratios = pd.Series(np.exp(prior.friction * random.standard_normal(len(case.pipes))), case.pipes)
    changes = {"horizon": end, "meters": None, "uncertain": [], "start": None}
    for table in ("nodes", "compressors", "control_valves", "valves"):
        changes[table] = {
            id: {
                key: deviating(own) if key in FLOWS else _moved(own, EARLIER)
                for key, own in vars(element).items()
                if hasattr(own, "times") and (key in FLOWS or len(own.times) > 1)
            }
            for id, element in getattr(case, table).items()
        }
    changes["pipes"] = {
        id: {"friction_factor": pipe.friction_factor * ratios[id]}
        for id, pipe in case.pipes.items()
    }
    changes["leaks"] = {id: _opening(**leak) for id, leak in (leaks or {}).items()}
    true = _without_rigid_loops(case.replace(**changes))
    times = np.arange(0, case.horizon + beyond + 1, every)
    flows = []

    def watch(equations, t, dt, states_at):
        own = times[(times + EARLIER > t + 1e-9) & (times + EARLIER <= t + dt + 1e-9)] + EARLIER
        if own.size:
            states = states_at((own - t) / dt)
            net = dict(zip(equations.names, equations.inflow(states).T, strict=False))
            flows.append(
                pd.DataFrame(
                    {
                        tag: equations.edge_flow(states, one.edge)
                        if one.edge
                        else net[one.node] * (1 if one.quantity == "demand" else -1)
                        for tag, one in case.meters.items()
                    }
                )
            )

    run = solve(_with_holes_cut(true), times=times + EARLIER, watch=watch, **_ACCURACY)
    pressures = pd.DataFrame(run.history / 1e5, times, run.nodes)
    exact = pd.concat(flows).set_axis(times)
    for tag, meter in case.meters.items():
        if meter.quantity == "pressure":
            exact[tag] = pressures[meter.node]
    return Twin(case, true, ratios, pressures, exact)


def hole_for(flow, pressure, pipe, position, opens):
    """One that loses about so much of the line's gas at this pressure."""
    flux = laws.nozzle_flux(metered_line().gas, pressure, laws.ATMOSPHERE)
    diameter = float(np.sqrt(flow / (0.2 * np.pi * flux)))
    return {"pipe": pipe, "position": position, "diameter": diameter, "open": opens}


def pressure_meter(node, std="0.02 bar"):
    return {"node": node, "quantity": "pressure", "unit": "bar", "std": std}


def flow_meter(node, quantity="demand", std="0.5 %"):
    return {"node": node, "quantity": quantity, "unit": "kg/s", "std": std}


def metered_network(seed, hours=12):
    """One of the random networks, with meters at half of its nodes and of its demands."""
    tables, random = tomllib.loads(generated.text(seed)), np.random.default_rng([seed, 2])
    for key in ("format", "uncertain"):
        del tables[key]
    for pipe in tables["pipes"].values():
        pipe |= {"roughness": None, "friction_factor": 0.012}
    nodes = list(tables["nodes"])[1:]
    takers = [id for id in nodes if "demand" in tables["nodes"][id]]
    meters = {"F_n0": flow_meter("n0", "supply")}
    meters |= {f"P_{id}": pressure_meter(str(id)) for id in random.permutation(nodes)[::2]}
    meters |= {f"F_{id}": flow_meter(str(id)) for id in random.permutation(takers)[1::2]}
    tables |= {"horizon": f"{hours} h", "start": START, "meters": meters}
    return gasjax.Case(**tables, estimate={"friction": 0.15, "demand": 0.1})


def metered_line(hours=8):
    """120 km, with a pressure meter every 40 and a flow meter at each end."""
    times = np.arange(0, 3600 * hours + 1, 3600.0)
    ends = ["well", "km40", "km80", "town"]
    pipe = {"length": 40e3, "diameter": 0.6, "friction_factor": 0.011}
    return gasjax.Case(
        horizon=3600.0 * hours,
        start=START,
        gas={"temperature": 283.0, "gas_constant": 480.0, "compressibility": "ideal"},
        nodes={
            "well": {"pressure": 70e5},
            "town": {"demand": gasjax.Series(times, 60 + 12 * np.sin(times / 7e3))},
        },
        pipes={
            id: pipe | {"from": start, "to": end}
            for id, start, end in zip(("upper", "middle", "lower"), ends, ends[1:], strict=False)
        },
        meters={f"P_{id}": pressure_meter(id, "0.01 bar") for id in ends[1:]}
        | {
            "F_well": flow_meter("well", "supply", "0.3 %"),
            "F_town": flow_meter("town", std="0.3 %"),
        },
        estimate={"demand": 0.1},
    )


def metered_national(path, count=100):
    """A case of GasLib-582's size, with a meter at each source, and at some demands and nodes."""
    case, random = gasjax.load(path), np.random.default_rng(0)

    def peak(series):
        return max(series.values) if series else 0.0

    nodes = case.nodes.items()
    sources = [id for id, node in nodes if node.pressure or peak(node.supply)]
    takers = sorted(case.nodes, key=lambda id: -peak(case.nodes[id].demand))[: count // 4]
    meters = {f"F_{id}": flow_meter(id, "supply") for id in sources}
    meters |= {f"F_{id}": flow_meter(id) for id in takers}
    ends = sorted({pipe.end for pipe in case.pipes.values()})
    meters |= {
        f"P_{id}": pressure_meter(str(id)) for id in random.permutation(ends)[: count - len(meters)]
    }
    pipes = {
        id: {"friction_factor": (1.138 - 2 * np.log10(pipe.roughness / pipe.diameter)) ** -2}
        for id, pipe in case.pipes.items()
    }
    prior = {"friction": 0.1, "demand": 0.05}
    # They have no set points. As valves, they count among the rigid loops.
    valves = {id: {"from": one.start, "to": one.end} for id, one in case.control_valves.items()}
    stations = {"control_valves": dict.fromkeys(valves), "valves": valves}
    return case.replace(
        start=START, pipes=pipes, meters=meters, estimate=prior, uncertain=[], **stations
    )


DIGGER = {"pipe": "south", "position": 21e3, "diameter": 0.016, "open": 7 * 3600.0 + 420}


def example(leaks=None):
    """Of `metered`, until 18:00."""
    case = gasjax.load("metered").replace(horizon="12 h")
    return twin_of(case, 3, leaks=leaks, knots=1800.0)


def with_faults(readings):
    """One meter dies for three hours, one is knocked 0.3 bar off, and one spikes and drops out."""
    spoilt, at = readings.round(3).astype(object), lambda time: f"2027-01-18 {time}"
    spoilt.loc[at("09:00") : at("12:00"), "PT_works"] = spoilt.loc[at("09:00"), "PT_works"]
    spoilt.loc[at("13:30") :, "PT_market"] = (readings["PT_market"] + 0.3).round(3)
    spoilt.loc[at("10:20"), "FT_city"] = 0.0
    spoilt.loc[at("15:00") : at("15:30"), "FT_city"] = "I/O Timeout"
    return spoilt


if __name__ == "__main__":
    day = with_faults(example().readings())
    leaking = example({"digger": DIGGER}).readings().round(3)
    for name, table in (("day", day), ("leak", leaking)):
        path = Path(gasjax.__file__).parent / "formats" / "examples" / f"metered_{name}.csv"
        table.to_csv(path, index_label="Time", date_format="%Y-%m-%d %H:%M")
