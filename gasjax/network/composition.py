"""A gas by its components."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any

from gasjax.errors import InputError
from gasjax.physics.components import COMPONENTS
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.frozen import ById
from gasjax.schema.values import Quantity

_NEARLY = 0.02  # by which the sum may miss 1, or 100 %
_FRACTION = Quantity(least=0, most=102)
_ALKANES = "hexane", "heptane", "octane", "nonane", "decane"
# What chromatographs report and GERG-2008 lacks, by the component that stands in for it.
_LUMPED = dict.fromkeys(("neoC5", "neopentane"), "isopentane")
_LUMPED |= {f"{COMPONENTS[name].formula}+": name for name in _ALKANES}
_NAMES = {name: name for name in COMPONENTS} | _LUMPED
_NAMES |= {one.formula: name for name, one in COMPONENTS.items()}
_NAMES |= {f"n{own}": name for name in _ALKANES for own in (COMPONENTS[name].formula, f"_{name}")}
_NAMES |= {
    "C1": "methane",
    "C2": "ethane",
    "C3": "propane",
    "hydrogen_sulphide": "hydrogen_sulfide",
}
_NAMES |= {"i_butane": "isobutane", "i_pentane": "isopentane"}
_NAMES |= {"iC4H10": "isobutane", "nC4H10": "n_butane"}
_NAMES |= {"iC5H12": "isopentane", "nC5H12": "n_pentane"}
_ISOMERS = dict.fromkeys(("c4", "c4h10", "butane"), ("n_butane", "isobutane"))
_ISOMERS |= dict.fromkeys(("c5", "c5h12", "pentane"), ("n_pentane", "isopentane"))


def _folded(name: object) -> str:
    return re.sub(r"[-_\s]", "", str(name)).lower()


_COMPONENT = {_folded(name): own for name, own in _NAMES.items()}
_IS_LUMPED = set(map(_folded, _LUMPED))


def is_component(name: object) -> bool:
    return _folded(name) in _COMPONENT


class _ByMole(Quantity):
    """It is kept as it is written. See `fractions`."""

    def read(self, value: Any, in_file: bool) -> Any:
        if hasattr(value, "to_dict"):  # a row of a table
            value = value.to_dict()
        if not isinstance(value, Mapping) or not value:
            example = "{ methane = 0.9, ethane = 0.1 }"
            raise InputError(f"expected shares by mole, such as {example}, not {quoted(value)}")
        if unknown := [name for name in value if not is_component(name)]:
            raise InputError(_strangers(unknown))
        for component, names in _by_component(value).items():
            if len(own := [name for name in names if _folded(name) not in _IS_LUMPED]) > 1:
                raise InputError(f"{listed(own)} each name {component}; keep one")
        shares = {}
        for name, share in value.items():
            try:
                shares[name] = _FRACTION.read(share, in_file)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        total = math.fsum(shares.values())
        if min(abs(total - 1), abs(total / 100 - 1)) > _NEARLY + 1e-12:
            raise InputError(f"the shares sum to {total:.6g}; make that 1, or 100")
        # With those below 1 taken as fractions, the sum would be the more exact.
        small = [name for name, share in shares.items() if 0 < share < 1]
        mended = total + 99 * math.fsum(shares[name] for name in small)
        if abs(total - 100) > 0.1 > abs(mended - 100) and total > 2:
            raise InputError(
                f"{listed(small)} seems to be a fraction among per cents; use one kind"
            )
        return ById(shares)

    def write(self, value: Any) -> Any:
        return dict(value)

    def schema(self) -> dict[str, Any]:
        shares = {name: {"type": ["number", "string"]} for name in _NAMES}
        return {"type": "object", "properties": shares, "additionalProperties": False}


Composition = Annotated[Mapping[str, float], _ByMole()]


def fractions(composition: Mapping[str, float]) -> dict[str, float]:
    """By the names of `COMPONENTS`: those that are not zero, scaled to a sum of 1."""
    total, names = math.fsum(composition.values()), _by_component(composition)
    shares = {own: math.fsum(composition[name] for name in names[own]) for own in names}
    return {name: share / total for name, share in shares.items() if share}


def assumptions(composition: Mapping[str, float]) -> Iterator[str]:
    """How it is read, unless it has the components of GERG-2008 and sums to 1."""
    if abs((total := math.fsum(composition.values())) - 1) > 1e-9:
        yield f"sums to {total:.8g}, and is {'read as per cent' if total > 2 else 'scaled to 1'}"
    if lumped := [name for name in composition if _folded(name) in _IS_LUMPED]:
        taken = (f"{quoted(name)} as {_COMPONENT[_folded(name)]}" for name in lumped)
        yield f"counts {' and '.join(taken)}"


def _by_component(names: Iterable[str]) -> dict[str, list[str]]:
    found = defaultdict(list)
    for name in names:
        found[_COMPONENT[_folded(name)]].append(name)
    return found


def _strangers(names: list[Any]) -> str:
    unknown = f"unknown component{'s' * (len(names) > 1)} {listed(names, len(_NAMES))}"
    if len(names) == 1 and (isomers := _ISOMERS.get(_folded(names[0]))):
        return f"{unknown}; say how much of it is {listed(isomers)}"
    hint = suggestion(names[0], COMPONENTS) if len(names) == 1 else ""
    return unknown + (hint or f"; use {listed(COMPONENTS, len(COMPONENTS))}, or their formulas")
