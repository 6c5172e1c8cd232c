"""The equations of a step, linearised, and the correction that cancels their residual."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from gasjax.physics.arrays import Array
from gasjax.solver import linear
from gasjax.solver.linear import Ports
from gasjax.solver.residual import Equations, Law, Residual, Step

# This shapes the Jacobian only; the residual, and so the solution, stay exact.
_STIFFNESS = 1e9  # the most that any edge conducts, in typical flow per typical pressure


class Linearised(NamedTuple):
    """Edges whose flow is solved for: it changes by `offset`, and with the ends' pressures."""

    offset: Float[Array, " edge"]
    per_start: Float[Array, " edge"]
    per_end: Float[Array, " edge"]
    matrix: linear.Matrix
    start_draw: Float[Array, " edge"]
    end_draw: Float[Array, " edge"]


class Jacobian(NamedTuple):
    """The derivatives of the residual, with the flows solved for."""

    per_imbalance: Float[Array, " edge"]
    per_start: Float[Array, " edge"]
    per_end: Float[Array, " edge"]
    matrix: linear.Matrix
    offtake_per_flow: Float[Array, " edge"] | None

    def cancel(
        self,
        value: Residual,
        flow: Float[Array, " edge"] | float = 0.0,
        reset: Float[Array, " edge"] | float = 0.0,
    ) -> Linearised:
        """The equations that cancel a residual, whose edges carry `flow` after a `reset`."""
        offset = self.per_imbalance * value.imbalance
        passed, half, offset = flow + offset, value.packing / 2, offset + reset
        start_draw = half + passed
        if value.offtake is not None and self.offtake_per_flow is not None:
            start_draw += value.offtake + self.offtake_per_flow * offset
        return Linearised(
            offset, self.per_start, self.per_end, self.matrix, start_draw, half - passed
        )


def linearise(
    law: Law,
    equations: Equations,
    step: Step,
    values: Sequence[Float[Array, " edge"]],
    least_slope: Float[Array, " edge"] | None = None,
) -> tuple[Residual, Jacobian, Bool[Array, " edge"]]:
    """The residual at the pressures and flows in `values`, its Jacobian, and where it is *rigid*:
    the law ties the pressures and leaves the flow open.

    Edges do not interact, so three `jvp`s give all derivatives.
    """

    def along(k: int) -> tuple[Residual, Residual]:
        def vary(value: Float[Array, " edge"]) -> Residual:
            return law(equations, step, *(value if own == k else values[own] for own in range(3)))

        return jax.jvp(vary, (values[k],), (jnp.ones_like(values[k]),))

    (_, by_start), (_, by_end), (value, by_flow) = map(along, range(3))
    weight = jnp.maximum(jnp.abs(by_start.imbalance), jnp.abs(by_end.imbalance))
    slope = by_flow.imbalance
    if least_slope is not None:
        # q|q| is flat at rest, which would send the first correction far beyond any real flow.
        slope = jnp.where(slope < 1e-3 * least_slope * weight, least_slope * weight, slope)
    floor = weight * (equations.impedance * (1 / _STIFFNESS))
    per_imbalance = -1 / jnp.maximum(slope, floor)
    units = equations.stations.laws.compressors
    if units.droop is not None or units.machines:  # their curves may have a hump
        slope = jnp.where(by_flow.imbalance < -floor, by_flow.imbalance, slope)
        per_imbalance = -1 / jnp.where(slope < 0, slope, jnp.maximum(slope, floor))
    per_start, per_end = per_imbalance * by_start.imbalance, per_imbalance * by_end.imbalance
    matrix = linear.Matrix(
        forward=per_start - by_start.packing / 2,
        backward=-per_end - by_end.packing / 2,
        start_storage=by_start.packing,
        end_storage=by_end.packing,
    )
    if (taken := by_flow.offtake) is not None:
        assert by_start.offtake is not None and by_end.offtake is not None
        at_start, at_end = by_start.offtake + taken * per_start, by_end.offtake + taken * per_end
        matrix = linear.Matrix(
            matrix.forward,
            matrix.backward - at_end,
            matrix.start_storage + at_start,
            matrix.end_storage + at_end,
        )
    return value, Jacobian(per_imbalance, per_start, per_end, matrix, taken), slope == 0


def correction(
    equations: Equations,
    edges: Linearised,
    draw: Float[Array, " node"],
    solve: Callable[..., Ports] = linear.balance,
) -> tuple[Ports, Float[Array, " edge"]]:
    """The changes of the pressures and of the flows."""
    draws = Ports(draw, edges.start_draw, edges.end_draw)
    change = solve(equations.layout, edges.matrix, equations.node_storage, draws)
    return change, edges.offset + (edges.per_start * change.start + edges.per_end * change.end)


def at_points(
    equations: Equations, ports: Ports, others: Float[Array, " point"] | None = None
) -> Float[Array, " point"]:
    """Pressures or their changes. The points that are not in use have the `others`, or zero."""
    unused = 0.0 if others is None else others[ports.node.size :]
    inside = jnp.where(equations.layout.chains.begins.ravel(), unused, ports.start)
    return jnp.concatenate([ports.node, inside])
