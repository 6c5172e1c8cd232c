"""The simulator as a pure function, for `jax.jit`, `grad`, `jvp`, `vjp` and `vmap`."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import ArrayLike, Bool, Float, PyTree

from gasjax.adapt.loop import adapt
from gasjax.errors import InputError, SimulationError
from gasjax.grids.grid import Grid, Scheme
from gasjax.network.case import edge_ids, gases_of, set_points
from gasjax.physics.arrays import Array, namespace
from gasjax.physics.laws import NO_CAP
from gasjax.physics.pipe import Model, Pipes
from gasjax.schema.arguments import one_of
from gasjax.schema.faults import listed
from gasjax.solver import control
from gasjax.solver.averages import Sums
from gasjax.solver.parameters import (
    Names,
    Packed,
    Parameters,
    is_physical,
    parameters_of,
    with_parameters,
)
from gasjax.solver.problem import Problem
from gasjax.solver.residual import State
from gasjax.solver.runtime.workers import placed_for
from gasjax.solver.solution import Observation, Solution, solve
from gasjax.solver.system import controls_of
from gasjax.solver.tariff import pricing_of
from gasjax.studies import explain
from gasjax.studies.options import (
    DEFAULT_PRESSURE_TOL,
    CaseLike,
    Options,
    PressureTol,
    as_case,
    centre_of,
    set_up,
)

Values = ArrayLike | Sequence[float]  # of any shape, until `_vector` has checked it
Controls = Mapping[str, Values]
Controller = Callable[[PyTree, Observation], tuple[PyTree, Mapping[str, ArrayLike]]]

_PIPE_PARAMETERS = (
    "length",
    "diameter",
    "roughness",
    "friction_factor",
    "loss_coefficient",
    "friction_ratio",
)
_FRICTION = ("roughness", "friction_factor")
_WALL_PARAMETERS = ("transfer", "soil_temperature")


class Simulator(eqx.Module):
    """A case on a fixed grid: `simulator(controls, y)` is its `Solution`, in SI units.

    The grid is adapted once, for the case's own set points and the means of its random inputs,
    with the options of `simulate`. Or it is given as `grid`.

    Calls need float64: `jax.config.update("jax_enable_x64", True)`, or `with jax.enable_x64():`.
    """

    _problem: Problem
    _pricing: Sums | None
    _own: Packed
    _names: Names = eqx.field(static=True)
    _settable: tuple[str, ...] = eqx.field(static=True)  # the names of the first series
    grid: Grid = eqx.field(static=True)
    node_ids: tuple[str, ...] = eqx.field(static=True)
    edge_ids: tuple[str, ...] = eqx.field(static=True)
    pipe_ids: tuple[str, ...] = eqx.field(static=True)
    compressor_ids: tuple[str, ...] = eqx.field(static=True)
    zone_ids: tuple[str, ...] = eqx.field(static=True)
    input_names: tuple[str, ...] = eqx.field(static=True)
    gas_names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        case: CaseLike,
        *,
        tol: float | None = None,
        rtol: float | None = None,
        pressure_tol: PressureTol = DEFAULT_PRESSURE_TOL,
        dt: float | None = None,
        dx: float | None = None,
        model: Model | None = None,
        scheme: Scheme = "box2",
        grid: Grid | None = None,
    ) -> None:
        case = as_case(case)
        options, y = Options(tol, rtol, pressure_tol, dt, dx, model, scheme, grid), centre_of(case)
        last, goal = set_up(case, options, padding="generous", fronts=True)
        self.grid = last.grid
        if grid is None and not all(goal.fixed):
            (outcome,), last, _ = adapt(last, goal, controls_of(case), y[None], coarsen=True)
            explain.raise_on_failure(case, outcome.solution, algebraic=model == "algebraic")
            if not outcome.converged:
                raise SimulationError(
                    "no grid within the work budget reaches the tolerance. Loosen it, or give the "
                    "`grid` of a result of `simulate`, which says what its errors are."
                )
            self.grid = outcome.errors.grid
        with jax.default_device(placed_for(np.inf)):  # where JAX will run it
            capacity = last.discretiser.capacity(self.grid, "none")
        self._problem = last.discretiser(self.grid, capacity, all_free=True)
        self._pricing, self._names = pricing_of(case, self._problem.steps), Names.of(case)
        self._own = parameters_of(case, self._problem, self._names, y)
        self._settable = tuple(set_points(case))
        self.node_ids, self.edge_ids = tuple(case.nodes), tuple(edge_ids(case))
        self.pipe_ids, self.compressor_ids = tuple(case.pipes), tuple(case.compressors)
        self.zone_ids = tuple(case.zones)
        self.input_names = tuple(entry.name for entry in case.inputs)
        self.gas_names = tuple(gases_of(case))

    @property
    def controls(self) -> dict[str, Float[Array, " point"]]:
        """The case's set points [Pa, or a ratio], one per point of each compressor's series,
        and of the valves and nodes that `[optimize]` frees."""
        own = zip(self._settable, self._names.spans(), strict=False)
        return {id: self._own.points[span].copy() for id, (_, span) in own}

    @property
    def y(self) -> Float[Array, " input"]:
        """The means of the random inputs."""
        return self._own.others.y

    @property
    def parameters(self) -> Parameters:
        """All numbers of the case, for `run`."""
        return jax.tree.map(lambda leaf: leaf.copy(), self._names.unpacked(self._own))

    @property
    def pipes(self) -> Pipes:
        """The pipes' parameters, in the order of `pipe_ids`."""
        return eqx.combine(self._own.others.pipes, self._problem.system.pipes)

    def with_pipes(self, **parameters: Values) -> Self:
        """The same with another `length`, `diameter`, `roughness`, `friction_factor`,
        `loss_coefficient` or `friction_ratio`, and with heat `transfer` or `soil_temperature`: one
        value, or one per pipe. Derivatives pass through.

        A pipe has either a roughness or a friction factor, and the other stays zero. With values
        that no pipe can have, no run is `ok`.
        """
        _require_float64()
        known = _PIPE_PARAMETERS + _WALL_PARAMETERS * (self.pipes.transfer is not None)
        for name in parameters:
            one_of("with_pipes", name, known)
        count = len(self.pipe_ids)
        arrays = {name: jnp.asarray(value, float) for name, value in parameters.items()}
        values = [
            _vector(name, value if value.ndim else jnp.full(count, value), count, "pipe")
            for name, value in arrays.items()
        ]
        for name, value in zip(parameters, values, strict=True):
            if name in _FRICTION and _is_unused(name, self.pipes.follows_law).all():
                value = np.ones(count)  # whatever it is, it would do nothing
            self._refuse_unused("with_pipes", name, value)
        return eqx.tree_at(
            lambda own: [getattr(own._own.others.pipes, k) for k in parameters], self, values
        )

    def __call__(self, controls: Controls | None = None, y: Values | None = None) -> Solution:
        """Simulate. Set points and inputs that are left out are the case's own."""
        _require_float64()
        if isinstance(controls, Parameters):
            raise InputError("controls: these are parameters, which `simulator.run` takes.")
        own, controls = self.controls, controls or {}
        for id in controls:
            one_of("controls", id, own)
        parts = [
            _vector(
                f"controls[{id!r}]", controls.get(id, values), values.size, "point of its series"
            )
            for id, values in own.items()
        ]
        y = _vector("y", self.y if y is None else y, self.y.size, "random input")
        rest = self._own.points[sum(part.size for part in parts) :]
        others = dataclasses.replace(self._own.others, y=y)
        return _solve(self, Packed(jnp.concatenate([*parts, rest]), others))

    def run(
        self,
        parameters: Parameters | None = None,
        controller: Controller | None = None,
        memory: PyTree = None,
    ) -> Solution:
        """Simulate with other `parameters`, or with a controller in the loop.

        Derivatives pass through both. With numbers that no case can have, no run is `ok`.

        Args:
            parameters: The simulator's own, with any of their values changed.
            controller: `controller(memory, observation) -> (memory, set_points)` is called before
                each step. `observation` has the `time` at which the step begins, the fields of a
                `Solution` at that time, and the length of the `step` [s]. `set_points` maps ids to
                values for the step: those of compressors and control valves, or of nodes with a
                given pressure or supply.
            memory: What the controller gets first: any pytree of arrays.
        """
        _require_float64()
        packed = self._own if parameters is None else self._names.packed(self._checked(parameters))
        if controller is None:
            return _solve(self, packed)
        if self._problem.start == "periodic" and packed.others.initial is None:
            raise InputError(
                "controller: a periodic start would depend on the controller. Begin from a state, "
                "such as `simulator.run().state`, as the parameters' `initial`."
            )
        return _solve(self, packed, controller, jax.tree.map(jnp.asarray, memory))

    def _checked(self, parameters: Parameters) -> Parameters:
        """With the structure and the shapes of its own. One value stands for all of an array."""
        if not isinstance(parameters, Parameters):
            raise InputError("parameters: expected `simulator.parameters`, with values changed.")
        own = self._names.unpacked(self._own)
        if (state := parameters.initial) is not None:
            own = dataclasses.replace(own, initial=(first := self._problem.initial))
            if isinstance(state, State) and np.shape(state.flow)[-1:] not in ((), first.flow.shape):
                raise InputError(
                    "parameters.initial: this state is of another network or mesh. Make both "
                    "simulators with the same `dx`, or give one the other's `grid`."
                )
        fields = {
            name: _like(f"parameters.{name}", getattr(parameters, name), value)
            for name, value in vars(own).items()
        }
        for name in _FRICTION:
            self._refuse_unused("parameters.pipes", name, getattr(fields["pipes"], name))
        for name in ("compressors", "control_valves"):
            if (law := fields[name]).caps:
                fields[name] = dataclasses.replace(law, caps=_finite(law.caps))
        return Parameters(**fields | {"supply_max": _finite(fields["supply_max"])})

    def _numbered(self, controller: Controller) -> control.Controller:
        """One that names the series by their places."""
        places = {
            key.id: number
            for quantity in ("supply", "pressure", "set_point")
            for number, (key, _) in enumerate(self._names.series)
            if key.quantity == quantity
        }
        signs = [-1 if key.quantity == "supply" else 1 for key, _ in self._names.series]

        def numbered(memory: PyTree, observation: Observation) -> tuple[PyTree, dict[int, Array]]:
            found = controller(memory, observation)
            if not (isinstance(found, tuple) and len(found) == 2 and isinstance(found[1], Mapping)):
                raise InputError("controller: it has to return (memory, {id: set point}).")
            instead = {}
            for id, value in found[1].items():
                one_of("controller", id, places)
                place, (own,) = places[id], _vector(f"controller: {id!r}", value, 1, "step")
                is_sound = own > self._names.lowest[place]
                instead[place] = jnp.where(is_sound, signs[place] * own, jnp.nan)
            return found[0], instead

        return numbered

    def _refuse_unused(self, where: str, name: str, values: Float[Array, " pipe"]) -> None:
        if name not in _FRICTION or isinstance(values, Tracer):
            return
        if (unused := _is_unused(name, self.pipes.follows_law) & (np.asarray(values) != 0)).any():
            (other,) = set(_FRICTION) - {name}
            raise InputError(
                f"{where}: {listed(compress(self.pipe_ids, unused))} has a {other}, so a {name} "
                f"would do nothing there. Change its {other}, or give it a {name} in the case. "
                "Where pipes have both kinds, give one value per pipe, with 0 for the other kind."
            )

    # By identity, so that `jax.jit` takes a simulator, or its `run`, like any function.
    __hash__, __eq__ = object.__hash__, object.__eq__

    def __repr__(self) -> str:
        return f"<Simulator: {len(self.node_ids)} nodes on {self.grid!r}>"


@eqx.filter_jit
def _solve(
    simulator: Simulator,
    packed: Packed,
    controller: Controller | None = None,
    memory: PyTree = None,
) -> Solution:
    problem, own = simulator._problem, packed.others
    is_sound = is_physical(packed, simulator._names, problem.system.pipes.follows_law)
    points = jnp.where(is_sound, packed.points, jnp.nan)
    problem = with_parameters(problem, simulator._names, simulator._pricing, own)
    if controller is None:
        return solve(problem, points, own.y)
    return control.solve_controlled(problem, points, own.y, simulator._numbered(controller), memory)


def _finite(caps: PyTree) -> PyTree:
    """An infinite one is none."""
    return jax.tree.map(lambda leaf: namespace(leaf).clip(leaf, -NO_CAP, NO_CAP), caps)


def _is_unused(name: str, follows_law: Bool[Array, " pipe"]) -> Bool[np.ndarray, " pipe"]:
    """The pipes that have the other kind of friction, as far as that is known."""
    if isinstance(follows_law, Tracer):
        return np.zeros(1, bool)
    return np.asarray(follows_law) == (name == "friction_factor")


def _like(name: str, values: Any, own: Any) -> Any:
    """As arrays in the structure and the shapes of `own`."""
    structure: Any
    paths, structure = jax.tree.flatten_with_path(own)
    try:
        leaves = structure.flatten_up_to(values)
    except (ValueError, TypeError):
        has = f"the ids {listed(own)}" if isinstance(own, dict) else "another structure"
        raise InputError(
            f"{name}: the case has {has if paths else 'none'}. Change only the values of its "
            "parameters, or else the case."
        ) from None

    def one(path: Any, like: Array, leaf: Any) -> Array:
        xp = namespace(leaf)
        array = xp.asarray(leaf, float)
        if array.ndim and array.shape != like.shape:
            raise InputError(
                f"{name}{jax.tree_util.keystr(path)}: expected one value or the shape "
                f"{like.shape}, not {array.shape}. Use jax.vmap for a batch."
            )
        return array if array.shape == like.shape else xp.broadcast_to(array, like.shape)

    return structure.unflatten(one(*pair, leaf) for pair, leaf in zip(paths, leaves, strict=True))


def _vector(name: str, values: Values, size: int, per: str) -> Float[Array, " n"]:
    vector = jnp.atleast_1d(jnp.asarray(values, float))
    if vector.shape != (size,):
        raise InputError(
            f"{name}: expected {size} values, one per {per}, not the shape {vector.shape}. "
            "Use jax.vmap for a batch."
        )
    return vector


def _require_float64() -> None:
    if not jax.config.jax_enable_x64:
        raise InputError(
            'a Simulator computes in float64. Call jax.config.update("jax_enable_x64", True) '
            "first, or work inside `with jax.enable_x64():`."
        )
