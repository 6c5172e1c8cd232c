"""What is known before the readings: from the case, or from the estimate that this one follows."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg

from gasjax.estimation.processes import Processes
from gasjax.network.case import Case, contents_of, copula_of
from gasjax.network.checks.contents import connected_parts
from gasjax.network.outages import NO_OUTAGE
from gasjax.network.spread import DEVIATION, DRIVE, FRICTION, GAIN, INPUT, OFFSET, Key, Spread
from gasjax.solver.problem import Problem
from gasjax.solver.residual import Equations, State
from gasjax.solver.starts import modes_of, with_modes
from gasjax.stochastic.kalman import square_root

# How far the first densities may be from the start's: in all of a connected part, in one whose
# level no given pressure sets, in a pipe, and in a cell. All soon stop mattering.
_PART, _FLOATING, _PIPE, _CELL = 0.01, 0.05, 0.005, 0.002

Columns = Float[np.ndarray, "entry column"]


class Origin(NamedTuple):
    """All unknowns that do not change with time, or directions in which they change."""

    friction: Columns  # the logarithm of a factor on each pipe's
    y: Columns
    offset: Columns  # of each meter: first in SI, then as a share of its reading
    memory: Columns  # of the processes
    drained: Columns  # in the lead; see `Forced`
    modes: Columns  # of the estimate before, which move a given start

    @property
    def width(self) -> int:
        return self.friction.shape[1]

    def __matmul__(self, weights: Float[np.ndarray, "column other"]) -> "Origin":
        return Origin._make(one @ weights for one in self)

    def plus(self, other: "Origin") -> "Origin":
        return Origin._make(map(np.add, self, other))


class Prior:
    """Each column takes a standard normal number. Only `lasting` ones move the parameters."""

    def __init__(
        self,
        case: Case,
        problem: Problem,
        equations: Equations,
        processes: Processes,
        offsets: Float[np.ndarray, " offset"],
        lead: float,
        before: Spread | None,
    ) -> None:
        """`offsets` are their standard deviations."""
        keys: dict[str, list[Key]] = {
            "friction": [(FRICTION, id) for id in case.pipes],
            "y": [(INPUT, one.name) for one in case.inputs],
            "offset": [(kind, tag) for kind in (OFFSET, GAIN) for tag in case.meters],
            "memory": memory_keys(processes),
        }
        modes = before.count if before else 0
        self._sizes = [*map(len, keys.values()), problem.capacity.edges, modes]
        self._lead, self._start = lead, (case, problem, equations)
        means, factors = _from_case(case, processes, offsets)
        self._carried, self.start = {"modes": np.eye(modes)}, None  # the latter by its modes
        if before:
            self.start = modes_of(
                case, before, modes, problem.initial, problem.layout, problem.mesh
            )
            for name, own in keys.items():
                units = np.tile(processes.scale[0], 2) if name == "memory" else np.ones(len(own))
                self._carried[name] = np.zeros((len(own), modes))
                for k in (k for k, key in enumerate(own) if key in before.modes):
                    factors[name][k] = 0.0
                    self._carried[name][k] = before.modes[own[k]][:, 0] / units[k]
                    # The case's start has the frictions of that estimate already.
                    means[name][k] = (name != "friction") * before.means[own[k]] / units[k]
        self._new = [{name: own[:, own.any(axis=0)]} for name, own in factors.items()]
        self.mean = _joined(self._sizes, [{name: own[:, None] for name, own in means.items()}])

    @property
    def lasting(self) -> Origin:
        return self._columns[0]

    @property
    def passing(self) -> Origin:
        return self._columns[1]

    @cached_property
    def _columns(self) -> tuple[Origin, Origin]:
        first = [{"drained": _first_densities(*self._start) / self._lead}] if self._lead else []
        return _parted(_joined(self._sizes, [*first, *self._new, self._carried]))

    def first_state(self, initial: State, origin: Origin) -> State:
        return (
            initial if self.start is None else with_modes(initial, self.start, origin.modes[:, 0])
        )


def memory_keys(processes: Processes) -> list[Key]:
    return [(kind + one.quantity, one.id) for kind in (DEVIATION, DRIVE) for one in processes.each]


def _from_case(
    case: Case, processes: Processes, offsets: Float[np.ndarray, " offset"]
) -> tuple[dict[str, Any], dict[str, Columns]]:
    """Means, and factors of the covariances. An input counts as normal, and no outage happens."""
    laws = [
        (NO_OUTAGE, 0.0) if one.outage else (one.distribution.mean, one.distribution.std)
        for one in case.inputs
    ]
    centre, spread = np.reshape(laws, (-1, 2)).T
    correlation = copula_of(case).correlation if case.inputs else None
    factors = {
        "friction": case.estimate.friction * np.eye(len(case.pipes)),
        "y": spread[:, None]
        * (np.eye(len(laws)) if correlation is None else square_root(correlation)),
        "offset": np.diag(offsets),
        "memory": processes.first.copy(),
    }
    return {name: np.zeros(len(one)) for name, one in factors.items()} | {
        "y": centre.copy()
    }, factors


def _first_densities(case: Case, problem: Problem, equations: Equations) -> Columns:
    """Of the edges [kg/m³]."""
    system, mesh = problem.system, problem.mesh
    part, members = connected_parts(contents_of(case))
    is_set = [
        problem.start == "steady" and any(case.nodes[id].pressure for id in own) for own in members
    ]
    taps = equations.stations.laws.taps
    stores = np.flatnonzero(taps.volume) if taps else np.zeros(0, int)
    edges = np.append(mesh.cells, stores)
    nodes = np.append(
        problem.ends[mesh.pipe[mesh.cells], 0], problem.ends[len(case.pipes) + stores, 0]
    )
    parts = np.array([part[id] for id in case.nodes])[nodes]
    pipes = np.append(mesh.pipe[mesh.cells], -1 - stores)
    covariance = (parts[:, None] == parts) * np.where(is_set, _PART, _FLOATING)[parts] ** 2
    covariance += (pipes[:, None] == pipes) * np.where(pipes < 0, _FLOATING, _PIPE) ** 2
    found = np.zeros((problem.capacity.edges, len(edges)))
    found[edges] = np.linalg.cholesky(covariance + _CELL**2 * np.eye(len(edges)))
    found[edges] *= (system.guess[nodes] / system.fluid.specific_energy)[:, None]
    return found


def _joined(sizes: list[int], blocks: list[dict[str, Columns]]) -> Origin:
    """Side by side, with zeros for what a block does not name."""

    def filled(name: str, size: int) -> Iterator[Columns]:
        for block in blocks:
            yield block.get(name, np.zeros((size, next(iter(block.values())).shape[1])))

    return Origin._make(
        np.hstack(list(filled(*one))) for one in zip(Origin._fields, sizes, strict=True)
    )


def _parted(whole: Origin) -> tuple[Origin, Origin]:
    """The same distribution, turned so that few columns move the parameters."""
    parameters = np.vstack(whole[:3])
    parameters, moving = parameters[parameters.any(axis=1)], parameters.any(axis=0)
    lasting, passing = (Origin._make(one[:, own] for one in whole) for own in (moving, ~moving))
    if lasting.width <= (count := len(parameters)):
        return lasting, passing
    turned = lasting @ linalg.qr(parameters[:, moving].T)[0]
    others = (np.hstack([own[:, count:], rest]) for own, rest in zip(turned, passing, strict=True))
    return Origin._make(one[:, :count] for one in turned), Origin._make(others)
