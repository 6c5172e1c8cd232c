"""What is legal but may not be what the user meant."""

from collections import defaultdict
from collections.abc import Iterator

from gasjax.network.checks.contents import Contents
from gasjax.network.checks.gases import gas_notes
from gasjax.network.checks.gauges import height_notes
from gasjax.schema.faults import listed


def notes_on(case: Contents) -> Iterator[str]:
    yield from gas_notes(case)
    yield from height_notes(case)
    spellings = defaultdict(list)
    for name in case.nodes:
        spellings["".join(name.casefold().split())].append(name)
    for names in spellings.values():
        if len(names) > 1:
            yield f"{listed(names)} are different nodes; if they are meant as one, spell them alike"
