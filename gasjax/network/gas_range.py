"""Up to what pressure a case's laws of z hold, and what to do beyond."""

from collections.abc import Mapping
from typing import NamedTuple

from gasjax.network.gas import Gas, NamedGas, law_of
from gasjax.physics.compressibility import Law
from gasjax.schema.faults import quoted

_OF_GERG = 7e7  # [Pa]


class GasRange(NamedTuple):
    highest: float  # [Pa]
    reason: str  # with the remedy; it goes on from "a pressure is ..."


def range_of(gas: Gas, gases: Mapping[str, NamedGas], temperature: float | None = None) -> GasRange:
    """The narrowest among sound gases; by default at the case's temperature."""
    ranges = [GasRange(_OF_GERG, f"beyond GERG-2008, which ends at {_OF_GERG / 1e5:g} bar")]
    ranges *= any(own.composition for own in gases.values() or [gas])
    named: Mapping[str, Gas | NamedGas] = gases or {"": gas}
    for name, own in named.items():
        if not own.composition:
            law, kelvin = law_of(own, gas), temperature or gas.temperature
            highest, which = law.highest_pressure(kelvin), quoted(name) if name else "this gas"
            reason = (
                f"beyond the range of the gas law {quoted(law.name)}, which for {which} at "
                f"{kelvin:.0f} K ends at {highest / 1e5:.3g} bar{_remedy(law, kelvin)}"
            )
            ranges.append(GasRange(highest, reason))
    return min(ranges)


def highest_pressure(gas: Gas, gases: Mapping[str, NamedGas]) -> float:
    """[Pa]"""
    return range_of(gas, gases).highest


def _remedy(law: Law, temperature: float) -> str:
    instead = 'a "composition" in place of the "gas_constant"'
    if law.name == "real" and law.has_only_r and law.critical_point:
        return (
            ': R alone does not tell lean gas from rich. Add its "calorific_value", or give '
            f"{instead}"
        )
    by_r_alone = Law(law.name, law.gas_constant).critical_point
    if law.name == "real" and by_r_alone and not law.critical_point:
        return (
            ': no natural gas has this "calorific_value" with this R. Correct one of the two; a '
            f'net value goes into "net_calorific_value". Or give {instead}'
        )
    if law.name == "real" and not (law.is_hydrogen or law.critical_point):
        return f": its constants are those of neither natural gas nor hydrogen. Give {instead}"
    if law.name == "real":
        return f". Beyond that, its constants do not tell z; check the unit, or give {instead}"
    made = ", since it was made for natural gas" * (not law.suits(temperature))
    return f'{made}; check the unit, or drop "compressibility" and the keys of that law'
