"""A network as a system d/dt stored(u) + balance(u, t) = 0, by upwind discontinuous Galerkin.

Each pipe is cut into elements that hold cubic p and q at four Gauss points:

    A ∂ρ/∂t + ∂q/∂x = 0
    ∂q/∂t / A + ∂(p + q²/(ρ A²))/∂x + λ q|q| / (2 D A² ρ) + g ρ dh/dx = 0

The cuts are junctions like any other. An element passes to a junction the flow that its outgoing
sound wave gives at the junction's pressure, so the system has index 1, and a valve that switches
gets its pressure surge at once. All functions take a batch of states, one in each row.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from . import laws, regimes

POINTS = 4
KINDS = ("compressors", "valves", "short_pipes", "control_valves", "resistors", "check_valves")
SERIES = ("pressure", "demand", "supply", "pressure_jump", "ratio", "outlet_pressure", "flow")
SWITCHES = ("open", "running")


def _element_operators():
    """Values at the ends of [-1, 1], and the weak derivative of (point values, end values)."""
    x, weights = np.polynomial.legendre.leggauss(POINTS)
    basis = np.linalg.inv(np.vander(x, increasing=True))
    ends = np.vander([-1.0, 1.0], POINTS, increasing=True) @ basis
    slopes = np.polynomial.polynomial.polyval(x, np.polynomial.polynomial.polyder(basis)).T
    return ends.T, np.vstack([-weights[:, None] * slopes, -ends[0], ends[1]]) / weights


TO_ENDS, DERIVATIVE = _element_operators()


def _at(series, t, within, default=0.0):
    """`within` lies in the same interval, and says which step holds."""
    if series is None:
        return default
    if series.steps:
        return series.values[max(np.searchsorted(series.times, within, side="right") - 1, 0)]
    return np.interp(t, series.times, series.values)


def _is_open(states, t):
    """Before its first time, a hole is in the other state."""
    latest = np.searchsorted(states.times, t, side="right") - 1
    return states.values[latest] if latest >= 0 else not states.values[0]


def kinks(case, *more):
    """0, the horizon, and every point of a series between them."""
    tables = ("nodes", "leaks", *KINDS)
    owners = [owner for kind in tables for owner in getattr(case, kind).values()]
    series = [getattr(owner, field, None) for owner in owners for field in SERIES + SWITCHES]
    series += [*more, case.objective.price, *(uncertain.series for uncertain in case.inputs)]
    times = np.concatenate([[0, case.horizon], *(s.times for s in series if s is not None)])
    return np.unique(np.clip(times, 0, case.horizon))


class Equations:
    """The state is (p and q at the Gauss points, junction pressures, flows through links).

    A link is any edge but a pipe. Whether it is `closed`, and whether it is `holding` its outlet
    at a set point, is fixed during a time step; `switched` says what a state asks for. So are the
    regimes of the `stations` and `limited` junctions, whose equations replace the plain ones.
    """

    def __init__(self, case, y, element_length):
        self.openings, self.throttling = {}, 0.0  # see `reschedule`
        self.case, self.gas, self.y = case, case.gas, y
        self.names = list(case.nodes)
        self.index = {name: i for i, name in enumerate(self.names)}
        self._cut_pipes(element_length)
        self._list_links()
        self.fixed = np.zeros(self.junctions, bool)
        self.fixed[
            [self.index[n] for n, node in case.nodes.items() if node.pressure is not None]
        ] = True
        nodes = list(case.nodes.values())
        self.limited = {
            i: regimes.Junction(node)
            for i, node in enumerate(nodes)
            if node.curtail_below or node.non_return or node.supply_max is not None
        }
        self.volume = np.pad(
            [node.volume or 0.0 for node in nodes], (0, self.junctions - len(nodes))
        )
        assert not any(node.initial_pressure for node in nodes) and case.initial == "steady"
        self.holes = [self.index[leak.node] for leak in case.leaks.values()]
        self.air = np.array([laws.air_pressure(nodes[i].height) for i in self.holes])
        meets = np.concatenate([self.ends.ravel(), self.inlet, self.outlet])
        signs = np.concatenate(
            [np.tile([-1, 1], len(self.ends)), np.repeat([-1, 1], len(self.links))]
        )
        self.incidence = sparse.csr_array(
            (signs.astype(float), (meets, np.arange(len(meets)))), (self.junctions, len(meets))
        )
        inside = len(self.ends) * POINTS
        self.bounds = np.cumsum([0, inside, inside, self.junctions, len(self.links)])
        # Pressure that one unit of each unknown is worth: a flow counts as the wave it makes.
        impedance = np.repeat(1 / self.admittance[:, 1], POINTS)
        self.weight = np.concatenate(
            [np.ones(inside), impedance, np.ones(self.junctions), np.full(len(self.links), 1e3)]
        )

    def _cut_pipes(self, element_length):
        nodes = self.case.nodes
        self.junctions = len(self.names)
        ends, rows, self.first = [], [], {}
        for id, pipe in self.case.pipes.items():
            self.first[id] = len(ends)
            assert not pipe.loss_coefficient, "fittings are not modelled here"
            # Even the shortest pipe is refined with the others, and the ends get finer elements.
            count = int(np.ceil(max(pipe.length, 8e3) / element_length))
            if any(leak.node in (pipe.start, pipe.end) for leak in self.case.leaks.values()):
                count = max(count, int(32e3 / element_length))  # for the echoes of its front
            s = np.linspace(0, 1, count + 1)
            cuts = pipe.length * (s - 0.6 * np.sin(2 * np.pi * s) / (2 * np.pi))
            inner = range(self.junctions, self.junctions + count - 1)
            self.junctions += count - 1
            ends += pairwise([self.index[pipe.start], *inner, self.index[pipe.end]])
            slope = (nodes[pipe.end].height - nodes[pipe.start].height) / pipe.length
            given = pipe.friction_factor or 0.0
            roughness = 1e-4 if given else pipe.roughness / pipe.diameter
            rows += [(h, pipe.diameter, slope, roughness, given) for h in np.diff(cuts)]
        self.ends = np.array(ends)
        self.length, self.diameter, self.slope, self.roughness, self.given_friction = np.array(
            rows
        ).T[..., None]
        self.area = np.pi * self.diameter**2 / 4
        self.admittance = (
            [-1, 1] * self.area / np.sqrt(self.gas.gas_constant * self.gas.temperature)
        )

    def _list_links(self):
        self.links = [link for kind in KINDS for link in getattr(self.case, kind).values()]
        self.kind = np.array([kind for kind in KINDS for _ in getattr(self.case, kind)], str)
        self.inlet = np.array([self.index[link.start] for link in self.links], int)
        self.outlet = np.array([self.index[link.end] for link in self.links], int)
        self.has_set_point = np.array(
            [s is not None for s in self._of_links("outlet_pressure")], bool
        )
        self.loss = np.array([loss or 0.0 for loss in self._of_links("pressure_loss")])
        self.drag = np.array(
            [
                drag / (2 * (np.pi * diameter**2 / 4) ** 2) if drag else 0.0
                for drag, diameter in zip(
                    self._of_links("drag"), self._of_links("diameter"), strict=True
                )
            ]
        )
        self.droop = np.array([[*(d or ()), 0, 0, 0, 0][:4] for d in self._of_links("droop")])
        assert not any(self._of_links("controlled_node")), "distant nodes are not modelled here"
        assert not any(self._of_links("map")), "maps are not modelled here"
        self.stations = {
            i: regimes.Station(link, self.gas, self.kind[i] == "compressors")
            for i, link in enumerate(self.links)
            if regimes.has_regimes(link)
        }
        self.has_set_point[list(self.stations)] = False
        self.burning = {i: eta for i, eta in enumerate(self._of_links("fuel_efficiency")) if eta}
        self.runs = np.ones(len(self.links), bool)
        self.closed = np.zeros(len(self.links), bool)
        self.holding = self.has_set_point.copy()
        compressors = self.case.compressors.values()
        self.efficiency = np.array([c.efficiency for c in compressors])
        self.drive = np.array([c.drive or (0, 1, 0) for c in compressors]).reshape(-1, 3).T

    def reschedule(self, case, openings, throttling):
        """Take other series. `openings` are those of the valves that travel, by id, and
        `throttling` is what a half-open one loses per flow [Pa s/kg]."""
        self.case, self.openings, self.throttling = case, openings, throttling
        self.links = [link for kind in KINDS for link in getattr(case, kind).values()]

    @property
    def link_ids(self):
        return [id for kind in KINDS for id in getattr(self.case, kind)]

    def _of_links(self, field):
        return [getattr(link, field, None) for link in self.links]

    def enter(self, start, end):
        """Take the data of an interval between two kinks, on which all of them are linear."""
        first, last = (self._data(t, (start + end) / 2) for t in (start, end))
        self.start, self.data, self.trend = start, first, (last - first) / ((end - start) or 1)
        for i, series in enumerate(self._of_links("open")):
            if series is not None:
                latest = np.searchsorted(series.times, start, side="right") - 1
                self.closed[i] = not series.values[max(latest, 0)]
        self.hole_areas = [
            leak.discharge_coefficient * np.pi / 4 * leak.diameter**2 * _is_open(leak.open, start)
            for leak in self.case.leaks.values()
        ]
        for i, station in self.stations.items():
            if series := getattr(station.link, "running", None):
                latest = np.searchsorted(series.times, start, side="right") - 1
                self.runs[i] = station.runs = series.values[max(latest, 0)]

    def _data(self, t, within):
        """Each junction's pressure or withdrawal, then the links' ratios, jumps and set points."""
        given, at = np.zeros(self.junctions), partial(_at, t=t, within=within)
        for name, node in self.case.nodes.items():
            given[self.index[name]] = at(node.pressure) + at(node.demand) - at(node.supply)
        for y, uncertain in zip(self.y, self.case.inputs, strict=True):
            sign = {"demand": 1, "supply": -1, "pressure": 1}[uncertain.quantity]
            given[[self.index[n] for n in uncertain.targets]] += sign * y * at(uncertain.series)
        defaults = {"ratio": 1.0, "pressure_jump": 0.0, "outlet_pressure": 0.0, "flow": 0.0}
        controls = [
            at(s, default=default)
            for field, default in defaults.items()
            for s in self._of_links(field)
        ]
        return np.concatenate([given, controls])

    def data_at(self, t):
        data = self.data + np.reshape(t - self.start, (-1, 1)) * self.trend
        controls = data[:, self.junctions :].reshape(len(data), 4, len(self.links))
        return data[:, : self.junctions], *controls.transpose(1, 0, 2)

    def at_rest(self):
        """Still gas at the highest given pressure: where the search for a steady state begins."""
        u = np.zeros((1, self.bounds[-1]))
        p, _, junction, _ = self.split(u)
        p[:] = junction[:] = self.data[: self.junctions][self.fixed].max()
        return u

    def split(self, u):
        p, q, junction, flow = (u[:, a:b] for a, b in pairwise(self.bounds))
        return p.reshape(len(u), -1, POINTS), q.reshape(len(u), -1, POINTS), junction, flow

    def stored(self, u):
        p, q, junction, _ = self.split(u)
        stored = np.zeros_like(u)
        mass, momentum, nodes, _ = self.split(stored)
        balanced = ~self.fixed
        for i, one in self.limited.items():
            balanced[i] = one.regime != regimes.HELD
        nodes[:] = -(balanced * self.volume) * laws.density(self.gas, junction)
        mass[:], momentum[:] = self.area * laws.density(self.gas, p), q / self.area
        return stored

    def balance(self, u, t):
        gas, area = self.gas, self.area
        p, q, junction, flow = self.split(u)
        given, ratio, jump, set_point, _ = self.data_at(t)

        p_end = junction[:, self.ends]
        q_end = q @ TO_ENDS + self.admittance * (p @ TO_ENDS - p_end)
        p_all, q_all = np.concatenate([p, p_end], -1), np.concatenate([q, q_end], -1)
        rho_all = laws.density(gas, p_all)
        rho = rho_all[..., :POINTS]
        reynolds = np.abs(q) * (self.diameter / (area * gas.viscosity))
        friction = laws.friction_factor(gas.friction, reynolds, self.roughness)
        friction = np.where(self.given_friction > 0, self.given_friction, friction)
        mass = q_all @ DERIVATIVE * (2 / self.length)
        momentum = (p_all + q_all**2 / (rho_all * area**2)) @ DERIVATIVE * (2 / self.length)
        momentum += friction * q * np.abs(q) / (2 * self.diameter * area**2 * rho)
        momentum += laws.GRAVITY * self.slope * rho

        nodes = np.where(self.fixed, junction, self.inflow(u)) - given

        inlet, outlet = junction[:, self.inlet], junction[:, self.outlet]
        upstream = laws.density(gas, np.maximum(inlet, outlet))
        drop = self.loss * np.sign(flow) + self.drag * flow * np.abs(flow) / upstream
        if self.droop.any():
            volume = 3600 * np.maximum(flow, 0) / laws.density(gas, inlet)
            drop += np.minimum(1e5 * (self.droop * volume[..., None] ** [1, 2, 3, 4]).sum(-1), jump)
        # Products, not choices: the Jacobian's pattern must not depend on the links' states.
        target = self.holding * set_point + ~self.holding * (ratio * inlet + jump - drop)
        links = self.closed * flow + ~self.closed * (outlet - target)
        for id, series in self.openings.items():
            i, opening = self.link_ids.index(id), np.interp(t, series.times, series.values)
            links[:, i] = (
                opening**2 * links[:, i] + self.throttling * (1 - opening) ** 2 * flow[:, i]
            )
        for rows, own in zip((links, nodes), self._equations(u, t), strict=True):
            for i, (one, equations) in own.items():
                rows[:, i] = equations[one.regime] + 0 * equations.sum(axis=0)
        return np.hstack([mass.reshape(len(u), -1), momentum.reshape(len(u), -1), nodes, links])

    def inflow(self, u):
        """Into each junction, less the fuel that is taken there and the gas that leaks."""
        p, q, junction, flow = self.split(u)
        q_end = q @ TO_ENDS + self.admittance * (p @ TO_ENDS - junction[:, self.ends])
        drawn = flow + self.fuel(u)
        net = (self.incidence @ np.hstack([q_end.reshape(len(u), -1), drawn, flow]).T).T
        for i, area, air in zip(self.holes, self.hole_areas, self.air, strict=True):
            net[:, i] -= area * laws.nozzle_flux(self.gas, junction[:, i], air)
        return net

    def edge_flow(self, u, id):
        """At its start."""
        p, q, junction, flow = self.split(u)
        if id not in self.first:
            return flow[:, self.link_ids.index(id)]
        q_end = q @ TO_ENDS + self.admittance * (p @ TO_ENDS - junction[:, self.ends])
        return q_end[:, self.first[id], 0]

    def fuel(self, u):
        fuel = np.zeros((len(u), len(self.links)))
        for i, efficiency in self.burning.items():
            fuel[:, i] = 1e3 * self.power(u)[:, i] / (efficiency * self.gas.net_calorific_value)
        return np.maximum(fuel, 0)

    def unserved(self, u, t):
        """In all [kg/s]. Behind a volume this holds while its pressure does."""
        cut = np.zeros(len(u))
        for i, (one, equations) in self._equations(u, t)[1].items():
            if one.node.curtail_below and one.regime != regimes.FREE:
                cut += -equations[0] if one.regime == regimes.HELD else self.data_at(t)[0][:, i]
        return cut

    def _equations(self, u, t):
        """Of every regime, for the stations and for the junctions."""
        _, _, junction, flow = self.split(u)
        given, *controls = self.data_at(t)
        ends = junction[:, self.inlet], junction[:, self.outlet], flow
        at_nodes = (junction, self.inflow(u), given) if self.limited else ()
        return [
            {i: (one, one.equations(*(v[:, i] for v in values))) for i, one in own.items()}
            for own, values in ((self.stations, (*ends, *controls)), (self.limited, at_nodes))
        ]

    @property
    def states(self):
        own = [one.regime for one in (*self.stations.values(), *self.limited.values())]
        return np.concatenate([self.closed, self.holding, own]).astype(int)

    @states.setter
    def states(self, states):
        closed, holding, own = np.split(states, [len(self.links), 2 * len(self.links)])
        self.closed, self.holding = closed.astype(bool), holding.astype(bool)
        for one, regime in zip((*self.stations.values(), *self.limited.values()), own, strict=True):
            one.regime = regime

    def switched(self, u, t):
        """The `states` that a single state calls for."""
        _, _, (junction,), (flow,) = self.split(u)
        (set_point,) = self.data_at(t)[3]
        inlet, outlet = junction[self.inlet], junction[self.outlet]
        reduces = self.has_set_point & (self.kind == "control_valves")
        holding = self.has_set_point & np.where(reduces, inlet > set_point, inlet < set_point)
        offered = np.where(reduces, np.minimum(inlet, set_point), inlet)
        blocks = np.where(self.closed, outlet >= offered, flow < 0)
        closed = np.where(reduces | (self.kind == "check_valves"), blocks, self.closed)
        own = [
            one.switched(equations[:, 0])
            for group in self._equations(u, t)
            for one, equations in group.values()
        ]
        return np.concatenate([closed, holding, own]).astype(int)

    def power(self, u):
        """Of each compressor [kW]."""
        _, _, junction, flow = self.split(u)
        units = self.kind == "compressors"
        inlet, outlet = junction[:, self.inlet[units]], junction[:, self.outlet[units]]
        power = laws.shaft_power(self.gas, flow[:, units], inlet, outlet, self.efficiency)
        return power * self.runs[units]

    def cost_rate(self, u):
        """The objective's integrand."""
        power, (g0, g1, g2) = self.power(u), self.drive
        cost = (g0 + g1 * power + g2 * power**2) * self.runs[self.kind == "compressors"]
        return self.case.objective.scale * cost.sum(axis=1)

    def linepack(self, u):
        """In the pipes and the volumes [kg]."""
        mass, _, nodes, _ = self.split(self.stored(u))
        weights = np.polynomial.legendre.leggauss(mass.shape[-1])[1] / 2
        return float((self.length * mass * weights).sum() - nodes.sum())

    def node_pressures(self, u):
        return self.split(u)[2][:, : len(self.names)]
