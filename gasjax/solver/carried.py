"""What the gas carries along, in a case that tracks blends or heat, and what that needs.

Such a case counts its flows and densities in moles, written as the mass of as many moles of its
first gas. Hydrogen then takes no more room than the gas that it displaces, so the balances of mass
stay as they are, and a blend changes the flow gently: by its weight in the friction, and by z.
"""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int, UInt

from gasjax.physics.arrays import Array
from gasjax.physics.gas import Fluid
from gasjax.physics.mixture import Mixture


class Medium(NamedTuple):
    """What the flow depends on. A station has what passes it. Temperatures only come with heat."""

    shares: Float[Array, "gas edge"]  # the means, by mole, of all gases but the first
    node_shares: Float[Array, "gas node"]
    temperature: Float[Array, " edge"] | None  # [K]
    point_temperature: Float[Array, " point"] | None
    # The mean pressure at which a cell has that temperature [Pa]. At another, the heat of packing
    # takes back this share of its density per Pa. With that, the flow need not wait for the heat.
    pressure: Float[Array, " edge"] | None
    stiffening: Float[Array, " edge"] | None


class Sides(NamedTuple):
    """At the two ends of each edge, or of each chain."""

    start: Array
    end: Array


class Warmth(NamedTuple):
    """What the balance of energy has under a time derivative."""

    temperature: Float[Array, " edge"]  # the mean [K]
    warming: Float[Array, " edge"]
    pressure: Float[Array, " edge"]  # the mean [Pa]


class Passed(NamedTuple):
    """In one step [kg]."""

    node: Float[Array, " node"]  # from outside
    start: Float[Array, " edge"]  # into each edge
    end: Float[Array, " chain"]  # out of each chain


class Carried(NamedTuple):
    """At one time."""

    medium: Medium
    end_shares: Sides  # [gas, edge]
    stored: Float[Array, "gas node"]  # the shares in a node's volume
    fed: Float[Array, "gas node"]  # and in what it would feed
    supplied: Float[Array, " node"]  # from outside [kg/s]
    passed: Passed
    warming: Float[Array, " edge"] | None  # from the start of each edge to its end [K]

    @property
    def warmth(self) -> Warmth | None:
        parts = self.medium.temperature, self.warming, self.medium.pressure
        return None if self.warming is None else Warmth._make(parts)


class Feed(NamedTuple):
    """The data of the nodes at one time, beyond their flows and pressures."""

    shares: Float[Array, "gas node"]
    temperature: Float[Array, " node"] | None
    soil: Float[Array, " node"] | None  # added to the soil's temperature in the pipes there


class Local(NamedTuple):
    """What stations need to work in real kilograms, and where that comes from."""

    weight: Float[Array, " station"]  # real ones per counted one
    fluid: Fluid
    fuel: Float[Array, " station"]  # per that of the first gas
    medium: Medium


class Conduits(NamedTuple):
    """The chains of a `Layout`, in the order of its `tails`."""

    heads: UInt[Array, " chain"]  # the first edge
    start: UInt[Array, " chain"]  # node
    end: UInt[Array, " chain"]
    used: Bool[Array, " chain"]
    chain: UInt[Array, " edge"]  # that each edge is in
    # A *face* is the start of an edge, or after all those the end of a chain.
    end_face: UInt[Array, " edge"]


class Sources(NamedTuple):
    """By node."""

    basis: Int[Array, " node"]  # of its flow: 0 a mass, 1 a volume, 2 an energy
    per_flow: Float[Array, " node"]  # that per kg/s of its data, over the first gas's molar mass
    meant: Bool[Array, " node"]  # to feed gas
    has_volume: Bool[Array, " node"]
    transfer: Float[Array, " node"]  # of the walls of that [W/m²/K]
    filled: Bool[Array, " node"]  # at the start, that holds the node's own gas
    steps: Bool[Array, "gas node"]  # the share is a series of steps


class Walls(NamedTuple):
    conductance: Float[Array, " edge"]  # to the soil [W/K]
    soil: Float[Array, " edge"]  # [K]
    between: Sides | None  # the nodes of the case at the ends of its pipe, if that is uncertain
    cooler: Float[Array, " station"]  # [K]


class Tracking(eqx.Module):
    mixture: Mixture
    temperature: Float[Array, ""]  # everywhere, unless there are `walls` [K]
    sources: Sources
    counts_hydrogen: Bool[Array, ""]  # as its objective
    qualities: tuple[str, ...] = eqx.field(static=True)  # that are recorded
    soil_is_uncertain: bool = eqx.field(static=True)
    conduits: Conduits | None = None  # these two once it is on a mesh
    walls: Walls | None = None

    @property
    def gases(self) -> int:
        """How many are tracked."""
        return self.mixture.viscosity.size - 1

    @property
    def is_heated(self) -> bool:
        return self.mixture.enthalpy is not None

    @property
    def channels(self) -> int:
        """The data that a node has: its flow or pressure, and then those of a `Feed`."""
        return 1 + self.gases + 2 * self.is_heated

    def blank(self, nodes: int, edges: int, chains: int, *batch: int) -> Carried:
        def zeros(*shape: int) -> np.ndarray:
            return np.zeros((*batch, *shape))

        def if_heated(*shape: int) -> np.ndarray | None:
            return zeros(*shape) if self.is_heated else None

        at_nodes = zeros(self.gases, nodes)
        return Carried(
            Medium(
                zeros(self.gases, edges),
                at_nodes,
                *map(if_heated, (edges, nodes + edges, edges, edges)),
            ),
            Sides(*[zeros(self.gases, edges)] * 2),
            *(at_nodes, at_nodes, zeros(nodes)),
            Passed(zeros(nodes), zeros(edges), zeros(chains)),
            if_heated(edges),
        )
