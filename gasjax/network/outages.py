"""When elements fail, for given inputs."""

from collections.abc import Iterable, Iterator

from gasjax.network.case import Case, holes_of, links_of, with_inputs
from gasjax.network.links import Switch
from gasjax.network.uncertainty import Outage

NO_OUTAGE = 1.0  # the least y at which nothing fails


def switches(case: Case, outage: Outage, y: float) -> Iterator[Switch]:
    """Its begin and its end, if it happens."""
    if y < NO_OUTAGE:
        link = None if outage.of_source else links_of(case)[outage.id]
        link = holes_of(case).get(outage.id, link)
        nodes, begin = (link.start, link.end) if link else (outage.id,), y * case.horizon
        yield from (Switch(max(time, 0.0), nodes) for time in (begin, begin + outage.duration))


def expecting(case: Case, y: Iterable[float]) -> Case:
    """The case for one sample, whose outages its grids then resolve like any other switch."""
    pairs = zip(case.inputs, y, strict=True)
    known = [s for one, at in pairs if one.outage for s in switches(case, one.outage, at)]
    return with_inputs(case, case.inputs, known)
