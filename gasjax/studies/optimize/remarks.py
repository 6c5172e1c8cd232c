"""What a search has to say: its warnings, and what stands in the way if it has failed."""

from collections.abc import Iterator

import numpy as np

from gasjax.network.case import Case, controlled, settings_of
from gasjax.network.display import Display
from gasjax.network.goals import sense_of
from gasjax.network.limits import HYDROGEN, Limit, excess, limits_of, observed
from gasjax.results.optimum import Optimum
from gasjax.results.study import Study
from gasjax.schema.faults import listed
from gasjax.solver.solution import Solution
from gasjax.studies import explain
from gasjax.studies.optimize.schedule import Knot
from gasjax.studies.optimize.search import Candidate, Search
from gasjax.studies.optimize.verdict import Verdict

_SPENT = 1e-3  # of the linepack: less is not worth a word
_OFF_SPEC = 0.005  # of a share
_MOST_LINES = 8
_AT_BOUND, _TIGHT = 0.999, 2e-3  # of a control's half range; of a limit


def warnings_on(search: Search, after: Study | None, interrupted: bool) -> Iterator[str]:
    assert search.best
    verdict, case, required = search.best.verdict, search.schedule.original, search.goal.level
    if interrupted:
        state = "" if verdict else " Its cost and probability are rough, and not verified."
        yield f"interrupted: this is the best schedule so far.{state}"
    elif verdict and search.passes(verdict) and not search.best.settled:
        yield "the search did not come to rest, so a better schedule may exist."
    if not limits_of(case) and sense_of(case.objective) > 0:
        yield "the case has no limits, so nothing keeps the compressors from idling."
    if not case.horizon:
        yield "the horizon is 0 s, so nothing has a cost. Give it a length, such as 1 h."
    if verdict:
        yield from _on_borrowing(case, verdict)
        yield from _on_samples(verdict, required)
        yield from _on_gas_under_way(search, search.best)
    if after and (cut := after.total_unserved).probability:
        yield (
            f"this schedule curtails {cut.mean_kg:,.0f} kg on average, which costs nothing in the "
            'objective. To avoid that, give those nodes a "pressure_min" above their floors.'
        )
    if after:
        notes = set(after.case.notes)
        yield from (w for w in after.warnings if w not in notes and "[[uncertain]]" not in w)
    elif verdict and not interrupted:
        yield "some inputs have no solution under this schedule. The mean is that of the samples."


def _on_borrowing(case: Case, verdict: Verdict) -> Iterator[str]:
    """Savings that nobody could keep."""
    assert case.optimize
    (first, last), returned = verdict.linepack, verdict.returned
    if case.optimize.end_linepack is None and first - last > _SPENT * first:
        scale = Display(case).amount(first)
        yield (
            f"this schedule spends {scale.text(first - last)} of linepack, {1 - last / first:.1%} "
            f"of the {scale.text(first)} at the start, which a later day has to put back. "
            'To keep it, add end_linepack = "start" to [optimize], or use initial = "periodic".'
        )
    if units := [id for id, work in zip(case.compressors, returned, strict=True) if work > 0.1]:
        yield (
            f"gas that flows backwards through {listed(units)} earns {returned.sum():,.1f} kWh of "
            "negative power, which lowers the cost and which no drive gives back. To prevent it, "
            "give those compressors non_return = true."
        )


def _on_gas_under_way(search: Search, best: Candidate) -> Iterator[str]:
    """Hydrogen that is fed too late to reach a limit within the horizon."""
    case = search.schedule.original
    bounds = [limit.value for limit in limits_of(case) if limit.quantity == HYDROGEN]
    if not (bounds and case.horizon) or case.initial == "periodic":
        return
    run = search.verifier.mean_day(best.x, best.plan)
    problem, gas = run.samples.problem, run.history.states.gas
    assert gas and problem.system.tracking
    mixture = problem.system.tracking.mixture
    half = int(np.searchsorted(problem.times, case.horizon / 2))
    shares = gas.medium.shares[[half, -1], 0][..., problem.mesh.cells]
    earlier, last = (mixture.molar(own).hydrogen.max(initial=0.0) for own in shares)
    if last > max(earlier, *bounds) + _OFF_SPEC:
        yield (
            f"gas with up to {last:.1%} hydrogen is under way at the horizon, and reaches the "
            'limits only later. To keep that in check, use initial = "periodic", give its source a '
            "hydrogen_max, or end the free times earlier."
        )


def _on_samples(verdict: Verdict, required: float) -> Iterator[str]:
    if verdict.failed:
        count = f"{verdict.failed:,} of the {verdict.samples:,}"
        yield f"{count} samples that verify it have no solution."
    if not verdict.converged:
        yield "the samples that verify it miss their tolerance within the work budget."
    if verdict.interval[0] < 2 * required - 1 and required <= verdict.probability:
        yield (
            f"{verdict.samples:,} samples show only that the probability is above "
            f"{verdict.interval[0]:.5f}. Ask for more samples."
        )


def obstacles(result: Optimum, search: Search) -> str:
    best = search.best
    assert best and best.verdict
    verdict, shown, target = best.verdict, Display(result.case), search.goal.end_linepack
    broken = result.limits.query("probability > 0").head(_MOST_LINES)
    if verdict.probability >= result.required:
        broken = broken.head(0)
    elif len(hopeless := broken.query("probability == 1")):  # the others were given up for these
        broken, target = hopeless, None
    lines = [
        f'"{row.id}" {shown.breach(row)}: probability {row.probability:.3g}, '
        f"most likely at {explain.hours(row.time_s)}"
        for row in broken.itertuples()
    ]
    if verdict.failed:
        lines.append(f"{verdict.failed:,} of {verdict.samples:,} samples have no solution")
    if not verdict.keeps(target):
        first, last = verdict.linepack
        scale, wanted = shown.amount(first), first if target == "start" else target
        lines.append(
            f"the linepack ends at {scale.text(last)}, below {scale.text(float(wanted or 0))}"
        )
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
        aim += ", and the end_linepack" * (target is not None)
        aim += f". The best reaches {result.probability:.3g}."
        lines[:0] = _broken_at_start(search, result.case, solution)
    return "\n".join(
        [
            f"no schedule was found that {aim} In the way:",
            *(f"  {line}" for line in lines),
            "Widen the controls' bounds, free earlier times, raise caps, or relax these limits.",
        ]
    )


def _excess_at(case: Case, solution: Solution, time: int) -> list[tuple[Limit, float]]:
    limits = limits_of(case)
    values = excess(limits, observed(solution)[time]).tolist() if solution.ok else ()
    return list(zip(limits, values, strict=False))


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
            f"{explain.hours(first)}"
        )


def _bounds(search: Search, best: Candidate, shown: Display, time: float) -> Iterator[str]:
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
            f"{shown.set_point(id).rounded(value, id)}, {explain.span(own[0].time, own[-1].time)}"
        )
