"""The grid of an estimate: fine enough that its error lies well below the meters' noise.

A pilot compares each grid with one that is twice as fine, on the case's own day and on one with
random deviations. What is left of the difference counts as further noise, which data assimilation
calls the error of representation.
"""

from collections.abc import Callable, Mapping

import numpy as np
from jaxtyping import Float

from gasjax.estimation.model import Model, Run
from gasjax.estimation.readings import Readings, interval_of
from gasjax.grids.breaks import break_times, joined, longest_step
from gasjax.grids.grid import Grid, check_size, even_grid
from gasjax.messages import log
from gasjax.network.case import Case
from gasjax.network.meters import Trend
from gasjax.network.spread import Spread
from gasjax.solver.problem import Discretiser

_STEPS = 60.0, 600.0  # [s] the bounds of the first grid's
_SPEED, _LONGEST_CELL = 40.0, 12e3  # its cells are as long as this goes in a step [m/s], [m]
_SHARE = 1 / 3  # of a meter's noise
_HALVINGS = 3
_WORK = 1.2e7  # points times directions times steps in an hour, beyond which no grid is refined
_SMALL = 0.1  # of the usual deviations: that keeps clear of a collapse, and the error is linear
_RICHARDSON = 1.5  # the error over that difference, for an order between one and two


def resolved(
    case: Case,
    trends: Mapping[str, Trend],
    readings: Readings,
    before: Spread | None,
    fewest_cells: int,
    require: Callable[[Model, Run], None],
) -> tuple[Model, Run, Float[np.ndarray, " meter"]]:
    """The model, its run of the case's own day, and the variance of its grid's error at each meter.

    `require` raises if the case's own day has no solution.
    """
    discretiser = Discretiser(case)
    shortest = min(*map(interval_of, trends.values()), case.estimate.correlation_time / 18)
    step = min(float(np.clip(shortest, *_STEPS)), longest_step(case))
    grid = _first_grid(case, readings, step, fewest_cells)
    for halvings in range(_HALVINGS + 1):
        own, finer = readings.on(grid.times), _halved(grid)
        model, fine = (Model(discretiser, one, trends, own, before) for one in (grid, finer))
        first = model.run(model.prior.mean, np.zeros((*model.processes.kick[model.rows].shape, 1)))
        require(model, first)
        errors = _errors(model, first, fine)
        excess = errors[own.meter] / (_SHARE**2 * own.variance)
        log.info(f"{grid!r}: errors of up to {np.sqrt(excess.max()) * _SHARE:.2f} of the noise")
        directions = len(case.pipes) + 8 * model.processes.count + 32
        work = fine.problem.capacity.points * directions * 3600 / step * 2 ** (halvings + 1)
        if (np.median(excess) <= 1 and excess.max() <= 4) or work > _WORK or not case.horizon:
            break
        grid = finer
    return model, first, errors


def _first_grid(case: Case, readings: Readings, step: float, fewest_cells: int) -> Grid:
    """Readings that come at round times lie on it."""
    breaks = break_times(case)
    coarse = even_grid(case, breaks, np.inf, min(_SPEED * step, _LONGEST_CELL), "euler", "box2")
    cells = np.maximum(coarse.cells, fewest_cells)
    check_size(2 * case.horizon / step, 2 * cells.sum(), len(case.nodes))
    phases, counts = np.unique(np.round(readings.end % step, 3), return_counts=True)
    regular = np.arange(phases[counts.argmax()], case.horizon, step)
    after = np.searchsorted(breaks, regular).clip(1, max(len(breaks) - 1, 1))
    apart = np.minimum(*(np.abs(regular - breaks[one]) for one in (after - 1, after))) > step / 4
    return Grid(joined(breaks, regular[apart]), coarse.windows, cells, coarse.models, coarse.scheme)


def _halved(grid: Grid) -> Grid:
    times = np.interp(
        np.arange(2 * len(grid.times) - 1) / 2, np.arange(len(grid.times)), grid.times
    )
    return Grid(times, grid.windows, 2 * grid.cells, grid.models, grid.scheme)


def _errors(model: Model, own: Run, fine: Model) -> Float[np.ndarray, " meter"]:
    """Of the random day only the rough part counts, since the fit takes up the rest."""
    kicks = np.random.default_rng(0).standard_normal((*fine.processes.kick[fine.rows].shape, 1))
    calm, random = (fine.run(fine.prior.mean, size * kicks) for size in (0.0, _SMALL))
    shared, laws = np.searchsorted(fine.times, model.times - 1e-6), model.processes
    states = (random.memories - calm.memories)[shared, : laws.count, None]
    coarse = model.run(model.prior.mean, laws.kicks_for(states)[model.rows])
    smooth = (fine.read(calm) - model.read(own)) * calm.is_solved
    rough = (fine.read(random) - model.read(coarse) - smooth) / _SMALL
    rough *= calm.is_solved and random.is_solved and coarse.is_solved
    variances = np.zeros(len(model.trends))
    for number in np.unique(model.readings.meter):
        rows = model.readings.meter == number
        steps = np.diff(rough[rows]) / np.sqrt(2) if rows.sum() > 1 else rough[rows]
        variances[number] = np.mean(smooth[rows] ** 2) + np.mean(steps**2)
    return _RICHARDSON**2 * variances
