"""The blends of a case's two gases, by the mass fraction Y of the second.

They are ideal, or have compositions. Then GERG-2008 is interpolated at Chebyshev's points.
"""

import numpy as np
from numpy.polynomial import chebyshev

from gasjax.physics.components import COMPONENTS

_MOLAR = 8.314462618  # [J/mol/K]
_LOW, _HIGH = np.array([1e4, 245.0, 0.0]), np.array([1e7, 350.0, 1.0])  # p, T, the share by mole
_DEGREES = 6, 6, 5


class TwoGases:
    def __init__(self, case):
        gases, self.gamma = list(case.gases.values()), case.gas.isentropic_exponent
        self.is_real = bool(gases[0].composition)
        if not self.is_real:
            assert case.gas.compressibility == "ideal"
            self.constants = np.array([gas.gas_constant for gas in gases])
            self.energies = np.array([gas.calorific_value for gas in gases])
            return
        names = list(dict.fromkeys(name for gas in gases for name in gas.composition))
        shares = np.array([[gas.composition.get(name, 0.0) for name in names] for gas in gases])
        masses = shares @ [COMPONENTS[name].molar_mass / 1000 for name in names]
        self.constants = _MOLAR / masses
        self.energies = shares @ [_GROSS[name] for name in names] / masses
        self.z, self.h = _tabulated([COMPONENTS[name].coolprop for name in names], shares)
        self.h_slopes = [chebyshev.chebder(self.h, axis=k) * 2 / (_HIGH - _LOW)[k] for k in (1, 0)]

    def constant(self, y):
        return self.constants[0] + y * (self.constants[1] - self.constants[0])

    def energy(self, y):
        return self.energies[0] + y * (self.energies[1] - self.energies[0])

    def norm(self, y):
        """The density at 0 °C and 1.01325 bar."""
        return self.density(101325.0, 273.15, y)

    def by_mole(self, y):
        return y * self.constants[1] / self.constant(y)

    def by_mass(self, x):
        return x / self.constants[1] / (x / self.constants[1] + (1 - x) / self.constants[0])

    def density(self, p, t, y):
        return p / (self.constant(y) * t * (self._value(self.z, p, t, y) if self.is_real else 1))

    def enthalpy(self, p, t, y):
        """[J/kg]"""
        if not self.is_real:
            return self.slopes(p, t, y)[0] * t
        return self._value(self.h, p, t, y) * self.constant(y) / _MOLAR

    def slopes(self, p, t, y):
        """Of the enthalpy, by T and by p."""
        if not self.is_real:
            return self.constant(y) * self.gamma / (self.gamma - 1), 0.0
        return [self._value(own, p, t, y) * self.constant(y) / _MOLAR for own in self.h_slopes]

    def _value(self, table, p, t, y):
        state = np.broadcast_arrays(p, t, self.by_mole(y))
        a, b, c = (
            chebyshev.chebvander(2 * (own.ravel() - low) / (high - low) - 1, size - 1)
            for own, low, high, size in zip(state, _LOW, _HIGH, table.shape, strict=True)
        )
        rest = (a @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])
        return np.einsum("nb,nb->n", np.einsum("nbc,nc->nb", rest, c), b).reshape(state[0].shape)


# At 25 °C, from ISO 6976:2016 [J/mol]
_GROSS = {"methane": 890580, "ethane": 1560690, "nitrogen": 0, "hydrogen": 285830}


def _tabulated(names, shares):
    """The coefficients of z, and of the enthalpy [J/mol]."""
    from CoolProp import CoolProp

    state = CoolProp.AbstractState("GERG2008", "&".join(names))
    state.specify_phase(CoolProp.iphase_supercritical_gas)
    axes = [chebyshev.chebpts1(degree + 1) for degree in _DEGREES]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    values = []
    for p, t, x in _LOW + (points + 1) / 2 * (_HIGH - _LOW):
        state.set_mole_fractions(((1 - x) * shares[0] + x * shares[1]).tolist())
        state.update(CoolProp.PT_INPUTS, p, t)
        values.append((state.compressibility_factor(), state.hmolar()))
    found = np.linalg.solve(chebyshev.chebvander3d(*points.T, _DEGREES), values)
    return found.T.reshape(2, *(degree + 1 for degree in _DEGREES))
