"""The answer in words: which limit is at risk, when, how likely, and why."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from gasjax.network.case import Case
from gasjax.network.display import Display
from gasjax.network.limits import KINDS, POWER, PRESSURE
from gasjax.report import costs, gases, operation
from gasjax.report.advice import advice
from gasjax.report.views import SimulationView, StudyView, SweepView, View
from gasjax.report.ways import sudden_cause, ways
from gasjax.report.words import counted, percent
from gasjax.results.start import broken_start
from gasjax.schema.faults import listed, quoted

Tone = Literal["good", "bad"]

_TOLD = 3  # limits that get a sentence
_MINOR = 0.1  # of the variance: a smaller cause is not named, unless it is the largest


class Answer(NamedTuple):
    verdict: str
    tone: Tone | None
    details: list[str]
    actions: Sequence[str] = ()  # what to do


def answer(seen: View) -> Answer:
    """Of a simulation, a study or a sweep."""
    verdict, tone = _verdict(seen)
    cuts = seen.result.unserved
    if tone != "bad" and (cuts if isinstance(seen, SimulationView) else cuts["probability"]).any():
        verdict, tone = f"Demand {'may be' if seen.random else 'is'} curtailed. {verdict}", "bad"
    details = [*_failures(seen), *limit_sentences(seen)]
    if start := broken_start(seen.case, seen.result.dataset):
        verdict, details = "Limits are broken at the start already.", [start, verdict, *details]
    if isinstance(seen, StudyView):
        details += _likeliest(seen)
    if seen.limits.empty:
        details += _lowest(seen)
    if isinstance(seen, SimulationView):
        details += [*operation.sentences(seen.result, seen.shown), *gases.sentences(seen)]
    elif cut := operation.shortfall(seen.result, seen.shown):
        details.append(f"Unserved gas: {cut}.")
    if seen.random and (lost := operation.losses(seen.result, seen.shown)):
        details.append(f"Released gas: {lost}.")
    if isinstance(seen, SimulationView) and seen.case.inputs:
        details.append(
            "This is one run, with the uncertain inputs held at fixed values. "
            "“gasjax uq” tells how likely the limits are to hold."
        )
    return Answer(verdict, tone, details + list(_objective(seen)), list(advice(seen)))


def _verdict(seen: View) -> tuple[str, Tone | None]:
    limits, failed = seen.limits, isinstance(seen, SweepView) and seen.result.failed
    broken = int((limits["probability"] > 0).sum())
    if isinstance(seen, StudyView) and seen.result.no_solution:
        chance = _joint(seen)
        return (
            f"The probability that a limit is broken, or there is no solution, is {chance}.",
            "bad",
        )
    if failed:
        chance = percent(seen.result.joint_violation)
        return f"In {chance} of the samples, a limit is broken or there is no solution.", "bad"
    if limits.empty:
        return "The case sets no limits, so none was checked.", None
    if not seen.random:
        if not broken:
            return "Every limit holds.", "good"
        verb = "is" if broken == 1 else "are"
        return f"{broken} of {counted(len(limits), 'limit')} {verb} broken.", "bad"
    chance = _joint(seen)
    if isinstance(seen, SweepView):
        samples = counted(seen.result.samples, "sample")
        if broken:
            return f"A limit is broken in {chance} of the {samples}.", "bad"
        return f"No limit is broken in the {samples}.", "good"
    if broken:
        return f"The probability that a limit is broken is {chance}.", "bad"
    doubt = percent(float(seen.data["joint_violation_error"]))
    return f"No limit was found at risk. Numerical errors could hide a risk of {doubt}.", "good"


def _joint(seen: View) -> str:
    risk = seen.result.joint_violation
    return percent(risk, risk + float(seen.data.get("joint_violation_error", 1)))


def limit_sentences(seen: View) -> Iterator[str]:
    """On the worst limits, or on the nearest if all hold."""
    at_risk = seen.limits[seen.limits["probability"] > 0]
    # Each quantity has its worst told first, so that no kind of trouble hides another.
    ranks = at_risk.groupby(at_risk["kind"].map(lambda kind: KINDS[kind].quantity)).cumcount()
    for limit in at_risk[
        at_risk.index.isin(ranks.clip(upper=1).nsmallest(_TOLD).index)
    ].itertuples():
        yield _risk(seen, limit) if seen.random else _breach(seen, limit)
    if (more := len(at_risk) - _TOLD) > 0:
        verb = "is" if more == 1 else "are"
        yield f"{counted(more, 'more limit')} {verb} {'at risk' if seen.random else 'broken'}."
    if at_risk.empty:
        for limit in seen.limits.head(1).itertuples():
            scale = seen.shown.of(limit.kind)
            yield (
                f"{subject(limit)} comes nearest: {'on average ' * seen.random}it stays "
                f"{scale.difference.rounded(max(limit.margin, 0), digits=3)} clear of its limit of "
                f"{scale.rounded(limit.value, limit.id)}{_at(seen, limit.time_s)}."
            )
    if isinstance(seen, SimulationView):
        pressures = seen.limits_on(PRESSURE)
        errors = seen.data["pressure_error"].to_series()[pressures["id"]].to_numpy()
        if len(close := pressures.loc[pressures["margin"].abs() < errors, "id"].unique()):
            yield (
                f"At {listed(close)} the distance to the limit is less than the numerical error, "
                "so it could go either way. Tighten the pressure tolerance to find out."
            )


def _breach(seen: View, limit: Any) -> str:
    return (
        f"{subject(limit)} is {seen.shown.side(limit)}{_spans(seen, limit)}. It reaches "
        f"{seen.shown.of(limit.kind).text(limit.reach, limit.id)}{_at(seen, limit.time_s)}"
        f"{_in_force(seen, limit)}."
    )


def _in_force(seen: View, limit: Any) -> str:
    value = seen.shown.of(limit.kind).rounded(limit.value, limit.id)
    return f", when the limit is {value}" if limit.course else ""


def _risk(seen: View, limit: Any) -> str:
    chance, swept = percent(limit.probability, limit.high), isinstance(seen, SweepView)
    often = f"in {chance} of the samples" if swept else f"with a probability of {chance}"
    text = f"{subject(limit)} goes {seen.shown.side(limit)} {often}"
    if not seen.steady:
        text += (
            f". It is at risk{_spans(seen, limit)}, most of all at {seen.clock.text(limit.time_s)}"
        ) + _in_force(seen, limit)
    if limit.probability == 1 and not swept:
        return f"{text}. That is so whatever the uncertain inputs do."
    if not swept and (cause := sudden_cause(seen.result, limit)):
        return f"{text}. The main cause is {cause}."
    causes = seen.causes(limit.kind, limit.id)
    if len(causes) < 2:  # of one input, all is its doing
        return f"{text}."
    (first, share), *others = causes.head(3).items()
    measure = "squared rank correlation" if swept else "total Sobol index"
    if not swept and len(alike := seen.result.main_causes(limit.kind, limit.id)) > 1:
        return f"{text}. The main causes are {listed(alike, 3)} ({measure} {percent(share)} or so)."
    text += f". The main cause is {quoted(first)} ({measure} {percent(share)})"
    named = [f"{quoted(name)} ({percent(part)})" for name, part in others if part >= _MINOR]
    return f"{text}, then {' and '.join(named)}." if named else f"{text}."


def _likeliest(seen: StudyView) -> Iterator[str]:
    for way in itertools.islice(ways(seen.result, seen.shown), 1):
        side = seen.shown.side(way.limit)
        yield f"{subject(way.limit)} is likeliest to go {side} if {way.words}."


def _failures(seen: View) -> Iterator[str]:
    if isinstance(seen, StudyView) and seen.result.no_solution:
        yield f"There is no solution with a probability of {percent(seen.result.no_solution)}."
    if isinstance(seen, SweepView) and seen.result.failed:
        failures = seen.result.failures
        yield (
            f"There is no solution in {len(failures)} of {counted(seen.result.samples, 'sample')}. "
            f"The trouble is at {listed(failures['node'].value_counts().index, 3)}"
            + ("." if seen.steady else f", from {seen.clock.text(failures['time_s'].min())} on.")
        )


def _lowest(seen: View) -> Iterator[str]:
    nodes, scale = seen.nodes.dropna(), seen.shown.pressure
    if len(nodes):
        low, high = (scale(nodes[end], nodes.index) for end in ("lowest", "highest"))
        least, most = nodes.loc[low.idxmin()], nodes.loc[high.idxmax()]
        yield (
            f"The lowest {'mean ' * seen.random}pressure is "
            f"{scale.text(least.lowest, least.name)}, at {quoted(least.name)}"
            f"{_at(seen, least.lowest_at)}. The highest is {scale.text(most.highest, most.name)}."
        )


def _objective(seen: View) -> Iterator[str]:
    result = seen.result
    value = result.objective if isinstance(seen, SimulationView) else result.conditional_mean
    if not value or np.isnan(value):  # zero unless a compressor runs for some time
        return
    text = f"{objective_of(seen.case)} is {costs.objective(result, seen.shown, with_error=False)}"
    if seen.random and np.isfinite(result.conditional_std):
        where = " where there is a solution" * (result.mean_name != "mean")
        text += (
            f" on average{where}, with a standard deviation of {costs.spread(result, seen.shown)}"
        )
    yield f"{text}."


def objective_of(case: Case, expected: bool = False) -> str:
    """As the subject of a sentence."""
    mean = "expected " * expected
    if case.objective.kind == "hydrogen-fed":
        return f"The {mean}hydrogen fed"
    if Display(case).objective.unit == "MWh":
        return f"The compressors' {mean}energy"
    priced = " at the case's prices" if case.objective.price else ", the objective,"
    if case.objective.unserved_price is not None:
        return f"The {mean}cost of the compressors and of the gas that is cut{priced}"
    return f"The compressors' {mean}cost{priced}"


def subject(limit: Any) -> str:
    quantity = KINDS[limit.kind].quantity
    name = quantity.name if quantity == POWER else quantity.meaning
    return f"The {name} {quantity.preposition} {quoted(limit.id)}"


def _at(seen: View, time: float) -> str:
    return "" if seen.steady else f" at {seen.clock.text(time)}"


def _spans(seen: View, limit: Any) -> str:
    """The times at which a limit is broken in any outcome."""
    if seen.steady or not len(spans := seen.spans(limit.Index)):
        return ""
    if len(spans) > 2:
        return f" {len(spans)} times {seen.clock.during(spans[0, 0], spans[-1, 1])}"
    return " and".join(f" {seen.clock.during(*span)}" for span in spans)
