"""What a case holds, before anything is solved."""

from typing import Any

import numpy as np

from gasjax.network.case import EDGE_TABLES, Case, clock_of, contents_of
from gasjax.network.checks.contents import connected_parts
from gasjax.network.display import Display
from gasjax.network.limits import limits_of
from gasjax.report import sheets
from gasjax.report.words import counted
from gasjax.schema.clock import duration
from gasjax.schema.faults import listed
from gasjax.schema.series import statement_of
from gasjax.schema.units import TEMPERATURE, find_unit


def facts(case: Case) -> dict[str, Any]:
    """What `gasjax check --json` prints."""
    nodes, parts = case.nodes.values(), len(connected_parts(contents_of(case))[1])

    def at_start(name: str) -> float:
        return sum(float(one.at(0.0)) for node in nodes if (one := getattr(node, name)))

    return {
        "title": case.title,
        "horizon_s": case.horizon,
        **{table: len(getattr(case, table)) for table in ("nodes", *EDGE_TABLES)},
        "parts": parts,
        "loops": len(case.edges) - len(case.nodes) + parts,
        "length_m": sum(pipe.length for pipe in case.pipes.values()),
        "volume_m3": sum(np.pi / 4 * p.diameter**2 * p.length for p in case.pipes.values()),
        "given_pressures": [id for id, node in case.nodes.items() if node.pressure],
        "initial_demand_kg_s": case.demand_scale * at_start("demand"),
        "initial_supply_kg_s": at_start("supply"),
        "limits": len(limits_of(case)),
        "inputs": [entry.name for entry in case.inputs],
        "variance_kept": case.variance_kept,
        "free_set_points": sum(len(c.times) for c in case.optimize.controls)
        if case.optimize
        else 0,
        "sheets": sheets.sheets(case),
        "histories": sheets.histories(case),
        "warnings": list(case.notes),
    }


def contents(case: Case) -> str:
    counts = {table: len(getattr(case, table)) for table in ("nodes", *EDGE_TABLES)}
    return ", ".join(counted(n, name[:-1].replace("_", " ")) for name, n in counts.items() if n)


def period(case: Case) -> str:
    """Its horizon, with its dates."""
    clock, text = (
        clock_of(case),
        duration(case.horizon) if case.horizon else "the steady state alone",
    )
    if not case.start:
        return text
    zone = f" ({case.timezone})" * bool(case.timezone)
    return f"{text} {'from' if case.horizon else 'at'} {clock.at(0):%Y-%m-%d %H:%M}{zone}"


def peak_demand(case: Case) -> float:
    """The greatest sum of the scheduled demands at one time [kg/s]."""
    demands = [node.demand for node in case.nodes.values() if node.demand]
    points = {time for series in demands for time in series.times if 0 < time < case.horizon}
    times = np.array([0.0, *points, np.nextafter(case.horizon, 0)])
    return case.demand_scale * float(np.max(sum(series.at(times) for series in demands)))


def _supplied(case: Case) -> float:
    """At 0 h, as so much of the first gas as counts the same in the unit that is shown [kg/s]."""
    shown = Display(case)
    supplies = ((id, node.supply) for id, node in case.nodes.items() if node.supply)
    return sum(float(shown.fed_at(id)(one.at(0.0))) for id, one in supplies) * shown.given_flow.size


def _temperature(case: Case) -> str:
    """In the unit that it was written in."""
    stated = statement_of(case.gas.temperature)
    spelling = stated.units[0] if stated and stated.units else "K"
    unit = find_unit(spelling, TEMPERATURE)
    return f"{(case.gas.temperature - float(unit.offset)) / float(unit.factor):z.5g} {spelling}"


def description(case: Case) -> list[Any]:
    """The same for the terminal."""
    known, gas, flow = facts(case), case.gas, Display(case).given_flow
    kept = [
        f"{name} keeps {share:.0%} of its variance" for name, share in case.variance_kept.items()
    ]
    rows = {
        "network": contents(case),
        "shape": f"{counted(known['parts'], 'part')}, {counted(known['loops'], 'loop')}, "
        f"{known['length_m'] / 1000:,.1f} km, {known['volume_m3']:,.0f} m³",
        "horizon": period(case),
        "gas": f"{_temperature(case)}{' and heat' * bool(case.heat)}, "
        f"{'GERG-2008' if gas.composition else gas.compressibility}, friction by {gas.friction}"
        + ", net energy"
        * (gas.energy_basis == "net"),
        **({"gases": listed(case.gases, 8)} if case.gases else {}),
        "pressure given": listed(known["given_pressures"]),
        "flows at the start": f"demand {flow.text(known['initial_demand_kg_s'])}, "
        f"given supply {flow.text(_supplied(case))}",
        **({"zones": listed(case.zones, 8)} if case.zones else {}),
        "limits": str(known["limits"] or "none"),
        "random inputs": "; ".join([listed(known["inputs"], most=8) or "none", *kept]),
        "free set points": str(known["free_set_points"] or "none"),
    }
    verdict = "The case has no fault that shows without solving it."
    return [case.title, rows, *sheets.described(known), verdict]
