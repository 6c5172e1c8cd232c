"""What meters read of a step."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, UInt

from gasjax.network.case import Case, edge_ids, taps_of
from gasjax.network.limits import TEMPERATURE
from gasjax.network.meters import Meter
from gasjax.physics.arrays import Array, widened
from gasjax.schema.units import Basis
from gasjax.solver.capacity import Capacity, room_for
from gasjax.solver.residual import Equations, Record
from gasjax.solver.runtime.loops import add_at, take


def observables(record: Record) -> Float[Array, " observable"]:
    """End to end, in the order of `_firsts`."""
    fuel = 0.0 * record.power if record.fuel is None else record.fuel
    parts = [record.pressure, record.inflow, record.outflow, fuel]
    parts.append(record.quality.get(TEMPERATURE.name, 0.0 * record.pressure))
    return jnp.concatenate(parts + ([] if record.share is None else [record.share.ravel()]))


def _firsts(capacity: Capacity) -> dict[str, int]:
    sizes = capacity.nodes, capacity.chains, capacity.chains, capacity.stations, capacity.nodes
    names = "pressure", "inflow", "outflow", "fuel", "temperature", "share"
    return dict(zip(names, np.cumsum([0, *sizes]).tolist(), strict=True))


class Gauges(NamedTuple):
    """Each meter reads a sum of terms, in SI.

    A volume or an energy is read as the mass of the first gas that has as much. In a blend, that
    takes a factor, which follows the shares at the meter's node.
    """

    observable: UInt[Array, " term"]
    coefficient: Float[Array, " term"]
    meter: UInt[Array, " term"]
    factor: UInt[Array, " meter"]  # by mass, volume, gross and net energy, and then by node

    @classmethod
    def of(
        cls, case: Case, capacity: Capacity, meters: Sequence[Meter], bases: Sequence[int]
    ) -> "Gauges":
        """The `bases` are those of the meters' units."""
        firsts, nodes = _firsts(capacity), {id: k for k, id in enumerate(case.nodes)}
        links = {id: k for k, id in enumerate(edge_ids(case))}
        terms = [
            (firsts[name] + place, coefficient, number)
            for number, meter in enumerate(meters)
            for name, place, coefficient in _terms(case, meter, nodes, links, capacity.nodes)
        ]
        energy = 2 + (case.gas.energy_basis == "net")
        measures = {Basis.VOLUME: 1, Basis.METERED: 1, Basis.ENERGY: energy}
        factors = [
            measures.get(Basis(basis), 0) * capacity.nodes
            + nodes[meter.node or case.edges[str(meter.edge)].start]
            for meter, basis in zip(meters, bases, strict=True)
        ]
        observable, coefficient, meter = widened(
            np.array(terms, float).T, room_for(len(terms) + 32)
        )
        factor = widened(np.array(factors, np.uint32), room_for(len(meters) + 8))
        return cls(observable.astype(np.uint32), coefficient, meter.astype(np.uint32), factor)

    def read(self, equations: Equations, observed: Float[Array, " n"]) -> Float[Array, " meter"]:
        terms = self.coefficient * take(observed, self.observable)
        values = add_at(jnp.zeros(self.factor.size), self.meter, terms)
        if not ((tracking := equations.tracking) and tracking.gases):
            return values
        shares = observed[-tracking.gases * equations.held.size :].reshape(tracking.gases, -1)
        per_kg = [
            jnp.concatenate([one.mass, one.norm_volume, one.energy, one.net_energy])
            / jnp.tile(one.mass, 4)
            for one in map(tracking.mixture.molar, (shares, 0.0 * shares))
        ]
        return values * take(per_kg[0] / jnp.maximum(per_kg[1], 1e-9), self.factor)


def _terms(
    case: Case, meter: Meter, nodes: Mapping[str, int], links: Mapping[str, int], room: int
) -> Iterator[tuple[str, int, float]]:
    if meter.edge:
        yield "inflow", links[meter.edge], 1.0
    elif meter.quantity in ("pressure", "temperature"):
        yield meter.quantity, nodes[str(meter.node)], 1.0
    elif meter.quantity == "share":
        gas = list(case.gases).index(meter.gas) - 1 if meter.gas else 0
        yield "share", gas * room + nodes[str(meter.node)], 1.0
    else:  # what the node's balance leaves to come from outside
        sign = 1.0 if meter.quantity == "supply" else -1.0
        for id, edge in case.edges.items():
            if edge.start == meter.node:
                yield "inflow", links[id], sign
            if edge.start == meter.node and id in case.compressors:
                yield "fuel", links[id] - len(case.pipes), sign
            if edge.end == meter.node:
                yield "outflow", links[id], -sign
        for link, tap in enumerate(taps_of(case), len(links)):
            if tap.start == meter.node and tap.parameters["role"] not in ("source", "floor"):
                yield "inflow", link, -sign
