"""The sets of pipes whose linepack is watched."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from gasjax.network.case import Case, linepack_basis
from gasjax.physics.arrays import Array, namespace, widened
from gasjax.physics.components import Molar
from gasjax.schema.units import Basis
from gasjax.solver.capacity import room_for
from gasjax.solver.layout import Mesh


class Zones(NamedTuple):
    members: Float[Array, "zone part"]  # 1 for each of its pipes, or of their cells
    basis: Int[Array, ""]  # by which a blend counts: its mass, volume, gross or net energy

    @classmethod
    def of(cls, case: Case) -> "Zones | None":
        if not case.zones:
            return None
        members = [np.isin(list(case.pipes), zone.pipes) for zone in case.zones.values()]
        by_energy = 2 + (case.gas.energy_basis == "net")
        basis = {Basis.PLAIN: 0, Basis.ENERGY: by_energy}.get(linepack_basis(case), 1)
        return cls(np.array(members, float), np.array(basis, np.int32))

    def on(self, mesh: Mesh) -> "Zones":
        members = namespace(self, mesh).asarray(self.members)[:, mesh.pipe] * (mesh.share > 0)
        return self._replace(members=widened(members.T, room_for(len(members))).T)

    def sum(self, masses: Float[Array, " edge"]) -> Float[Array, " zone"]:
        return self.members @ masses

    def worth(self, blend: Molar, first: Molar) -> Float[Array, " edge"]:
        """Of a mole of each blend, in moles of the first gas."""
        own, its = (
            lax.select_n(
                self.basis, *map(jnp.asarray, (m.mass, m.norm_volume, m.energy, m.net_energy))
            )
            for m in (blend, first)
        )
        return own / its
