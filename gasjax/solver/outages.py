"""The data of a sample in which elements fail."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.network.case import Case, stations_of, taps_of
from gasjax.network.outages import NO_OUTAGE
from gasjax.physics.arrays import Array, widened


class Failures(NamedTuple):
    """An element is out in the steps whose middles lie in its outage."""

    inputs: Int[Array, " outage"]
    durations: Float[Array, " outage"]  # [s]
    stations: Float[Array, "outage station"]  # 1 for the one that fails, taps included
    supplies: Float[Array, "outage datum"]  # and for a given supply that does
    opens: Bool[Array, " station"]  # a hole, which is on while it is out
    horizon: Float[Array, ""]

    @classmethod
    def of(cls, case: Case, data: int, stations: int) -> "Failures | None":
        """With room for so many data of the nodes, and so many stations."""
        outages = {k: one.outage for k, one in enumerate(case.inputs) if one.outage}
        if not outages:
            return None
        # As an outage names them. None is what cannot fail.
        places: list[tuple[str, bool | None]] = [(id, False) for id in stations_of(case)]
        places += [(tap.start, tap.parameters["role"] == "source" or None) for tap in taps_of(case)]
        places[len(places) - len(case.leaks) :] = [(id, True) for id in case.leaks]
        fed = [(id, bool(node.supply) or None) for id, node in case.nodes.items()]
        failing, dry = (
            np.array([[one[:2] == place for place in own] for one in outages.values()], float)
            for own in (places, fed)
        )
        return cls(
            np.array(list(outages)),
            np.array([one.duration for one in outages.values()]),
            widened(failing, stations),
            widened(dry, data),
            widened(np.array([id in case.leaks and own for id, own in places], bool), stations),
            np.array(case.horizon),
        )

    def out(
        self, y: Float[Array, "... input"], middles: Float[Array, "*time"]
    ) -> tuple[Bool[Array, "*n datum"], Bool[Array, "*n station"]]:
        """Which supplies, and which stations."""
        own = y[..., self.inputs]
        since = middles[..., None] - own * self.horizon
        out = (own < NO_OUTAGE) & (since >= 0) & (since < self.durations)
        return out @ self.supplies > 0, out @ self.stations > 0
