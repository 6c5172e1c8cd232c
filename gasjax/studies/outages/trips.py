"""What a failure trips: a supply whose gas has nowhere to go, and a compressor that gets none."""

import numpy as np
from jaxtyping import Float

from gasjax.network.case import Case
from gasjax.network.dead_ends import raised_by
from gasjax.network.gas_range import highest_pressure
from gasjax.network.limits import crossing_times
from gasjax.network.uncertainty import Outage
from gasjax.schema.series import values_in
from gasjax.solver.solution import Code, status_of
from gasjax.studies.failures import Failure, stranded
from gasjax.studies.outages.runs import Run, Setting

# Factors on the highest `pressure_max` that a supply can reach; or else on its highest pressure
# without a failure; and on the end of the gas's law, which the run must not leave.
_OVER_LIMIT, _OVER_USUAL, _WITHIN_LAW = 1.05, 1.5, 0.95


def ceilings_of(case: Case, highest: Float[np.ndarray, " node"]) -> dict[str, float]:
    """The pressure at which each supply trips [Pa]. `highest` are those without a failure."""
    found, most = {}, _WITHIN_LAW * highest_pressure(case.gas, case.gases)
    for (id, node), usual in zip(case.nodes.items(), highest.tolist(), strict=True):
        if node.supply:
            limit = max(
                max(values_in(case.nodes[other].pressure_max or 0.0))
                for other in raised_by(case, id)
            )
            ceiling = _OVER_LIMIT * limit if limit else _OVER_USUAL * usual
            found[id] = max(min(ceiling, most), _OVER_LIMIT * usual)
    return found


def with_trips(
    setting: Setting, failure: Failure, ceilings: dict[str, float]
) -> tuple[Failure, Run]:
    """With its run. What has tripped stays out until the failure is over."""
    case, end = setting.case, setting.time + next(iter(failure.outages)).duration

    def tripping(id: str, time: float, of_source: bool = True) -> Failure:
        return failure._replace(outages=failure.outages | {Outage(id, of_source, end - time): time})

    for id, of_source in stranded(case, failure):
        failure = tripping(id, setting.time, of_source)
    nodes = list(case.nodes)
    while True:
        out, tried = {one.id for one in failure.outages if one.of_source}, Run(setting, failure)
        if not (ids := [id for id in ceilings if id not in out]):
            return failure, tried
        run, status = tried.pilot, status_of(tried.pilot)
        over = run.pressure[:, list(map(nodes.index, ids))] / [ceilings[id] for id in ids]
        if status.code == Code.OVERFED and nodes[status.node] in ids:
            over[run.times >= status.time, ids.index(nodes[status.node])] = np.inf
        step = int((over > 1).any(axis=1).argmax())
        time = max(float(run.times[max(step - 1, 0)]), setting.time)
        if over[step].max() <= 1 or time >= end:
            return failure, tried
        first = over[step].argmax()
        time = max(float(crossing_times(run.times, over - 1, step)[first]), time)
        failure = tripping(ids[first], min(time, end - 1.0))
