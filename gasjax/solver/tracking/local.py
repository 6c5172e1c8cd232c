"""The equations of a step for the gas that is in each place."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from gasjax.physics.arrays import Array
from gasjax.physics.mixture import Shares, within
from gasjax.solver.carried import Feed, Local, Medium, Tracking
from gasjax.solver.residual import Equations, Step

_LEAST_ENERGY = 1e3  # [J/mol] of a gas that is all inert


def localised(equations: Equations, step: Step, medium: Medium | None) -> tuple[Equations, Step]:
    """With the data of the nodes as counted flows, and their `feed` apart."""
    return (equations, step) if medium is None else _localised(equations, step, medium)


@jax.jit  # traced once, for all its derivatives
def _localised(equations: Equations, step: Step, medium: Medium) -> tuple[Equations, Step]:
    tracking = equations.tracking
    assert tracking
    mixture, cells, stations = tracking.mixture, equations.cells, equations.stations
    temperature = tracking.temperature if medium.temperature is None else medium.temperature
    real, weight = mixture.fluid(medium.shares, temperature), mixture.weight(medium.shares)
    reynolds = weight * cells.reynolds_per_flow * mixture.viscosity[0] / real.viscosity
    cells = dataclasses.replace(cells, weight=weight, reynolds_per_flow=reynolds)
    own, energy = slice(stations.kind.size), mixture.gases.net_energy[0] + _LEAST_ENERGY * 1e-6
    burnt = mixture.molar(medium.shares[:, own]).net_energy
    burnt = jnp.maximum(burnt, _LEAST_ENERGY) / weight[own]
    local = Local(
        weight[own], real.at(own), jnp.where(stations.kind == 0, energy / burnt, 1.0), medium
    )
    counted = dataclasses.replace(real, specific_energy=weight * real.specific_energy)
    equations = dataclasses.replace(equations, fluid=counted, cells=cells, local=local)
    return equations, _fed(equations, tracking, step, medium)


def _fed(equations: Equations, tracking: Tracking, step: Step, medium: Medium) -> Step:
    given, *rows = jnp.reshape(step.data.boundary, (tracking.channels, -1))
    shares = jnp.reshape(jnp.array(rows[: tracking.gases]), medium.node_shares.shape)
    feed = Feed(admissible(shares), *(rows[tracking.gases :] or (None, None)))
    flow = given * per_stated(tracking, jnp.where(given < 0, feed.shares, medium.node_shares))
    boundary = jnp.where(has_pressure(equations), given, flow)
    return step._replace(data=step.data._replace(boundary=boundary), feed=feed)


def per_stated(tracking: Tracking, shares: Shares) -> Float[Array, " node"]:
    """The counted kg of these blends in each kg in which the nodes' flows are stated."""
    molar = tracking.mixture.molar(shares)
    energies = (jnp.maximum(one, _LEAST_ENERGY) for one in (molar.energy, molar.net_energy))
    measures = molar.mass, molar.norm_volume, *energies
    return tracking.sources.per_flow / lax.select_n(tracking.sources.basis, *measures)


def has_pressure(equations: Equations) -> jnp.ndarray:
    held = jnp.asarray(equations.held)
    return held if equations.offered is None else held | equations.offered


def admissible(shares: Shares) -> Shares:
    """None below zero, and their sum not above one."""
    shares = within(shares, 0.0, 1.0)
    if len(shares) < 2:
        return shares
    return shares / jnp.where((total := shares.sum(0)) > 1, total, 1.0)
