"""The choice of one configuration for each station, each with its own best schedule."""

from collections.abc import Callable

from gasjax.errors import SimulationError
from gasjax.messages import log
from gasjax.network.case import Case, controlled
from gasjax.network.maps import configuration_of
from gasjax.studies.optimize.search import Search
from gasjax.studies.schedules.runs import Work

Names = tuple[str, ...]  # a configuration for each station that has a choice


class ConfigurationSearch:
    """Changes one station at a time, until none gains. `search` is the best so far."""

    def __init__(self, case: Case, search_of: Callable[[Case], Search]) -> None:
        self._case, self._search_of, self.work = case, search_of, Work()
        controls = controlled(case).items()
        self._offers = {id: one.configurations for id, one in controls if one.configurations}
        own = {id: configuration_of(case.compressors[id].map) for id in self._offers}
        self._names = tuple(
            own[id] if own[id] in names else names[0] for id, names in self._offers.items()
        )
        self.search = search_of(self._with(self._names))

    def run(self) -> None:
        """Raises the first `SimulationError` if no choice has a solution."""
        failure = self._attempt(self.search)
        tried, stands = {self._names}, failure is None
        while waiting := [names for names in self._neighbours() if names not in tried]:
            tried.add(names := waiting[0])
            log.info(f"trying the configurations {', '.join(names)}")
            other = self._search_of(self._with(names))
            if not self._attempt(other) and (not stands or _rank(other) < _rank(self.search)):
                self.search, self._names, stands = other, names, True
        if failure and not stands:
            raise failure

    def _attempt(self, search: Search) -> SimulationError | None:
        try:
            search.run()
        except SimulationError as error:
            return error
        finally:
            self.work.runs += search.work.runs
            self.work.gradients += search.work.gradients
        return None

    def _neighbours(self) -> list[Names]:
        return [
            (*self._names[:place], name, *self._names[place + 1 :])
            for place, names in enumerate(self._offers.values())
            for name in names
        ]

    def _with(self, names: Names) -> Case:
        pairs = zip(self._offers, names, strict=True)
        changes = {id: {"map": {"configuration": name}} for id, name in pairs}
        return self._case.replace(compressors=changes) if changes else self._case


def _rank(search: Search) -> tuple[int, float]:
    """The cheapest of those that pass comes first, and then the safest of the rest."""
    if not (verdict := search.best and search.best.verdict):
        return 2, 0.0
    return (0, verdict.mean) if search.passes(verdict) else (1, -verdict.probability)
