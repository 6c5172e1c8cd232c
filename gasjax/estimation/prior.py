"""What is known before the readings: from the case, or from the estimate that this one follows."""

from collections.abc import Iterator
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


class Prior(NamedTuple):
    """Each column takes a standard normal number. Only `lasting` ones move the parameters."""

    mean: Origin
    lasting: Origin
    passing: Origin
    start: State | None  # its modes

    @classmethod
    def of(
        cls,
        case: Case,
        problem: Problem,
        equations: Equations,
        processes: Processes,
        offsets: Float[np.ndarray, " offset"],
        lead: float,
        before: Spread | None,
    ) -> "Prior":
        """`offsets` are their standard deviations."""
        first = np.tile(processes.scale[0], 2)
        keys: dict[str, list[Key]] = {
            "friction": [(FRICTION, id) for id in case.pipes],
            "y": [(INPUT, one.name) for one in case.inputs],
            "offset": [(kind, tag) for kind in (OFFSET, GAIN) for tag in case.meters],
            "memory": memory_keys(processes),
        }
        sizes = [*map(len, keys.values()), problem.capacity.edges, before.count if before else 0]
        means, factors = _from_case(case, processes, offsets)
        blocks = [{"drained": _first_densities(case, problem, equations) / lead}] if lead else []
        carried = {"modes": np.eye(sizes[-1])}
        for name, own in keys.items():
            known = np.array([bool(before) and key in before.modes for key in own], bool)  # type: ignore[union-attr]
            factor = factors[name] * ~known[:, None]
            unit = first if name == "memory" else np.ones(len(own))
            blocks.append({name: factor[:, factor.any(axis=0)]})
            carried[name] = np.zeros((len(own), sizes[-1]))
            for k in np.flatnonzero(known) if before else ():
                carried[name][k] = before.modes[own[k]][:, 0] / unit[k]  # type: ignore[union-attr]
                # The case's start has the frictions of that estimate already.
                means[name][k] = 0.0 if name == "friction" else before.means[own[k]] / unit[k]  # type: ignore[union-attr]
        mean = _joined(sizes, [{name: own[:, None]} for name, own in means.items()]) @ np.ones(
            (len(means), 1)
        )
        start = (
            modes_of(case, before, before.count, problem.initial, problem.layout, problem.mesh)
            if before
            else None
        )
        return cls(mean, *_parted(_joined(sizes, [*blocks, carried])), start)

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
        "memory": processes.first,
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
    turn = np.eye(whole.width)[:, np.argsort(~moving, kind="stable")]
    if (count := int(moving.sum())) > len(parameters):
        turn[moving, :count], count = linalg.qr(parameters[:, moving].T)[0], len(parameters)
    return whole @ turn[:, :count], whole @ turn[:, count:]
