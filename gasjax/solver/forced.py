"""A run that is pushed off its case and watched by meters, and its derivatives in many directions.

Each step may have its own deviation of any datum, and each cell may lose gas. The derivatives go
from any step to any other, so that a long record can be taken in stages.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, PyTree, UInt

from gasjax.physics.arrays import Array, widened
from gasjax.solver.binding import Binding, Sample, bind
from gasjax.solver.derivatives import Stocks, opened, respond, unchanged
from gasjax.solver.gauges import Gauges, observables
from gasjax.solver.march import Around, History, Recent, advance
from gasjax.solver.problem import Problem, binding_of, data_of, equations_of
from gasjax.solver.residual import Data, Equations, Record, State, Stock, pose
from gasjax.solver.runtime.blocks import Loop
from gasjax.solver.runtime.kernels import kernel
from gasjax.solver.runtime.loops import collect, row, take
from gasjax.solver.runtime.programs import compiled
from gasjax.solver.runtime.workers import devices, in_threads
from gasjax.solver.schedule import Timetable

BLOCK = 16  # the most steps in one call
WIDTH = 32  # directions at once; they share each step's linearisation
_FEEDBACK = 1e-3  # see `respond`

Directions = Float[Array, "... direction"]


class Forcing(NamedTuple):
    """In the sizes of a `Capacity`. A change of it has its directions in a last axis."""

    y: Float[Array, " input *direction"]
    friction: Float[Array, " edge *direction"]  # a factor on that of each cell
    deviation: Float[Array, "..."]  # [time, process]: added to the data, as the `Wiring` says
    drained: Float[Array, "..."] | None  # [time, edge]: see `Data`; a change may have none


class Wiring(NamedTuple):
    """The process that each datum and each setting deviates by. The last is zero, for none."""

    of_data: UInt[Array, " datum"]
    of_settings: UInt[Array, " station"]


class _Shared(NamedTuple):
    equations: Equations
    binding: Binding
    points: Float[Array, " point"]
    wiring: Wiring
    gauges: Gauges


class _Given(NamedTuple):
    """To each step."""

    data: Data
    timetable: Timetable
    guess: Float[Array, "*time 4"]
    deviation: Float[Array, "*time process"]
    drained: Float[Array, "*time edge"]

    def forcing(self, y: Float[Array, " input"], friction: Float[Array, " edge"]) -> Forcing:
        return Forcing(y, friction, self.deviation, self.drained)


class Marched(NamedTuple):
    """Over the rows of a `Forced`."""

    history: History
    values: Float[Array, "*time meter"]
    observed: Float[Array, "*time observable"]


class Ends(NamedTuple):
    """What a step ends with, or its change."""

    pressure: Float[Array, " point *direction"]
    flow: Float[Array, " edge *direction"]
    inflow: Float[Array, " chain *direction"]
    linepack: Float[Array, "*direction"]
    shares: Float[Array, "gas edge *direction"] | None

    @classmethod
    def of(cls, state: State, record: Record) -> "Ends":
        shares = state.gas and state.gas.medium.shares
        return cls(state.pressure, state.flow, record.inflow, record.linepack, shares)


class Forced:
    """Its *rows* are the times of the problem.

    With a `lead`, time 0 comes twice: a step of that length follows the start, with the same data.
    What is `drained` in it makes any state the one at time 0.
    """

    def __init__(self, problem: Problem, sample: Sample, *wires: Any, lead: float) -> None:
        """The `wires` are its `Wiring` and its `Gauges`."""
        self.problem, self.equations = problem, equations_of(problem)
        self.rows = np.append(np.zeros(int(lead > 0), int), np.arange(len(problem.times)))
        every = data_of(problem), problem.schedule.timetable, problem.steps.guess
        data, timetable, guess = jax.tree.map(lambda leaf: leaf[self.rows], every)
        if lead:
            data.rate[1], data.past[1], guess[1] = 1 / lead, (1 / lead, 0.0), (1.0, 0.0, 0.0, 0.0)
        numbers = np.arange(len(self.rows), dtype=np.uint32)
        data = data._replace(number=numbers, given=None if data.given is None else numbers == 0)
        self._given = data, timetable, guess
        own = _Shared(self.equations, binding_of(problem), sample.points, *wires)
        self._shared = _on_device(own)

    def march(self, forcing: Forcing, initial: State) -> Marched:
        carry = jax.tree.map(lambda leaf: leaf[None], Recent.before(initial))
        shared, given = (self._shared, *forcing[:2]), _Given(*self._given, *forcing[2:])
        loop = Loop(_march, shared, carry, given, self.problem.capacity.points)
        return jax.tree.map(lambda leaf: leaf[:, 0], loop.run(len(self.rows)))

    def linearised(self, forcing: Forcing, marched: Marched) -> "Tangents":
        history, rows = marched.history, np.arange(len(self.rows))
        stocks = Stock.of(self.equations, history.densities, history.states)
        before = (jax.tree.map(lambda leaf: leaf[(rows - back).clip(0)], stocks) for back in (1, 2))  # noqa: B023
        solved = Around(history.states, stocks, *before)
        for leaf in jax.tree.leaves(solved.last.memory):  # no rule is active before the start
            leaf[0] = 0.0
        inputs = _Given(*self._given, *forcing[2:]), solved, marched.observed
        return Tangents(_on_device((self._shared, *forcing[:2])), inputs, self.equations)


class Changed(NamedTuple):
    stocks: Float[Array, "stock direction"]  # the leaves of `Stocks`, end to end
    values: Float[Array, "time meter direction"]
    ends: Ends


@dataclasses.dataclass(frozen=True)
class Tangents:
    """The derivatives of one run, by `jax.jvp` and `jax.vjp`."""

    _shared: Any
    _inputs: Any
    _equations: Equations

    @functools.cached_property
    def size(self) -> int:
        """Of the stocks."""
        return sum(leaf.size for leaf in jax.tree.leaves(unchanged(self._equations)))

    def opened(self, change: State) -> Float[np.ndarray, "stock direction"]:
        """The change of the stocks with that of a given start, whose directions come last."""
        first = jax.tree.map(lambda leaf: leaf[0], (self._inputs[0], self._inputs[1].state))
        return _in_chunks(lambda own: compiled(_open)(self._shared, *first, own), change)

    def advanced(self, rows: slice, stocks: Directions, change: Forcing) -> Changed:
        """Through at most a `BLOCK` of rows, from a change of the stocks before them."""
        inputs, count = self._block(rows), rows.stop - rows.start

        def chunk(own: tuple[Directions, Forcing]) -> Changed:
            stocks, (y, friction, deviation, drained) = own
            drained = self._nothing if drained is None else _padded(drained)
            change = Forcing(y, friction, _padded(deviation), drained)
            found = compiled(_push)(self._shared, inputs, np.uint32(count), stocks, change)
            return found._replace(values=found.values[:count])

        return _in_chunks(chunk, (stocks, change))

    def by_drained(
        self, weights: Float[np.ndarray, "time meter direction"]
    ) -> Float[np.ndarray, "time edge direction"]:
        """The gradient of the weighted sum of the meters' values."""

        def chunk(weights: Directions) -> Directions:
            stocks, parts = np.zeros((self.size, WIDTH)), []
            for start in reversed(range(0, len(weights), BLOCK)):
                own = weights[start : start + BLOCK]
                inputs, count = self._block(slice(start, start + BLOCK)), np.uint32(len(own))
                stocks, part = compiled(_pull)(self._shared, inputs, count, stocks, _padded(own))
                parts.append(part[:count])
            return np.concatenate(parts[::-1])

        return _in_chunks(chunk, weights)

    def _block(self, rows: slice) -> PyTree:
        return _on_device(jax.tree.map(lambda leaf: _padded(leaf[rows]), self._inputs))

    @functools.cached_property
    def _nothing(self) -> Array:
        return _on_device(np.zeros((BLOCK, self._equations.layout.left.size, WIDTH)))


def _on_device(tree: PyTree) -> PyTree:
    """Which halves the cost of a call."""
    with jax.enable_x64():
        return jax.device_put(tree, devices()[0])


def _padded(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([rows, np.zeros((BLOCK - len(rows), *rows.shape[1:]), rows.dtype)])


def _in_chunks(function: Callable[[PyTree], PyTree], directions: PyTree) -> PyTree:
    """Of `WIDTH` directions each, on all cores."""
    count = jax.tree.leaves(directions)[0].shape[-1]

    def chunk(start: int) -> PyTree:
        own = jax.tree.map(
            lambda leaf: widened(leaf[..., start : start + WIDTH], WIDTH), directions
        )
        return function(own)

    starts = range(0, max(count, 1), WIDTH)
    parts = in_threads(chunk, starts) if len(starts) > 1 else [chunk(0)]
    return jax.tree.map(lambda *own: np.concatenate(own, axis=-1)[..., :count], *parts)


def _posed(shared: _Shared, given: _Given, forcing: Forcing) -> tuple[Equations, Data]:
    sample, (of_data, of_settings) = Sample(shared.points, forcing.y), shared.wiring
    equations, data = bind(shared.binding, shared.equations, given.data, given.timetable, sample)
    cells = dataclasses.replace(
        equations.cells,
        rough_resistance=forcing.friction * equations.cells.rough_resistance,
        viscous_resistance=forcing.friction * equations.cells.viscous_resistance,
    )
    return dataclasses.replace(equations, cells=cells), data._replace(
        boundary=data.boundary + take(forcing.deviation, of_data),
        settings=data.settings + take(forcing.deviation, of_settings),
        drained=forcing.drained,
    )


def _march(
    known: Any, recent: Recent, inputs: _Given, index: UInt[Array, ""]
) -> tuple[Recent, Any]:
    (shared, *lasting), given = known, row(inputs, index)
    equations, data = _posed(shared, given, given.forcing(*lasting))
    recent, step = advance(equations, recent, data, given.guess)
    observed = observables(step.records)
    return recent, Marched(step, shared.gauges.read(equations, observed), observed)


def _responded(
    known: Any, inputs: Any, stocks: Stocks, change: Forcing
) -> tuple[Stocks, Float[Array, " meter"], Ends]:
    """One step."""
    (shared, *lasting), (given, solved, observed) = known, inputs

    def poser(forcing: Forcing, *stocks: Stock) -> Any:
        equations, data = _posed(shared, given, forcing)
        return equations, pose(equations, data, *stocks)

    forcing, equations = given.forcing(*lasting), shared.equations
    stocks, found = respond(equations, solved, poser, forcing, change, stocks, _FEEDBACK)
    read = functools.partial(shared.gauges.read, equations)
    return stocks, jax.jvp(read, (observed,), (observables(found[1]),))[1], Ends.of(*found)


def _push(known: Any, inputs: Any, count: Any, stocks: Directions, change: Forcing) -> Changed:
    @kernel
    def block(known: Any, inputs: Any, count: Any, flat: Array, change: Forcing) -> Changed:
        equations = known[0].equations

        def step(carry: tuple[Stocks, Ends], index: UInt[Array, ""]) -> tuple[Any, Array]:
            own = Forcing(*change[:2], *row(change[2:], index))
            stocks, values, ends = _responded(known, row(inputs, index), carry[0], own)
            return (stocks, ends), values

        state, chains = row(inputs[1].state, jnp.uint32(0)), equations.layout.tails.size
        shares = state.gas and state.gas.medium.shares
        blank = Ends(state.pressure, state.flow, jnp.zeros(chains), jnp.zeros(()), shares)
        first = ravel_pytree(unchanged(equations))[1](flat), jax.tree.map(jnp.zeros_like, blank)
        (stocks, ends), values = collect(step, first, count, BLOCK)
        return Changed(ravel_pytree(stocks)[0], values, ends)

    return jax.vmap(block, (None, None, None, -1, -1), -1)(known, inputs, count, stocks, change)


def _pull(known: Any, inputs: Any, count: Any, stocks: Directions, weights: Directions) -> Any:
    @kernel
    def block(known: Any, inputs: Any, count: Any, flat: Array, weights: Array) -> Any:
        def step(later: Stocks, index: UInt[Array, ""]) -> tuple[Stocks, Array]:
            own = row(inputs, index)
            none = jax.tree.map(jnp.zeros_like, own[0].forcing(*known[1:]))

            def response(stocks: Stocks, drained: Array) -> tuple[Stocks, Array]:
                return _responded(known, own, stocks, none._replace(drained=drained))[:2]

            return jax.vjp(response, later, own[0].drained)[1]((later, row(weights, index)))

        last = ravel_pytree(unchanged(known[0].equations))[1](flat)
        stocks, found = collect(step, last, count, BLOCK, reverse=True)
        return ravel_pytree(stocks)[0], found

    return jax.vmap(block, (None, None, None, -1, -1), -1)(known, inputs, count, stocks, weights)


def _open(known: Any, given: _Given, state: State, changes: State) -> Directions:
    equations, data = _posed(known[0], given, given.forcing(*known[1:]))

    def along(change: State) -> Array:
        stock = jax.jvp(lambda own: opened(equations, data, own)[0], (state,), (change,))[1]
        return ravel_pytree((stock, unchanged(equations)[1]))[0]

    return jax.vmap(along, -1, -1)(changes)
