"""The isentropic exponent and the viscosity of a gas at a low pressure, from its composition."""

import math
from collections.abc import Mapping

from gasjax.physics.components import COMPONENTS, ICE, MOLAR_GAS_CONSTANT

_WARM = ICE + 50  # [K]
_RANGE = 200.0, 500.0  # [K] beyond which both stay as they are
# cp [J/mol/K] and the viscosity [µPa s], each at 0 °C and at 50 °C, as CoolProp has them. It has
# no viscosity of carbon monoxide, which is close to nitrogen's.
_PROPERTIES = {
    "methane": ((34.87, 36.72), (10.24, 11.86)),
    "nitrogen": ((29.12, 29.14), (16.57, 18.88)),
    "carbon_dioxide": ((35.97, 38.26), (13.70, 16.09)),
    "ethane": ((49.54, 55.55), (8.59, 10.06)),
    "propane": ((68.54, 78.28), (7.49, 8.82)),
    "isobutane": ((89.94, 103.48), (6.91, 8.12)),
    "n_butane": ((92.28, 104.89), (6.81, 8.04)),
    "isopentane": ((110.30, 127.42), (6.37, 7.57)),
    "n_pentane": ((112.50, 128.00), (6.20, 7.37)),
    "hexane": ((133.29, 152.63), (5.75, 6.81)),
    "heptane": ((154.64, 176.18), (5.40, 6.35)),
    "octane": ((177.27, 201.28), (5.27, 6.20)),
    "nonane": ((196.53, 224.71), (5.00, 5.88)),
    "decane": ((217.59, 248.93), (4.85, 5.70)),
    "hydrogen_sulfide": ((33.85, 34.41), (11.07, 13.17)),
    "helium": ((20.79, 20.79), (18.69, 20.97)),
    "water": ((33.49, 33.71), (8.95, 10.54)),
    "oxygen": ((29.27, 29.51), (19.12, 21.89)),
    "argon": ((20.79, 20.79), (21.00, 24.17)),
    "hydrogen": ((28.61, 28.98), (8.38, 9.41)),
    "carbon_monoxide": ((29.12, 29.17), (16.57, 18.88)),
}


def isentropic_exponent(fractions: Mapping[str, float], temperature: float) -> float:
    """γ = cp/(cp − R) of the ideal gas. In a compressor's head, z stands for the rest."""
    capacity = sum(x * _at(temperature, *_PROPERTIES[name][0]) for name, x in fractions.items())
    return capacity / (capacity - MOLAR_GAS_CONSTANT)


def viscosity(fractions: Mapping[str, float], temperature: float) -> float:
    """[Pa s] by Herning and Zipperer's rule: the mean with the weights x √M."""
    weights = {name: x * math.sqrt(COMPONENTS[name].molar_mass) for name, x in fractions.items()}
    total = sum(w * _at(temperature, *_PROPERTIES[name][1]) for name, w in weights.items())
    return 1e-6 * total / sum(weights.values())


def _at(temperature: float, cold: float, warm: float) -> float:
    """By a power of the temperature."""
    temperature = min(max(temperature, _RANGE[0]), _RANGE[1])
    return cold * (warm / cold) ** math.log(temperature / ICE, _WARM / ICE)
