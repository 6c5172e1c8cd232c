"""The start of a part that has given flows at all its ends, and so a linepack that floats.

If those flows do not balance, it has no steady state. It then starts as if they had long been so:
the gas that is left over packs all its pipes alike.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.network.case import Case, contents_of, stations_of
from gasjax.network.checks.floating import floating_parts
from gasjax.physics.arrays import Array, namespace, widened
from gasjax.solver.layout import Mesh


class Floating(NamedTuple):
    drawn: Float[Array, "part datum"]  # 1 for each node whose demand leaves the part
    passed: Float[Array, "part station"]  # 1 where a set flow leaves it, and −1 where one enters
    pipes: Float[Array, "part place"]  # 1 for each pipe that takes up the rest, or for its cells

    @classmethod
    def of(cls, case: Case) -> "Floating | None":
        if not (parts := floating_parts(contents_of(case))):
            return None
        stations = stations_of(case).values()
        rows = [
            (
                [id in part.fed for id in case.nodes],
                [
                    bool(one.flow) * ((one.start in part.fed) - (one.end in part.fed))
                    for one in stations
                ],
                [pipe.start in part.packed for pipe in case.pipes.values()],
            )
            for part in parts
        ]
        return cls._make(np.array(own, float) for own in zip(*rows, strict=True))

    def on(self, mesh: Mesh, data: int, stations: int) -> "Floating":
        pipes = widened(namespace(self, mesh).asarray(self.pipes), self.pipes.shape[1] + 1)
        cells = pipes[:, mesh.pipe] * (mesh.share > 0)
        return Floating(widened(self.drawn, data), widened(self.passed, stations), cells)

    def filling(
        self,
        boundary: Float[Array, " datum"],
        settings: Float[Array, " station"],
        volume: Float[Array, " edge"],
    ) -> Float[Array, " edge"]:
        """How fast the density rises in each cell [kg/m³/s]."""
        xp = namespace(self, boundary, settings, volume)
        # Spare settings are huge, and must not enter even times zero.
        passed = xp.where(self.passed != 0, self.passed * settings, 0.0).sum(-1)
        rates = -(self.drawn @ boundary + passed) / xp.maximum(self.pipes @ volume, 1e-30)
        return rates @ self.pipes
