"""The gas that a schedule has to leave for the next day.

That is held in *stocks*: first the linepack of all pipes and volumes [kg], and then each store, for
which its pressure stands [Pa].
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.errors import InputError
from gasjax.network.case import Case, contents_of, links_of
from gasjax.network.checks.contents import caverns, connected_parts
from gasjax.schema.faults import listed

Stocks = Float[np.ndarray, "2 stock"]  # at the start and at the horizon
Kept = Float[np.ndarray, " kept"]

_OF_LINEPACK, _OF_A_STORE = 1e-4, 1e-3  # the shares by which they may fall short: the grids' errors


def stores_of(case: Case) -> list[str]:
    """The volumes that stations fill and empty. One that floats on the line is linepack."""
    if not (volumes := [id for id, node in case.nodes.items() if node.volume]):
        return []
    contents, nodes = contents_of(case), case.nodes.items()
    gates = {id for id, link in links_of(case).items() if link.set_point or link.closes}
    zone, enclosed = connected_parts(contents, gates)[0], caverns(contents)
    lines = {zone[id] for id, node in nodes if node.pressure or node.demand or node.supply}
    return [id for id in volumes if id in enclosed or zone[id] not in lines]


class EndLinepack(NamedTuple):
    """Each stock that is kept ends with at least `of_start` times its start, plus its `offset`."""

    kept: Int[np.ndarray, " kept"] = np.zeros(0, int)  # among the stocks
    of_start: float = 1.0
    offset: Kept = np.zeros(0)

    @classmethod
    def of(cls, case: Case, own: Callable[[], Stocks]) -> "EndLinepack":
        """`own` gives the means under the case's own schedule, or NaN without a solution."""
        assert case.optimize
        target, contents = case.optimize.end_linepack, contents_of(case)
        is_periodic = case.initial == "periodic"
        if is_periodic and (open_ended := caverns(contents, unfilled=True)):
            raise InputError(
                f"only flows are set around the store at {listed(open_ended)}, so no period fixes "
                'its level. Give it an "initial_pressure".'
            )
        if isinstance(target, float):
            return cls(np.zeros(1, int), 0.0, np.array([target]))
        # A period ends as it began, in all but its caverns.
        if target == "free" or (is_periodic and not caverns(contents)):
            return cls()
        kept = np.arange(1 + len(stores_of(case)))
        gain = np.zeros(len(kept)) if target == "start" else np.diff(own(), axis=0)[0]
        return cls(kept, 1.0, np.fmin(gain, 0.0))

    @property
    def tolerance(self) -> Kept:
        """As a share."""
        return np.where(self.kept == 0, _OF_LINEPACK, _OF_A_STORE)

    def spent(self, stocks: Float[np.ndarray, "*n 2 stock"]) -> Float[np.ndarray, "*n kept"]:
        """What is `missing` but for the offset, which is linear in the stocks."""
        return self.of_start * stocks[..., 0, self.kept] - stocks[..., 1, self.kept]

    def missing(self, stocks: Stocks) -> Kept:
        return self.spent(stocks) + self.offset

    def missed(self, stocks: Stocks) -> Bool[np.ndarray, " kept"]:
        return self.missing(stocks) > self.tolerance * stocks.max(axis=0)[self.kept]
