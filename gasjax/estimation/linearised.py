"""The model about one run, as a linear one in stages.

The derivatives of a stage come from `jax.jvp`: along each of its kicks, and along each combination
of earlier unknowns that still shows in the state. Friction soon wears most of those down, so their
count stays bounded however long the record is.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from gasjax.estimation.model import Kicks, Model, Run
from gasjax.estimation.prior import Origin
from gasjax.solver.forced import BLOCK, Changed, Ends
from gasjax.solver.residual import Stock
from gasjax.stochastic.kalman import Chain, Stage, principal_space

_NEGLIGIBLE = 0.03  # of the finest meter's noise: what a stage need not hand on
_COARSEST = 3e-4  # the relative noise that it assumes at most
_KICKS, _FEWEST_ROWS = 128, 2  # in a stage

Drained = Callable[[slice], Float[np.ndarray, "row edge column"]]


class Outcome(NamedTuple):
    """The change of what some row ends with."""

    row: int
    ends: Ends
    memory: Float[np.ndarray, "memory column"]


class Linearised:
    def __init__(self, model: Model, run: Run) -> None:
        self.model, self.run = model, run
        self._tangents = model.forced.linearised(run.forcing, run.marched)
        self._by_row = model.sampling.tocsc()

    @cached_property
    def lasting(self) -> tuple[Float[np.ndarray, "reading column"], Outcome]:
        """The effects of the prior's `lasting` columns on the readings, and on the last row."""
        origin = self.model.prior.lasting
        effects, outcomes = self.along(origin)
        return effects + self.model.offsets(origin), outcomes[-1]

    def along(
        self,
        origin: Origin,
        kicks: Kicks | None = None,
        drained: Drained | None = None,
        *,
        first: int = 0,
        every: int | None = None,
    ) -> tuple[Float[np.ndarray, "reading column"], list[Outcome]]:
        """The change of the readings, and the outcome of the last row or of `every` so many.

        Nothing may change before the `first` row.
        """
        model, outcomes = self.model, list[Outcome]()
        effects = np.zeros((len(model.readings.value), origin.width))
        stocks, memory = self._opened(origin), origin.memory
        for rows in model.blocks(every or BLOCK, first):
            own = (
                None if kicks is None else kicks[rows.start - model.first : rows.stop - model.first]
            )
            changed, memory = self._advanced(rows, origin, stocks, memory, own, drained)
            touched, part = self._read(rows, changed)
            effects[touched] += part
            stocks = changed.stocks
            outcomes = [*outcomes * bool(every), Outcome(rows.stop - 1, changed.ends, memory)]
        return effects, outcomes

    def draining(
        self, drained: Drained, count: int, first: int
    ) -> tuple[Float[np.ndarray, "reading column"], Outcome]:
        """The same of so many columns in which only gas is lost."""
        effects, outcomes = self.along(self._still(count), drained=drained, first=first)
        return effects, outcomes[-1]

    def kicking(
        self, kicks: Kicks, first: int
    ) -> tuple[Float[np.ndarray, "reading column"], Outcome]:
        """The same of kicks alone."""
        effects, outcomes = self.along(self._still(kicks.shape[-1]), kicks, first=first)
        return effects, outcomes[-1]

    def by_drained(
        self, weights: Float[np.ndarray, "reading column"]
    ) -> Float[np.ndarray, "row edge column"]:
        """The gradient of the readings' weighted sum, from one pass of `jax.vjp`."""
        by_value = self.model.sampling.T @ weights
        return self._tangents.by_drained(by_value.reshape(-1, self.model.width, weights.shape[1]))

    @cached_property
    def passing(self) -> tuple[Chain, Outcome]:
        """Its unknowns are the prior's `passing` columns, and then the kicks, row after row."""
        model, stages = self.model, list[Stage]()
        count, origin = model.processes.count, model.prior.passing
        stocks, memory = self._opened(origin), origin.memory
        # Readings that span stages hand on their sums so far.
        waiting, sums, done = np.zeros(0, int), np.zeros((0, origin.width)), 0
        last_rows = np.maximum.accumulate(
            model.sampling.indices[model.sampling.indptr[1:] - 1] // model.width
        )
        for rows in model.blocks(int(np.clip(_KICKS // max(count, 1), _FEWEST_ROWS, BLOCK))):
            old, fresh = stocks.shape[1], count * (length := rows.stop - rows.start)
            stocks, memory, sums = (
                np.pad(one, [(0, 0), (0, fresh)]) for one in (stocks, memory, sums)
            )
            kicks = np.eye(fresh, old + fresh, old).reshape(length, count, old + fresh)
            own = origin @ np.eye(old, old + fresh) if not stages else self._still(old + fresh)
            changed, memory = self._advanced(rows, own, stocks, memory, kicks, None)
            touched, part = self._read(rows, changed)
            ended = int(np.searchsorted(last_rows, rows.stop))
            known = np.union1d(np.arange(done, ended), np.union1d(waiting, touched))
            values = np.zeros((len(known), old + fresh))
            values[np.searchsorted(known, waiting)] = sums
            values[np.searchsorted(known, touched)] += part
            seen = values[: ended - done]
            sums = values[ended - done :]
            waiting = known[ended - done :]
            done = ended
            if rows.stop == len(model.times):
                return Chain([*stages, Stage(seen, None)]), Outcome(
                    rows.stop - 1, changed.ends, memory
                )
            weights = self._weights
            felt = changed.stocks[weights > 0]
            noise = _NEGLIGIBLE * np.sqrt(model.readings.variance[waiting, None])
            onward = principal_space(
                np.vstack([weights[weights > 0, None] * felt, memory / self._least, sums / noise])
            )
            stages.append(Stage(seen, onward))
            stocks = np.zeros((len(weights), onward.shape[1]))
            stocks[weights > 0], memory, sums = felt @ onward, memory @ onward, sums @ onward
        raise AssertionError("a model has rows")

    def _still(self, count: int) -> Origin:
        return Origin._make(np.zeros((len(one), count)) for one in self.model.prior.mean)

    def _opened(self, origin: Origin) -> Float[np.ndarray, "stock column"]:
        if not origin.modes.any():
            return np.zeros((self._tangents.size, origin.width))
        start = self.model.prior.start
        return self._tangents.opened(
            jax.tree.map(lambda leaf: np.tensordot(leaf, origin.modes, (0, 0)), start)
        )

    def _advanced(
        self,
        rows: slice,
        origin: Origin,
        stocks: Float[np.ndarray, "stock column"],
        memory: Float[np.ndarray, "memory column"],
        kicks: Kicks | None,
        drained: Drained | None,
    ) -> tuple[Changed, Float[np.ndarray, "memory column"]]:
        later = self.model.processes.memories(rows, memory, kicks)
        change = self.model.change(rows, origin, later)
        change = change._replace(friction=self.run.forcing.friction[:, None] * change.friction)
        if drained:
            change = change._replace(
                drained=drained(rows) + (0.0 if change.drained is None else change.drained)
            )
        return self._tangents.advanced(rows, stocks, change), later[-1]

    def _read(
        self, rows: slice, changed: Changed
    ) -> tuple[Int[np.ndarray, " touched"], Float[np.ndarray, "touched column"]]:
        width, values = self.model.width, changed.values
        part = self._by_row[:, rows.start * width : rows.stop * width]
        touched, places = np.unique(part.indices, return_inverse=True)
        own = sparse.csc_array((part.data, places, part.indptr), (len(touched), part.shape[1]))
        return touched, own @ values.reshape(part.shape[1], values.shape[-1])

    @cached_property
    def _least(self) -> float:
        """The least relative change that is handed on."""
        readings, meters = self.model.readings, self.model.case.meters.values()
        own = np.array([one.quantity == "pressure" for one in meters])[readings.meter]
        noise = np.sqrt(readings.variance[own]) / np.abs(readings.value[own]).clip(min=1.0)
        return _NEGLIGIBLE * float(noise.min(initial=_COARSEST))

    @cached_property
    def _weights(self) -> Float[np.ndarray, " stock"]:
        """Under which a change of the stocks is negligible if it is below 1."""
        equations, history = self.model.forced.equations, self.run.marched.history
        gas, memory = jax.tree.map(
            lambda leaf: np.full(leaf.shape[1:], 1 / (np.abs(leaf).max(initial=0.0) or np.inf)),
            history.states[2:],
        )
        holds = np.asarray(equations.cells.volume) > 0
        # A flow matters to the next steps by its inertia alone.
        pressure = history.densities.mean(axis=0) * self.model.problem.system.fluid.specific_energy
        flow = (
            holds
            * equations.cells.inertia
            / (np.median(np.diff(self.model.grid.times)) * pressure.clip(min=1.0))
        )
        if taps := equations.stations.laws.taps:
            holds[: taps.volume.size] |= taps.volume > 0
        per_density = holds / history.densities.mean(axis=0).clip(min=1e-9)
        outlet = Stock.of(equations, history.densities, history.states).outlet
        stock = Stock(
            per_density, flow, gas, memory, None if outlet is None else 1 / outlet.mean(0)
        )
        return (
            np.concatenate([leaf.ravel() for leaf in jax.tree.leaves((stock, stock))]) / self._least
        )
