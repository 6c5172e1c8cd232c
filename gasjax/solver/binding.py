"""From a sample to the equations and the data of its steps. All derivatives by it pass here.

NumPy binds all times at once. A compiled loop binds each step as it comes to it.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

from jaxtyping import Float, Int

from gasjax.physics.arrays import Array, namespace
from gasjax.physics.pipe import Pipes, Stretch
from gasjax.solver.outages import Failures
from gasjax.solver.residual import Data, Equations
from gasjax.solver.schedule import Timetable

ROUNDING = 1e-15  # [m] of a roughness that a random input takes to zero


class Sample(NamedTuple):
    """What differs among the runs of a batch, with the room that `sample_of` gives it."""

    points: Float[Array, "*sample point"]  # of the free series
    y: Float[Array, "*sample input"]


class Roughening(NamedTuple):
    """What the cells are made of, if their friction is random."""

    pipes: Pipes  # that of each edge
    share: Float[Array, " edge"]  # of its length
    per_input: Float[Array, "input edge"] | None  # these two as in `System`
    friction_modes: Float[Array, "input edge"] | None


class Binding(NamedTuple):
    """Where the parts of a sample act, in the sizes of a `Capacity`."""

    of_data: Int[Array, " datum"]  # see `Schedule`
    of_settings: Int[Array, " station"]
    reach: Float[Array, "input datum"]  # these two as in `System`
    scaling: Float[Array, "input datum"] | None
    least: Float[Array, " datum"] | None
    roughening: Roughening | None
    failures: Failures | None
    widening: Float[Array, "input station"] | None  # see `System`


def bind(
    binding: Binding,
    equations: Equations,
    data: Data,
    timetable: Timetable,
    sample: Sample,
    instead: Mapping[int, Float[Array, ""]] | None = None,
) -> tuple[Equations, Data]:
    """The `equations` with the sample's cells, and the `data` with what it gives the elements.

    The axes are [*sample, *time, ...]. Some free series may have a value `instead` of their own.
    """
    xp, y = namespace(binding, timetable, sample), sample.y
    free = (sample.points[..., timetable.knots] * timetable.blend).sum(-2) + timetable.left_over
    for number, value in (instead or {}).items():
        free = xp.where(xp.arange(free.shape[-1]) == number, value, free)
    sound, each_time = xp.isfinite(free).all(-1), (..., *[None] * timetable.middles.ndim)
    if roughening := binding.roughening:
        pipes = roughening.pipes
        if roughening.per_input is not None:
            roughness = pipes.roughness + y @ roughening.per_input
            sound &= ((roughness > -ROUNDING) & (roughness < pipes.diameter / 2)).all(-1)[each_time]
            pipes = dataclasses.replace(pipes, roughness=roughness)
        if roughening.friction_modes is not None:
            ratio = pipes.friction_ratio * xp.exp(y @ roughening.friction_modes)
            pipes = dataclasses.replace(pipes, friction_ratio=ratio)
        any_law = equations.cells.only_law is None
        cells = Stretch.of(pipes, roughening.share, equations.fluid.viscosity, any_law)
        equations = dataclasses.replace(equations, cells=cells)

    y = y[(*each_time, slice(None))]
    boundary = timetable.boundary + free[..., binding.of_data]
    if binding.scaling is not None:
        boundary = boundary * (1 + (timetable.spread * y) @ binding.scaling)
    boundary += (timetable.spread * y) @ binding.reach
    settings = timetable.settings + free[..., binding.of_settings]
    if binding.widening is not None:
        settings = settings + y @ binding.widening
    if binding.least is not None:
        boundary = xp.where(boundary < binding.least, binding.least, boundary)
    on = xp.broadcast_to(timetable.on, settings.shape)
    if failures := binding.failures:
        dry, out = failures.out(y, timetable.middles)
        boundary, on = xp.where(dry, 0.0, boundary), xp.where(out, failures.opens, on)
        data = data._replace(dry=dry if equations.rules else None)
    boundary = xp.where(sound[..., None], boundary, xp.nan)  # so that the step has no solution
    return equations, data._replace(boundary=boundary, settings=settings, on=on)
