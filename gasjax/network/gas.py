"""The gas, and the laws that describe it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field

from gasjax.schema import units
from gasjax.schema.series import converted, statement_of
from gasjax.schema.stated import Conversion
from gasjax.schema.table import Reading, Table
from gasjax.schema.values import Quantity

if TYPE_CHECKING:
    from gasjax.physics.gas import Fluid

# Pipeline gases stay well within these; a law that leaves them is being extrapolated.
_Z_RANGE = (0.5, 2.0)


class Gas(Table):
    """One gas at one temperature, with its laws of compressibility and friction."""

    temperature: Annotated[float, Quantity(units.TEMPERATURE, least=100, most=1500)] = Field(
        description="Temperature of the gas everywhere [K]."
    )
    gas_constant: Annotated[float, Quantity(units.GAS_CONSTANT, least=20, most=5000)] = Field(
        description="Specific gas constant R [J/kg/K]."
    )
    norm_density: Annotated[float, Quantity(units.DENSITY, least=0.01, most=20)] | None = Field(
        default=None,
        description="Density at 0 °C and 1.01325 bar, which turns Nm3 into kg [kg/m³].",
    )
    calorific_value: (
        Annotated[float, Quantity(units.CALORIFIC_VALUE, least=1e5, most=2e8)] | None
    ) = Field(
        default=None,
        description="Gross, per kg or per Nm3. It turns flows of energy into kg [J/kg].",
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
    viscosity: Annotated[float, Quantity(units.VISCOSITY, least=1e-8, most=1)] = Field(
        default=1e-5, description="Dynamic viscosity [Pa s]."
    )
    isentropic_exponent: Annotated[float, Quantity(above=1, most=3)] = Field(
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
        if (energy := values["calorific_value"]) and (density := values["norm_density"]):
            values["calorific_value"] = converted(energy, Conversion(per_volume=1 / density))
        return super()._assemble(values, stated, where, reading)

    def _faults(self) -> Iterator[str]:
        if self.compressibility in ("aga", "papay"):
            for name in ("critical_pressure", "critical_temperature"):
                if name not in self.model_fields_set:
                    yield f'the law "{self.compressibility}" needs "{name}"; add it'
        stated = statement_of(self.calorific_value)
        if (
            stated
            and stated.uses(units.Basis.VOLUME)
            and "norm_density" not in self.model_fields_set
        ):
            yield 'a "calorific_value" per volume needs "norm_density"; add it, or use MJ/kg'
        if self.compressibility not in ("linear", None) and (
            self.z_slope or self.z_offset not in (1, None)
        ):
            yield '"z_offset" and "z_slope" need compressibility = "linear"; set it, or drop them'

    def _written(self) -> dict[str, object]:
        # The laws are worth stating even where they are the defaults.
        return super()._written() | {
            "compressibility": self.compressibility,
            "friction": self.friction,
        }


def fluid(gas: Gas) -> "Fluid":
    """The equation of state, with float64 NumPy leaves."""
    from gasjax.physics.gas import Fluid, z_coefficients  # the schema alone needs no JAX

    coefficients = z_coefficients(
        gas.compressibility,
        temperature=gas.temperature,
        gas_constant=gas.gas_constant,
        critical_pressure=gas.critical_pressure,
        critical_temperature=gas.critical_temperature,
        z_offset=gas.z_offset,
        z_slope=gas.z_slope,
    )
    energy = gas.gas_constant * gas.temperature
    leaves = (coefficients, energy, gas.viscosity, gas.isentropic_exponent)
    return Fluid(*(np.asarray(leaf, dtype=np.float64) for leaf in leaves))


def highest_pressure(gas: Gas) -> float:
    """Up to where the law gives a plausible z and a density that rises with pressure [Pa]."""
    state = fluid(gas)
    pressure = np.geomspace(1e3, 2.1e8, 4000)
    with np.errstate(all="ignore"):
        z, density = state.z(pressure), state.density(pressure)
        sound = (_Z_RANGE[0] <= z) & (z <= _Z_RANGE[1]) & (np.diff(density, prepend=0) > 0)
    return float(pressure[-1] if sound.all() else pressure[np.argmin(sound)])
