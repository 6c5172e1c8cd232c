"""A gas by its components."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from gasjax.errors import InputError
from gasjax.physics.components import COMPONENTS
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.frozen import ById
from gasjax.schema.values import Quantity

_NEARLY = 0.02  # by which the sum may miss 1, or 100 %
_TOLD = 6
_FRACTION = Quantity(least=0, most=102)
_OTHER_NAMES = {one.formula.lower(): name for name, one in COMPONENTS.items()}
_OTHER_NAMES |= {f"n_{name}": name for name in list(COMPONENTS)[9:14]}
_OTHER_NAMES |= {"c1": "methane", "c2": "ethane", "c3": "propane", "butane": "n_butane"}
_OTHER_NAMES |= {"pentane": "n_pentane", "i_butane": "isobutane", "i_pentane": "isopentane"}


class _ByMole(Quantity):
    """It is kept as it is written. See `fractions`."""

    def read(self, value: Any, in_file: bool) -> Any:
        if hasattr(value, "to_dict"):  # a row of a table
            value = value.to_dict()
        if not isinstance(value, Mapping) or not value:
            example = "{ methane = 0.9, ethane = 0.1 }"
            raise InputError(f"expected shares by mole, such as {example}, not {quoted(value)}")
        if unknown := [name for name in value if name not in COMPONENTS]:
            faults = (
                f"unknown component {quoted(name)}{_nearest(name)}" for name in unknown[:_TOLD]
            )
            raise InputError(" Also: ".join(faults))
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
        shares = {name: {"type": ["number", "string"]} for name in COMPONENTS}
        return {"type": "object", "properties": shares, "additionalProperties": False}


Composition = Annotated[Mapping[str, float], _ByMole()]


def fractions(composition: Mapping[str, float]) -> dict[str, float]:
    """Those that are not zero, scaled to a sum of 1."""
    total = math.fsum(composition.values())
    return {name: share / total for name, share in composition.items() if share}


def doubt_about(composition: Mapping[str, float]) -> str:
    """How it is read, unless it sums to 1."""
    total = math.fsum(composition.values())
    if abs(total - 1) < 1e-9:
        return ""
    return f"sums to {total:.8g}, and is {'read as per cent' if total > 2 else 'scaled to 1'}"


def _nearest(name: object) -> str:
    if known := _OTHER_NAMES.get(str(name).lower().replace("-", "_")):
        return f"; did you mean {quoted(known)}?"
    return suggestion(name, COMPONENTS) or f"; use {listed(COMPONENTS, len(COMPONENTS))}"
