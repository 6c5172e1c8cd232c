"""From a case to its `Tracking`, and to the series that its nodes feed."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from gasjax.network.case import Case
from gasjax.network.feeds import basis_of, is_source, nominal_gas, shares_of
from gasjax.network.limits import qualities_of
from gasjax.physics.arrays import Array, namespace, widened
from gasjax.physics.mixture import Mixture
from gasjax.physics.pipe import Pipes
from gasjax.schema.series import Series
from gasjax.schema.units import Basis
from gasjax.solver.carried import Conduits, Sides, Sources, Tracking, Walls
from gasjax.solver.layout import Layout, Mesh

_BASES = Basis.PLAIN, Basis.VOLUME, Basis.ENERGY  # and after these, net energy
_NO_COOLER = 1e4  # [K]


def tracking_of(case: Case, mixture: Mixture) -> Tracking:
    nodes, first = case.nodes.values(), mixture.gases.mass[0]
    own = [nominal_gas(node, case.gas, case.gases) for node in nodes]
    bases = [
        _BASES.index(basis) + (basis == Basis.ENERGY and gas.energy_basis == "net")
        for basis, gas in zip(map(basis_of, nodes), own, strict=True)
    ]
    per_kg = [
        (1.0, 1 / (gas.norm_density or 1.0), gas.calorific_value, gas.net_calorific_value)[basis]
        or 1.0
        for gas, basis in zip(own, bases, strict=True)
    ]
    steps = [
        one is not None and one.steps
        for one in feed_series(case)[: (mixture.viscosity.size - 1) * len(nodes)]
    ]
    usual = case.heat.transfer if case.heat else 0.0
    sources = Sources(
        np.array(bases, np.int32),
        first * np.array(per_kg),
        np.array([is_source(node) for node in nodes]),
        np.array([bool(node.volume) for node in nodes]),
        np.array([usual if node.transfer is None else node.transfer for node in nodes], float),
        np.array([bool(node.volume and node.gas) for node in nodes]),
        np.array(steps, bool).reshape(-1, len(nodes)),
    )
    counts_hydrogen = np.array(case.objective.kind == "hydrogen-fed")
    qualities = tuple(one.name for one in qualities_of(case))
    soil = any(one.quantity == "soil_temperature" for one in case.inputs)
    temperature = np.array(case.gas.temperature)
    return Tracking(mixture, temperature, sources, counts_hydrogen, qualities, soil)


def channels_of(case: Case) -> list[tuple[str, str | None]]:
    """The data that a node has beyond its flow or pressure: their keys, and any gas's name."""
    heat = [("temperature", None), ("soil_temperature", None)] if case.heat else []
    return [*(("gas", name) for name in list(case.gases)[1:]), *heat]


def feed_series(case: Case) -> list[Series | None]:
    """For each of those channels, node by node."""
    nodes = case.nodes.values()
    series = [shares_of(node).get(name) for name in list(case.gases)[1:] for node in nodes]
    if not case.heat:
        return series
    own, soil = (
        Series([0.0], [one or case.gas.temperature]) for one in (None, case.heat.soil_temperature)
    )
    return [
        *series,
        *(n.temperature or (soil if n.volume else own) for n in nodes),
        *[None] * len(nodes),
    ]


def conduits_of(layout: Layout, mesh: Mesh, stations: int) -> Conduits:
    """For a layout with so many stations in use."""
    begins, edges = layout.chains.begins, np.arange(layout.left.size)
    heads = np.maximum.accumulate(np.where(begins, edges.reshape(begins.shape), 0)).ravel()
    in_use = (mesh.share > 0) | (edges < stations)
    used = np.arange(layout.tails.size) < np.sum(in_use & begins.ravel())
    number = np.zeros(edges.size, int)
    number[heads[layout.tails[used]]] = np.flatnonzero(used)
    end_face = np.where(
        layout.chains.ends.ravel(), edges.size + number[heads], edges + begins.shape[1]
    )
    heads, chain = heads[layout.tails], number[heads]
    nodes = layout.left[heads], layout.right[layout.tails]
    return Conduits(
        heads.astype(np.uint32), *nodes, used, chain.astype(np.uint32), end_face.astype(np.uint32)
    )


def on_mesh(
    tracking: Tracking,
    conduits: Conduits,
    nodes: int,
    cells: Pipes,
    share: Float[Array, " edge"],
    between: Int[Array, "2 edge"],
    coolers: Float[Array, " station"],
) -> Tracking:
    """With room for so many `nodes`. An edge is a `share` of one of `cells`, `between` nodes."""
    sources, walls = Sources(*(widened(one, nodes) for one in tracking.sources)), None
    if cells.transfer is not None and cells.soil_temperature is not None:
        conductance = cells.transfer * np.pi * cells.diameter * cells.length * share
        coolers = namespace(coolers).where(coolers > 0, coolers, _NO_COOLER)
        ends = Sides(*between) if tracking.soil_is_uncertain else None
        walls = Walls(conductance, cells.soil_temperature, ends, coolers)
    return dataclasses.replace(tracking, sources=sources, conduits=conduits, walls=walls)
