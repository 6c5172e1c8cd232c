"""The gas, and the laws that describe it."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from gasjax.network.composition import Composition, fractions, is_component
from gasjax.physics import dilute
from gasjax.physics.components import ICE, MOLAR_GAS_CONSTANT, Molar, Reference, temperatures
from gasjax.physics.compressibility import Compressibility, Law
from gasjax.schema import units
from gasjax.schema.faults import listed
from gasjax.schema.series import converted, statement_of
from gasjax.schema.stated import Conversion, Stated
from gasjax.schema.table import Reading, Table, keys_of, unchecked, unstated
from gasjax.schema.values import Quantity, Temperature

if TYPE_CHECKING:
    from gasjax.physics.gas import Fluid

# What says which gas it is. [gas] has them from its composition, or from the first of [gases].
ENERGIES = "calorific_value", "net_calorific_value"
IDENTITY = ("composition", "gas_constant", "norm_density", *ENERGIES)
CRITICAL_POINT = "critical_pressure", "critical_temperature"
# For a gas of which only R is known.
_USUAL = {"viscosity": 1e-5, "isentropic_exponent": 1.296}
_SAME_VALUE = 0.01  # of a stated calorific value and that of a composition
_LEAST_NET = 0.8  # per gross; hydrogen has 0.85
_SAME_DENSITY = 0.02  # as a norm_density and what R gives; that at 15 °C differs by 0.05

EnergyBasis = Literal["gross", "net"]
CalorificValue = Annotated[float, Quantity(units.CALORIFIC_VALUE, least=1e5, most=2e8)]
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
    net_calorific_value: CalorificValue | None = Field(
        default=None, description="Likewise, net. Either of the two gives the other [J/kg]."
    )
    norm_density: NormDensity | None = Field(
        default=None, description="Of such a gas; that of an ideal one by default [kg/m³]."
    )
    viscosity: Viscosity | None = Field(
        default=None, description="Dynamic [Pa s]; else as in [gas], or from the composition."
    )
    isentropic_exponent: IsentropicExponent | None = Field(
        default=None, description="Else as in [gas], or from the composition."
    )

    @classmethod
    def _read(cls, given: Any, where: str, reading: Reading) -> Self:
        if isinstance(given, Mapping) and given and all(map(is_component, given)):
            given = {"composition": given}
        return super()._read(given, where, reading)

    @classmethod
    def _assemble(cls, values: dict, stated: set[str], where: str, reading: Reading) -> Self:
        if values["gas_constant"]:
            own = Molar.of_constants(values["gas_constant"], 0, 0, values["norm_density"], "25/0")
            values |= _per_kg(values, own.mass / own.norm_volume)
        return super()._assemble(values, stated, where, reading)

    def _faults(self) -> Iterator[str]:
        yield from _identity_faults(self)


class GasState(Table):
    """A pressure and a temperature."""

    pressure: Annotated[float, Quantity(units.PRESSURE, above=0, most=7e7)] = Field(
        description="Absolute [Pa]."
    )
    temperature: Temperature | None = Field(default=None, description="With [heat] [K].")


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
    check_norm_density: bool = Field(
        default=True, description="If false, it may contradict R, as some of GasLib's do."
    )
    calorific_value: CalorificValue | None = Field(
        default=None,
        description="Gross, per kg or per Nm3. It turns flows of energy into kg [J/kg].",
    )
    net_calorific_value: CalorificValue | None = Field(
        default=None, description="Net, for fuel. Either of the two gives the other [J/kg]."
    )
    energy_basis: EnergyBasis = Field(
        default="gross", description="The calorific value on which flows of energy are stated."
    )
    reference_temperatures: Reference = Field(
        default="25/0", description="Of combustion and of metering in °C, after ISO 6976."
    )
    compressibility: Compressibility = Field(
        default="real", description="The law of z in p = ρ z(p) R T, without a composition."
    )
    critical_pressure: Annotated[float, Quantity(units.PRESSURE, least=1e5, most=1e8)] | None = (
        Field(default=None, description="Pseudocritical pressure, for the law of z [Pa].")
    )
    critical_temperature: Annotated[float, Quantity(units.TEMPERATURE, least=1)] | None = Field(
        default=None, description="Pseudocritical temperature, for the law of z [K]."
    )
    z_offset: Annotated[float, Quantity(least=0.5, most=2)] = Field(
        default=1.0, description='For "linear": z = z_offset + z_slope · absolute pressure.'
    )
    z_slope: Annotated[float, Quantity(units.PER_PRESSURE, least=-1e-5, most=1e-5)] = Field(
        default=0.0, description='For "linear": the change of z with pressure [1/Pa].'
    )
    viscosity: Viscosity = Field(
        default=_USUAL["viscosity"], description="Dynamic [Pa s]; or else from the composition."
    )
    isentropic_exponent: IsentropicExponent = Field(
        default=_USUAL["isentropic_exponent"],
        description="γ in the compressors' power; or else from the composition.",
    )
    fit_includes: tuple[GasState, ...] = Field(
        default=(), description="States that the fit of z covers, beyond those that the case names."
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
            if "calorific_value" in stated and _is_net(values, stated, own):
                values["energy_basis"] = "net"
                stated = stated - {"calorific_value"} | {"energy_basis"}
            values |= _identity(values["composition"], own)
        if values["norm_density"]:
            values |= _per_kg(values, values["norm_density"])
        if values["gas_constant"]:
            gross, net = (values[key] for key in ENERGIES)
            own = Molar.of_constants(values["gas_constant"], gross, net, None, "25/0")
            energies = _identity(None, own)
            values |= {key: values[key] or energies[key] for key in set(ENERGIES) - stated}
        values |= {key: value for key, value in _properties(values).items() if key not in stated}
        return super()._assemble(values, stated, where, reading)

    def _faults(self) -> Iterator[str]:
        yield from _identity_faults(self)
        if self.check_norm_density is False and "norm_density" not in self.model_fields_set:
            yield '"check_norm_density" needs a "norm_density"; drop it'
        missing = [key for key in CRITICAL_POINT if key not in self.model_fields_set]
        if self.compressibility in ("aga", "papay"):
            yield from (f'the law "{self.compressibility}" needs "{k}"; add it' for k in missing)
        elif self.compressibility == "real" and len(missing) == 1:
            yield f'the critical point needs "{missing[0]}" too; add it'
        for key in ENERGIES:
            stated = statement_of(getattr(self, key))
            if stated and any(stated.bases) and not knows(self, "norm_density"):
                yield f'a "{key}" per volume needs "norm_density"; add it, or use MJ/kg'
        if self.compressibility not in ("linear", None) and (
            self.z_slope or self.z_offset not in (1, None)
        ):
            yield '"z_offset" and "z_slope" need compressibility = "linear"; set it, or drop them'

    def _written(self) -> dict[str, object]:
        stated = self.model_fields_set
        derived = {*IDENTITY, *_USUAL} - stated
        keys = {key: value for key, value in super()._written().items() if key not in derived}
        # Once stated, even the usual value counts: it overrules that of a composition.
        for key in filter(stated.__contains__, _USUAL):
            quantity = keys_of(Gas)[key].quantity
            assert quantity
            keys[key] = quantity.write(getattr(self, key))
        # The laws are worth stating even where they are the defaults.
        law = {} if self.composition else {"compressibility": self.compressibility}
        return keys | law | {"friction": self.friction}


def _per_kg(values: Mapping[str, Any], norm_density: float) -> dict[str, Any]:
    """The calorific values that are stated per volume. One of [gases] keeps its `metered_as`."""
    found, reference = {}, values.get("reference_temperatures")
    for key in ENERGIES:
        if isinstance(energy := values[key], Stated):
            metered = 1 / normal_per_metered(reference) if reference else energy.conversion.metered
            found[key] = converted(energy, Conversion(1 / norm_density, metered=metered))
    return found


def _is_net(values: Mapping[str, Any], stated: set[str], own: Molar) -> bool:
    """Whether the calorific value beside a composition is its net one, and so names that basis."""
    given = {**values, **_per_kg(values, own.mass / own.norm_volume)}["calorific_value"]
    agrees = values["energy_basis"] == "net" or "energy_basis" not in stated
    return bool(given and agrees and abs(own.net_energy / own.mass / given - 1) < _SAME_VALUE)


def _properties(values: Mapping[str, Any]) -> dict[str, float]:
    """The viscosity and the isentropic exponent of a gas that states none."""
    composition = values["composition"]
    if not composition and values["compressibility"] == "real" and values["gas_constant"]:
        composition = {"hydrogen": 1} if Law("real", values["gas_constant"]).is_hydrogen else None
    if not (composition and values["temperature"]):
        return _USUAL
    known = fractions(composition), values["temperature"]
    return {
        "viscosity": dilute.viscosity(*known),
        "isentropic_exponent": dilute.isentropic_exponent(*known),
    }


def _identity_faults(gas: Gas | NamedGas) -> Iterator[str]:
    stated = gas.model_fields_set
    others = [key for key in IDENTITY[1 + isinstance(gas, NamedGas) :] if key in stated]
    if "composition" in stated and others:
        remedy = '. For net flows of energy, write energy_basis = "net" in [gas] or at a node'
        remedy *= not stated.isdisjoint(ENERGIES)
        yield f'the "composition" gives {listed(others)}; drop one or the other{remedy}'
    if "composition" in stated:
        return
    gross, net = gas.calorific_value, gas.net_calorific_value
    if stated >= set(ENERGIES) and gross and net and (net > gross or net < _LEAST_NET * gross):
        yield (
            f'the "net_calorific_value" is {net / gross:.3g} times the gross one, where natural '
            "gas has 0.90 and hydrogen 0.85; correct one of the two"
        )
    is_checked = "norm_density" in stated and getattr(gas, "check_norm_density", True)
    if is_checked and gas.norm_density and (gap := density_gap(gas.norm_density, gas.gas_constant)):
        yield (
            f'a "norm_density" of {gas.norm_density:.4g} kg/m3 contradicts the "gas_constant", '
            f"which gives {gas.norm_density / (1 + gap):.3g} kg/m3; correct one of the two. It is "
            "the density at 0 °C and 1.01325 bar, not that at 15 °C or relative to air"
        ) + isinstance(gas, Gas) * ". To keep both, write check_norm_density = false"


def density_gap(norm_density: float | None, gas_constant: float | None) -> float:
    """By what share it exceeds the density that R gives. Zero if they agree."""
    if not (norm_density and gas_constant):
        return 0.0
    gap = norm_density * gas_constant * ICE / units.ATMOSPHERE - 1
    return gap if abs(gap) > _SAME_DENSITY else 0.0


def _identity(composition: Mapping[str, float] | None, molar: Molar) -> dict[str, Any]:
    values = MOLAR_GAS_CONSTANT / molar.mass, molar.mass / molar.norm_volume
    energies = (energy / molar.mass or None for energy in (molar.energy, molar.net_energy))
    return dict(zip(IDENTITY, (composition, *values, *energies), strict=True))


def normal_per_metered(reference: Reference | None) -> float:
    """The Nm³ in a plain m³, which is at the temperature of metering."""
    return ICE / (ICE + temperatures(reference)[1]) if reference else 1.0


def metered_as(own: NamedGas, gas: Gas) -> NamedGas:
    """With a calorific value per plain m³ at the temperature of metering of `gas`."""
    conversion = Conversion(metered=1 / normal_per_metered(gas.reference_temperatures))
    stated = (key for key in ENERGIES if isinstance(getattr(own, key), Stated))
    return unchecked(own, **{key: converted(getattr(own, key), conversion) for key in stated})


def knows(gas: Gas, key: str) -> bool:
    """Whether it has a value there, or one that is at fault."""
    return (
        not gas.model_fields_set.isdisjoint((key, "composition")) or getattr(gas, key) is not None
    )


def molar_of(own: Gas | NamedGas, gas: Gas) -> Molar:
    """Of a sound gas, at the reference temperatures of `gas`."""
    if own.composition:
        return Molar.of_composition(fractions(own.composition), gas.reference_temperatures)
    assert own.gas_constant
    energies = own.calorific_value, own.net_calorific_value
    return Molar.of_constants(
        own.gas_constant, *energies, own.norm_density, gas.reference_temperatures
    )


def burns(own: Gas | NamedGas) -> bool:
    """Whether its calorific value is known, be it zero."""
    return bool(own.composition) or any(getattr(own, key) is not None for key in ENERGIES)


def energy_per_kg(gas: Gas) -> float | None:
    """The calorific value on which flows of energy are stated [J/kg]."""
    return gas.net_calorific_value if gas.energy_basis == "net" else gas.calorific_value


def standing_for(gas: Gas, composition: Mapping[str, float] | None, molar: Molar) -> Gas:
    """With the same laws, but another gas. It does not count as stated."""
    return unstated(gas, **_identity(composition, molar))


def properties_of(own: Gas | NamedGas, gas: Gas) -> tuple[float, float]:
    """Its viscosity [Pa s] and its isentropic exponent."""
    alone = standing_for(gas, own.composition, molar_of(own, gas))
    return own.viscosity or alone.viscosity, own.isentropic_exponent or alone.isentropic_exponent


def law_of(own: Gas | NamedGas, gas: Gas) -> Law:
    """Of a gas without a composition."""
    assert own.gas_constant
    molar = molar_of(own, gas)
    return Law(
        gas.compressibility,
        own.gas_constant,
        molar.energy / molar.mass if burns(own) else None,
        gas.critical_pressure,
        gas.critical_temperature,
        gas.z_offset,
        gas.z_slope,
    )


def specific_energy(gas: Gas) -> float:
    """R T of a case's gas [J/kg]."""
    assert gas.gas_constant
    return gas.gas_constant * gas.temperature


def fluid(gas: Gas) -> "Fluid":
    """The equation of state of a gas without a composition, with float64 NumPy leaves."""
    from gasjax.physics.gas import Fluid  # the schema alone needs no JAX

    coefficients = law_of(gas, gas).coefficients(gas.temperature)
    leaves = coefficients, specific_energy(gas), gas.viscosity, gas.isentropic_exponent
    return Fluid(*(np.asarray(leaf, dtype=np.float64) for leaf in leaves))
