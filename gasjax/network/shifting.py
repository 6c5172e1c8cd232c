"""A case from a later time on."""

from collections.abc import Callable, Mapping
from typing import Any

from gasjax.network.case import Case, clock_of, origin_of, with_origin
from gasjax.network.initial import Saved
from gasjax.schema.frozen import ById
from gasjax.schema.series import Series, StepSeries, shifted, source_of
from gasjax.schema.table import Table, unchecked, values_of


def resumed(case: Case, time: float, state: Saved, horizon: float) -> Case:
    """From this `state` on, with this `time` of the case as time 0 [s]."""
    keys = _moved(case, time, lambda _: True)
    keys["nodes"] = {id: unchecked(one, initial_pressure=None) for id, one in keys["nodes"].items()}
    if case.optimize:
        controls = (
            unchecked(one, times=(0.0, *(own - time for own in one.times if own > time)))
            if one.times
            else one
            for one in case.optimize.controls
        )
        keys["optimize"] = unchecked(case.optimize, controls=tuple(controls))
    if case.start:
        start = clock_of(case).at(time)
        keys["start"] = start if case.timezone or case.start.tzinfo else start.replace(tzinfo=None)
    keys.update(initial=state, horizon=horizon)
    return with_origin(type(case)(**keys), origin_of(case))


def with_dates_kept(case: Case, later: Case) -> Case:
    """With its dated sheets as they are read from the start of a `later` case."""
    if not (case.start and later.start) or case.start == later.start:
        return case
    time = (clock_of(later).at(0.0) - clock_of(case).at(0.0)).total_seconds()
    keys = _moved(case, time, lambda one: bool((source := source_of(one)) and source.stamps))
    return type(case)(**keys)


def _moved(case: Case, time: float, moves: Callable[[Any], bool]) -> dict[str, Any]:
    """The keys that it states, with this `time` as time 0 of each series that `moves`."""

    def moved(value: Any) -> Any:
        if isinstance(value, Series | StepSeries):
            return shifted(value, -time) if moves(value) else value
        if isinstance(value, Table):
            return unchecked(value, **{key: moved(own) for key, own in values_of(value).items()})
        if isinstance(value, Mapping):
            return ById({id: moved(own) for id, own in value.items()})
        is_list = isinstance(value, tuple) and value and isinstance(value[0], Table)
        return tuple(map(moved, value)) if is_list else value

    return {key: moved(own) for key, own in values_of(case).items() if key in case.model_fields_set}
