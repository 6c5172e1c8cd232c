"""The simulator as a pure function, for `jax.jit`, `grad`, `jvp`, `vjp` and `vmap`."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import ArrayLike, Float

from gasjax.errors import InputError, SimulationError
from gasjax.grids.grid import Grid, Scheme
from gasjax.network.case import edge_ids, gases_of, set_points
from gasjax.physics.arrays import Array
from gasjax.physics.pipe import Model, Pipes
from gasjax.schema.arguments import one_of
from gasjax.schema.faults import listed
from gasjax.solver.problem import Problem
from gasjax.solver.solution import Solution, solve
from gasjax.solver.system import controls_of
from gasjax.studies import explain
from gasjax.studies.options import (
    DEFAULT_PRESSURE_TOL,
    CaseLike,
    Options,
    PressureTol,
    adapter_for,
    as_case,
    centre_of,
)

Values = ArrayLike | Sequence[float]  # of any shape, until `_vector` has checked it
Controls = Mapping[str, Values]

_PIPE_PARAMETERS = ("length", "diameter", "roughness", "friction_factor", "loss_coefficient")
_FRICTION = ("roughness", "friction_factor")
_WALL_PARAMETERS = ("transfer", "soil_temperature")
_solve = jax.jit(solve)


class Simulator(eqx.Module):
    """A case on a fixed grid: `simulator(controls, y)` is its `Solution`, in SI units.

    The grid is adapted once, for the case's own set points and the means of its random inputs,
    with the options of `simulate`. Or it is given as `grid`.

    Calls need float64: `jax.config.update("jax_enable_x64", True)`, or `with jax.enable_x64():`.
    """

    _problem: Problem
    _controls: dict[str, Float[Array, " point"]]
    _settable: tuple[str, ...] = eqx.field(static=True)  # their order, which JAX does not keep
    y: Float[Array, " input"]  # the means of the random inputs
    grid: Grid = eqx.field(static=True)
    node_ids: tuple[str, ...] = eqx.field(static=True)
    edge_ids: tuple[str, ...] = eqx.field(static=True)
    pipe_ids: tuple[str, ...] = eqx.field(static=True)
    compressor_ids: tuple[str, ...] = eqx.field(static=True)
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
        adapter = adapter_for(case, options, padding="generous", fronts=True)
        self.grid = adapter.grid
        if grid is None and not all(adapter.fixed):
            (outcome,) = adapter.solve(controls_of(case), y[None], options.tolerance)
            explain.raise_on_failure(case, outcome.solution, algebraic=model == "algebraic")
            if not outcome.converged:
                raise SimulationError(
                    "no grid within the work budget reaches the tolerance. Loosen it, or give the "
                    "`grid` of a result of `simulate`, which says what its errors are."
                )
            self.grid = outcome.errors.grid
        self._problem = adapter.discretiser(self.grid, "none")
        self._controls = {id: np.array(one.values) for id, one in set_points(case).items()}
        self._settable = tuple(self._controls)
        self.y = y
        self.node_ids, self.edge_ids = tuple(case.nodes), tuple(edge_ids(case))
        self.pipe_ids, self.compressor_ids = tuple(case.pipes), tuple(case.compressors)
        self.input_names = tuple(entry.name for entry in case.inputs)
        self.gas_names = tuple(gases_of(case))

    @property
    def controls(self) -> dict[str, Float[Array, " point"]]:
        """The case's set points [Pa, or a ratio], one per point of each compressor's series,
        and of the valves and nodes that `[optimize]` frees."""
        return {id: self._controls[id].copy() for id in self._settable}

    @property
    def pipes(self) -> Pipes:
        """The pipes' parameters, in the order of `pipe_ids`."""
        return self._problem.system.pipes

    def with_pipes(self, **parameters: Values) -> Self:
        """The same with another `length`, `diameter`, `roughness`, `friction_factor` or
        `loss_coefficient`, and with heat `transfer` or `soil_temperature`: one value, or one per
        pipe. Derivatives pass through.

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
            self._refuse_unused(name, value)
        return eqx.tree_at(lambda own: [getattr(own.pipes, k) for k in parameters], self, values)

    def __call__(self, controls: Controls | None = None, y: Values | None = None) -> Solution:
        """Simulate. Set points and inputs that are left out are the case's own."""
        _require_float64()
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
        return _solve(self._problem, jnp.concatenate([jnp.zeros(0), *parts]), y)

    def _refuse_unused(self, name: str, values: Float[Array, " pipe"]) -> None:
        follows_law = self.pipes.follows_law
        if name not in _FRICTION or isinstance(follows_law, Tracer):
            return
        unused = np.asarray(follows_law) == (name == "friction_factor")
        if not unused.all():  # or else no value can be meant
            unused &= False if isinstance(values, Tracer) else np.asarray(values) != 0
        if unused.any():
            (other,) = set(_FRICTION) - {name}
            raise InputError(
                f"with_pipes: {listed(compress(self.pipe_ids, unused))} has a {other}, so a {name} "
                f"would do nothing there. Change its {other}, or give it a {name} in the case. "
                "Where pipes have both kinds, give one value per pipe, with 0 for the other kind."
            )

    def __repr__(self) -> str:
        return f"<Simulator: {len(self.node_ids)} nodes on {self.grid!r}>"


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
