"""The text of an imported case: its account on top, and commented lines for the next steps.

Prose starts with "# ". A line that starts with "#" alone is TOML, ready to be switched on.
"""

import math
import os
import textwrap
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import networkx as nx

from gasjax.formats.case.writer import dumps, toml_value
from gasjax.formats.importers.draft import Draft
from gasjax.formats.importers.estimate import Estimate, estimate
from gasjax.network.case import Case
from gasjax.network.elements import Pipe
from gasjax.network.feeds import is_source
from gasjax.schema import units
from gasjax.schema.faults import listed, quoted
from gasjax.schema.series import Series, at_first, statement_of
from gasjax.schema.table import written
from gasjax.schema.values import LOW_PRESSURE

_WIDTH = 100


def compose(case: Case, draft: Draft, target: Path, settled: Sequence[str] = ()) -> str:
    """The whole file, to be saved as `target`. `settled` says what settling has done."""
    state = estimate(case)
    consumers = _consumers(case, draft)
    compressor = _best_compressor(case, state)
    top, gas, *tables = (block.splitlines() for block in dumps(case).split("\n\n"))
    nodes = written(case)["nodes"]
    sections = {lines[0]: lines for lines in tables}
    steps = [_prose('Next steps. To take one, remove the "#" of the lines that follow it.')]
    if consumers:
        node = consumers[0]
        steps += [_profile(case, consumers[:3]), _uncertainty(case, node)]
        if case.nodes[node].pressure_min is None:
            upper = (
                at_first(case.nodes[node].pressure_max or 0.0)
                or draft.upper_bounds.get(node)
                or math.inf
            )
            limit = {"pressure_min": _lower_limit(node, state, upper)}
            why = "A limit, for `gasjax uq` and `gasjax optimize`; pressure_max works alike:"
            _offer(sections["[nodes]"], node, nodes[node], why, limit)
            steps.append(_prose(f"A pressure limit is ready in [nodes], at {quoted(node)}."))
    if consumers and compressor:
        station = case.compressors[compressor]
        if not station.mode:
            why = "To run it, set one of pressure_jump, ratio, outlet_pressure and flow:"
            offer = {"pressure_jump": "2 bar"}
            _offer(sections["[compressors]"], compressor, written(station), why, offer)
        steps.append(_optimization(case, compressor))
    blocks = [_account(draft, settled), _top(top, case, draft, target), gas]
    blocks += _heat(case, draft, sections, nodes)
    blocks += [*(steps if consumers else ()), *sections.values()]
    return "\n\n".join("\n".join(lines) for lines in blocks) + "\n"


def _account(draft: Draft, settled: Sequence[str]) -> list[str]:
    names = listed(path.name for path in draft.files)
    lines = _prose(f"Imported from {draft.tool}: {names}. Pressures are absolute.")
    parts = {"Assumed:": draft.assumptions, "Left out:": draft.left_out, "Settled:": settled}
    for heading, entries in parts.items():
        lines += ["#", *_prose(heading)] if entries else []
        lines += [line for entry in entries for line in _prose(entry, "- ")]
    return lines


def _top(lines: list[str], case: Case, draft: Draft, target: Path) -> list[str]:
    if case.horizon == 0:
        at = next(i for i, line in enumerate(lines) if line.startswith("horizon"))
        lines[at] += '  # the steady state alone; write "24 h" to simulate a day'
    if draft.limits_file:
        try:
            path = Path(os.path.relpath(draft.limits_file.resolve(), target.resolve().parent))
        except ValueError:  # on another drive
            path = draft.limits_file.resolve()
        advice = "The assumed pressure and settings may break some, so put in your own."
        lines += ["", *_prose(f"To make the pressure bounds of all nodes limits. {advice}")]
        lines += _stub(network=path.as_posix(), network_limits=True)
    return lines


def _heat(
    case: Case, draft: Draft, sections: dict[str, list[str]], nodes: dict[str, Any]
) -> list[list[str]]:
    """The commonest heat transfer. Sources and pipes that differ get offers of their own."""
    pipes = draft.heat.get("pipes", {})
    transfers = Counter(keys["transfer"] for keys in pipes.values() if "transfer" in keys)
    if not transfers:
        return []
    usual, offered = transfers.most_common(1)[0][0], []
    for id, keys in draft.heat["nodes"].items():
        given = units.parse(keys["temperature"], units.TEMPERATURE).number
        if is_source(case.nodes[id]) and abs(given - case.gas.temperature) > 0.01:
            _offer(sections["[nodes]"], id, nodes[id], "With [heat]:", keys)
            offered.append("[nodes]")
    for id, keys in pipes.items():
        if keys != {"transfer": usual} and id in case.pipes:
            _offer(sections["[pipes]"], id, written(case.pipes[id]), "With [heat]:", keys)
            offered.append("[pipes]")
    others = f" Those that differ are in {' and '.join(dict.fromkeys(offered))}." * bool(offered)
    about = f"To follow the temperature, with the files' heat transfer.{others}"
    soil = {"soil_temperature": draft.soil_temperature} if draft.soil_temperature else {}
    return [[*_prose(about), "#[heat]", *_stub(transfer=usual, **soil)]]


def _profile(case: Case, nodes: list[str]) -> list[str]:
    unit = _flow_unit(case, nodes[0])
    flows = [_flow(case, node, unit) for node in nodes]
    rows = [["time [h]", *nodes]]
    for hour, share in ((0, 1.0), (2, 0.9), (24, 1.0)):
        rows.append([str(hour), *(f"{share * flow:.6g}" for flow in flows)])
    lines = _prose(
        "A day's demands from a table, with a column for each node that changes. Set the horizon "
        "too, and save the table as demands.csv beside this file:"
    )
    lines += ["#     " + ",".join(map(_cell, row)) for row in rows]
    return [
        *lines,
        "#[[csv]]",
        *_stub(file="demands.csv", quantity="demand", unit=unit, replace=True),
    ]


def _uncertainty(case: Case, node: str) -> list[str]:
    unit = _flow_unit(case, node)
    spread = f"{float(f'{abs(_flow(case, node, unit)) / 10:.2g}'):g} {unit}"
    return [
        *_prose("An uncertain demand, for `gasjax uq`: y times this is added, with y in [-1, 1]."),
        "#[[uncertain]]",
        *_stub(name=node, distribution="uniform", nodes=[node], demand=spread),
    ]


def _optimization(case: Case, name: str) -> list[str]:
    station = case.compressors[name]
    values = station.set_point.values if station.set_point else ()
    low: Any
    high: Any
    if station.mode == "ratio":
        low, high = 1, max(2, math.ceil(max(values)))
    elif station.mode == "flow":
        low, high = "0 kg/s", f"{2 * max(*values, 1):.3g} kg/s"
    elif station.mode == "outlet_pressure":
        low, high = _bar(0.8 * min(values)), _bar(1.2 * max(values))
    else:
        low, high = "0 bar", "20 bar"
    times = [units.show((case.horizon or 86400) * quarter / 4, units.TIME) for quarter in range(5)]
    wants = [] if case.horizon else ['horizon = "24 h"']
    wants += [] if station.mode else [f"the set point of {quoted(name)} in [compressors]"]
    needs = f" It needs {' and '.join(wants)}." if wants else ""
    return [
        *_prose(f"The cheapest schedule that keeps the limits, for `gasjax optimize`.{needs}"),
        "#[optimize]",
        *_stub(probability=0.95),
        "#[[optimize.controls]]",
        *_stub(compressor=name, times=times, min=low, max=high),
    ]


def _consumers(case: Case, draft: Draft) -> list[str]:
    """The nodes that can take a demand, the largest first."""
    free = [name for name, node in case.nodes.items() if not node.pressure and not node.supply]
    meant = set(draft.consumers)
    names = [name for name in free if case.nodes[name].demand or name in meant]
    return sorted(names or free, key=lambda name: -_at_start(case.nodes[name].demand))


def _best_compressor(case: Case, state: Estimate) -> str | None:
    """The busiest station that can raise the pressure, if possible one in no loop at all."""
    whole, rigid = nx.MultiGraph(), nx.MultiGraph()
    for name, edge in case.edges.items():
        whole.add_edge(edge.start, edge.end)
        if not isinstance(edge, Pipe) and name in state.flows:
            rigid.add_edge(edge.start, edge.end)
    alone, usable = ({frozenset(ends) for ends in nx.bridges(graph)} for graph in (whole, rigid))
    ranks = {
        name: (bool(station.mode), state.flows[name] > 0, ends in alone, state.flows[name])
        for name, station in case.compressors.items()
        if (ends := frozenset((station.start, station.end))) in usable or station.mode
    }
    return max(ranks, key=ranks.__getitem__, default=None)


def _lower_limit(node: str, state: Estimate, upper: float) -> str:
    """A little below what the node has with the stations bypassed."""
    highest = max(state.squares.values())
    square = max(state.squares.get(node, highest), highest / 9)
    return _bar(0.95 * min(math.sqrt(square), upper))


def _bar(pressure: float) -> str:
    return f"{pressure / units.BAR:.3g} {'bara' if pressure < LOW_PRESSURE else 'bar'}"


def _offer(lines: list[str], name: str, keys: dict, why: str, offer: dict[str, Any]) -> None:
    """Spell an element with dotted keys, to which a line can be added, and offer one."""
    key = toml_value({name: 0})[2:].removesuffix(" = 0 }")
    stated = [f"{key}.{field} = {toml_value(value)}" for field, value in keys.items()]
    offered = [f"#{key}.{field} = {toml_value(value)}" for field, value in offer.items()]
    if any(line.startswith(f"{key}.") for line in lines):  # it has dotted keys already
        at = next(i for i, line in enumerate(lines) if line.startswith(f"{key}."))
        lines[at:at] = [*_prose(why), *offered]
        return
    at = next((i for i, line in enumerate(lines) if line.startswith(f"{key} = ")), len(lines))
    # A long series takes more lines, which are indented or close its list.
    end = at + 1
    while end < len(lines) and lines[end].startswith((" ", "]")):
        end += 1
    if not stated and at < len(lines):
        stated = [f'{key}.height = "0 m"']  # keeps its place among the nodes
    lines[at:end] = [*stated, *_prose(why), *offered]


def _at_start(series: Series | None) -> float:
    return float(series.at(0.0)) if series else 0.0


def _flow_unit(case: Case, node: str) -> str:
    demand = case.nodes[node].demand
    stated = statement_of(demand)
    return "Nm3/h" if stated and any(stated.bases) else "kg/s"


def _flow(case: Case, node: str, unit: str) -> float:
    """The node's demand, or a small one where it has none."""
    flow = _at_start(case.nodes[node].demand) or 0.1
    return flow if unit == "kg/s" else flow * 3600 / (case.gas.norm_density or 1.0)


def _cell(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',";') else text


def _stub(**keys: Any) -> list[str]:
    return [f"#{key} = {_printable(toml_value(value))}" for key, value in keys.items()]


def _prose(text: str, bullet: str = "") -> list[str]:
    return textwrap.wrap(
        _printable(text),
        _WIDTH,
        initial_indent=f"# {bullet}",
        subsequent_indent="# " + " " * len(bullet),
        break_on_hyphens=False,
    )


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\xa0" else " " for c in text)
