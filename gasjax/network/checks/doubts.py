"""What is legal but may not be what the user meant."""

from collections import defaultdict
from collections.abc import Iterator

from gasjax.network.checks.contents import Contents
from gasjax.network.checks.gases import gas_notes
from gasjax.network.checks.gauges import height_notes
from gasjax.network.goals import target_of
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
    for control in case.controls:
        if control.times[-1] > case.horizon:
            yield f"the control of {quoted(target_of(control)[1])} has times beyond the horizon"
        if control.min_run and control.min_run > case.horizon:
            yield f"the min_run of {quoted(control.compressor)} is longer than the horizon"
