"""What the discrete equations leave out, found by polynomial reconstruction."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt

from gasjax.physics.arrays import Array
from gasjax.solver.march import History
from gasjax.solver.residual import (
    Changing,
    Data,
    Equations,
    Residual,
    Stock,
    at_ports,
    cell_residual,
    pose,
)
from gasjax.solver.rules import Bend
from gasjax.solver.runtime.loops import row
from gasjax.solver.steps import Steps
from gasjax.solver.tracking.local import localised


class Stencil(NamedTuple):
    """The four times through which a cubic goes."""

    offsets: Int[Array, "*time 4"]  # from the step's own
    weights: Float[Array, "*time 4"]  # in the true time derivative less the discrete one
    middle: Float[Array, "*time 4"]  # in the value in the step's middle less the chord's

    @classmethod
    def of(cls, steps: Steps) -> "Stencil":
        offsets = steps.stencil - np.arange(len(steps.rate), dtype=np.int32)[:, None]
        return cls(offsets, steps.slope_defect, steps.interpolation_defect)

    def stocks(self, equations: Equations, history: History, index: UInt[Array, ""]) -> list[Stock]:
        rows = (index + offset.astype(index.dtype) for offset in self.offsets)
        return [history.stock_at(equations, one) for one in rows]


def time_defect(stencil: Stencil, stocks: list[Stock]) -> Changing:
    """The true time derivatives less the discrete ones."""
    return jax.tree.map(
        lambda *values: sum(map(jnp.multiply, stencil.weights, values)), *map(Changing.of, stocks)
    )


def bend_of_shares(stencil: Stencil, stocks: list[Stock]) -> Float[Array, "gas node"]:
    """See `Sharpening`."""
    shares = (one.gas.medium.node_shares for one in stocks if one.gas)
    return jnp.tensordot(stencil.middle, jnp.stack(list(shares)), 1)


def bend_of_rules(history: History, data: Data, index: UInt[Array, ""]) -> Bend:
    """Of the measurements in the last two steps, which no action that begins now has bent yet.

    The `data` are those of all steps.
    """
    assert data.length is not None and history.states.memory
    known = history.states.memory.slope, data.length
    (slope, length), (before, earlier) = (row(known, index - back) for back in (1, 2))
    span = jnp.where(index > 1, length + earlier, jnp.inf)
    return Bend((slope - before) / span, length)


class _Profile(NamedTuple):
    """Values along a cell whose time derivatives the reconstruction needs."""

    start_density: Float[Array, " edge"]
    end_density: Float[Array, " edge"]
    bulge: Float[Array, " edge"]  # the density in the middle less the mean of the ends
    start_flow: Float[Array, " edge"]
    middle_flow: Float[Array, " edge"]
    end_flow: Float[Array, " edge"]


Profiles = tuple[_Profile, _Profile]  # of the last step and the one before


def no_profiles(edges: int) -> Profiles:
    return (_Profile(*np.zeros((len(_Profile._fields), edges))),) * 2


def space_defect(
    equations: Equations, data: Data, history: History, index: UInt[Array, ""], earlier: Profiles
) -> tuple[Profiles, Residual]:
    """Simpson's rule less the box scheme, for every cell.

    The values in the middle of a cell come from Hermite cubics, whose slopes at the ends are
    given by the balance laws. That needs no neighbours, so it works on a pipe of one cell.
    """
    stock, *last = (history.stock_at(equations, index - back) for back in range(3))
    step = pose(equations, data, *last)
    equations, step = localised(equations, step, stock.gas and stock.gas.medium)
    cells, density = equations.cells, equations.fluid.density
    past = jax.tree.map(lambda a, b: data.past[0] * a + data.past[1] * b, *earlier)

    def change(now: Array, past: Array) -> Array:
        return step.storage * (data.rate * now - past)

    _, start, end = at_ports(equations, row(history.states.pressure, index))
    at_start, at_end = density(start), density(end)
    packing = cell_residual(equations, step, start, end, stock.flow).packing
    tilt = change(at_end, past.end_density) - change(at_start, past.start_density)
    flows = stock.flow + packing / 2, stock.flow + cells.volume * tilt / 8, stock.flow - packing / 2
    friction = cells.friction(jnp.stack([*flows, stock.flow]))
    accelerations = list(map(change, (*flows, stock.flow), (*past[3:], step.past.flow)))

    def loss(density: Array, place: int) -> Array:
        """At the start, in the middle, at the end, or as the scheme has it."""
        return cells.loss(density, friction[place], accelerations[place])

    # It is the square of the pressure that is straight in a steady flow.
    square = (start**2 + end**2) / 2
    bend = (end * loss(at_end, 2) / at_end - start * loss(at_start, 0) / at_start) / 4
    at_middle = density(jnp.sqrt(square + jnp.clip(bend, -square / 2, square / 2)))
    bulge = at_middle - stock.density

    simpson = (loss(at_start, 0) + 4 * loss(at_middle, 1) + loss(at_end, 2)) * (1 / 6)
    real_gas = (end - start) * (density((start + end) / 2) - stock.density)
    ram = cells.ram_pressure(at_start * at_end / stock.density, stock.flow)
    ram -= cells.ram_pressure(stock.density, stock.flow)
    imbalance = simpson - loss(stock.density, 3)
    imbalance += 2 / 3 * (real_gas + step.convection * (at_end - at_start) * ram)
    defect = Residual(imbalance, 2 / 3 * cells.volume * change(bulge, past.bulge))
    return (_Profile(at_start, at_end, bulge, *flows), earlier[0]), defect
