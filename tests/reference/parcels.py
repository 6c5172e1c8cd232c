"""Two gases and their temperature in a network, by parcels that move with the gas.

The flow is in real kilograms, on a staggered grid, with BDF2 at a fixed step. Each pipe holds a row
of parcels, placed by the mass between them and its start. A parcel keeps its mass fraction Y of the
second gas, and its enthalpy follows

    dh = dp/ρ + (λ |v|³ / (2 D) − 4 U (T − T_soil) / (ρ D)) dt.

It shares only its input with gasjax. Of stations it knows set points and coolers, and no caps.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.sparse.linalg import splu

from gasjax.network.feeds import basis_of
from gasjax.schema.units import Basis

from . import laws
from .equations import KINDS
from .two_gases import TwoGases

_TRACE = 1e-9  # [kg/s] gives a node without flow the gas beside it
_APART = 1e9  # [kg] between the pipes, when all their parcels are in one row


class Histories(NamedTuple):
    """By time and node, in SI."""

    times: np.ndarray
    pressure: np.ndarray
    share: np.ndarray  # of the second gas, by mole
    temperature: np.ndarray
    power: np.ndarray  # [kW] by time and compressor

    def missed_by(self, name, times, values, delay=0.0):
        """The most by which other histories lie outside of these within a `delay`."""
        true, width = getattr(self, name), 2 * round(delay / self.times[1]) + 1
        others = np.transpose([np.interp(self.times, times, own) for own in np.transpose(values)])
        low, high = (way(true, width, axis=0) for way in (minimum_filter1d, maximum_filter1d))
        return np.maximum(others - high, low - others).max()


class _Parcels(NamedTuple):
    pipe: np.ndarray
    place: np.ndarray  # [kg]
    fraction: np.ndarray
    temperature: np.ndarray
    pressure: np.ndarray


def solve(case, dt=20.0, dx=400.0):
    network, times = _Network(case, dx), np.linspace(0, case.horizon, round(case.horizon / dt) + 1)
    rows = [network.start(), *(network.step(time, times[1]) for time in times[1:])]
    return Histories(times, *map(np.array, zip(*rows, strict=True)))


def _at(series, time, default=0.0):
    return default if series is None else float(series.at(time))


class _Network:
    """Pressures are at *points*: the nodes, then the cells. Flows join two: faces, then links."""

    def __init__(self, case, dx):
        self.case, self.gas, self.nodes = case, TwoGases(case), list(case.nodes.values())
        index, pipes = {id: k for k, id in enumerate(case.nodes)}, list(case.pipes.values())
        self.links = [(kind, link) for kind in KINDS for link in getattr(case, kind).values()]
        n, counts = len(index), np.array([max(round(pipe.length / dx), 4) for pipe in pipes])
        self.n, self.ends = n, np.array([[index[one.start], index[one.end]] for one in pipes]).T
        cells = np.split(n + np.arange(counts.sum()), np.cumsum(counts)[:-1])
        rows = [[a, *own, b] for a, own, b in zip(self.ends[0], cells, self.ends[1], strict=True)]
        self.left, self.right = (
            np.array([k for row in rows for k in row[part]] + [index[id] for id in own], int)
            for part, own in (
                (slice(-1), [link.start for _, link in self.links]),
                (slice(1, None), [link.end for _, link in self.links]),
            )
        )
        self.of_cell, self.of_face = (np.repeat(range(len(pipes)), counts + k) for k in (0, 1))
        self.faces, self.first = len(self.of_face), np.cumsum(counts + 1) - counts - 1
        self.last, self.before = self.first + counts, np.arange(counts.sum()) + self.of_cell

        def each(key, default=0.0):
            return np.array([getattr(pipe, key) or default for pipe in pipes], float)

        self.diameter, self.given = each("diameter"), each("friction_factor")
        self.area, self.roughness = np.pi * self.diameter**2 / 4, each("roughness", 1e-5)
        self.volume = (self.area * each("length") / counts)[self.of_cell]
        self.length = (each("length") / counts)[self.of_face]
        self.length[self.first] /= 2
        self.length[self.last] /= 2
        heights = np.array([node.height for node in self.nodes])
        self.slope = (heights[self.ends[1]] - heights[self.ends[0]]) / each("length")
        self.soil = np.full(len(pipes), case.gas.temperature)
        if heat := case.heat:
            self.soil = each("soil_temperature", heat.soil_temperature or case.gas.temperature)
            self.transfer = each("transfer", heat.transfer)
        self.held = np.array([node.pressure is not None for node in self.nodes])
        flows, self.points = np.arange(len(self.left)), n + counts.sum()
        signs, places = np.repeat([1.0, -1.0], len(flows)), np.r_[self.left, self.right]
        self.leaving = sparse.csr_array((signs, (places, np.r_[flows, flows])))

    def start(self):
        self.p = np.full(self.points, max(_at(node.pressure, 0) for node in self.nodes))
        self.q, self.past = np.full(len(self.left), 1.0), (0.0, 0.0, 0.0)
        self.y, self.t = np.zeros(self.points), np.full(self.points, self.case.gas.temperature)
        self.end_y, self.end_t = self.y[self.ends], self.t[self.ends]
        self._read(0.0)
        for turn in range(400):
            before = self.y.copy(), self.t.copy()
            change = self._newton(0.0)
            if turn > 8:
                self.parcels = self._settled()
                if change < 1e-3 and np.allclose(before, (self.y, self.t), rtol=1e-9, atol=1e-9):
                    break
        else:
            raise ArithmeticError("no steady state")
        self.memory = [(self.p, self.q, self._density()[self.n :], None)] * 2
        return self._record()

    def step(self, time, dt):
        (p, q, density, entered), (older_p, older_q, older_density, _) = self.memory
        entered = q[self.first] * dt if entered is None else entered
        rate = 1.5 / dt
        self.past = (2 * density - older_density / 2) / dt, (2 * q - older_q / 2) / dt
        self.p, self.q = 2 * p - older_p, 2 * q - older_q
        self._read(time)
        for _ in range(60):
            passed = (self.q[self.first] * dt + entered / 2) / 1.5  # as BDF2 fills the cells
            parcels = self._moved(passed, dt)
            if self._newton(rate) < 2.0:
                break
        else:
            raise ArithmeticError(f"no solution at {time} s")
        self.parcels = parcels
        self.memory = [(self.p, self.q, self._density()[self.n :], passed), self.memory[0]]
        return self._record()

    def _read(self, time):
        self.time, second = time, list(self.case.gases)[1]

        def share(gas):
            if isinstance(gas, str | None):
                return float(gas == second)
            return _at(gas.get(second), time)

        self.fed = self.gas.by_mass(np.array([share(node.gas) for node in self.nodes]))
        self.warmth = np.array(
            [_at(node.temperature, time, self.case.gas.temperature) for node in self.nodes]
        )
        self.data = np.array(
            [_at(n.pressure, time) + _at(n.demand, time) - _at(n.supply, time) for n in self.nodes]
        )
        assert all(n.supply is None or basis_of(n) == Basis.PLAIN for n in self.nodes)
        self.by_energy, self.by_volume = (
            np.array([basis_of(node) == basis for node in self.nodes])
            for basis in (Basis.ENERGY, Basis.VOLUME)
        )

    def _density(self):
        return self.gas.density(self.p, self.t, self.y)

    def _friction(self, flow, pipe):
        diameter, gas = self.diameter[pipe], self.case.gas
        reynolds = np.abs(flow) * diameter / (self.area[pipe] * gas.viscosity)
        found = laws.friction_factor(gas.friction, reynolds, self.roughness[pipe] / diameter)
        return np.where(self.given[pipe] > 0, self.given[pipe], found)

    def _newton(self, rate):
        """One step towards the flow for the present gas. Gives its size [Pa]."""
        n, faces, pipe, p = self.n, self.faces, self.of_face, self.p
        left, right, q, area = (
            self.left[:faces],
            self.right[:faces],
            self.q[:faces],
            self.area[pipe],
        )
        density = self._density()
        at_ends = self.gas.density(p[self.ends], self.end_t, self.end_y)
        sides, middle = [density[left], density[right]], (q[self.before] + q[self.before + 1]) / 2
        flows = [np.r_[np.zeros(n), middle][own] for own in (left, right)]
        for k, own in enumerate((self.first, self.last)):
            sides[k][own], flows[k][own] = at_ends[k], q[own]
        mean = (sides[0] + sides[1]) / 2
        drag = self.length * self._friction(q, pipe) / (2 * self.diameter[pipe] * area**2 * mean)
        inertia = (
            self.length / area * (rate * q - np.broadcast_to(self.past[1], self.q.shape)[:faces])
        )
        weight, loss = laws.GRAVITY * self.slope[pipe] * self.length * mean, drag * q * np.abs(q)
        convection = (flows[1] ** 2 / sides[1] - flows[0] ** 2 / sides[0]) / area**2
        by_pressure = (weight - loss) / (p[left] + p[right])
        rows = np.array(
            [
                p[right] - p[left] + inertia + weight + loss + convection,
                by_pressure - 1,
                by_pressure + 1,
                rate * self.length / area + 2 * drag * (np.abs(q) + 1e-3),
            ]
        )
        rows = np.hstack([rows, np.reshape(list(self._stations(density)), (-1, 4)).T])

        per_kg = np.where(self.by_energy, self.gas.energy(0.0) / self.gas.energy(self.y[:n]), 1.0)
        per_kg *= np.where(self.by_volume, self.gas.norm(self.y[:n]) / self.gas.norm(0.0), 1.0)
        held = np.r_[self.held, np.zeros(len(self.volume), bool)]
        stored = self.volume * (rate * density[n:] - self.past[0])
        balance = self.leaving @ self.q + np.r_[self.data * per_kg, stored]
        balance[:n] = np.where(self.held, p[:n] - self.data, balance[:n])
        softness = rate * self.volume * density[n:] / p[n:]
        own, places = np.arange(len(self.q)), np.r_[self.left, self.right]
        by_points = sparse.csr_array((np.r_[rows[1], rows[2]], (np.r_[own, own], places)))
        diagonal = sparse.diags_array
        jacobian = sparse.block_array(
            [
                [diagonal(np.r_[self.held, softness]), diagonal(1.0 * ~held) @ self.leaving],
                [by_points, diagonal(rows[3])],
            ],
            format="csc",
        )
        change = splu(jacobian).solve(-np.r_[balance, rows[0]])
        change *= min(1, 0.2 / np.abs(change[: self.points] / p + 1e-30).max())
        self.p, self.q = p + change[: self.points], self.q + change[self.points :]
        return max(np.abs(change[: self.points]).max(), 1e3 * np.abs(change[self.points :]).max())

    def _stations(self, density):
        """Each one's equation, and its slopes by the inlet, the outlet and the flow."""
        for k, (kind, link) in enumerate(self.links, self.faces):
            inlet, outlet, flow = self.p[self.left[k]], self.p[self.right[k]], self.q[k]
            wanted = _at(getattr(link, "outlet_pressure", None), self.time)
            if kind == "valves" and not _at(link.open, self.time, 1.0):
                yield flow, 0, 0, 1
            elif wanted and (inlet < wanted) == (kind == "compressors"):
                yield outlet - wanted, 0, 1, 0
            elif kind == "compressors":
                ratio, jump = _at(link.ratio, self.time, 1.0), _at(link.pressure_jump, self.time)
                yield outlet - ratio * inlet - jump, -ratio, 1, 0
            elif kind == "resistors":
                upstream = density[self.left[k] if flow > 0 else self.right[k]]
                drag = link.drag * abs(flow) / (2 * (np.pi * link.diameter**2 / 4) ** 2 * upstream)
                yield outlet - inlet + drag * flow, -1, 1, 2 * drag
            else:
                yield outlet - inlet, -1, 1, 0

    def _head(self, k, link):
        """What a compressor adds [J/kg]."""
        inlet, ratio = self.left[k], self.p[self.right[k]] / self.p[self.left[k]]
        state = self.p[inlet], self.t[inlet], self.y[inlet]
        kappa = 1 - 1 / self.case.gas.isentropic_exponent
        return state[0] / self.gas.density(*state) * (ratio**kappa - 1) / (kappa * link.efficiency)

    def _mix(self):
        """The nodes' gas, from what arrives."""
        n, p, ends, q = self.n, self.p[: self.n], self.ends.ravel(), self.q
        arriving = np.maximum(np.r_[-q[self.first], q[self.last]], 0) + _TRACE
        supplied = np.maximum(np.where(self.held, (self.leaving @ q)[:n], -self.data), 0)
        own = np.arange(self.faces, len(q))
        sender = np.where(q[own] >= 0, self.left[own], self.right[own])
        receiver = self.left[own] + self.right[own] - sender

        def mixed(at_ends, fed, follows=1.0, added=0.0):
            matrix = np.diag(np.bincount(ends, arriving, n) + supplied)
            np.add.at(matrix, (receiver, receiver), np.abs(q[own]))
            np.add.at(matrix, (receiver, sender), -np.abs(q[own]) * follows)
            brought = np.bincount(ends, arriving * at_ends.ravel(), n) + supplied * fed
            return np.linalg.solve(
                matrix, brought + np.bincount(receiver, np.abs(q[own]) * added, n)
            )

        self.y[:n] = mixed(self.end_y, self.fed)
        if not self.case.heat:
            return
        follows, added, enthalpy = np.ones(len(own)), np.zeros(len(own)), self.gas.enthalpy
        for i, (kind, link) in enumerate(self.links):
            if kind == "compressors" and q[own[i]] > 0:
                added[i], a, b = self._head(own[i], link), sender[i], receiver[i]
                most = enthalpy(p[b], link.cooler, self.y[a]) if link.cooler else np.inf
                if enthalpy(p[a], self.t[a], self.y[a]) + added[i] > most:
                    follows[i], added[i] = 0.0, most
        at_ends = enthalpy(p[self.ends], self.end_t, self.end_y)
        wanted = mixed(at_ends, enthalpy(p, self.warmth, self.fed), follows, added)
        for _ in range(2):
            state = p, self.t[:n], self.y[:n]
            self.t[:n] += (wanted - enthalpy(*state)) / self.gas.slopes(*state)[0]

    def _frame(self):
        """The faces' places in the row, each pipe's mass, and a reader of the cells' values."""
        mass = self.volume * self._density()[self.n :]
        faces = np.zeros(self.faces)
        faces[self.before + 1] = mass
        faces = np.cumsum(faces)
        faces += _APART * self.of_face - faces[self.first][self.of_face]
        places = np.r_[faces[self.first], faces[self.before] + mass / 2, faces[self.last]]
        order = np.argsort(places)

        def read(where, cells, ends):
            return np.interp(where, places[order], np.r_[ends[0], cells, ends[1]][order])

        return faces, np.bincount(self.of_cell, mass), read

    def _heating(self, pipe, where, read):
        """dT = per_pressure dp + (friction − decay (T − T_soil)) dt, at these places."""
        n, q = self.n, self.q
        middle = (q[self.before] + q[self.before + 1]) / 2

        def terms(p, t, y, flow, pipe):
            density, (capacity, by_pressure) = self.gas.density(p, t, y), self.gas.slopes(p, t, y)
            speed, diameter = np.abs(flow) / (density * self.area[pipe]), self.diameter[pipe]
            friction = self._friction(flow, pipe) * speed**3 / (2 * diameter)
            decay = 4 * self.transfer[pipe] / (density * diameter)
            return np.array([1 / density - by_pressure, friction, decay]) / capacity

        in_cells = terms(self.p[n:], self.t[n:], self.y[n:], middle, self.of_cell)
        flows, pipes = np.array([q[self.first], q[self.last]]), np.arange(len(self.area))
        at_ends = terms(self.p[self.ends], self.end_t, self.end_y, flows, pipes)
        return *(read(where, *own) for own in zip(in_cells, at_ends, strict=True)), self.soil[pipe]

    def _moved(self, entered, dt):
        """The parcels at the end of a step. Cells and nodes get their gas from them."""
        old, (faces, mass, read) = self.parcels, self._frame()
        place = old.place + entered[old.pipe]
        where, t = _APART * old.pipe + place, old.temperature
        inside = _APART * old.pipe + np.clip(place, 0, mass[old.pipe])
        p = read(inside, self.p[self.n :], self.p[self.ends])
        if self.case.heat:
            # A parcel that has left keeps the trend of the pipe's end, to interpolate with.
            beyond = read(inside - (where - inside), self.p[self.n :], self.p[self.ends])
            p = 2 * p - beyond
            halfway = np.clip(place - entered[old.pipe] / 2, 0, mass[old.pipe]) + _APART * old.pipe
            per_pressure, friction, decay, soil = self._heating(old.pipe, halfway, read)
            gain = per_pressure * (p - old.pressure) + dt * (friction - decay * (t - soil))
            t = t + gain / (1 + dt * decay / 2)
        edges = np.array([faces[self.first], faces[self.last]])
        counts = np.bincount(old.pipe)
        outermost = np.array([np.cumsum(counts) - counts, np.cumsum(counts) - 1])
        reached = np.clip(edges, *where[outermost])
        self.end_y, self.end_t = (np.interp(reached, where, own) for own in (old.fraction, t))
        self._mix()
        enters = reached != edges
        self.end_y = np.where(enters, self.y[self.ends], self.end_y)
        self.end_t = np.where(enters, self.t[self.ends], self.end_t)
        pipes, stays = np.arange(len(mass)), (place > 1e-4) & (place < mass[old.pipe] - 1e-4)
        rim = [pipes, pipes], [0 * mass, mass], self.end_y, self.end_t, self.p[self.ends]
        kept = (own[stays] for own in (old.pipe, place, old.fraction, t, p))
        found = _Parcels(*(np.r_[a, own, b] for own, (a, b) in zip(kept, rim, strict=True)))
        order = np.argsort(found.pipe, kind="stable")
        return self._filled(_Parcels(*(own[order] for own in found)), faces)

    def _settled(self):
        """The parcels of a steady flow."""
        (faces, mass, read), q = self._frame(), self.q[self.first]
        counts = 4 * np.bincount(self.of_cell) + 1
        pipe = np.repeat(range(len(mass)), counts)
        place = np.concatenate([np.linspace(0, *own) for own in zip(mass, counts, strict=True)])
        where, upstream = _APART * pipe + place, np.where(q >= 0, *self.ends)
        p, t = read(where, self.p[self.n :], self.p[self.ends]), self.t[upstream][pipe]
        if self.case.heat:
            per_pressure, friction, decay, soil = self._heating(pipe, where, read)
            for k, own in enumerate(np.split(np.arange(len(pipe)), np.cumsum(counts)[:-1])):
                own, dt = own[:: 1 if q[k] >= 0 else -1], mass[k] / (counts[k] - 1) / abs(q[k])
                for a, b in zip(own[:-1].tolist(), own[1:].tolist(), strict=True):
                    rate = (decay[a] + decay[b]) / 2
                    gain = (per_pressure[a] + per_pressure[b]) * (p[b] - p[a]) / (2 * dt)
                    gain += (friction[a] + friction[b]) / 2 - rate * (t[a] - soil[a])
                    t[b] = t[a] - gain * np.expm1(-rate * dt) / rate
        self.end_y = np.array([self.y[upstream]] * 2)
        self.end_t = t[[np.cumsum(counts) - counts, np.cumsum(counts) - 1]]
        found = self._filled(_Parcels(pipe, place, self.y[upstream][pipe], t, p), faces)
        self._mix()
        return found

    def _filled(self, parcels, faces):
        """Give the cells the means of these."""
        places = _APART * parcels.pipe + parcels.place
        both = np.union1d(places, faces)
        widths = np.where(np.diff(both) < _APART / 2, np.diff(both), 0.0)
        cuts = np.searchsorted(both, faces)
        for means, own in ((self.y, parcels.fraction), (self.t, parcels.temperature)):
            values = np.interp(both, places, own)
            sums = np.r_[0, np.cumsum(widths * (values[1:] + values[:-1]) / 2)][cuts]
            means[self.n :] = (np.diff(sums) / np.diff(faces))[self.before]
        return parcels

    def _record(self):
        n = self.n
        power = [
            self.q[k] * self._head(k, link) / 1000
            for k, (kind, link) in enumerate(self.links, self.faces)
            if kind == "compressors"
        ]
        return self.p[:n].copy(), self.gas.by_mole(self.y[:n]), self.t[:n].copy(), power
