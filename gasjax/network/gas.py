"""The gas, and the laws that describe it."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from gasjax.network.composition import Composition, fractions
from gasjax.physics.components import (
    COMPONENTS,
    ICE,
    MOLAR_GAS_CONSTANT,
    Molar,
    Reference,
    temperatures,
)
from gasjax.schema import units
from gasjax.schema.faults import listed
from gasjax.schema.series import converted, statement_of
from gasjax.schema.stated import Conversion, Stated
from gasjax.schema.table import Reading, Table, unchecked, unstated
from gasjax.schema.values import Quantity, Temperature

if TYPE_CHECKING:
    from gasjax.physics.gas import Fluid

# Pipeline gases stay well within these; a law that leaves them is being extrapolated.
_Z_RANGE = (0.5, 2.0)
HIGHEST_REAL_PRESSURE = 7e7  # [Pa] of GERG-2008
# What says which gas it is. [gas] has them from its composition, or from the first of [gases].
IDENTITY = ("composition", "gas_constant", "norm_density", "calorific_value")

GasConstant = Annotated[float, Quantity(units.GAS_CONSTANT, least=20, most=5000)]
NormDensity = Annotated[float, Quantity(units.DENSITY, least=0.01, most=20)]
Viscosity = Annotated[float, Quantity(units.VISCOSITY, least=1e-8, most=1)]
IsentropicExponent = Annotated[float, Quantity(above=1, most=3)]
Transfer = Annotated[float, Quantity(units.HEAT_TRANSFER, least=0, most=1e6)]


class NamedGas(Table):
    """One of the gases that are fed in."""

    _exclusive: ClassVar = ("composition", "gas_constant")
    _needs_one: ClassVar = True

    composition: Composition | None = Field(
        default=None, description="By mole. The gas then follows GERG-2008."
    )
    gas_constant: GasConstant | None = Field(
        default=None, description="R [J/kg/K] of a gas that follows the compressibility of [gas]."
    )
    calorific_value: Annotated[float, Quantity(units.CALORIFIC_VALUE, least=0, most=2e8)] | None = (
        Field(default=None, description="Of such a gas: gross, per kg or per Nm3 [J/kg].")
    )
    norm_density: NormDensity | None = Field(
        default=None, description="Of such a gas; that of an ideal one by default [kg/m³]."
    )
    viscosity: Viscosity | None = Field(
        default=None, description="Dynamic [Pa s]; by default that of [gas]."
    )
    isentropic_exponent: IsentropicExponent | None = Field(
        default=None, description="By default that of [gas]."
    )

    @classmethod
    def _read(cls, given: Any, where: str, reading: Reading) -> Self:
        if isinstance(given, Mapping) and given and given.keys() <= COMPONENTS.keys():
            given = {"composition": given}
        return super()._read(given, where, reading)

    @classmethod
    def _assemble(cls, values: dict, stated: set[str], where: str, reading: Reading) -> Self:
        if (energy := values["calorific_value"]) and values["gas_constant"]:
            own = Molar.of_constants(values["gas_constant"], 0.0, values["norm_density"], "25/0")
            per_volume = own.norm_volume / own.mass
            metered = energy.conversion.metered if isinstance(energy, Stated) else 1.0
            values["calorific_value"] = converted(energy, Conversion(per_volume, metered=metered))
        return super()._assemble(values, stated, where, reading)

    def _faults(self) -> Iterator[str]:
        yield from _beside_composition(self)


class Heat(Table):
    """Switches the balance of energy on."""

    transfer: Transfer = Field(
        description="U, from the gas to the soil, per area of the inner wall [W/m²/K]."
    )
    soil_temperature: Temperature | None = Field(
        default=None, description="Of the soil [K]; by default the temperature of [gas]."
    )


class Gas(Table):
    """The gas, with its laws of compressibility and friction."""

    temperature: Temperature = Field(
        description="Of the gas everywhere. With [heat], of the sources and the soil [K]."
    )
    composition: Composition | None = Field(
        default=None,
        description="By mole. It gives R, z, the norm_density and the calorific_value.",
    )
    gas_constant: GasConstant | None = Field(
        default=None, description="Specific gas constant R, in place of a composition [J/kg/K]."
    )
    norm_density: NormDensity | None = Field(
        default=None,
        description="Density at 0 °C and 1.01325 bar, which turns Nm3 into kg [kg/m³].",
    )
    calorific_value: (
        Annotated[float, Quantity(units.CALORIFIC_VALUE, least=1e5, most=2e8)] | None
    ) = Field(
        default=None,
        description="Gross, per kg or per Nm3. It turns flows of energy into kg [J/kg].",
    )
    reference_temperatures: Reference = Field(
        default="25/0", description="Of combustion and of metering in °C, after ISO 6976."
    )
    compressibility: Literal["ideal", "aga", "papay", "cnga", "linear"] = Field(
        default="ideal", description="The law of z in p = ρ z(p) R T."
    )
    critical_pressure: Annotated[float, Quantity(units.PRESSURE, least=1e5, most=1e8)] | None = (
        Field(default=None, description='Pseudocritical pressure, for "aga" and "papay" [Pa].')
    )
    critical_temperature: Annotated[float, Quantity(units.TEMPERATURE, least=1)] | None = Field(
        default=None, description='Pseudocritical temperature, for "aga" and "papay" [K].'
    )
    z_offset: Annotated[float, Quantity(least=0.5, most=2)] = Field(
        default=1.0, description='For "linear": z = z_offset + z_slope · absolute pressure.'
    )
    z_slope: Annotated[float, Quantity(units.PER_PRESSURE, least=-1e-5, most=1e-5)] = Field(
        default=0.0, description='For "linear": the change of z with pressure [1/Pa].'
    )
    viscosity: Viscosity = Field(default=1e-5, description="Dynamic viscosity [Pa s].")
    isentropic_exponent: IsentropicExponent = Field(
        default=1.296, description="γ in the compressors' power."
    )
    friction: Literal["nikuradse", "swamee-jain", "colebrook", "hofer", "nikuradse-laminar"] = (
        Field(
            default="swamee-jain",
            description="The law that turns roughness into a friction factor.",
        )
    )

    @classmethod
    def _assemble(cls, values: dict, stated: set[str], where: str, reading: Reading) -> Self:
        if "composition" in stated and values["composition"] and values["reference_temperatures"]:
            own = Molar.of_composition(
                fractions(values["composition"]), values["reference_temperatures"]
            )
            values |= _identity(values["composition"], own)
        if (energy := values["calorific_value"]) and (density := values["norm_density"]):
            metered = 1 / normal_per_metered(values["reference_temperatures"])
            values["calorific_value"] = converted(energy, Conversion(1 / density, metered=metered))
        return super()._assemble(values, stated, where, reading)

    def _faults(self) -> Iterator[str]:
        yield from _beside_composition(self)
        if self.compressibility in ("aga", "papay"):
            for name in ("critical_pressure", "critical_temperature"):
                if name not in self.model_fields_set:
                    yield f'the law "{self.compressibility}" needs "{name}"; add it'
        stated = statement_of(self.calorific_value)
        if stated and any(stated.bases) and not knows(self, "norm_density"):
            yield 'a "calorific_value" per volume needs "norm_density"; add it, or use MJ/kg'
        if self.compressibility not in ("linear", None) and (
            self.z_slope or self.z_offset not in (1, None)
        ):
            yield '"z_offset" and "z_slope" need compressibility = "linear"; set it, or drop them'

    def _written(self) -> dict[str, object]:
        derived = set(IDENTITY) - self.model_fields_set
        keys = {key: value for key, value in super()._written().items() if key not in derived}
        # The laws are worth stating even where they are the defaults.
        law = {} if self.composition else {"compressibility": self.compressibility}
        return keys | law | {"friction": self.friction}


def _beside_composition(gas: Gas | NamedGas) -> Iterator[str]:
    stated = gas.model_fields_set
    others = [key for key in IDENTITY[1 + isinstance(gas, NamedGas) :] if key in stated]
    if "composition" in stated and others:
        yield f'the "composition" gives {listed(others)}; drop one or the other'


def _identity(composition: Mapping[str, float] | None, molar: Molar) -> dict[str, Any]:
    values = MOLAR_GAS_CONSTANT / molar.mass, molar.mass / molar.norm_volume
    return dict(
        zip(IDENTITY, (composition, *values, molar.energy / molar.mass or None), strict=True)
    )


def normal_per_metered(reference: Reference | None) -> float:
    """The Nm³ in a plain m³, which is at the temperature of metering."""
    return ICE / (ICE + temperatures(reference)[1]) if reference else 1.0


def metered_as(own: NamedGas, gas: Gas) -> NamedGas:
    """With a calorific value per plain m³ at the temperature of metering of `gas`."""
    if not isinstance(energy := own.calorific_value, Stated):
        return own
    conversion = Conversion(metered=1 / normal_per_metered(gas.reference_temperatures))
    return unchecked(own, calorific_value=converted(energy, conversion))


def knows(gas: Gas, key: str) -> bool:
    """Whether it has a value there, or one that is at fault."""
    at_fault = "composition" in gas.model_fields_set and not gas.composition
    return key in gas.model_fields_set or getattr(gas, key) is not None or at_fault


def molar_of(own: Gas | NamedGas, gas: Gas) -> Molar:
    """Of a sound gas, at the reference temperatures of `gas`."""
    if own.composition:
        return Molar.of_composition(fractions(own.composition), gas.reference_temperatures)
    assert own.gas_constant
    per_kg = own.calorific_value or 0.0
    return Molar.of_constants(
        own.gas_constant, per_kg, own.norm_density, gas.reference_temperatures
    )


def standing_for(gas: Gas, composition: Mapping[str, float] | None, molar: Molar) -> Gas:
    """With the same laws, but another gas. It does not count as stated."""
    return unstated(gas, **_identity(composition, molar))


def law_parameters(gas: Gas) -> dict[str, Any]:
    """Those of `z_coefficients` that all gases share."""
    names = "critical_pressure", "critical_temperature", "z_offset", "z_slope"
    return {name: getattr(gas, name) for name in names}


def specific_energy(gas: Gas) -> float:
    """R T of a case's gas [J/kg]."""
    assert gas.gas_constant
    return gas.gas_constant * gas.temperature


def fluid(gas: Gas) -> "Fluid":
    """The equation of state of a gas without a composition, with float64 NumPy leaves."""
    from gasjax.physics.gas import Fluid, z_coefficients  # the schema alone needs no JAX

    assert gas.gas_constant
    coefficients = z_coefficients(
        gas.compressibility,
        temperature=gas.temperature,
        gas_constant=gas.gas_constant,
        **law_parameters(gas),
    )
    energy = specific_energy(gas)
    leaves = (coefficients, energy, gas.viscosity, gas.isentropic_exponent)
    return Fluid(*(np.asarray(leaf, dtype=np.float64) for leaf in leaves))


def highest_pressure(gas: Gas) -> float:
    """Up to where the law gives a plausible z and a density that rises with pressure [Pa]."""
    if gas.composition:
        return HIGHEST_REAL_PRESSURE
    state = fluid(gas)
    pressure = np.geomspace(1e3, 2.1e8, 4000)
    with np.errstate(all="ignore"):
        z, density = state.z(pressure), state.density(pressure)
        sound = (_Z_RANGE[0] <= z) & (z <= _Z_RANGE[1]) & (np.diff(density, prepend=0) > 0)
    return float(pressure[-1] if sound.all() else pressure[np.argmin(sound)])
