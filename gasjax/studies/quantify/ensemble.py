"""The mean and the probability as pure functions of the set points."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from gasjax.errors import SimulationError
from gasjax.network.limits import Limit, excess, limits_of, observed
from gasjax.physics.arrays import Array
from gasjax.solver.solution import Solution
from gasjax.studies.options import DEFAULT_PRESSURE_TOL, CaseLike, Options, PressureTol, as_case
from gasjax.studies.quantify import chance
from gasjax.studies.quantify.collocation import Method, sparse_grid
from gasjax.studies.simulator import Controls, Simulator

_SAMPLES = 4096
_CERTAIN = 1e-7  # a spread below this share of a limit is rounding


class Ensemble(eqx.Module):
    """A case on a fixed grid and a fixed sparse grid, for `jax.grad` and optax.

    `ensemble(controls)` is a `Solution` with the collocation points along a first axis. `mean` and
    `probability` reduce it. Both grids are adapted once, for the case's own set points, with the
    options of `quantify`. Calls need float64, as those of a `Simulator` do.

    Raises:
        SimulationError: The grids do not reach the tolerances.
    """

    simulator: Simulator
    _quadrature: chance.Quadrature
    _limits: tuple[Limit, ...] = eqx.field(static=True)

    def __init__(
        self,
        case: CaseLike,
        *,
        tol: float | None = None,
        rtol: float | None = None,
        pressure_tol: PressureTol = DEFAULT_PRESSURE_TOL,
    ) -> None:
        case = as_case(case)
        response, found = sparse_grid(case, Options(tol, rtol, pressure_tol), Method())
        if not (found.converged and response.converged):
            raise SimulationError(
                "the ensemble's grids do not reach the tolerance within the work budget. Loosen "
                "rtol or pressure_tol. If stations change their regimes with the inputs, no sparse "
                "grid converges: map a Simulator over samples instead."
            )
        self.simulator = Simulator(case, grid=response.last.grid)
        self._quadrature = chance.Quadrature.of(found.grid, response.copula, _SAMPLES)
        self._limits = tuple(limits_of(case))

    @property
    def controls(self) -> dict[str, Float[Array, " point"]]:
        """The case's set points [Pa, or a ratio], one per point of each compressor's series."""
        return self.simulator.controls

    def __call__(self, controls: Controls | None = None) -> Solution:
        return jax.vmap(lambda y: self.simulator(controls, y))(self._quadrature.points)

    def mean(self, values: Float[Array, "point ..."]) -> Float[Array, "..."]:
        """The expectation of any quantity that is given at the points, such as `runs.objective`."""
        return jnp.asarray(self._quadrature.mean(values))

    def probability(
        self, runs: Solution, *, width: float = 0.02, per_limit: bool = False
    ) -> Float[Array, "*limit"]:
        """That all limits hold together at all times; zero if a point has no solution.

        Args:
            runs: What the ensemble gave for some set points.
            width: Of the smoothing, in standard deviations of each pressure or power. A wider one
                has a slope further from the limits, and is less exact.
            per_limit: Give one probability per limit: the nodes' in their order, the lower
                before the upper, and then the compressors'.
        """
        values = excess(self._limits, observed(runs), self.simulator.grid.times)
        variance = self._quadrature.variance(values)
        # A pressure that is held at its limit would otherwise break it half the time.
        holds = (variance < _CERTAIN**2) & (values.max(axis=0) <= 0)
        scaled = jnp.where(holds, chance.HOLDS, values / jnp.sqrt(variance + _CERTAIN**2))
        worst = chance.worst_by_limit(self._quadrature, scaled, width)
        if not per_limit:
            worst = chance.fair_maximum(worst, width, axis=0)
        return jnp.where(jnp.all(runs.ok), chance.probability(worst, width), 0.0)

    def __repr__(self) -> str:
        return f"<Ensemble: {len(self._quadrature.points)} points on {self.simulator.grid!r}>"
