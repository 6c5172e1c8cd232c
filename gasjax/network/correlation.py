"""Correlations between uncertain inputs."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Annotated

import numpy as np
from jaxtyping import Float
from pydantic import Field

from gasjax.errors import InputError
from gasjax.network.uncertainty import RandomInput
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.table import Reading, Table
from gasjax.schema.values import Id, Quantity


class Correlation(Table):
    """Inputs that tend to be high, or low, together."""

    inputs: tuple[Id, ...] = Field(description="The names of two or more uncertain entries.")
    coefficient: Annotated[float, Quantity(least=-1, most=1)] = Field(
        description="Between each pair of them, in a Gaussian copula."
    )

    def _faults(self) -> Iterator[str]:
        if self.inputs is not None and len(set(self.inputs)) < max(len(self.inputs), 2):
            yield '"inputs" needs two or more names, each once'


def correlation_matrix(
    entries: Sequence[Correlation], inputs: Sequence[RandomInput], reading: Reading
) -> Float[np.ndarray, "input input"] | None:
    """None if there are no correlations, or a fault."""
    if not entries:
        return None
    from gasjax.stochastic.copula import at_odds  # a case without uncertainty is spared its import

    matrix, faults = np.full((len(inputs),) * 2, np.nan), len(reading.faults)
    for index, entry in enumerate(entries, start=1):
        try:
            for first, second in _pairs(entry, inputs):
                if not np.isnan(before := matrix[first, second]) and before != entry.coefficient:
                    raise InputError(
                        f"{listed([inputs[first].name, inputs[second].name])} have the coefficient "
                        f"{before:g} already; give each pair one"
                    )
                matrix[first, second] = matrix[second, first] = entry.coefficient
        except InputError as error:
            reading.fault(f"correlation[{index}].inputs", error)
    matrix = np.nan_to_num(matrix) + np.eye(len(inputs))
    if len(reading.faults) == faults and (members := at_odds(matrix)):
        reading.fault(
            "correlation",
            f"the correlations among {listed([inputs[k].name for k in members], 12)} are "
            "impossible together (a pair that is not listed has 0); weaken them, or give the "
            "missing pairs one",
        )
    return matrix if len(reading.faults) == faults else None


def _pairs(entry: Correlation, inputs: Sequence[RandomInput]) -> Iterator[tuple[int, int]]:
    """Entries with several terms are paired term by term."""
    terms = [_positions(name, inputs) for name in entry.inputs]
    if len(set(map(len, terms))) > 1:
        several = inputs[max(terms, key=len)[0]]
        raise InputError(
            f"{quoted(several.group)} has more terms than the others; give them equally many, or "
            f"name one, such as {quoted(several.name)}"
        )
    for positions in zip(*terms, strict=True):
        if len(set(positions)) < len(positions):
            raise InputError("a term is listed twice; drop one")
        yield from combinations(positions, 2)


def _positions(name: str, inputs: Sequence[RandomInput]) -> list[int]:
    found = [k for k, one in enumerate(inputs) if name in (one.name, one.group)]
    if not found:
        hint = suggestion(name, [one.group for one in inputs]) or "; name an [[uncertain]] entry"
        raise InputError(f"unknown input {quoted(name)}{hint}")
    if inputs[found[0]].outage:
        raise InputError(f"{quoted(name)} is an outage, which is independent of all else; drop it")
    return found
