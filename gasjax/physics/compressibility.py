"""Laws of z for a gas that is known by a few constants, and the pressures up to which they hold.

The law "real" is that of corresponding states: natural gases have nearly the same z at the same
p/p_c and T/T_c. Its constants are fitted to GERG-2008 by `benchmarks/natural_gas.py`.
"""

from typing import Any, Literal, NamedTuple

import numpy as np

from gasjax.physics.components import COMPONENTS, MOLAR_GAS_CONSTANT

Compressibility = Literal["real", "ideal", "aga", "papay", "cnga", "linear"]
Coefficients = tuple[Any, Any, Any, Any, Any]

# For the reduced pressure: b, c, d and e of `rational`, each a cubic in 1.5 T_c/T − 1.
CHART = (
    (-0.24987, -0.96967, -0.84102, 0.3464),
    (0.04333, 0.20474, 0.33307, 0.18879),
    (-0.1612, -0.68446, -0.61339, 0.47595),
    (0.03344, 0.18398, 0.33559, 0.20118),
)
# The factors on p_c and on T_c rise with the molar mass and with one more property, both relative
# to methane's. For methane's point that is the molar calorific value; for a given one, its T_c.
BY_ENERGY = ((-0.18154, 0.19405), (0.17929, 0.51518))
BY_CRITICAL = ((-0.1534, 0.14898), (-0.08989, 0.16594))
_METHANE = COMPONENTS["methane"].molar_mass / 1000, COMPONENTS["methane"].energy[1] * 1000
METHANE_CRITICAL = 45.99e5, 190.56  # [Pa, K]
# Natural gases: by their mass over methane's, and what each per cent of that adds to the energy.
# The heavy alkanes add 0.86 per cent, and nitrogen takes away 1.34.
_NATURAL, _LIGHTEST_LEAN = (0.99, 1.35), 1.13
_GAINS, _GAIN_SLACK = (-1.34, 0.86), 0.03
_USUAL_INERTS = 0.04  # what an H gas lacks of the energy of alkanes alone, relative to methane's
# The law ends where z could be off by its tolerance, as the constants leave the chart's T_c in
# doubt. These relative doubts cover NIST's analyses.
_TOLERANCE = 0.015
_DOUBT_OF_CRITICAL, _DOUBTS = 0.009, (0.0075, 0.0125)  # the least, for methane, and the most
_OF_ENERGY, _OF_H_GAS, _OF_ANY_GAS = 0.028, 0.25, 0.53  # what they rise by, per excess of mass
_NEARLY_IDEAL, _ALWAYS_IDEAL = 7e5, 2e5  # [Pa] for methane and lighter gases; for any gas

_HYDROGEN = COMPONENTS["hydrogen"].molar_mass / 1000
_HYDROGEN_VOLUME, _HYDROGEN_RANGE = 14.6e-6, (200.0, 2.5e7)  # B [m³/mol]; from [K], up to [Pa]
# Between it and natural gas: B = b − a/T, and 3 C = c/T², after GERG-2008 for methane.
_CROSS = 26e-6, 5.4e-3, 4.2e-4

# Where the older laws end, in critical pressures; and the gases that the laws suit.
_REDUCED_RANGES = {"aga": 2.6, "papay": 6.5, "cnga": 3.5}
_RELATIVE_DENSITIES, _REDUCED_TEMPERATURES = (0.45, 1.0), (1.15, 2.5)
_Z_RANGE = 0.5, 2.0
_AIR_GAS_CONSTANT = 287.05  # [J/kg/K]
_PSI, _ATMOSPHERE = 6894.757293, 101325.0  # [Pa]


def rational(coefficients: Any, pressure: Any) -> Any:
    """z = (a + b p + c p²) / (1 + d p + e p²).

    One form for all laws makes the law data, so it needs no compilation of its own.
    """
    a, b, c, d, e = coefficients
    return (a + pressure * (b + pressure * c)) / (1 + pressure * (d + pressure * e))


class Law(NamedTuple):
    """A law of z, with what is known of its gas. Temperatures and pressures may be arrays."""

    name: Compressibility
    gas_constant: float  # [J/kg/K]
    calorific_value: float | None = None  # gross [J/kg]
    critical_pressure: float | None = None  # [Pa]
    critical_temperature: float | None = None  # [K]
    z_offset: float = 1.0
    z_slope: float = 0.0  # [1/Pa]

    def z(self, pressure: Any, temperature: Any) -> Any:
        return rational(self.coefficients(temperature), pressure)

    def coefficients(self, temperature: Any) -> Coefficients:
        """Those of `rational`."""
        if self.name == "linear":
            return self.z_offset, self.z_slope, 0.0, 0.0, 0.0
        if self.name == "cnga":
            # z = 1 / (1 + slope · gauge pressure), stated in psi and degrees Rankine.
            gravity = _AIR_GAS_CONSTANT / self.gas_constant
            slope = 344400 * 10 ** (1.785 * gravity) / (1.8 * temperature) ** 3.825 / _PSI
            at_vacuum = 1 - slope * _ATMOSPHERE
            return 1 / at_vacuum, 0.0, 0.0, slope / at_vacuum, 0.0
        if self.name == "real" and self.is_hydrogen:
            return 1.0, _HYDROGEN_VOLUME / (MOLAR_GAS_CONSTANT * temperature), 0.0, 0.0, 0.0
        if self.name == "ideal" or not (point := self.critical_point):
            return 1.0, 0.0, 0.0, 0.0, 0.0
        if self.name == "real":
            return on_chart(CHART, temperature, *point)
        pressure, reduced = point[0], temperature / point[1]
        if self.name == "aga":
            return 1.0, (0.257 - 0.533 / reduced) / pressure, 0.0, 0.0, 0.0
        linear = -3.52 * np.exp(-2.26 * reduced) / pressure
        return 1.0, linear, 0.274 * np.exp(-1.878 * reduced) / pressure**2, 0.0, 0.0

    def highest_pressure(self, temperature: float) -> float:
        """Up to where it holds [Pa]. For a gas that it does not suit, that is where z matters."""
        if self.name in ("ideal", "linear"):
            return self._plausible(temperature)
        if not self.suits(temperature):
            return max(_NEARLY_IDEAL / max(self._weight, 1.0) ** 2, _ALWAYS_IDEAL)
        if self.is_hydrogen:
            return _HYDROGEN_RANGE[1]
        if self.name == "real":
            return self._told(temperature, self._doubt)
        pressure = (self.critical_point or METHANE_CRITICAL)[0]
        return min(_REDUCED_RANGES[self.name] * pressure, self._plausible(temperature))

    def suits(self, temperature: float) -> bool:
        """Whether it was made for such a gas."""
        if self.is_hydrogen:
            return self.name == "real" and temperature >= _HYDROGEN_RANGE[0]
        point = self.critical_point or (METHANE_CRITICAL if self.name == "cnga" else None)
        return bool(
            point
            and _within(_AIR_GAS_CONSTANT / self.gas_constant, *_RELATIVE_DENSITIES)
            and _within(temperature / point[1], *_REDUCED_TEMPERATURES)
        )

    @property
    def is_hydrogen(self) -> bool:
        return abs(MOLAR_GAS_CONSTANT / self.gas_constant / _HYDROGEN - 1) < 0.05

    @property
    def has_only_r(self) -> bool:
        return self.calorific_value is None and not self.critical_pressure

    def assumes_inerts(self, pressure: float, temperature: float) -> bool:
        """Whether it takes the gas for an H gas, and a lean one would differ at this pressure."""
        if not (self.name == "real" and self.has_only_r and 1 < self._weight < _LIGHTEST_LEAN):
            return False
        return pressure > self._told(temperature, _OF_ANY_GAS * (self._weight - 1))

    @property
    def critical_point(self) -> tuple[float, float] | None:
        """The pseudocritical pressure and temperature. None, unless it is a natural gas."""
        mass, excess = MOLAR_GAS_CONSTANT / self.gas_constant, self._weight - 1
        given = self.critical_pressure, self.critical_temperature
        if self.name != "real" and given[0] and given[1]:
            return given[0], given[1]
        if not _within(self._weight, *_NATURAL):
            return None
        if all(given):
            return by_critical(BY_CRITICAL, mass, *given)
        leanest, richest = (own * excess for own in _GAINS)
        gain = 0.0 if self._is_ambiguous else max(richest - _USUAL_INERTS, (leanest + richest) / 2)
        if self.calorific_value is not None:
            gain = mass * self.calorific_value / _METHANE[1] - 1
        if _within(gain, leanest - _GAIN_SLACK, richest + _GAIN_SLACK):
            return by_energy(BY_ENERGY, mass, (1 + gain) * _METHANE[1])
        return None

    @property
    def _weight(self) -> float:
        """Its molar mass over methane's."""
        return MOLAR_GAS_CONSTANT / self.gas_constant / _METHANE[0]

    @property
    def _is_ambiguous(self) -> bool:
        """Whether it could as well be an L gas, with much nitrogen, as a rich H gas."""
        return self.has_only_r and self._weight >= _LIGHTEST_LEAN

    @property
    def _doubt(self) -> float:
        """How far the T_c that fits a natural gas with these constants may lie from the chart's."""
        excess = self._weight - 1
        if self.critical_pressure:
            return _DOUBT_OF_CRITICAL
        if self._is_ambiguous:
            return _OF_ANY_GAS * excess
        return min(_DOUBTS[0] + (_OF_H_GAS if self.has_only_r else _OF_ENERGY) * excess, _DOUBTS[1])

    def _told(self, temperature: float, doubt: float) -> float:
        """Up to where the chart tells z within the tolerance, with this doubt in T_c [Pa]."""
        point = self.critical_point or METHANE_CRITICAL
        pressure = np.linspace(0, reduced_range(temperature / point[1]) * point[0], 200)
        low, high = (
            rational(on_chart(CHART, temperature, point[0], factor * point[1]), pressure)
            for factor in (1.005, 0.995)
        )
        error = np.maximum.accumulate(np.abs(low / high - 1) / 0.01 * doubt)
        return float(np.interp(_TOLERANCE, error, pressure))

    def _plausible(self, temperature: float) -> float:
        """Up to where z is that of some gas, and the density rises with the pressure [Pa]."""
        pressure = np.geomspace(1e3, 2.1e8, 4000)
        with np.errstate(all="ignore"):
            z = self.z(pressure, temperature)
            sound = _within(z, *_Z_RANGE) & (np.diff(pressure / z, prepend=0) > 0)
        return float(pressure[-1] if sound.all() else pressure[np.argmin(sound)])


def on_chart(chart: Any, temperature: Any, pressure: Any, critical: Any) -> Coefficients:
    """For a gas with this critical pressure and temperature."""
    coldness = 1.5 / np.clip(temperature / critical, 1.0, _REDUCED_TEMPERATURES[1]) - 1
    b, c, d, e = (np.polynomial.polynomial.polyval(coldness, row) for row in chart)
    return 1.0, b / pressure, c / pressure**2, d / pressure, e / pressure**2


def reduced_range(reduced_temperature: float) -> float:
    """The highest reduced pressure of the chart. Cold gas comes near its critical point."""
    return float(np.interp(reduced_temperature, (1.15, 1.25, 1.3, 1.35), (0.8, 1.6, 2.6, 5.6)))


def by_energy(slopes: Any, mass: Any, energy: Any) -> tuple[Any, Any]:
    """The chart's critical point for a molar mass [kg/mol] and a gross calorific value [J/mol]."""
    return _shifted(METHANE_CRITICAL, slopes, mass, energy / _METHANE[1])


def by_critical(slopes: Any, mass: Any, pressure: Any, temperature: Any) -> tuple[Any, Any]:
    """The same for a mean of the components' critical points, which is Kay's rule."""
    return _shifted((pressure, temperature), slopes, mass, temperature / METHANE_CRITICAL[1])


def _shifted(point: tuple[Any, Any], slopes: Any, mass: Any, other: Any) -> tuple[Any, Any]:
    factors = [1 + own[0] * (mass / _METHANE[0] - 1) + own[1] * (other - 1) for own in slopes]
    return point[0] * factors[0], point[1] * factors[1]


def with_hydrogen(pressure: Any, temperature: Any, hydrogen: Any) -> np.ndarray:
    """What the meeting of natural gas with a share of hydrogen adds to z and to the enthalpy
    [J/mol]: the virial terms of a pair of them, and of hydrogen with two molecules of the other."""
    (b, a, c), energy = _CROSS, MOLAR_GAS_CONSTANT * temperature
    pairs = 2 * hydrogen * (1 - hydrogen) * pressure
    triples = hydrogen * (1 - hydrogen) ** 2 * c * (pressure / (energy * temperature)) ** 2
    z = pairs * (b - a / temperature) / energy + triples
    return np.array([z, pairs * (b - 2 * a / temperature) + 2 * energy * triples])


def _within(value: Any, low: float, high: float) -> Any:
    return (low <= value) & (value <= high)
