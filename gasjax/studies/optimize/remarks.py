"""What a search has to say: its warnings, and what stands in the way if it has failed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gasjax.network.case import Case, clock_of, controlled, settings_of
from gasjax.network.display import Display
from gasjax.network.limits import CUT, Limit, excess, limits_of, observed
from gasjax.results.optimum import Optimum
from gasjax.results.study import Study
from gasjax.schema.faults import listed
from gasjax.schema.units import BAR
from gasjax.solver.solution import Solution
from gasjax.studies import explain
from gasjax.studies.optimize.search import Proposal, Search
from gasjax.studies.optimize.verdict import Verdict
from gasjax.studies.schedules.cuts import held_limits
from gasjax.studies.schedules.linepack import EndLinepack, stores_of
from gasjax.studies.schedules.schedule import Knot
from gasjax.studies.schedules.under_way import looks_ahead

_MOST_LINES = 8
_AT_BOUND, _TIGHT = 0.999, 2e-3  # of a control's half range; of a limit


def warnings_on(
    search: Search, before: Study | None, after: Study | None, interrupted: bool
) -> Iterator[str]:
    """Why a result has not converged, and what was found on the way."""
    assert search.best
    verdict, case, required = search.best.verdict, search.schedule.original, search.goal.level
    if interrupted:
        state = "" if verdict else " Its cost and probability are rough, and not verified."
        yield f"interrupted: this is the best schedule so far.{state}"
    elif verdict and search.passes(verdict) and not search.best.settled:
        yield "the search did not come to rest, so a better schedule may exist."
    if not held_limits(case) and case.objective.unserved_price is None:
        yield "the case has no limits, so any pressure will do at which the gas still flows."
    if verdict:
        yield from _on_backflow(case, verdict)
        yield from _on_samples(verdict, required)
    if verdict and after and verdict.is_refuted_by(after, search.goal.per_limit):
        yield "the schedule's study finds more risk than its verification. Tighten pressure_tol."
    if before and not before.converged:
        yield "the figures of the old schedule miss their tolerance within the work budget."
    if after:
        notes = set(after.case.notes)
        yield from (w for w in after.warnings if w not in notes and "[[uncertain]]" not in w)
    elif verdict and not interrupted:
        yield "some inputs have no solution under this schedule. The mean is that of the samples."


def _on_backflow(case: Case, verdict: Verdict) -> Iterator[str]:
    returned = verdict.returned
    if units := [id for id, work in zip(case.compressors, returned, strict=True) if work > 0.1]:
        yield (
            f"gas flows backwards through {listed(units)}, as non_return = false allows. Its "
            f"{returned.sum():,.1f} kWh of negative power count in the cost."
        )


def _on_samples(verdict: Verdict, required: float) -> Iterator[str]:
    if verdict.failed:
        count = f"{verdict.failed:,} of the {verdict.samples:,}"
        yield f"{count} samples that verify it have no solution."
    if not verdict.converged:
        yield "the samples that verify it miss their tolerance within the work budget."
    if not verdict.confirms(required) and required <= verdict.probability:
        yield (
            f"{verdict.samples:,} samples show only that the probability is above "
            f"{verdict.interval[0]:.5f}. Ask for more samples, a finer pressure_tol, or a lower "
            "probability."
        )


def obstacles(result: Optimum, search: Search) -> str:
    best = search.best
    assert best and best.verdict
    verdict, shown, target = best.verdict, Display(result.case), search.goal.end_linepack
    broken = result.limits.query("probability > 0").head(_MOST_LINES)
    if verdict.probability >= result.required:
        broken = broken.head(0)
    elif len(hopeless := broken.query("probability == 1")):  # the others were given up for these
        broken, target = hopeless, EndLinepack()
    lines = [_breach(result.case, row) for row in broken.itertuples()]
    if verdict.failed:
        lines.append(f"{verdict.failed:,} of {verdict.samples:,} samples have no solution")
    lines += _shortfalls(result.case, target, verdict)
    time = broken["time_s"].iloc[0] if len(broken) else result.case.horizon
    solution = search.verifier.typical_failure(best.x, best.plan).solution
    caps = list(explain.caps_met(result.case, solution, time).items())[:_MOST_LINES]
    lines += [f'"{id}" is at its {cap} {when}' for (id, cap), when in caps]
    lines += _bounds(search, best, shown, time)
    if not (len(broken) or verdict.failed):
        aim, tight = "reaches the end_linepack within the limits.", _tight(result.case, solution)
        lines += [f"the limits of {listed(tight)} leave no room by then"] * bool(tight)
    else:
        aim = f"keeps the limits with probability {result.required:g}"
        aim += ", and the end_linepack" * bool(target.kept.size)
        aim += f". The safest that was found reaches {result.probability:.3g}."
        lines[:0] = _broken_at_start(search, result.case, solution)
    return "\n".join(
        [
            f"no schedule was found that {aim} In the way:",
            *(f"  {line}" for line in lines),
            "Widen the controls' bounds, free earlier times, raise caps, or relax these limits.",
            *_ways_out(broken["kind"].tolist(), bool(target.kept.size)),
        ]
    )


def _breach(case: Case, row: Any) -> str:
    """Of a row of `Optimum.limits`."""
    own = [one for one in limits_of(case) if (one.id, one.kind) == (row.id, row.kind)]
    when = clock_of(case).text(row.time_s)
    if row.time_s == case.horizon and looks_ahead(case, own):
        when += " or later, by the gas that is under way then"
    what = f'"{row.id}" {Display(case).breach(row)}'
    return f"{what}: probability {row.probability:.3g}, most likely at {when}"


def _shortfalls(case: Case, target: EndLinepack, verdict: Verdict) -> Iterator[str]:
    shown, missed, last = Display(case), target.missed(verdict.linepack), verdict.linepack[1]
    wanted = last[target.kept] + target.missing(verdict.linepack)
    for stock, least in zip(target.kept[missed], wanted[missed], strict=True):
        if stock:
            id = stores_of(case)[stock - 1]
            found, asked = (shown.pressure.text(one / BAR, id) for one in (last[stock], least))
            yield f'the store "{id}" ends at {found}, below {asked}'
        else:
            found, asked = map(shown.amount(last[0]).text, (last[0], least))
            yield f"the linepack ends at {found}, below {asked}"


def _ways_out(kinds: list[str], keeps_linepack: bool) -> Iterator[str]:
    if CUT in kinds:
        yield 'To allow cuts at a cost, give [objective] an "unserved_price".'
    if keeps_linepack:
        yield 'To end with less gas, give [optimize] an amount as "end_linepack", or "free".'


def _excess_at(case: Case, solution: Solution, time: int) -> list[tuple[Limit, float]]:
    limits = limits_of(case)
    if not solution.ok:
        return []
    times = np.asarray(solution.times)
    values = excess(limits, observed(solution), times)[time].tolist()
    return [(limit.at(times[time]), value) for limit, value in zip(limits, values, strict=True)]


def _tight(case: Case, solution: Solution) -> list[str]:
    """Where a limit is all but reached at the horizon."""
    ids = (limit.id for limit, over in _excess_at(case, solution, -1) if over > -_TIGHT)
    return list(dict.fromkeys(ids))


def _broken_at_start(search: Search, case: Case, solution: Solution) -> Iterator[str]:
    first = min(one.times[0] for one in controlled(search.schedule.original).values())
    ids = dict.fromkeys(limit.id for limit, over in _excess_at(case, solution, 0) if over > 0)
    if ids and first and case.initial != "periodic":
        yield (
            f"a limit of {listed(ids)} is broken at the start, and nothing is free before "
            f"{clock_of(case).text(first)}"
        )


def _bounds(search: Search, best: Proposal, shown: Display, time: float) -> Iterator[str]:
    """The set points that would help if they could go further."""
    knots, pull = search.schedule.knots, best.pull
    if pull is None or not pull.any():
        return
    held = (np.abs(best.x) > _AT_BOUND) & (-pull * best.x > 0.02 * np.abs(pull).max())
    sides: dict[tuple[str, bool], list[Knot]] = {}
    for k in np.flatnonzero(held):
        sides.setdefault((knots[k].id, best.x[k] > 0), []).append(knots[k])
    for (id, side), own in sides.items():
        size = settings_of(search.schedule.original)[id].unit[1]
        value = (own[0].high if side else own[0].low) / size
        yield (
            f'"{id}" is at the {"max" if side else "min"} of its control, '
            f"{shown.set_point(id).rounded(value, id)}, "
            + shown.clock.span(own[0].time, own[-1].time)
        )
