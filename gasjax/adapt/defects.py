"""What the discrete equations leave out, found by polynomial reconstruction."""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gasjax.solver.loops import row, scan_steps
from gasjax.solver.march import History, Run
from gasjax.solver.residual import Data, Residual, Stock, at_ends, cell_residual, pose
from gasjax.solver.steps import Steps


def time_defect(steps: Steps, history: History, index: Int[Array, ""]) -> Stock:
    """The true time derivatives less the discrete ones, from a cubic through four times."""
    stencil, weights = row((steps.stencil, steps.slope_defect), index)
    terms = [
        jax.tree.map(functools.partial(operator.mul, weight), history.stock_at(time))
        for time, weight in zip(stencil, weights, strict=True)
    ]
    return jax.tree.map(lambda *values: sum(values), *terms)


class _Profile(NamedTuple):
    """Values along a cell whose time derivatives the reconstruction needs."""

    start_density: Float[Array, " cell"]
    end_density: Float[Array, " cell"]
    bulge: Float[Array, " cell"]  # the density in the middle less the mean of the ends
    start_flow: Float[Array, " cell"]
    middle_flow: Float[Array, " cell"]
    end_flow: Float[Array, " cell"]


def space_defects(run: Run, history: History) -> Residual:
    """Simpson's rule less the box scheme, for every step and cell.

    The values in the middle of a cell come from Hermite cubics, whose slopes at the ends are
    given by the balance laws. That needs no neighbours, so it works on a pipe of one cell.
    """
    equations = run.equations
    cells, density, count = equations.cells, equations.fluid.density, equations.counts[0]

    def advance(
        earlier: tuple[_Profile, _Profile], inputs: tuple[Array, Data]
    ) -> tuple[tuple[_Profile, _Profile], Residual]:
        index, data = inputs
        state, stock = row(history.states, index), history.stock_at(index)
        step = pose(equations, data, *(history.stock_at(jnp.maximum(index - k, 0)) for k in (1, 2)))
        past = _Profile(
            *(data.past[0] * a + data.past[1] * b for a, b in zip(*earlier, strict=True))
        )

        def change(now: Array, past: Array) -> Array:
            return step.storage * (data.rate * now - past)

        def loss(density: Array, flow: Array, past_flow: Array) -> Array:
            return cells.loss(density, cells.friction(flow), change(flow, past_flow))

        start, end = (side[:count] for side in at_ends(equations.layout, state.pressure))
        at_start, at_end = density(start), density(end)
        packing = cell_residual(equations, step, start, end, stock.flow).packing
        start_flow, end_flow = stock.flow + packing / 2, stock.flow - packing / 2
        start_loss = loss(at_start, start_flow, past.start_flow)
        end_loss = loss(at_end, end_flow, past.end_flow)

        tilt = change(at_end, past.end_density) - change(at_start, past.start_density)
        middle_flow = stock.flow + cells.volume * tilt / 8
        # It is the square of the pressure that is straight in a steady flow.
        square = (start**2 + end**2) / 2
        bend = (end * end_loss / at_end - start * start_loss / at_start) / 4
        at_middle = density(jnp.sqrt(square + jnp.clip(bend, -square / 2, square / 2)))
        bulge = at_middle - stock.density

        simpson = (start_loss + 4 * loss(at_middle, middle_flow, past.middle_flow) + end_loss) / 6
        real_gas = (end - start) * (density((start + end) / 2) - stock.density)
        ram = cells.ram_pressure(at_start * at_end / stock.density, stock.flow)
        ram -= cells.ram_pressure(stock.density, stock.flow)
        imbalance = simpson - loss(stock.density, stock.flow, step.past.flow)
        imbalance += 2 / 3 * (real_gas + step.convection * (at_end - at_start) * ram)
        defect = Residual(imbalance, 2 / 3 * cells.volume * change(bulge, past.bulge))
        now = _Profile(at_start, at_end, bulge, start_flow, middle_flow, end_flow)
        return (now, earlier[0]), defect

    nothing = _Profile(*jnp.zeros((len(_Profile._fields), count)))
    return scan_steps(advance, (nothing, nothing), (run.indices, run.data), run.in_use)
