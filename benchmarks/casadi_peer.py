"""The box scheme in CasADi: the peer that gasjax is timed against.

The semilinear model with backward Euler, as an SX residual, a Newton rootfinder with sparse QR,
and `mapaccum` over the steps. It takes only input data from gasjax, and covers what GasLib-40
needs: pipes, compressors with a pressure jump, the AGA gas law and Swamee-Jain friction.

    peer = Peer(gasjax.formats.load("gaslib40"), jit=True)
    objective, pressures = peer.run(y)
    objective, by_y, by_set_points = peer.gradient(y)

Whatever can be prepared is done once, in the constructor: the symbolic work, the compilation, the
data at every step, and a converged guess for the steady state.
"""

from contextlib import chdir
from tempfile import TemporaryDirectory
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

BAR = 1e5  # Pressures are solved for in bar, so that one tolerance suits every equation.
GRAVITY = 9.80665
# At -O3, gcc spends many minutes on the gradient's straight-line code.
JIT = {
    "jit": True,
    "compiler": "shell",
    "jit_options": {"flags": ["-O1", "-march=native"], "cleanup": False},
    "jit_cleanup": False,  # the temporary folder goes as a whole
}


def _density(gas: Any, pressure: ca.SX) -> ca.SX:
    slope = (0.257 - 0.533 * gas.critical_temperature / gas.temperature) / gas.critical_pressure
    specific = gas.gas_constant * gas.temperature / BAR
    return pressure / (specific + specific * slope * BAR * pressure)


def _drag(gas: Any, pipe: Any, flow: ca.SX) -> ca.SX:
    """λ q|q|: laminar up to Re = 2000, Swamee-Jain from 4000, and a smooth step between."""
    per_flow = 4 / (np.pi * pipe.diameter * gas.viscosity)
    reynolds = ca.fmax(per_flow * ca.fabs(flow), 2000)
    log = ca.log(pipe.roughness / (3.7 * pipe.diameter) + 5.74 * reynolds**-0.9)
    turbulent = 0.25 * np.log(10) ** 2 / log**2 * ca.fabs(flow)
    s = ca.fmin(reynolds / 2000 - 1, 1)
    laminar = 64 / per_flow
    return (laminar + s**2 * (3 - 2 * s) * (turbulent - laminar)) * flow


def _compiled(function: ca.Function) -> ca.Function:
    """The same function in C. Its derivatives inherit the setting."""
    inputs = function.sx_in()
    return ca.Function(function.name(), inputs, function.call(inputs), JIT)


def _at(series: Any, times: np.ndarray) -> np.ndarray:
    return np.zeros_like(times) if series is None else np.interp(times, series.times, series.values)


class Peer:
    """One case on a fixed grid. SI units, as in gasjax.

    `nodes` and `times` label the pressures. `set_points` holds every point of every compressor's
    series, in the case's order. `solver` is CasADi's "newton" or "fast_newton"; both use its
    sparse QR. With `jit`, "fast_newton" is compiled whole, which takes gcc minutes, and no longer
    reports a failed step: compare its results. `tolerance` bounds the residual, in bar and kg/s.
    """

    def __init__(
        self,
        case: Any,
        *,
        dt: float = 300.0,
        dx: float = 5e3,
        jit: bool = False,
        solver: str = "fast_newton",
        tolerance: float = 1e-6,
    ) -> None:
        units = case.compressors.values()
        if (
            (case.gas.compressibility, case.gas.friction) != ("aga", "swamee-jain")
            or any(unit.pressure_jump is None for unit in units)
            or any(u.quantity != "demand" for u in case.inputs)
            or any(pipe.roughness is None or pipe.loss_coefficient for pipe in case.pipes.values())
            or any([case.valves, case.short_pipes, case.control_valves, case.resistors])
            or case.horizon % dt
        ):
            raise ValueError("the peer covers cases like GasLib-40, in a whole number of steps")
        self.case, self.dt, self.dx = case, dt, dx
        self.nodes = list(case.nodes)
        self.times = dt * np.arange(round(case.horizon / dt) + 1)
        self.set_points = np.concatenate([unit.pressure_jump.values for unit in units])

        residual, observe = self._equations()
        options: dict[str, Any] = {"abstol": tolerance, "max_iter": 50, "error_on_fail": True}
        if solver == "newton":
            options |= {"linear_solver": "qr", "line_search": False}
        start = self._steady_state(residual, observe)
        with TemporaryDirectory() as folder, chdir(folder):  # CasADi compiles where it stands
            self._run, self._gradient = self._horizon(
                residual, observe, start, solver, options, jit
            )

    def run(self, y: ArrayLike, set_points: ArrayLike | None = None) -> tuple[float, np.ndarray]:
        """The objective, and the pressures by time and node."""
        objective, pressures = self._run(y, self.set_points if set_points is None else set_points)
        return float(objective), pressures.full().T

    def gradient(
        self, y: ArrayLike, set_points: ArrayLike | None = None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The objective, and by reverse mode its gradients in y and in the set points."""
        values = self._gradient(y, self.set_points if set_points is None else set_points)
        return float(values[0]), values[1].full().ravel(), values[2].full().ravel()

    def _equations(self) -> tuple[ca.Function, ca.Function]:
        """residual(state, [old cell means, data, 1/Δt]), and (cell means, cost rate) of a state.

        Pipes share their end pressures with the nodes, which keeps the system small.
        """
        case, gas = self.case, self.case.gas
        at_nodes, given = ca.SX.sym("p", len(self.nodes)), ca.SX.sym("given", len(self.nodes))
        jumps, rate = ca.SX.sym("jump", len(case.compressors)), ca.SX.sym("rate")
        pressure = dict(zip(self.nodes, at_nodes.elements(), strict=True))
        inflow = dict.fromkeys(self.nodes, 0)
        pressures, flows, means, old_means, rows = [at_nodes], [], [], [], []

        for pipe in case.pipes.values():
            cells = int(np.ceil(pipe.length / self.dx))
            dx, area = pipe.length / cells, np.pi * pipe.diameter**2 / 4
            climb = (case.nodes[pipe.end].height - case.nodes[pipe.start].height) / cells
            inner, q = ca.SX.sym("p", cells - 1), ca.SX.sym("q", cells + 1)
            rho_old, q_old = ca.SX.sym("rho_old", cells), ca.SX.sym("q_old", cells)
            p = ca.vertcat(pressure[pipe.start], inner, pressure[pipe.end])
            rho = _density(gas, p)
            rho_mean, q_mean = (rho[:-1] + rho[1:]) / 2, (q[:-1] + q[1:]) / 2
            friction = (
                dx / (2 * pipe.diameter * area**2 * BAR) * _drag(gas, pipe, q_mean) / rho_mean
            )
            inertia = dx / (area * BAR) * rate * (q_mean - q_old)
            rows += [
                area * dx * rate * (rho_mean - rho_old) + ca.diff(q),
                inertia + ca.diff(p) + friction + GRAVITY * climb / BAR * rho_mean,
            ]
            inflow[pipe.start] -= q[0]
            inflow[pipe.end] += q[-1]
            pressures.append(inner)
            flows.append(q)
            means += [rho_mean, q_mean]
            old_means += [rho_old, q_old]

        cost, kappa = 0, 1 - 1 / gas.isentropic_exponent
        for unit, jump in zip(case.compressors.values(), jumps.elements(), strict=True):
            flow, inlet, outlet = ca.SX.sym("w"), pressure[unit.start], pressure[unit.end]
            rows.append(outlet - inlet - jump)
            inflow[unit.start] -= flow
            inflow[unit.end] += flow
            flows.append(flow)
            head = BAR * inlet / _density(gas, inlet) / kappa * ((outlet / inlet) ** kappa - 1)
            power = flow * head / (1000 * unit.efficiency)
            idle, linear, quadratic = unit.drive or (0, 1, 0)
            cost += idle + power * (linear + power * quadratic)

        for (name, node), value in zip(case.nodes.items(), given.elements(), strict=True):
            rows.append((inflow[name] if node.pressure is None else pressure[name]) - value)

        self._pressure_count = ca.vertcat(*pressures).numel()
        state, known = ca.vertcat(*pressures, *flows), ca.vertcat(*old_means, given, jumps, rate)
        return (
            ca.Function("residual", [state, known], [ca.cse(ca.vertcat(*rows))]),
            ca.Function("observe", [state], ca.cse([ca.vertcat(*means), cost])),
        )

    def _data(self, y: Any, set_points: Any) -> Any:
        """Each node's pressure or withdrawal, then each compressor's jump, by time."""
        case, times = self.case, self.times
        given = ca.DM(
            np.array(
                [
                    _at(node.pressure, times) / BAR
                    + _at(node.demand, times)
                    - _at(node.supply, times)
                    for node in case.nodes.values()
                ]
            )
        )
        if case.inputs:
            members = np.array([np.isin(self.nodes, u.targets) for u in case.inputs], float)
            demands = np.array([_at(u.series, times) for u in case.inputs])
            given = given + ca.sparsify(ca.DM(members.T)) @ ca.diag(y) @ ca.DM(demands)
        jumps, first = [], 0
        for unit in case.compressors.values():
            knots = unit.pressure_jump.times
            hats = np.array([np.interp(times, knots, hat) for hat in np.eye(len(knots))])
            jumps.append(set_points[first : first + len(knots)].T @ ca.DM(hats / BAR))
            first += len(knots)
        return ca.vertcat(given, *jumps)

    def _steady_state(self, residual: ca.Function, observe: ca.Function) -> ca.DM:
        """From still gas, by ever longer time steps."""
        data = self._data(ca.DM.zeros(len(self.case.inputs)), ca.DM(self.set_points))[:, 0]
        held = [node.pressure for node in self.case.nodes.values() if node.pressure is not None]
        state = ca.DM.zeros(residual.size1_in(0))
        state[: self._pressure_count] = max(series.values[0] for series in held) / BAR
        newton = ca.rootfinder("steady", "newton", residual, {"abstol": 1e-10})
        for rate in [*10.0 ** -np.arange(1, 8), 0]:
            state = newton(state, ca.vertcat(observe(state)[0], data, rate))
        return state

    def _horizon(
        self,
        residual: ca.Function,
        observe: ca.Function,
        start: ca.DM,
        solver: str,
        options: dict[str, Any],
        jit: bool,
    ) -> tuple[ca.Function, ca.Function]:
        # "fast_newton" can be compiled whole, with its QR. Of "newton" only the equations can.
        whole = JIT if jit and solver == "fast_newton" else {}
        if jit and not whole:
            residual, observe = (_compiled(f) for f in (residual, observe))
            options = options | JIT
        newton = ca.rootfinder("newton", solver, residual, options)
        old, old_means = ca.MX.sym("old", start.numel()), ca.MX.sym("means", observe.size1_out(0))
        data = ca.MX.sym("data", len(self.nodes) + len(self.case.compressors) + 1)
        new = newton(old, ca.vertcat(old_means, data))
        step = ca.Function("step", [old, old_means, data], [new, *observe(new)])

        y = ca.MX.sym("y", len(self.case.inputs))
        set_points = ca.MX.sym("set_points", len(self.set_points))
        rates = ca.DM((self.times > 0) / self.dt).T  # the first step, at rate 0, is the steady one
        states, _, costs = step.mapaccum("steps", len(self.times), 2, {"base": -1})(
            start, observe(start)[0], ca.vertcat(self._data(y, set_points), rates)
        )
        objective = self.case.objective.scale * self.dt * ca.sum2(costs[:, 1:])
        slopes = ca.gradient(objective, ca.vertcat(y, set_points))
        return (
            ca.Function(
                "run", [y, set_points], [objective, BAR * states[: len(self.nodes), :]], whole
            ),
            ca.Function(
                "gradient",
                [y, set_points],
                [objective, slopes[: y.numel()], slopes[y.numel() :]],
                whole,
            ),
        )
