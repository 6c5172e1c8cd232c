"""What GasModels.jl and GasTranSim.jl have in common: their gas and their customary units."""

from typing import NamedTuple

from gasjax.formats.importers.records import Record
from gasjax.physics.gas import ATMOSPHERE

MOLAR_GAS_CONSTANT = 8.314  # [J/mol/K], rounded as they do
AIR_MOLAR_MASS = 0.02896  # [kg/mol]
CUSTOMARY = (
    "psi (taken as absolute), miles of 1609.344 m, inches, hp and MMSCFD, "
    "whose cubic feet are at 1 atm and the gas's own temperature"
)


class Scales(NamedTuple):
    """One unit of a file, in SI."""

    pressure: float = 1.0
    length: float = 1.0
    diameter: float = 1.0
    flow: float = 1.0
    power: float = 1.0


def customary(gas_constant: float, temperature: float) -> Scales:
    """United States customary units."""
    flow = 1e6 * 0.3048**3 / 86400 * ATMOSPHERE / (gas_constant * temperature)
    return Scales(pressure=6894.757293, length=1609.344, diameter=0.0254, flow=flow, power=745.7)


def ideal_gas(gas_constant: float, temperature: float, exponent: float) -> dict[str, float | str]:
    """The keys of [gas]. Each pipe has its own friction factor, so the law is idle."""
    return {
        "temperature": temperature,
        "gas_constant": gas_constant,
        "norm_density": ATMOSPHERE / (gas_constant * 273.15),
        "compressibility": "ideal",
        "isentropic_exponent": exponent,
    }


def pipe(row: Record, scales: Scales) -> dict[str, float]:
    """The keys of a pipe."""
    return {
        "length": row.number("length") * scales.length,
        "diameter": row.number("diameter") * scales.diameter,
        "friction_factor": row.number("friction_factor"),
    }


def limit(value: float | None, scale: float) -> float | None:
    """A bound in SI, or None where a file says "none" with a zero or a huge number."""
    return value * scale if value and 0 < value * scale < 1e12 else None
