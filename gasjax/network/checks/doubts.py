"""What is legal but may not be what the user meant."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gasjax.network.checks.contents import Contents
from gasjax.network.checks.gases import gas_notes
from gasjax.network.checks.gauges import height_notes
from gasjax.network.conversions import conversion_at
from gasjax.network.goals import target_of
from gasjax.network.history import History, mass_flows
from gasjax.schema.faults import listed, quoted


def notes_on(case: Contents) -> Iterator[str]:
    yield from gas_notes(case)
    yield from height_notes(case)
    spellings = defaultdict(list)
    for name in case.nodes:
        spellings["".join(name.casefold().split())].append(name)
    for names in spellings.values():
        if len(names) > 1:
            yield f"{listed(names)} are different nodes; if they are meant as one, spell them alike"
    for entry in case.uncertain:
        columns = entry.history.demands if entry.history else {}
        ids = (id for id in entry.nodes or columns if any(columns.get(id, ())))
        if idle := [id for id in ids if not case.nodes[id].demand]:
            yield (
                f"{quoted(entry.name)} adds deviations from the mean, but there is no demand at "
                f"{listed(idle)} to add them to; give those nodes their mean demands"
            )
        elif entry.history:
            yield from _on_history(case, entry.name, entry.history, entry.nodes or tuple(columns))
    for control in case.controls:
        if control.times[-1] > case.horizon:
            yield f"the control of {quoted(target_of(control)[1])} has times beyond the horizon"
        if control.min_run and control.min_run > case.horizon:
            yield f"the min_run of {quoted(control.compressor)} is longer than the horizon"


def _on_history(case: Contents, name: str, history: History, ids: tuple[str, ...]) -> Iterator[str]:
    flows = mass_flows(history, conversion_at(case.gas, None, None)).mean(axis=0)
    past = sum(flow for id, flow in zip(history.demands, flows, strict=True) if id in ids)
    own = sum(np.mean(demand.values) for id in ids if (demand := case.nodes[id].demand))
    if own > 0 and not 0.1 < past / own < 10:
        yield (
            f"the mean of {quoted(name)} is {past / own:.3g} times the case's demand there; "
            "check its unit"
        )
