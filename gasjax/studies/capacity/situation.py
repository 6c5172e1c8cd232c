"""A case with an added flow, whole or with one failure, on one grid: its margins and their slopes.

A margin is above zero where its *bound* is broken. The bounds are the limits, the floors that cut a
demand and those that stand for a collapse; then the balances; and last the stocks of gas.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.adapt.goal import ErrorGoal
from gasjax.adapt.loop import Discretisation
from gasjax.ensemble.form import inputs_at
from gasjax.ensemble.margins import CLEAR, HELD
from gasjax.network.balances import Balance
from gasjax.network.limits import BELOW, CUT, PRESSURE, Limit, limits_of
from gasjax.solver.system import controls_of
from gasjax.stochastic.copula import Copula
from gasjax.studies.failures import Failure
from gasjax.studies.schedules.cuts import floors_of
from gasjax.studies.schedules.linepack import EndLinepack, stores_of
from gasjax.studies.schedules.runs import Controls, Runner, Solved, Work

COLLAPSE, END_LINEPACK = "collapse", "end_linepack"
Margins = Float[np.ndarray, "row bound"]  # the rows are times, and then any gas under way

# The share of its pressure that a node keeps at a collapse: the last tenth adds 0.5 % of flow.
_LEFT = 0.1
CLOSE = 0.002  # a margin that the grid's errors could use up
_STEP = 1e-4  # in normal scores, for the slopes of the inputs


class Collapse(Limit):
    @property
    def kind(self) -> str:
        return COLLAPSE


class Cut(Limit):
    """A floor that is taken for a limit. Its demand is then never cut, which would be a kink."""

    @property
    def kind(self) -> str:
        return CUT


class Bound(NamedTuple):
    id: str
    kind: str


class Run(NamedTuple):
    """Of one day, with a solution."""

    solved: Solved
    margins: Margins
    steepness: Float[np.ndarray, "row limit"]  # of a limit's margin, by its excess
    is_middle: bool  # on that day the stocks count

    @property
    def worst(self) -> Float[np.ndarray, " bound"]:
        return self.margins.max(axis=0)

    def at_worst(self, values: Float[np.ndarray, "*n row bound"]) -> Float[np.ndarray, "*n bound"]:
        return values[..., self.margins.argmax(axis=0), np.arange(self.margins.shape[1])]


@dataclasses.dataclass(frozen=True, eq=False)
class Situation:
    """The inputs of its case are the added flow, the failure's outages, and the user's own."""

    on: Discretisation
    goal: ErrorGoal
    copula: Copula  # of the user's inputs
    failure: Failure | None
    outages: Float[np.ndarray, " outage"]  # the values of their inputs
    cuts: Sequence[Cut]
    balances: Sequence[Balance]
    keeps_stocks: bool
    in_groups: bool  # there are samples enough to be worth the program of a wide batch
    work: Work
    errors: Float[np.ndarray, " bound"] | float = 0.0  # of the margins, on this grid

    @functools.cached_property
    def limits(self) -> list[Limit]:
        case = self.on.case
        return [*limits_of(case), *floors_of(case), *self.cuts, *self._collapses()]

    @functools.cached_property
    def bounds(self) -> list[Bound]:
        stocks = ["", *stores_of(self.on.case)] if self.keeps_stocks else []
        return [
            *(Bound(one.id, one.kind) for one in self.limits),
            *(Bound(one.id, one.kind) for one in self.balances),
            *(Bound(stocks[number], END_LINEPACK) for number in self.ending.kept),
        ]

    @functools.cached_property
    def runner(self) -> Runner:
        return Runner(self.on.discretiser, self.on.grid, self.limits, self.work, is_shared=True)

    @property
    def typical_flow(self) -> float:
        return float(self.on.discretiser.system.typical_flow)

    @functools.cached_property
    def middle(self) -> Float[np.ndarray, " input"]:
        """The day with all inputs at their medians."""
        return self.inputs_at(np.zeros((1, len(self.copula.marginals))))[0]

    @functools.cached_property
    def ending(self) -> EndLinepack:
        return EndLinepack.of(self.on.case, lambda: self.stocks) if self.keeps_stocks else _FREE

    @functools.cached_property
    def stocks(self) -> Float[np.ndarray, "2 stock"]:
        """Of the middle day, on the case's own schedule and without the added flow."""
        ys = self.completed(self.middle[None], 0.0)
        return self.runner.solve(controls_of(self.on.case), ys)[1].linepack[0]

    @functools.cached_property
    def sizes(self) -> Float[np.ndarray, " limit"]:
        """A low limit of a pressure is measured against the pressure that there is to lose."""
        lossless = self.on.discretiser.system.guess
        shares = [one.value / lossless[one.column] if _is_low(one) else 1.0 for one in self.limits]
        return np.clip(shares, 1e-6, 1.0) ** 2

    def inputs_at(self, scores: Float[np.ndarray, "n input"]) -> Float[np.ndarray, "n input"]:
        return inputs_at(self.copula, scores) if scores.size else scores

    def along(
        self, scores: Float[np.ndarray, " input"], ways: Float[np.ndarray, "n input"]
    ) -> Float[np.ndarray, "n input"]:
        """How the inputs change as these scores move in each of some ways."""
        ahead, behind = (self.inputs_at(scores + step * ways) for step in (_STEP, -_STEP))
        return (ahead - behind) / (2 * _STEP)

    def completed(
        self, ys: Float[np.ndarray, "n input"], flow: float
    ) -> Float[np.ndarray, "n all"]:
        return np.hstack([np.tile([flow, *self.outages], (len(ys), 1)), ys])

    def runs(
        self, controls: Controls, flow: float, ys: Float[np.ndarray, "day input"]
    ) -> list[Run | None]:
        """None for a day without a solution."""
        solved, traces = self.runner.solve(controls, self.completed(ys, flow))
        found: list[Run | None] = []
        for y, one, excess, stocks, ok in zip(
            ys, solved, traces.excess, traces.linepack, traces.ok, strict=True
        ):
            is_middle = np.array_equal(y, self.middle)
            missing = self._of_stocks(self.ending.missing(stocks)) - HELD
            lacking = np.append(self._lacks(one.y[None]), np.where(is_middle, missing, -1.0))
            clear = np.where((excess <= 0) & (excess > -HELD), -CLEAR, excess)
            margins = np.hstack([self._scaled(clear), np.tile(lacking, (len(excess), 1))])
            steepness = self.sizes * (1 + self._bends * excess)
            found.append(Run(one, margins, steepness, is_middle) if ok else None)
        return found

    def slopes(
        self,
        run: Run,
        of_inputs: Float[np.ndarray, "n input"],
        of_controls: Float[np.ndarray, "m control"] | None = None,
    ) -> Float[np.ndarray, "direction row bound"]:
        """By the added flow, and then along these directions."""
        controls = len(run.solved.controls)
        of_controls = np.zeros((0, controls)) if of_controls is None else of_controls
        directions = np.zeros((1 + len(of_inputs) + len(of_controls), controls + len(run.solved.y)))
        directions[0, controls] = 1.0
        directions[1 : 1 + len(of_inputs), controls + 1 + len(self.outages) :] = of_inputs
        directions[1 + len(of_inputs) :, :controls] = of_controls
        found = self.runner.slopes([run.solved], directions)
        spent = self._of_stocks(self.ending.spent(found.linepack[0])) * run.is_middle
        lacking = np.hstack([self._lacks(directions[:, controls:], linear=True), spent])
        lacking = np.repeat(lacking[:, None], len(run.margins), axis=1)
        return np.concatenate([found.excess[0] * run.steepness, lacking], axis=2)

    def sampled(
        self, controls: Controls, flow: float, ys: Float[np.ndarray, "sample input"]
    ) -> tuple[Float[np.ndarray, "sample own"], np.ndarray]:
        """The worst margins but for those of the stocks, and which samples have a solution.

        Those that are held are not yet `cleared`.
        """
        every = self.completed(ys, flow)
        found = self.runner.summary(controls, every, grouped=self.in_groups)
        return np.hstack([self._scaled(found.excess), self._lacks(every)]), found.ok

    def time_of(self, row: int) -> float:
        return float(self.on.grid.times[min(row, len(self.on.grid.times) - 1)])

    @functools.cached_property
    def _bends(self) -> Float[np.ndarray, " limit"]:
        """Pressures count by their squares, which are nearly linear in the flows."""
        return np.array([one.sign * (one.quantity == PRESSURE) for one in self.limits], float)

    def _scaled(self, excess: Float[np.ndarray, "n limit"]) -> Float[np.ndarray, "n limit"]:
        return self.sizes * (excess + self._bends * excess**2 / 2)

    def _lacks(
        self, ys: Float[np.ndarray, "n all"], linear: bool = False
    ) -> Float[np.ndarray, "n balance"]:
        lacks = [ys @ one.slopes + one.offset * (not linear) for one in self.balances]
        return np.reshape(lacks, (len(lacks), len(ys))).T / self.typical_flow

    def _of_stocks(self, amounts: Float[np.ndarray, "*n kept"]) -> Float[np.ndarray, "*n kept"]:
        return amounts / self.stocks[0, self.ending.kept] if amounts.size else amounts

    def _collapses(self) -> Iterator[Collapse]:
        """Wherever gas is drawn, and no limit comes well before."""
        case, lossless = self.on.case, self.on.discretiser.system.guess
        inlets = {unit.start for unit in case.compressors.values()}
        kept = {one.id: one.value for one in (*limits_of(case), *self.cuts) if _is_low(one)}
        for column, (id, node) in enumerate(case.nodes.items()):
            floor = _LEFT * float(lossless[column])
            if (node.demand or node.supply or id in inlets) and kept.get(id, 0.0) < floor / 2:
                yield Collapse(PRESSURE, id, BELOW, floor, column)


_FREE = EndLinepack()


def _is_low(limit: Limit) -> bool:
    return limit.quantity == PRESSURE and limit.sign == BELOW
