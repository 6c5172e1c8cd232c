"""A case on a grid, as a function from its unknowns to its meters' readings."""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy import sparse

from gasjax.estimation.prior import Origin, Prior
from gasjax.estimation.processes import Processes
from gasjax.estimation.readings import Readings
from gasjax.grids.grid import Grid
from gasjax.network.case import Case, unannounced_start
from gasjax.network.meters import Trend, error_of
from gasjax.network.spread import LAG, Spread
from gasjax.physics.arrays import widened
from gasjax.solver.batch import Batch
from gasjax.solver.forced import Forced, Forcing, Marched
from gasjax.solver.gauges import Gauges
from gasjax.solver.problem import Discretiser, sample_of
from gasjax.solver.solution import Solution
from gasjax.solver.system import controls_of

Kicks = Float[np.ndarray, "row process column"]


class Run(NamedTuple):
    forcing: Forcing
    marched: Marched
    origin: Origin
    memories: Float[np.ndarray, "row memory"]

    @property
    def is_solved(self) -> bool:
        return bool(self.marched.history.solved[-1])


class Model:
    """Its rows are those of its `Forced`, which has a lead unless it follows an estimate."""

    def __init__(
        self,
        discretiser: Discretiser,
        grid: Grid,
        trends: Mapping[str, Trend],
        readings: Readings,
        before: Spread | None,
    ) -> None:
        self.case: Case = (case := discretiser.case)
        self.grid, self.trends, self._before = grid, trends, before
        self.problem = problem = discretiser(grid)
        if before:  # the data go on as they were, so nothing ramps or jumps at the start
            smooth = discretiser.announcing(unannounced_start(case))(grid)
            self.problem = problem = dataclasses.replace(
                smooth, initial=problem.initial, start="saved"
            )
        self.lead = 0.0 if before or not case.horizon else float(np.median(np.diff(grid.times)))
        self.times = np.append(np.zeros(int(self.lead > 0)), grid.times)
        self.first = int(bool(before))  # of the rows that are solved for
        self.readings = readings
        self.processes = Processes(
            case, readings, self.times, before.means[LAG] if before and LAG in before.means else 0.0
        )
        meters = list(case.meters.values())
        gauges = Gauges.of(case, problem.capacity, meters, [one.basis for one in trends.values()])
        wiring = self.processes.wiring(problem.capacity, problem.system.channels)
        self._sample = sample_of(problem, controls_of(case), np.zeros(len(case.inputs)))
        self.forced = Forced(problem, self._sample, wiring, gauges, lead=self.lead)
        self.width = gauges.factor.size  # the meters, and room to spare
        self.sampling = readings.sampling(self.times, int(len(self.times) > 1), self.width)
        stated = [
            error_of(case.meters[tag], "offset_std", one.conversion) for tag, one in trends.items()
        ]
        known = self.forced.equations, self.processes, np.ravel(stated, "F"), self.lead, before
        self.prior = Prior(case, problem, *known)

    @property
    def rows(self) -> slice:
        """Those that are solved for."""
        return slice(self.first, len(self.times))

    def blocks(self, length: int, first: int = 0) -> Iterator[slice]:
        count = len(self.times)
        return (
            slice(k, min(k + length, count)) for k in range(max(first, self.first), count, length)
        )

    def run(
        self, origin: Origin, kicks: Kicks, drained: Float[np.ndarray, "row edge"] | float = 0.0
    ) -> Run:
        """Of one column each."""
        every, skipped = slice(0, len(self.times)), [(self.first, 0), (0, 0), (0, 0)]
        memories = self.processes.memories(every, origin.memory, np.pad(kicks, skipped))
        y, friction, deviation, lead = self.change(every, origin, memories)
        lost = (
            np.zeros((len(self.times), len(friction)))
            + drained
            + (0.0 if lead is None else lead[..., 0])
        )
        forcing = Forcing(y[:, 0], np.exp(friction[:, 0]), deviation[..., 0], lost)
        marched = self.forced.march(forcing, self.prior.first_state(self.problem.initial, origin))
        return Run(forcing, marched, origin, memories[..., 0])

    def change(self, rows: slice, origin: Origin, memories: Kicks) -> Forcing:
        """Of the forcing in some rows, with the frictions as their logarithms."""
        mesh, drained = self.problem.mesh, None
        friction = np.zeros((len(mesh.share), origin.width))
        friction[mesh.cells] = origin.friction[mesh.pipe[mesh.cells]]
        if self.lead and rows.start <= 1 < rows.stop:
            drained = (np.arange(rows.start, rows.stop) == 1)[:, None, None] * origin.drained
        y = widened(origin.y.T, self._sample.y.size).T
        return Forcing(y, friction, self.processes.deviations(rows, memories), drained)

    def read(self, run: Run) -> Float[np.ndarray, " reading"]:
        """What sound meters would have read, without their offsets."""
        return self.sampling @ run.marched.values.ravel()

    def offsets(self, origin: Origin) -> Float[np.ndarray, "reading column"]:
        return self._by_offset @ origin.offset

    @cached_property
    def _by_offset(self) -> sparse.csr_array:
        count, meters = len(self.readings.meter), len(self.trends)
        own = sparse.csr_array(
            (np.ones(count), (np.arange(count), self.readings.meter)), (count, meters)
        )
        return sparse.hstack([own, own * self.readings.level[:, None]], format="csr")

    def solution(self, run: Run) -> Solution:
        history = jax.tree.map(lambda leaf: leaf[int(self.lead > 0) :, None], run.marched.history)
        batch = Batch(self.problem, controls_of(self.case)[None], run.origin.y.T)
        return batch.solution(history, 0, inside=True)
