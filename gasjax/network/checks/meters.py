"""Whether meters measure something that the case has."""

from collections.abc import Iterator, Mapping

from gasjax.network.checks.contents import Contents
from gasjax.network.conversions import lacking
from gasjax.network.meters import KINDS, Meter
from gasjax.schema.faults import listed, place, quoted, suggestion
from gasjax.schema.table import is_sound
from gasjax.schema.unit_phrases import unit_over


def meter_faults(case: Contents, meters: Mapping[str, Meter]) -> Iterator[str]:
    columns: dict[str, str] = {}
    for tag, meter in meters.items():
        where = place("meters", tag)
        if not is_sound(meter):
            continue
        for key, ids in (("node", case.nodes), ("edge", case.links)):
            if (id := getattr(meter, key)) and id not in ids:
                hint = suggestion(id, ids) or "; check the id"
                yield f"{where}.{key}: unknown {key} {quoted(id)}{hint}"
        if (other := columns.setdefault(meter.column or tag, tag)) != tag:
            yield f"{where}: has the column of {quoted(other)}; its readings would count twice"
        if meter.unit and case.gas:
            basis = unit_over(meter.unit, KINDS[meter.quantity][0], 1.0)[0].basis
            yield from lacking(case.gas, [basis], f"{where}.unit")
        if meter.quantity == "temperature" and not case.heat:
            yield f"{where}: without [heat] the gas has one temperature; add that table"
        if meter.quantity == "share":
            yield from (f"{where}: {one}" for one in _share_faults(list(case.gases), meter.gas))


def _share_faults(gases: list[str], gas: str | None) -> Iterator[str]:
    if len(gases) < 2:
        yield "the case has only one gas; name the others in [gases], or drop the meter"
    elif gas not in gases[1:] and (gas or len(gases) > 2):
        yield f'say whose share it is, with "gas" as one of {listed(gases[1:])}'
