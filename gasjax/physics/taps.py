"""Flows that a node's own law decides.

A *tap* is a station from a node to itself, whose flow comes from outside the network. It holds the
node at a pressure for as long as that takes a flow between two bounds.

| role | its flow | holds | between |
|---|---|---|---|
| source | the supply | the given pressure | none or −∞, and `supply_max`, which is its setting |
| | | | none and none, unless it is `on` |
| floor | the demand that is cut | `curtail_below` | none, and all of the demand |
| store | what any volume of the node gives off | `initial_pressure`, in the steady start alone | |
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from gasjax.physics.arrays import Array
from gasjax.physics.laws import (
    GIVE,
    LAST_RESORT,
    NO_CAP,
    SEEPAGE,
    Balance,
    Law,
    OperatingPoint,
    Site,
    greatest,
    least,
)
from gasjax.physics.regimes import Regime


class Taps(Law):
    source: Bool[Array, "*unit"]
    store: Bool[Array, "*unit"]
    lowest: Float[Array, "*unit"]  # flow [kg/s]
    pressure: Float[Array, "*unit"]  # [Pa] of a floor or a store; zero for none
    volume: Float[Array, "*unit"]  # [m³]
    impedance: Float[Array, "*unit"]  # see `Site`

    @classmethod
    def of(
        cls,
        site: Site,
        role: str = "floor",
        non_return: bool = True,
        pressure: float = 0.0,
        volume: float = 0.0,
    ) -> Self:
        lowest = 0.0 if non_return else -NO_CAP
        return cls(
            *map(
                np.asarray,
                (role == "source", role == "store", lowest, pressure, volume, site.impedance),
            )
        )

    def pruned(self, capped: bool) -> Self | None:
        return self if capped else None

    def balance(self, at: OperatingPoint) -> Balance:
        excess, over, under = self._pieces(at)
        bounded = greatest(least(excess, LAST_RESORT * under), LAST_RESORT * over)
        storing = self.impedance * (at.flow + self.volume * at.filling)
        store = jnp.where(at.steady & (self.pressure > 0), excess, storing)
        imbalance = jnp.where(self.store, store, bounded)
        pieces = jnp.where(self.store, store, excess), LAST_RESORT * under, LAST_RESORT * over
        return Balance(imbalance, jnp.zeros_like(imbalance), -at.flow, pieces)

    def regime(self, at: OperatingPoint) -> Float[Array, " unit"]:
        excess, over, under = self._pieces(at)
        of_source = jnp.where(LAST_RESORT * under < excess, float(Regime.CLOSED), Regime.SET_POINT)
        of_source = jnp.where(LAST_RESORT * over > excess, Regime.SUPPLY_MAX, of_source)
        of_source = jnp.where(at.on, of_source, Regime.OFF)
        cuts = ~self.store & (under > GIVE * at.outlet)
        return jnp.where(self.source, of_source, jnp.where(cuts, Regime.CURTAILED, 0.0))

    def _pieces(self, at: OperatingPoint) -> tuple[Array, Array, Array]:
        """The excess of the pressure, and of the flow over its highest and its lowest value."""
        most = jnp.where(self.source, at.cap("supply_max", at.setting), at.given)
        passes = at.on & (most >= 0)
        highest, lowest = jnp.where(passes, most, 0.0), jnp.where(passes, self.lowest, 0.0)
        above = at.outlet - jnp.where(self.source, at.given, at.cap("curtail_below", self.pressure))
        # A floor gives way upwards, so that a limit at the same pressure holds.
        is_floor = ~self.source & ~self.store
        give = GIVE * self.impedance * (at.flow - jnp.where(is_floor, highest, 0.0))
        seepage = SEEPAGE * (self.source & at.steady) * above
        over, under = (self.impedance * (at.flow - one) + seepage for one in (highest, lowest))
        return above + give, over, under
