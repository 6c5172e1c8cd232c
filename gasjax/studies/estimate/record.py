"""The stretch of a case that its readings cover."""

import dataclasses
import os
from typing import Any, NamedTuple

import numpy as np

from gasjax.errors import InputError
from gasjax.network.case import Case, clock_of
from gasjax.network.initial import Saved, Start, with_offset
from gasjax.network.meters import Trend
from gasjax.network.shifting import resumed
from gasjax.network.spread import INPUT, Loss, Spread
from gasjax.results.estimate import Estimate, time_left
from gasjax.schema.faults import about, listed, suggestion
from gasjax.schema.stamps import spelled

After = Estimate | str | os.PathLike[str] | None

_SAME_TIME = 1e-3  # [s]


class Record(NamedTuple):
    case: Case  # from the start or the estimate before, to the last reading
    trends: dict[str, Trend]
    before: Spread | None
    others: int  # tags that the case does not list
    notes: list[str]

    @property
    def losses(self) -> list[Loss]:
        """The leaks that the estimate before has found, as far as the case has their places."""
        lengths = {id: pipe.length for id, pipe in self.case.pipes.items()}
        known = self.before.losses if self.before else ()
        return [one for one in known if one.position <= lengths.get(one.pipe, -1.0)]


def record_of(case: Case, readings: Any, after: After) -> Record:
    from gasjax.formats.sheets.historian import read_readings  # and with it pandas

    if not case.meters:
        example = 'PT1 = { node = "town", quantity = "pressure", unit = "barg", std = "0.02 bar" }'
        raise InputError(f"the case has no meters. Add [meters], with lines such as {example}")
    trends, start, others = read_readings(readings, case)
    notes, changes = [], dict[str, Any]()
    if start and not case.start:
        notes.append(
            f'the case has no "start", so time 0 is that of the first row, {spelled(start)}'
        )
        case = case.replace(start=start)
    saved = _state_of(after) if after is not None else case.initial
    begin = _end_of(saved, case) if isinstance(saved, Saved) and after is not None else 0.0
    before = saved.spread if isinstance(saved, Saved) else None
    inside = {tag: _within(one, begin, case.horizon, bool(before)) for tag, one in trends.items()}
    ends = np.concatenate([one.ends[np.isfinite(one.values)] for one in inside.values()])
    if not ends.size:
        raise InputError(_nothing_to_read(case, trends, begin))
    if later := sum(int(np.sum(one.ends > case.horizon + _SAME_TIME)) for one in trends.values()):
        notes.append(f"{later:,} readings come after the case's horizon, and are left out")
    if earlier := sum(int(np.sum(one.ends < -_SAME_TIME)) for one in trends.values()):
        notes.append(f"{earlier:,} readings come before the case's start, and are left out")
    horizon = min(float(ends.max()), case.horizon - begin)
    inside = {tag: _within(one, 0.0, horizon, False) for tag, one in inside.items()}
    if silent := [tag for tag, one in inside.items() if not np.isfinite(one.values).any()]:
        hints = (suggestion(case.meters[tag].column or tag, others) for tag in silent)
        remedy = next(filter(None, hints), '; check the tag, or give its "column"')
        notes.append(f"there is no reading of {listed(silent)}{remedy}")
    if isinstance(saved, Saved) and before:
        # Its modes are the prior here, and no random inputs.
        changes["initial"] = saved = dataclasses.replace(
            saved, spread=dataclasses.replace(before, leading=0)
        )
        before = _carried_on(before, case, same_day=after is not None)
    if isinstance(saved, Saved) and after is not None:
        case = resumed(case, begin, saved, horizon)
    else:
        changes |= {"initial": "steady"} if saved == "periodic" else {}
        changes |= {"horizon": horizon, "optimize": None} if horizon != case.horizon else {}
        case = case.replace(**changes) if changes else case
    return Record(case, inside, before, len(others), notes)


def check_onward(case: Case, readings: Any, after: After) -> None:
    """Refuse, before any fit, a case that has no rest to go on with."""
    time_left(case, record_of(case, readings, after).case)


def _state_of(after: After) -> Saved:
    with about("after"):
        saved = Start().read(after, in_file=False)
        if not (isinstance(saved, Saved) and saved.spread):
            raise InputError("this is no estimate; give one that was saved as .nc")
    return saved


def _end_of(saved: Saved, case: Case) -> float:
    """On the case's clock [s]."""
    if not (saved.times and case.start):
        raise InputError('after: both cases need a "start", to tell where one estimate ends.')
    start, end = with_offset(case.start, case.timezone), saved.times[0]
    if not (start.tzinfo and end.tzinfo):
        start, end = start.replace(tzinfo=None), end.replace(tzinfo=None)
    if not 0 <= (seconds := (end - start).total_seconds()) < case.horizon:
        raise InputError(
            f"after: {saved.source} ends at {spelled(end)}, and the case runs "
            f"{clock_of(case).span(0, case.horizon)}. Give a case that goes on from then."
        )
    return seconds


def _within(trend: Trend, begin: float, end: float, is_new: bool) -> Trend:
    """With times from the `begin` on. If only what `is_new` counts, none at that time does."""
    own = (trend.begins >= begin - _SAME_TIME) & (trend.ends <= end + _SAME_TIME)
    own &= (trend.ends > begin + _SAME_TIME) | (not is_new)
    return trend._replace(
        begins=trend.begins[own] - begin, ends=trend.ends[own] - begin, values=trend.values[own]
    )


def _nothing_to_read(case: Case, trends: dict[str, Trend], begin: float) -> str:
    times = np.concatenate([one.ends[np.isfinite(one.values)] for one in trends.values()])
    clock = clock_of(case)
    if not times.size:
        return "readings: no row holds a number for any meter."
    first, last, since, until = (
        f"{clock.at(one):%Y-%m-%d %H:%M}" if case.start else clock.text(one)
        for one in (times.min(), times.max(), begin, case.horizon)
    )
    remedy = "Give newer ones" if begin else 'Check the case\'s "start", "horizon" and "timezone"'
    return f"readings: they run from {first} to {last}, not from {since} to {until}. {remedy}."


def _carried_on(spread: Spread, case: Case, same_day: bool) -> Spread:
    """A new day has new random inputs. So has a fluctuation, whose terms belong to their horizon,
    and a roughness is part of the friction by now."""
    lasting = {one.name for one in case.uncertain if same_day and one.roughness is None}
    lasting |= {one.name for one in case.inputs if same_day and one.weights}
    kept = {key: own for key, own in spread.modes.items() if key[0] != INPUT or key[1] in lasting}
    return dataclasses.replace(spread, modes=kept)
