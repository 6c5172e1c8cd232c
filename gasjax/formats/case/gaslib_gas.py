"""The gases of GasLib's sources, and their mixture, in the words of a case file."""

from collections.abc import Mapping
from statistics import fmean

from gasjax.network.gas import density_gap
from gasjax.schema import units

Properties = dict[str, float]  # of a gas, in SI and by the keys of `TAGS`

# All of these mix by mole, and so by norm volume: the critical point does by Kay's rule.
TAGS = {
    "temperature": "gasTemperature",
    "molar_mass": "molarMass",
    "norm_density": "normDensity",
    "critical_pressure": "pseudocriticalPressure",
    "critical_temperature": "pseudocriticalTemperature",
    "calorific_value": "calorificValue",
}
_KINDS = {
    "temperature": units.TEMPERATURE,
    "gas_constant": units.GAS_CONSTANT,
    "norm_density": units.DENSITY,
    "critical_pressure": units.PRESSURE,
    "critical_temperature": units.TEMPERATURE,
}
_MOLAR_GAS_CONSTANT = 8.314462618  # [J/mol/K]
ALIKE = 0.05  # gases whose densities are this near to their mixture's count as one


def mixture(gases: Mapping[str, Properties], flows: Mapping[str, float]) -> Properties:
    """Of the sources that have `flows`, by norm volume."""
    mixed = {}
    for key in TAGS:
        if names := [name for name in flows if key in gases[name]]:
            mixed[key] = fmean([gases[n][key] for n in names], [flows[n] for n in names])
    return mixed


def deviation(gas: Properties, mixed: Properties) -> float:
    """How far a gas's density is from a mixture's, as a share of that."""
    keys = gas.keys() & mixed.keys() & {"molar_mass", "norm_density"}
    return max((abs(gas[key] / mixed[key] - 1) for key in keys), default=0.0)


def gas_keys(gas: Properties) -> dict[str, str]:
    """Those of [gas], but for the calorific value, which only fuel needs."""
    if "molar_mass" in gas:
        gas = gas | {"gas_constant": _MOLAR_GAS_CONSTANT / gas["molar_mass"]}
    return {key: units.show(gas[key], kind) for key, kind in _KINDS.items() if key in gas}


def density_keys(gas: Mapping[str, str]) -> dict[str, bool]:
    """Some networks' `normDensity` contradicts their `molarMass`, and both are meant."""
    keys = "norm_density", "gas_constant"
    values = (units.parse(gas[key], _KINDS[key]).number if key in gas else None for key in keys)
    return {"check_norm_density": False} if density_gap(*values) else {}


def energy_keys(gas: Properties) -> dict[str, str]:
    """The calorific value, if a norm density can turn it into one per kg."""
    if not gas.keys() >= {"calorific_value", "norm_density"}:
        return {}
    return {"calorific_value": f"{gas['calorific_value'] / 1e6:.6g} MJ/Nm3"}
