"""What a run has to say, in the user's names and units."""

from collections.abc import Iterator

import numpy as np

from gasjax.errors import SimulationError
from gasjax.network.case import Case, clock_of, contents_of, links_of, stations_of, taps_of
from gasjax.network.checks.contents import connected_parts
from gasjax.network.checks.leaks import ruptures
from gasjax.network.dead_ends import in_the_way
from gasjax.network.gas import specific_energy
from gasjax.network.isolation import surroundings
from gasjax.physics.regimes import Regime
from gasjax.schema.faults import listed
from gasjax.solver.fronts import sudden_events
from gasjax.solver.solution import Code, Solution, extras_of, status_of

_EXPLANATIONS = {
    Code.COLLAPSED: (
        "the pressure collapsed",
        "More gas is withdrawn than the network can deliver. "
        "Lower the demand there or raise the supply pressure.",
    ),
    Code.DIVERGED: (
        "no solution was found; the trouble is",
        "Check that the supplies, demands and set points near it can hold together.",
    ),
    Code.OVERFED: (
        "the pressure rises without bound",
        "More gas is fed there than is taken, and it cannot leave through {}. "
        "Lower the supply, or open a way.",
    ),
    Code.CHOKED: (
        'the flow in pipe "{pipe}" chokes',
        "Gas would have to leave it faster than sound. Lower the flow, raise the pressure there or "
        'widen the pipe; or let the gas out through a resistor with half its "diameter" or less.',
    ),
    Code.DRIFTS: (
        "no periodic state was found; the pressure drifts most",
        "Over the horizon, that part has to get as much gas as it gives. Balance its flows, or "
        'use initial = "steady".',
    ),
}
_BRIEF = 1.0  # [s] an echo of which the shortest steps cannot follow many
_NOISE = 1e-5  # of the largest flow or of the pressure


def describe_point(case: Case, y: np.ndarray) -> str:
    return ", ".join(
        f"{entry.name} = {value:.4g}" for entry, value in zip(case.inputs, y, strict=True)
    )


def describe_failure(case: Case, solution: Solution, algebraic: bool = False) -> str:
    """`algebraic` says that the user has asked for the model without storage."""
    status = status_of(solution)
    problem, advice = _EXPLANATIONS[Code(int(status.code))]
    node, time = list(case.nodes)[int(status.node)], float(status.time)
    clock = clock_of(case)
    when = clock.when(time) if time else f"in the steady state at {clock.text(0)}"
    if status.code == Code.COLLAPSED and time:
        advice = _after_incident(case, solution, node) or advice
    if status.code == Code.OVERFED:
        advice = advice.format(listed(in_the_way(case, node)))
    if status.code == Code.CHOKED:
        problem = problem.format(pipe=list(case.pipes)[int(status.pipe)])
    elif algebraic and time:
        advice += " The algebraic model has no linepack to live on: try without fixing the model."
    if status.code == Code.COLLAPSED and (outlets := _one_way_outlets(case, node)):
        advice += f' No gas comes in through {listed(outlets)}: check "from" and "to" there.'
    if status.code == Code.DRIFTS:
        return f'{problem} at node "{node}".\n{advice}'
    if held := _held_back(case, solution):
        advice += f" These could do no more just then: {', '.join(held[:6])}."
    if not time and (flows := [id for id, link in links_of(case).items() if link.flow]):
        advice += (
            f" At the start the flow of {listed(flows)} has to match what lies beyond it, "
            'unless that is a volume with an "initial_pressure".'
        )
    return f'{problem} at node "{node}" {when}.\n{advice}'


def _after_incident(case: Case, solution: Solution, node: str) -> str | None:
    """No supply pressure helps a node that is cut off, or that a rupture drains."""
    time, memory = float(status_of(solution).time), extras_of(solution).memory
    last = int(np.searchsorted(solution.times, time)) - 1
    active = [rule.name for k, rule in enumerate(case.rules) if memory and memory.active[last, k]]
    inside, gates = surroundings(case, [node], time, active)
    lost = dict(zip(case.leaks, solution.released[last], strict=True))
    broken = ruptures(contents_of(case))
    breaks = [id for id in broken if case.leaks[id].node in inside and lost[id] > 0]
    if not (gates or breaks):
        return None
    cause = f"It is cut off at {listed(gates)}" if gates else f"{listed(breaks)} drains it"
    return (
        f"{cause}, and its linepack is used up by then. Feed it another way or cut its demand "
        'earlier. To follow the run further, give the demands there a "curtail_below".'
    )


def _held_back(case: Case, solution: Solution) -> list[str]:
    """The stations and sources that were off or at a cap, before a failure or in a failed start."""
    if (regimes := extras_of(solution).regimes) is None:
        return []
    failed = int(np.searchsorted(solution.times, status_of(solution).time))
    return [
        f'"{id}" ({Regime(int(regime)).name.lower()})'
        for id, regime in zip(_regulated(case), regimes[max(failed - 1, 0)], strict=True)
        if Regime.OFF <= regime < Regime.CURTAILED
    ]


def caps_met(case: Case, solution: Solution, until: float) -> dict[tuple[str, str], str]:
    """For each station or source and each cap that holds it by then, when it does."""
    if (regimes := extras_of(solution).regimes) is None:
        return {}
    found, times = {}, np.asarray(solution.times)
    for id, own in zip(_regulated(case), regimes.T, strict=True):
        for regime in map(Regime, range(Regime.POWER, Regime.CURTAILED)):
            bounds = np.flatnonzero(np.diff(own == regime, prepend=False, append=False))
            spells = zip(times[bounds[::2]], times[bounds[1::2] - 1], strict=True)
            if spans := [
                clock_of(case).span(begin, end) for begin, end in spells if begin <= until
            ]:
                name = regime.name.lower()
                name = name if regime == Regime.SUPPLY_MAX else f"{name} cap"
                found[id, name] = " and ".join(spans[-3:])
    return found


def _regulated(case: Case) -> list[str]:
    """What has a regime."""
    return [*stations_of(case), *(tap.start for tap in taps_of(case))]


def _one_way_outlets(case: Case, node: str) -> list[str]:
    """The one-way links that lead out of the node's part, if no given pressure feeds that."""
    links = {id: link for id, link in links_of(case).items() if link.one_way}
    zone, members = connected_parts(contents_of(case), links)
    own = zone[node]
    if any(case.nodes[id].pressure for id in members[own]):
        return []
    if any(zone[link.end] == own != zone[link.start] for link in links.values()):
        return []
    return [id for id, link in links.items() if zone[link.start] == own != zone[link.end]]


def brief_echo(case: Case, node: str) -> str:
    """A sentence on the pipe that makes this node ring faster than steps can follow, if any."""
    beside = {id: pipe.length for id, pipe in case.pipes.items() if node in (pipe.start, pipe.end)}
    if not (beside and sudden_events(case)):
        return ""
    pipe = min(beside, key=beside.__getitem__)
    if (echo := 2 * beside[pipe] / np.sqrt(specific_energy(case.gas))) > _BRIEF:
        return ""
    return (
        f' A sudden change echoes in pipe "{pipe}" every {echo:.2g} s. If that does not matter, '
        "list it under [short_pipes]."
    )


def raise_on_failure(case: Case, solution: Solution, algebraic: bool = False) -> None:
    if status_of(solution).code != Code.OK:
        raise SimulationError(describe_failure(case, solution, algebraic))


def backflow(case: Case, solution: Solution) -> dict[str, list[tuple[float, float]]]:
    """The spans of time [s] in which each running compressor passes gas backwards."""
    spans, nodes = {}, list(case.nodes)
    pressure, flow, times = map(np.asarray, (solution.pressure, solution.flow, solution.times))
    noise = _NOISE * max(flow.max(initial=0), -flow.min(initial=0)) + 1e-9
    for edge, (id, unit) in enumerate(case.compressors.items(), start=len(case.pipes)):
        inlet, outlet = (pressure[:, nodes.index(end)] for end in (unit.start, unit.end))
        wrong = (outlet > inlet * (1 + _NOISE)) & (flow[:, edge] < -noise)
        bounds = np.flatnonzero(np.diff(wrong, prepend=False, append=False)).reshape(-1, 2)
        if wrong.any() and not links_of(case)[id].one_way:
            spans[id] = [(times[first], times[past - 1]) for first, past in bounds]
    return spans


def backflow_warnings(
    case: Case, spans: dict[str, list[tuple[float, float]]], where: str = ""
) -> Iterator[str]:
    for id, own in spans.items():
        times = ", ".join(clock_of(case).span(begin, end) for begin, end in own[:3])
        more = f" and {len(own) - 3} more times" if len(own) > 3 else ""
        yield (
            f'compressor "{id}" passes gas backwards while it runs{where}: {times}{more}. '
            "With non_return = false, its power counts as negative there."
        )
