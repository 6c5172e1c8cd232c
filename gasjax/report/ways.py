"""How a limit comes to break: the likeliest way in the user's units, and any sudden cause."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gasjax.network.case import Case
from gasjax.network.display import Display
from gasjax.network.limits import KINDS, LINEPACK, QUALITIES
from gasjax.network.uncertainty import ESTIMATE, RandomInput
from gasjax.schema.faults import quoted
from gasjax.schema.units import BAR

_TOLD = 4  # entries in a way
_MOST = 0.5  # of a risk, beyond what would coincide by chance
_NOTABLE = 0.2  # standard deviations


class Way(NamedTuple):
    limit: Any  # a row of a study's `limits`
    words: str
    at: str  # the option of `simulate` that replays it


def ways(study: Any, shown: Display) -> Iterator[Way]:
    """Of the limits that have one, the likeliest first."""
    for limit in study.limits.itertuples() if "design_point" in study.dataset else ():
        if point := study.design_point(limit.kind, limit.id):
            at = ",".join(f"{value:.5g}" for value in point.values())
            yield Way(limit, _described(study.case, point, shown), f"--at={at}")


def sudden_cause(study: Any, limit: Any) -> str | None:
    """What lies behind most of a limit's risk, if that is no matter of its pressure's spread."""
    data = study.dataset
    if "violation_by_collapse" not in data or not limit.probability:
        return None
    own = data.isel(
        limit=np.argmax(
            (data["limit_id"].values == limit.id) & (data["limit_kind"].values == limit.kind)
        )
    )
    causes, shares = [], own["violation_with_outage"].values / limit.probability
    for one, share in zip(study.case.inputs, shares, strict=True):
        if one.outage and share > _MOST + (1 - _MOST) / one.distribution.support[1] - 1e-9:
            causes.append(f"the outage {quoted(one.name)}")
    if own["violation_by_collapse"] > _MOST * limit.probability:
        causes.append("a collapse elsewhere")
    return " and ".join(causes) or None


def _described(case: Case, point: dict[str, float], shown: Display) -> str:
    groups: dict[str, list[RandomInput]] = {}
    for one in case.inputs:
        groups.setdefault(one.group, []).append(one)
    told = []
    for name, terms in groups.items():
        ys = np.array([point[one.name] for one in terms])
        laws = np.array([(one.distribution.mean, one.distribution.std) for one in terms]).T
        if outage := terms[0].outage:
            told += [
                (np.inf, f"{quoted(outage.id)} fails at {shown.clock.text(ys[0] * case.horizon)}")
            ] * int(ys[0] < 1)
        elif (size := np.linalg.norm((ys - laws[0]) / laws[1])) > _NOTABLE:
            told.append((size, f"{quoted(name)} {_effect(case, terms, ys, shown)}"))
    words = [text for _, text in sorted(told, reverse=True)]
    more = f"; and {len(words) - _TOLD} smaller changes" if len(words) > _TOLD else ""
    return "; ".join(words[:_TOLD]) + more or "the inputs are at their usual values"


def _effect(case: Case, terms: list[RandomInput], ys: np.ndarray, shown: Display) -> str:
    """What an entry adds at its largest. Flows are summed over its nodes."""
    if (quantity := terms[0].quantity) == ESTIMATE:
        return f"is off by {np.linalg.norm(ys):.2g} standard deviations, in its start and frictions"
    times = np.clip(np.concatenate([one.series.times for one in terms]), 0, case.horizon)
    is_flow = quantity in ("demand", "supply") and not terms[0].is_relative
    sums = [sum(one.weights or [1] * len(one.targets)) if is_flow else 1 for one in terms]
    added = (ys * sums) @ np.array([one.series.at(times) for one in terms])
    peak = added[np.abs(added).argmax()]
    if terms[0].is_relative:
        amount = f"{100 * abs(peak):.3g} %"
    elif is_flow:
        amount = shown.given_flow.rounded(abs(peak), digits=4)
    elif quantity == "pressure":
        amount = shown.pressure.difference.rounded(abs(peak) / BAR, digits=3)
    elif gas := terms[0].gas:
        quantity, amount = f"share of {gas}", f"{100 * abs(peak):.3g} points"
    elif quantity.endswith("temperature"):
        quantity, amount = quantity.replace("_", " "), f"{abs(peak):.3g} K"
    else:
        amount = f"{1e3 * abs(peak):.3g} mm"
    verb = "raises" if peak > 0 else "lowers"
    return f"{verb} the {quantity} by {'up to ' * bool(np.ptp(added))}{amount}"


def going(shown: Display, limit: Any, ending: str = "") -> str:
    """What the place of a limit does when it breaks. The verb gets the `ending`, if any."""
    if KINDS[limit.kind].quantity in (*QUALITIES, LINEPACK):
        return f"get{ending} its {shown.breach(limit)}"
    return f"go{ending and 'es'} {shown.side(limit)}"
