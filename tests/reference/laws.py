"""Gas, friction and compressor laws, written afresh so that nothing is shared with gasjax."""

import numpy as np

GRAVITY = 9.80665  # [m/s²]
ATMOSPHERE = 101325.0  # [Pa]
PSI = 6894.757293168  # [Pa]
AIR_GAS_CONSTANT = 287.05  # [J/kg/K]


def compressibility(gas, p):
    """z(p) of `gas.compressibility`."""
    if gas.compressibility == "ideal":
        return 1.0
    if gas.compressibility == "cnga":  # stated in psig and degrees Rankine
        gravity = AIR_GAS_CONSTANT / gas.gas_constant
        slope = 344400 * 10 ** (1.785 * gravity) / (1.8 * gas.temperature) ** 3.825
        return 1 / (1 + slope * (p - ATMOSPHERE) / PSI)
    pr, tr = p / gas.critical_pressure, gas.temperature / gas.critical_temperature
    if gas.compressibility == "aga":
        return 1 + (0.257 - 0.533 / tr) * pr
    assert gas.compressibility == "papay"
    return 1 - 3.52 * np.exp(-2.26 * tr) * pr + 0.274 * np.exp(-1.878 * tr) * pr**2


def density(gas, p):
    return p / (compressibility(gas, p) * gas.gas_constant * gas.temperature)


def friction_factor(law, reynolds, roughness):
    """Darcy's λ for a roughness relative to the diameter.

    Only the turbulent range is meant to be checked. Below it, where a flow passes through zero,
    the laws that depend on Re are held at their value for Re = 4000.
    """
    if law == "nikuradse":
        return (1.138 - 2 * np.log10(roughness)) ** -2
    reynolds = np.maximum(reynolds, 4000)
    if law == "hofer":
        return 0.25 / np.log10(4.518 / reynolds * np.log10(reynolds / 7) + roughness / 3.71) ** 2
    root = -2 * np.log10(roughness / 3.7 + 5.74 / reynolds**0.9)  # 1/√λ
    if law == "colebrook":
        for _ in range(3):  # Newton's method, from Swamee and Jain's estimate
            inner = roughness / 3.71 + 2.51 * root / reynolds
            slope = 1 + 2 / np.log(10) * 2.51 / (reynolds * inner)
            root = root - (root + 2 * np.log10(inner)) / slope
    else:
        assert law == "swamee-jain"
    return root**-2


def air_pressure(height):
    """The standard atmosphere."""
    return ATMOSPHERE * (1 - 0.0065 * height / 288.15) ** 5.25588


def nozzle_flux(gas, p, air):
    """Through a unit of area [kg/s/m²]. Within some pascals of the air, it fades linearly."""
    gamma, above = gas.isentropic_exponent, np.maximum(p - air, 0)
    ratio = np.clip(air / p, (2 / (gamma + 1)) ** (gamma / (gamma - 1)), 1)
    work = 2 * gamma / (gamma - 1) * (ratio ** (2 / gamma) - ratio ** (1 + 1 / gamma))
    return np.sqrt(p * density(gas, p) * work * above / (above + 10))


def shaft_power(gas, flow, inlet, outlet, efficiency):
    """Power in kW, with the sign of the flow."""
    kappa = 1 - 1 / gas.isentropic_exponent
    head = inlet / density(gas, inlet) / kappa * ((outlet / inlet) ** kappa - 1)
    return flow * head / (1000 * efficiency)
