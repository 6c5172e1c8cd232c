"""The data of a sample in which elements fail."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.network.case import Case, stations_of, taps_of
from gasjax.network.outages import NO_OUTAGE
from gasjax.physics.arrays import Array, namespace
from gasjax.physics.compressors import OFF
from gasjax.physics.taps import FAILED


class Failures(NamedTuple):
    """An element is out in the steps whose middles lie in its outage."""

    inputs: Int[Array, " outage"]
    durations: Float[Array, " outage"]  # [s]
    stations: Float[Array, "outage station"]  # 1 for the one that fails, taps included
    supplies: Float[Array, "outage node"]  # and for a given supply that does
    settings: Float[Array, " station"]  # of each while it is out
    middles: Float[Array, " time"]  # [s]
    horizon: Float[Array, ""]

    @classmethod
    def of(cls, case: Case, middles: Float[np.ndarray, " time"]) -> "Failures | None":
        outages = {k: one.outage for k, one in enumerate(case.inputs) if one.outage}
        if not outages:
            return None
        # As an outage names them. None is what cannot fail.
        places: list[tuple[str, bool | None]] = [(id, False) for id in stations_of(case)]
        places += [(tap.start, tap.parameters["role"] == "source" or None) for tap in taps_of(case)]
        fed = [(id, bool(node.supply) or None) for id, node in case.nodes.items()]
        settings = [FAILED if of_node else OFF * (id in case.compressors) for id, of_node in places]
        # The steady start is sound, unless there is nothing else.
        middles = np.append(-np.inf, middles[1:]) if case.horizon else middles
        return cls(
            np.array(list(outages)),
            np.array([one.duration for one in outages.values()]),
            np.array([[one[:2] == place for place in places] for one in outages.values()], float),
            np.array([[one[:2] == place for place in fed] for one in outages.values()], float),
            np.array(settings),
            middles,
            np.array(case.horizon),
        )

    def out(
        self, y: Float[Array, "*sample input"]
    ) -> tuple[Bool[Array, "*sample time node"], Bool[Array, "*sample time station"]]:
        """Which supplies, and which stations."""
        own, xp = y[..., None, self.inputs], namespace(self, y)
        since = xp.asarray(self.middles)[:, None] - own * self.horizon
        out = (own < NO_OUTAGE) & (since >= 0) & (since < self.durations)
        return out @ self.supplies > 0, out @ self.stations > 0
