"""The names that a loop takes, which have to be free."""

from collections.abc import Iterator

from gasjax.network.checks.contents import Contents
from gasjax.network.checks.leaks import beyond
from gasjax.schema.faults import listed, place


def loop_of(pipe: str) -> str:
    return f"{pipe} loop"


def tie_in_of(pipe: str) -> str:
    """The node at which a loop joins its pipe again."""
    return f"{pipe} tie-in"


def loop_faults(case: Contents) -> Iterator[str]:
    for id in (id for id, pipe in case.pipes.items() if pipe.loop):
        names = loop_of(id), tie_in_of(id), beyond(id, tie_in_of(id))
        if taken := [name for name in names if name in case.links or name in case.nodes]:
            yield f"{place('pipes', id)}.loop: needs the id {listed(taken)}; rename what has it"
