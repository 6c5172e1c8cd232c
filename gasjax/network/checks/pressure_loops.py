"""Contradictions among pressures that are tied together with no resistance between them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gasjax.network.checks.contents import Contents
from gasjax.network.checks.graphs import (
    Joint,
    Multigraph,
    directed,
    links_at,
    multigraph,
    reach,
    route,
)
from gasjax.network.elements import is_held
from gasjax.network.links import Link
from gasjax.schema.faults import listed, quoted
from gasjax.schema.series import Series, StepSeries
from gasjax.schema.units import PRESSURE, show

_TOLERANCE = 1e-3  # [Pa]


class RigidLinks:
    """Open valves, short pipes and compressors with a jump or a ratio, and what they tie.

    Within a part that they connect, each pressure is slope · x + offset in one unknown x.
    Every loop and every given pressure is an equation for x, and all must agree.
    """

    def __init__(self, case: Contents) -> None:
        self.case = case
        self.notes: dict[str, str] = {}
        self.given = {
            name: node.pressure
            for name, node in case.nodes.items()
            if node.pressure and is_held(node)
        }
        # One that has caps contradicts nothing: it does what it can.
        firm = {name: link for name, link in case.links.items() if not link.capped}
        self.regulators = {
            name: link for name, link in firm.items() if link.outlet_pressure and not link.running
        }
        self.flaps = {
            name: link for name, link in firm.items() if link.one_way and not link.set_point
        }
        self.boosters = {
            name: link
            for name, link in firm.items()
            if (link.jump or link.ratio) and (link.one_way or link.running)
        }
        rigid = ((link.start, link.end, name) for name, link in case.links.items() if link.rigid)
        graph = multigraph(case.nodes, rigid)
        edges = [link for link in case.links.values() if link.set_point or link.one_way]
        # Most parts hold nothing that could disagree, and are left out once and for all.
        seeds = [*self.given, *(end for edge in edges for end in (edge.start, edge.end))]
        self.seeds = list(dict.fromkeys(seeds))
        self.links = list(links_at(graph, self.seeds + sorted(reach(graph, seeds).keys() - seeds)))
        self.random = [term for term in case.inputs if term.quantity == "pressure"]
        self.series: list[Series] = [
            *self.given.values(),
            *(link.set_point for link in edges if link.set_point),
            *(term.series for term in self.random),
            *(_as_numbers(link.running) for link in edges if link.running),
        ]

    def faults(self, closed: frozenset[str], times: NDArray) -> dict[object, str]:
        """The contradictions with these valves closed, keyed by the elements involved."""
        self.graph = multigraph(self.seeds, (link for link in self.links if link[2] not in closed))
        self.times, self.found = times, dict[object, str]()
        self.root: dict[str, str] = {}
        self.form: dict[str, tuple[NDArray, NDArray]] = {}
        self.known: dict[str, NDArray] = {}
        for seed in self.seeds:  # given pressures come first
            if seed not in self.root:
                self._examine_part(seed)
        for name, regulator in self.regulators.items():
            self._examine_regulator(name, regulator)
        for name, booster in self.boosters.items():
            self._examine_booster(name, booster)
        floors = self._floors()
        for name, flap in self.flaps.items():
            self._examine_flap(name, flap, floors[flap.start])
        return self.found

    def _law(self, name: str) -> tuple[NDArray | float, NDArray | float]:
        """Ratio and jump from an edge's start to its end."""
        link = self.case.links[name]
        ratio = link.ratio.at(self.times) if link.ratio else 1.0
        return ratio, link.jump.at(self.times) if link.jump else 0.0

    def _examine_part(self, root: str) -> None:
        self.root[root] = root
        self.form[root] = np.ones_like(self.times), np.zeros_like(self.times)
        branches: list[Joint] = []
        # Equations factor · x = value, each with the loop's last edge or the given node.
        equations: list[tuple[NDArray, NDArray, str | None, str, str]] = []
        for a, b, name in links_at(self.graph, reach(self.graph, [root])):
            ratio, jump = self._law(name)
            slope, offset = self.form[a]
            if self.case.links[name].start == a:
                form = slope * ratio, offset * ratio + jump
            else:
                form = slope / ratio, (offset - jump) / ratio
            if b in self.root:
                equations.append((form[0] - self.form[b][0], self.form[b][1] - form[1], name, a, b))
            else:
                self.root[b], self.form[b] = root, form
                branches.append((a, b, name))
        tree = multigraph([root], branches)
        for node in (node for node in tree if node in self.given):
            slope, offset = self.form[node]
            equations.append((slope, self.given[node].at(self.times) - offset, None, root, node))
        x = np.full_like(self.times, np.nan)
        for factor, value, last, a, b in sorted(equations, key=lambda e: e[2] is not None):
            solvable = np.abs(factor) > 1e-12
            x = np.where(np.isnan(x) & solvable, value / np.where(solvable, factor, 1.0), x)
            residual = np.where(solvable, factor * x, 0.0) - value
            wrong = (np.abs(residual) > _TOLERANCE) | (solvable & (x <= _TOLERANCE))
            if wrong.any():
                names = route(tree, a, b)
                self._report([*names, last] if last else names, None if last else (a, b), wrong)
                return
        self._examine_random(tree)
        self.known |= {node: self.form[node][0] * x + self.form[node][1] for node in tree}

    def _when(self, wrong: NDArray) -> str:
        return f"at {self.case.clock.text(self.times[np.argmax(wrong)])}"

    def _report(self, names: list[str], ends: tuple[str, str] | None, wrong: NDArray) -> None:
        units = [name for name in names if self.case.links[name].compresses]
        links = [name for name in names if name not in units]
        if ends:
            pressures = (show(self.given[n].at(self.times)[wrong][0], PRESSURE) for n in ends)
            problem = (
                f"the pressures given at {listed(ends)} ({' and '.join(pressures)}) contradict "
                f"each other across {listed(names)}, with no resistance between them; "
                "give one of the nodes a flow instead, or put a pipe or a resistor between them"
            )
        elif len(units) == 1:
            problem = _short_circuit(units[0], links)
        else:
            joined = f", joined by {listed(links)}," if links else ""
            problem = (
                f"the compressors {listed(units)}{joined} form a loop without resistance and their "
                "set points contradict each other; give parallel units the same set point"
            )
        self.found[frozenset(names)] = f"{self._when(wrong)} {problem}"

    def _examine_random(self, tree: Multigraph) -> None:
        """Tied pressures must also move together."""
        nodes = [node for node in tree if node in self.given]
        for term in self.random if len(nodes) > 1 else ():
            moved = [node for node in nodes if node in term.targets]
            if moved and moved != nodes and term.series.at(self.times).any():
                self.found[term.name, nodes[0]] = (
                    f"uncertain: {quoted(term.name)} varies the pressure of {listed(moved)} only, "
                    f"but {listed(nodes)} are joined without resistance; list them all"
                )

    def _examine_regulator(self, name: str, edge: Link) -> None:
        assert edge.outlet_pressure
        unknown = np.full_like(self.times, np.nan)
        inlet, outlet = self.known.get(edge.start, unknown), self.known.get(edge.end, unknown)
        target = edge.outlet_pressure.at(self.times)
        tied = self.root[edge.start] == self.root[edge.end]
        if edge.lowers_to:
            # It can always close, unless it is asked to lift an outlet that cannot move.
            wrong = outlet < np.minimum(inlet, target) - _TOLERANCE
        else:
            wrong = (outlet < target - _TOLERANCE) | (outlet < inlet - _TOLERANCE)
            wrong |= (outlet > np.maximum(inlet, target) + _TOLERANCE) & (not edge.one_way)
        if tied and self._same(edge.start, edge.end):
            links = route(self.graph, edge.start, edge.end)
            if edge.raises_to:
                wrong |= target > self._ceiling({name})
            if wrong.any():
                self.found[name] = f"{self._when(wrong)} {_short_circuit(name, links)}"
            self.notes.setdefault(
                name,
                f"{quoted(name)} cannot keep its outlet pressure while {listed(links)} bypasses it",
            )
        elif wrong.any():
            self.found[name] = (
                f"{self._when(wrong)} the outlet pressure of {quoted(name)} "
                f"({show(target[wrong][0], PRESSURE)}) contradicts the "
                f"{show(outlet[wrong][0], PRESSURE)} that is given at {quoted(edge.end)} or next "
                "to it; give that node a flow instead, or put a pipe between them"
            )
        elif edge.raises_to:
            self._examine_parallel(name, edge, target)

    def _examine_booster(self, name: str, link: Link) -> None:
        """A unit that can close or stop ties no pressures, but its outlet must be free to rise."""
        ratio, jump = self._law(name)
        lifts = np.broadcast_to((ratio > 1) | (jump > _TOLERANCE), self.times.shape)
        firm = (link.running.at(self.times) if link.running else True) & (
            not link.parameters["droop"]
        )
        inlet, outlet = (self.known.get(end, np.nan * self.times) for end in (link.start, link.end))
        if (wrong := firm & lifts).any() and self._same(link.start, link.end):
            links = route(self.graph, link.start, link.end)
            self.found[name] = f"{self._when(wrong)} {_short_circuit(name, links)}"
        elif wrong.any() and (flap := next(self._flaps_back(link), None)):
            self.found[flap] = f"{self._when(wrong)} {_leads_back(name, flap)}"
        elif (wrong := firm & (outlet < ratio * inlet + jump - _TOLERANCE)).any():
            self._unbounded(name, link, inlet, outlet, wrong)

    def _flaps_back(self, unit: Link) -> Iterator[str]:
        for name, flap in self.flaps.items():
            if self._same(flap.start, unit.end) and self._same(flap.end, unit.start):
                yield name

    def _floors(self) -> dict[str, NDArray]:
        """At the ends of the flaps, the highest known pressure that others pass on to them."""
        arcs = [(link.start, link.end) for link in self.flaps.values()]
        upstream = directed((end for arc in arcs for end in arc), ((b, a) for a, b in arcs))
        unknown = np.full_like(self.times, np.nan)
        return {
            node: np.fmax.reduce([self.known.get(n, unknown) for n in reach(upstream, [node])])
            for node in upstream
        }

    def _examine_flap(self, name: str, link: Link, inlet: NDArray) -> None:
        """A one-way link with no set point passes any flow, so its inlet cannot be the higher."""
        outlet = self.known.get(link.end, np.full_like(self.times, np.nan))
        wrong = inlet > outlet + _TOLERANCE
        if self.root[link.start] == self.root[link.end]:
            slope, offset = np.subtract(self.form[link.start], self.form[link.end])
            wrong |= (slope >= 0) & (offset >= 0) & ((slope > 1e-12) | (offset > _TOLERANCE))
            names = route(self.graph, link.end, link.start)
            units = [other for other in names if self.case.links[other].compresses]
            if wrong.any() and units:
                self.found[name] = f"{self._when(wrong)} {_leads_back(units[0], name)}"
        elif wrong.any():
            self._unbounded(name, link, inlet, outlet, wrong)

    def _unbounded(
        self, name: str, link: Link, inlet: NDArray, outlet: NDArray, wrong: NDArray
    ) -> None:
        self.found[name] = (
            f"{self._when(wrong)} nothing bounds the flow through {quoted(name)}, from the "
            f"{show(inlet[wrong][0], PRESSURE)} given at or before {quoted(link.start)} to "
            f"the {show(outlet[wrong][0], PRESSURE)} at {quoted(link.end)}; give one of the "
            "nodes a flow instead, or put a pipe or a resistor between them"
        )

    def _examine_parallel(self, name: str, unit: Link, target: NDArray) -> None:
        # Units side by side agree only while their common inlet lies above both set points.
        twins = {
            other: twin.raises_to.at(self.times)
            for other, twin in self.regulators.items()
            if twin.raises_to
            and not twin.one_way  # it closes
            and self._same(unit.start, twin.start)
            and self._same(unit.end, twin.end)
        }
        for other, lower in twins.items():
            differ = target > lower + _TOLERANCE
            if not differ.any():
                continue
            problem = (
                f"the parallel compressors {listed([name, other])} have different outlet "
                "pressures; give parallel units the same set point"
            )
            self.notes.setdefault(name, problem)
            if (wrong := differ & (target > self._ceiling(set(twins)))).any():
                self.found[frozenset([name, other])] = f"{self._when(wrong)} {problem}"

    def _same(self, a: str, b: str) -> bool:
        return self.root[a] == self.root[b] and np.allclose(self.form[a], self.form[b])

    def _ceiling(self, idle: set[str]) -> float:
        """A pressure that the network does not reach without the compressors `idle`, or inf."""
        case = self.case
        flows = (
            sign * value
            for node in case.nodes.values()
            for sign, series in ((1, node.supply), (-1, node.demand))
            for value in (series.values if series else ())
        )
        others = any(link.compresses for name, link in case.links.items() if name not in idle)
        sloped = len({node.height for node in case.nodes.values()}) > 1
        if others or sloped or self.random or any(flow > 0 for flow in flows):
            return np.inf
        return max((max(series.values) for series in self.given.values()), default=np.inf)


def _as_numbers(states: StepSeries) -> Series:
    return Series(states.times, map(float, states.values))


def _leads_back(compressor: str, flap: str) -> str:
    return (
        f"the running compressor {quoted(compressor)} is short-circuited by {quoted(flap)}, which "
        'lets gas from its outlet back to its inlet; swap the "from" and "to" of one of them'
    )


def _short_circuit(compressor: str, links: list[str]) -> str:
    return (
        f"the running compressor {quoted(compressor)} is short-circuited by {listed(links, 8)}, so "
        "it cannot raise the pressure; close a valve on that path, or drop the set point"
    )
