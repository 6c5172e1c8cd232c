"""What a gas is worth by its composition, after ISO 6976:2016."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Self

# The temperatures of combustion and of metering [°C]. 15.55 stands for 60 °F.
Reference = Literal["25/0", "15/15", "15/0", "25/15", "0/0", "20/20", "25/20", "15.55/15.55"]

MOLAR_GAS_CONSTANT = 8.3144621  # [J/mol/K]
ICE = 273.15  # [K]
_IDEAL_VOLUME = MOLAR_GAS_CONSTANT * ICE / 101325  # [m³/mol]
_AIR_MOLAR_MASS = 28.96546e-3
_AIR_Z = {0: 0.999419, 15: 0.999595, 15.55: 0.999601, 20: 0.999645}
_LIGHTEST_OTHER = 3e-3  # [kg/mol] no gas but hydrogen is lighter
_NET_PER_GROSS = {"natural": 0.902, "hydrogen": 0.846}


class Component(NamedTuple):
    formula: str
    coolprop: str  # its name there
    molar_mass: float  # [g/mol]
    summation: tuple[float, float]  # s, at 0 °C and at 15 °C
    energy: tuple[float, float]  # gross, at 15 °C and at 25 °C [kJ/mol]
    water: int  # the moles of it that one mole burns to

    def summation_at(self, celsius: float) -> float:
        return self.summation[0] + (self.summation[1] - self.summation[0]) * celsius / 15

    def energy_at(self, celsius: float) -> float:
        return self.energy[0] + (self.energy[1] - self.energy[0]) * (celsius - 15) / 10


# Those of GERG-2008. At other temperatures, a line is within 0.01 % of the standard's results.
COMPONENTS = {
    "methane": Component("CH4", "Methane", 16.04246, (0.04886, 0.04452), (891.51, 890.58), 2),
    "nitrogen": Component("N2", "Nitrogen", 28.0134, (0.0214, 0.0170), (0, 0), 0),
    "carbon_dioxide": Component("CO2", "CarbonDioxide", 44.0095, (0.0821, 0.0752), (0, 0), 0),
    "ethane": Component("C2H6", "Ethane", 30.06904, (0.0997, 0.0919), (1562.14, 1560.69), 3),
    "propane": Component("C3H8", "Propane", 44.09562, (0.1465, 0.1344), (2221.10, 2219.17), 4),
    "isobutane": Component("iC4", "IsoButane", 58.1222, (0.1885, 0.1722), (2870.58, 2868.20), 5),
    "n_butane": Component("nC4", "n-Butane", 58.1222, (0.2022, 0.1840), (2879.76, 2877.40), 5),
    "isopentane": Component("iC5", "Isopentane", 72.14878, (0.2458, 0.2251), (3531.68, 3528.83), 6),
    "n_pentane": Component("nC5", "n-Pentane", 72.14878, (0.2586, 0.2361), (3538.60, 3535.77), 6),
    "hexane": Component("C6", "n-Hexane", 86.17536, (0.3319, 0.3001), (4198.24, 4194.95), 7),
    "heptane": Component("C7", "n-Heptane", 100.20194, (0.4076, 0.3668), (4857.18, 4853.43), 8),
    "octane": Component("C8", "n-Octane", 114.22852, (0.4845, 0.4346), (5516.01, 5511.80), 9),
    "nonane": Component("C9", "n-Nonane", 128.2551, (0.5617, 0.5030), (6175.82, 6171.15), 10),
    "decane": Component("C10", "n-Decane", 142.28168, (0.6713, 0.5991), (6834.90, 6829.77), 11),
    "hydrogen_sulfide": Component(
        "H2S", "HydrogenSulfide", 34.08088, (0.1006, 0.0923), (562.38, 562.01), 1
    ),
    "helium": Component("He", "Helium", 4.002602, (-0.01, -0.01), (0, 0), 0),
    "water": Component("H2O", "Water", 18.01528, (0.3093, 0.2562), (44.431, 44.013), 1),
    "oxygen": Component("O2", "Oxygen", 31.9988, (0.0311, 0.0276), (0, 0), 0),
    "argon": Component("Ar", "Argon", 39.948, (0.0307, 0.0273), (0, 0), 0),
    "hydrogen": Component("H2", "Hydrogen", 2.01588, (-0.01, -0.01), (286.15, 285.83), 1),
    "carbon_monoxide": Component(
        "CO", "CarbonMonoxide", 28.0101, (0.0258, 0.0217), (282.91, 282.98), 0
    ),
}


def temperatures(reference: Reference) -> tuple[float, float]:
    combustion, metering = map(float, reference.split("/"))
    return combustion, metering


def net_per_gross(gas_constant: float) -> float:
    """Of a gas without a composition: natural gas, with hydrogen if it is lighter than methane."""
    methane, hydrogen = COMPONENTS["methane"], COMPONENTS["hydrogen"]
    lighter = methane.molar_mass - 1000 * MOLAR_GAS_CONSTANT / gas_constant
    share = min(max(lighter / (methane.molar_mass - hydrogen.molar_mass), 0.0), 1.0)
    energies = {"natural": (1 - share) * methane.energy[1], "hydrogen": share * hydrogen.energy[1]}
    return sum(_NET_PER_GROSS[name] * own for name, own in energies.items()) / sum(
        energies.values()
    )


class Molar(NamedTuple):
    """The properties of a gas that mix by mole. They are numbers, or arrays of any kind."""

    mass: Any  # [kg/mol]
    energy: Any  # gross [J/mol]
    net_energy: Any  # with the water left as vapour
    hydrogen: Any  # its share
    ideal_volume: Any  # at 0 °C and 1.01325 bar, before Z = 1 − s² [m³/mol]
    summation: Any  # s there
    metered_volume: Any  # the same two at the temperature of metering
    metered_summation: Any
    air_density: Any  # there [kg/m³]

    @classmethod
    def of_composition(cls, fractions: Mapping[str, float], reference: Reference) -> Self:
        combustion, metering = temperatures(reference)
        rows = [(share, COMPONENTS[name]) for name, share in fractions.items()]
        gross = math.fsum(x * one.energy_at(combustion) for x, one in rows)
        water = math.fsum(x * one.water for x, one in rows)
        return cls._metered(
            math.fsum(x * one.molar_mass for x, one in rows) / 1000,
            (1000 * gross, 1000 * (gross - water * COMPONENTS["water"].energy_at(combustion))),
            fractions.get("hydrogen", 0.0),
            _IDEAL_VOLUME,
            [math.fsum(x * one.summation_at(at) for x, one in rows) for at in (0, metering)],
            metering,
        )

    @classmethod
    def of_constants(
        cls,
        gas_constant: float,
        gross: float | None,
        net: float | None,
        norm_density: float | None,
        reference: Reference,
    ) -> Self:
        """Either calorific value [J/kg] gives the other. Without a `norm_density`, the gas is
        ideal at 1.01325 bar."""
        mass, ratio = MOLAR_GAS_CONSTANT / gas_constant, net_per_gross(gas_constant)
        gross = gross or (net or 0.0) / ratio
        energies = mass * gross, mass * (net or gross * ratio)
        volume = mass / norm_density if norm_density else _IDEAL_VOLUME
        hydrogen = float(mass < _LIGHTEST_OTHER)
        return cls._metered(mass, energies, hydrogen, volume, [0, 0], temperatures(reference)[1])

    @classmethod
    def _metered(
        cls,
        mass: float,
        energies: tuple[float, float],
        hydrogen: float,
        volume: float,
        s: list[float],
        at: float,
    ) -> Self:
        warmer = (ICE + at) / ICE
        air = _AIR_MOLAR_MASS / (_AIR_Z[at] * _IDEAL_VOLUME * warmer)
        return cls(mass, *energies, hydrogen, volume, s[0], volume * warmer, s[1], air)

    @property
    def norm_volume(self) -> Any:
        """[Nm³/mol]"""
        return self.ideal_volume * (1 - self.summation**2)

    @property
    def calorific_value(self) -> Any:
        """Gross, per metered volume [J/m³]."""
        return self.energy / self._volume

    @property
    def relative_density(self) -> Any:
        return self.mass / (self._volume * self.air_density)

    @property
    def wobbe(self) -> Any:
        """Gross [J/m³]."""
        return self.calorific_value * self.relative_density**-0.5

    @property
    def _volume(self) -> Any:
        return self.metered_volume * (1 - self.metered_summation**2)
