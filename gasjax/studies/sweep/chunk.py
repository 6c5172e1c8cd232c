"""A chunk of samples: the unit in which a sweep is shared out, and stored."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.ensemble.statistics import Rows, Statistics, Totals
from gasjax.grids.grid import Grid
from gasjax.solver.batches import Save, run_batch, width_for
from gasjax.solver.problem import Discretiser
from gasjax.solver.runtime.workers import on_device, on_platform

_CHUNK_WORK = 2**23  # cells and nodes times steps: a fraction of a second on a core
_CHUNK_SAMPLES = 1024  # at most, unless one batch has more
_LEAST_CHUNKS = 32  # a small sweep is cut finer, so that it too fills many cores


class Chunk(NamedTuple):
    """Consecutive samples."""

    number: int
    controls: Float[np.ndarray, "sample control"]
    ys: Float[np.ndarray, "sample input"]


class Runner:
    """Runs chunks on one grid. It is sent to wherever they run."""

    def __init__(self, discretiser: Discretiser, grid: Grid, samples: int) -> None:
        self.problem = discretiser.for_batches(grid, samples)
        self.statistics = Statistics(discretiser.case, self.problem)
        self._width = width = width_for(self.problem, samples, wide=True)
        fit = min(_CHUNK_WORK // (len(grid.times) * self.problem.capacity.points), _CHUNK_SAMPLES)
        self.size = width * min(max(fit // width, 1), -(-samples // (width * _LEAST_CHUNKS)))

    def __call__(self, chunk: Chunk) -> tuple[Rows, Totals]:
        save = Save(self.statistics, wide=True, flows=False)
        with on_platform(self.problem.platform), on_device(chunk.number):
            return run_batch(self.problem, *chunk[1:], save, map, self._width)[:2]
