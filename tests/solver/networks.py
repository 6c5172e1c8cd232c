"""Small networks for the tests, padded to one shape so that they share compiled code."""

import contextlib
from unittest import mock

import numpy as np

import gasjax
from gasjax.solver import junctions
from gasjax.solver.system import controls_of, station_ids

BAR, HOUR = 1e5, 3600.0
GAS = {"temperature": 288.15, "gas_constant": 500.0, "friction": "nikuradse"}
RT = GAS["temperature"] * GAS["gas_constant"]
_COUNTS = {"nodes": 14, "pipes": 8, "compressors": 4, "valves": 6, "throttles": 3, "resistors": 3}
_CONTROLS, _INPUTS, _TAPE, _SPARE = 12, 2, 512, 128


def pipe(start, end, length=20e3, diameter=0.5, **wall):
    wall = wall or {"roughness": 5e-5}
    return {"from": start, "to": end, "length": length, "diameter": diameter, **wall}


def link(start, end, **settings):
    return {"from": start, "to": end, **settings}


def ramp(*points):
    """A series from (hours, SI value) pairs."""
    return [[hours * HOUR, value] for hours, value in points]


def network(horizon=4 * HOUR, gas=None, **tables):
    return gasjax.Case(horizon=horizon, gas=GAS | (gas or {}), **tables)


def padded(case):
    """The case beside an idle island, whose ids start with "~", that evens out all counts."""
    compressors, valves, throttles, resistors = map(len, station_ids(case))
    have = (len(case.nodes), len(case.pipes), compressors, valves, throttles, resistors)
    lack = {kind: most - count for (kind, most), count in zip(_COUNTS.items(), have, strict=True)}
    points = _CONTROLS - len(controls_of(case))
    if min(lack.values()) < 0 or lack["nodes"] < 2 or not lack["compressors"] or points < 1:
        raise OverflowError(f"the case is too large to pad: {have}")
    pressure = next(node.pressure.values[0] for node in case.nodes.values() if node.pressure)
    bore = np.median([one.diameter for one in case.pipes.values()] or [0.05])

    def spare(kind, element):
        return {f"~{kind}{k}": element for k in range(lack[kind])}

    units = spare("compressors", link("~nodes0", "~nodes1"))
    idle = [[case.horizon + k, 0.0] for k in range(points)]
    units["~compressors0"] = link("~nodes0", "~nodes1", pressure_jump=idle)
    inputs = [
        {"name": f"~{k}", "nodes": ["~nodes1"], "demand": 0.0}
        for k in range(_INPUTS - len(case.inputs))
    ]
    return case.replace(
        nodes=spare("nodes", {"pressure": pressure}) | {"~nodes1": {"height": 0.0}},
        pipes=spare("pipes", pipe("~nodes0", "~nodes1", 1.0, bore)),
        compressors=units,
        short_pipes=spare("valves", link("~nodes0", "~nodes1")),
        control_valves=spare("throttles", link("~nodes0", "~nodes1", outlet_pressure=pressure / 2)),
        resistors=spare("resistors", link("~nodes0", "~nodes1", drag=1.0, diameter=bore)),
        uncertain=[*case.uncertain, *inputs],
    )


@contextlib.contextmanager
def equal_plans():
    """The plan of the junctions' solve has a length for each graph. Make it one, by idling."""
    exact = junctions.plan

    def plan(*graph):
        *tapes, spare = exact(*graph)
        idle = np.tile(np.array([1, 0, 0, 0], np.int32)[:, None], (_TAPE, 1, tapes[0].shape[-1]))
        if len(tapes[0]) > _TAPE or len(spare) > _SPARE:
            return junctions.Plan(*tapes, spare)
        return junctions.Plan(*(np.concatenate([t, idle])[:_TAPE] for t in tapes), np.zeros(_SPARE))

    with mock.patch.object(junctions, "plan", plan):
        yield
