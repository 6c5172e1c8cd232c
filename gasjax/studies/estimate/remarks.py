"""What the user of an estimate has to be told."""

from collections.abc import Iterator, Sequence

import numpy as np

from gasjax.estimation.diagnosis import Diagnosis
from gasjax.estimation.faults import Excursion, Step
from gasjax.network.case import clock_of
from gasjax.network.display import Display
from gasjax.network.spread import Loss
from gasjax.results.estimate import Estimate, Leaks
from gasjax.schema.faults import listed, quoted
from gasjax.schema.units import ATMOSPHERE
from gasjax.studies.estimate.health import in_words

_IMPLAUSIBLE = 4.0  # prior standard deviations
_AIR, _GROSS = 0.1, 0.25  # shares of an atmosphere, and of a meter's largest reading
_MANY = 3  # meters with an offset, if they are a third of all too


def remarks_on(found: Diagnosis, result: Estimate, known: Sequence[Loss]) -> Iterator[str]:
    case, meters, clock = result.case, result.meters, clock_of(result.case)
    if not found.fit.converged:
        yield "the fit has not settled, so the estimate and its errors cannot be relied on."
    if not found.settled:
        yield "the search for faults has not come to an end; the model is likely wrong."
    if tags := result.unexplained:
        places = dict.fromkeys(case.meters[tag].node or case.meters[tag].edge for tag in tags)
        worst = (meters["rms"] / meters["std"])[tags].max()
        yield (
            f"the model is wrong near {listed(places, 6)}: no parameters explain "
            f'{listed(tags, 6)}, off by up to {worst:.2g} times their "std". Check the valves, set '
            "points, heights and sizes there, and those meters. The errors were widened to match."
        )
    is_noisy = (meters["widening"] > 1) | (meters["drift"] > 0)
    if noisy := [tag for tag in meters.index[is_noisy] if tag not in tags]:
        yield f'{listed(noisy, 6)} fit a little worse than their "std", and got less weight.'
    for leak in result.losses.itertuples() if not isinstance(result, Leaks) else ():
        flow = Display(case).flow.rounded(leak.flow_kg_s, digits=2)
        yield (
            f"the model is wrong at {quoted(leak.pipe)}: it loses about {flow} "
            f"from {clock.text(60 * round(leak.start_s / 60))} on. `gasjax leaks` says more. A "
            "forecast has that loss only if its case does."
        )
    for gone in (one for one in known if one.alarm not in result.losses["alarm_s"].values):
        yield f"the leak that was found in {quoted(gone.pipe)} before no longer shows."
    offsets = result.faults.query("kind == 'offset'")["meter"].unique()
    if len(offsets) >= max(_MANY, len(meters) / 3):
        yield (
            f'{len(offsets)} of the {len(meters)} meters have an offset. Give them an "offset_std" '
            'if that is usual, or else check the heights, and "bar" against "barg".'
        )
    yield from _on_units(found, result)
    yield from _on_parameters(found)


def _on_units(found: Diagnosis, result: Estimate) -> Iterator[str]:
    """Offsets of a size that no instrument has."""
    model, offsets = found.fit.model, result.meters["offset"]
    for number, (tag, trend) in enumerate(model.trends.items()):
        levels = model.readings.level[model.readings.meter == number]
        size = abs(offsets[tag]) * trend.size
        if model.case.meters[tag].quantity == "pressure" and abs(size / ATMOSPHERE - 1) < _AIR:
            yield f"{quoted(tag)} is off by one atmosphere. Check whether its unit is gauge."
        elif size > _GROSS * np.abs(levels).max(initial=0.0) > 0:
            yield f'{quoted(tag)} is off by much of its reading. Check its "unit" and its place.'


def _on_parameters(found: Diagnosis) -> Iterator[str]:
    model, origin = found.fit.model, found.fit.run.origin
    case, each = model.case, model.processes.each
    far = np.abs(origin.friction[:, 0]) > _IMPLAUSIBLE * case.estimate.friction + 1e-9
    if far.any():
        ratios = np.exp(origin.friction[far, 0])
        yield (
            f"the model is likely wrong at {listed(np.array(list(case.pipes))[far].tolist())}: it "
            f"takes {ratios[np.abs(np.log(ratios)).argmax()]:.2g} times the friction. Check the "
            "diameter, the length, and the flows beyond."
        )
    told = set()
    for fault in found.fit.faults:
        if isinstance(step := fault.cause, Step) and step.process not in told:
            told.add(step.process)
            rivals = [f" It could also be {in_words(model, one)}." for one in fault.rivals[:1]]
            time = clock_of(case).text(60 * round(model.times[step.onset] / 60))
            shown = f"the readings show {in_words(model, step)} at {time}"
            yield f"{shown}, which the case lacks.{''.join(rivals)}"
    roaming = {one.cause.process for one in found.fit.faults if isinstance(one.cause, Excursion)}
    wild = [
        k
        for k, one in enumerate(each)
        if (found.kicks[k] > 1 or k in roaming) and one.acting.kind == "flow"
    ]
    if wild:
        yield (
            f"the flows of {listed(each[k].id for k in wild)} stray further from the case's than "
            '[estimate] expects, which was allowed for. Check them, or raise its "demand".'
        )
