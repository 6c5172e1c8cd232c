"""The course of a sweep: run chunks, check the grid, refine it, and say what was found."""

import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gasjax.adapt.refine import Fixed
from gasjax.ensemble.fitting import STRAINED
from gasjax.ensemble.statistics import Totals
from gasjax.grids.grid import Grid
from gasjax.messages import log
from gasjax.network.case import Case, clock_of, has_random_outages
from gasjax.network.display import Display
from gasjax.solver.runtime.workers import on_platform, shared_out
from gasjax.stochastic.tally import Tally
from gasjax.studies import explain
from gasjax.studies.sweep import dataset as variables
from gasjax.studies.sweep.chunk import Chunk, Runner
from gasjax.studies.sweep.fitting import Check, Extremes, Fitter
from gasjax.studies.sweep.points import Listed, Source
from gasjax.studies.sweep.shortfall import Shortfall
from gasjax.studies.sweep.store import Store
from gasjax.studies.validity import state_warnings

_REFINEMENTS = 3
_EARLY, _LEAST_EARLY = 16, 128  # the first check comes after a 16th, if that is so many samples
_REPORT_EVERY = 1.0  # [s]


class Found(NamedTuple):
    grid: Grid
    runner: Runner
    totals: Totals
    tally: Tally
    extremes: Extremes
    check: Check
    first_failure: str
    shortfall: Shortfall


def run(fitter: Fitter, store: Store, checked: bool) -> Found:
    """Run all samples, from where the store ends, and again if the grid proves too coarse."""
    source = fitter.source
    if store.done:
        log.info(f"resuming after {store.done:,} of {source.count:,} samples")
    if store.grid is None:
        store.begin(fitter.first())
    while True:
        grid = store.grid
        assert grid is not None
        runner = Runner(fitter.start.discretiser, grid, source.count)
        # A miss that shows early spares running everything twice.
        early = source.count // _EARLY // runner.size * runner.size
        looks_early = checked and early >= max(_LEAST_EARLY, store.done)
        for stop in (early, source.count) if looks_early else (source.count,):
            with on_platform(runner.problem.platform):
                _advance(runner, source, store, stop)
            found = _review(fitter, store, runner, grid, checked)
            may_refine = not found.check.converged and store.refinements < _REFINEMENTS
            if may_refine and (finer := fitter.refine(grid, found.check)):
                log.info(f"an extreme sample misses the tolerance; starting again on {finer!r}")
                store.begin(finer)
                break
        else:
            return found


def _advance(runner: Runner, source: Source, store: Store, stop: int) -> None:
    bounds = itertools.chain(range(store.done, stop, runner.size), [stop])
    chunks = (Chunk(k, *source(*span)) for k, span in enumerate(itertools.pairwise(bounds)))
    reported = -np.inf
    for rows, totals in shared_out(runner, chunks):
        store.add(rows, totals)
        if time.monotonic() > reported + _REPORT_EVERY or store.done == stop:
            log.info(f"{store.done:,} of {source.count:,} samples")
            reported = time.monotonic()


def _review(fitter: Fitter, store: Store, runner: Runner, grid: Grid, checked: bool) -> Found:
    """Go through the stored rows, and check the grid on the extreme ones."""
    nodes = list(fitter.start.case.nodes)
    tally = Tally(runner.statistics.limits.columns.size + 1, fitter.source.replicated)
    extremes, failure = Extremes(np.asarray(runner.problem.system.guess)), ""
    shortfall = Shortfall(fitter.start.case, fitter.source.replicated)
    for start, rows in store.blocks():
        events = np.column_stack([rows.broken, variables.violated(rows)])
        tally.add(start, np.asarray(rows.objective), events)
        extremes.add(start, rows)
        shortfall.add(start, rows)
        if not failure and rows.status.any():
            row = np.flatnonzero(rows.status)[0]
            node, when = (
                nodes[rows.failure_node[row]],
                clock_of(fitter.start.case).when(rows.failure_time[row]),
            )
            failure = f'sample {start + row} fails at node "{node}" {when}'
    if checked:
        log.info("checking the grid on the extreme samples")
    check = fitter.check(grid, extremes) if checked else Check()
    assert store.totals is not None
    return Found(grid, runner, store.totals, tally, extremes, check, failure, shortfall)


def warnings_of(case: Case, source: Source, found: Found, fixed: Fixed) -> Iterator[str]:
    check, extremes = found.check, found.extremes
    if not case.inputs and not isinstance(source, Listed):
        yield "the case has no [[uncertain]] entry, so all samples are the same."
    if failed := source.count - found.tally.known:
        yield (
            f"{failed:,} of {source.count:,} samples have no solution; {found.first_failure}. "
            "They count as violations, and are left out of the mean and the standard deviation."
        )
    if extremes.strained and check.numbers.size:
        yield (
            f"in {extremes.strained:,} samples a node loses over {1 - STRAINED:.0%} of its "
            "pressure. So near a collapse, no grid is held to a tolerance."
        )
    spans = {}
    for id, counts in zip(case.compressors, np.transpose(found.totals.backflow), strict=True):
        bounds = np.flatnonzero(np.diff(counts > 0, prepend=False, append=False)).reshape(-1, 2)
        if bounds.size:
            spans[id] = [tuple(found.grid.times[[first, past - 1]]) for first, past in bounds]
    yield from explain.backflow_warnings(case, spans, " in some samples")
    yield from state_warnings(case, check.solutions)
    if check.rescued:
        yield f"sample {check.rescued[0]} has a solution on a finer grid, as other failures may."
    if not check.within:
        cause = f"with {fixed.names} fixed" if check.converged else "within the work budget"
        cause += " (outages need even steps; --dt sets them)" * has_random_outages(case)
        yield (
            f"{cause}, the grid misses the tolerance on the extreme samples. The errors are about "
            f"{check.errors.max():.2g} in the objective and "
            f"{Display(case).error(check.pressure_errors.max())} in the pressures."
        )
