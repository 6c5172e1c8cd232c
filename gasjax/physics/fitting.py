"""A `Mixture` from the laws of its gases, fitted over the states that a case can reach."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.physics.components import MOLAR_GAS_CONSTANT, Molar
from gasjax.physics.compressibility import Law, with_hydrogen
from gasjax.physics.gerg import Gerg
from gasjax.physics.mixture import Axis, Mixture
from gasjax.physics.surfaces import SAMPLES_PER_UNKNOWN, Degrees, Surface

# Each is tried in turn. Each needs programs of its own, so there are few.
_DEGREES = (
    Degrees(2, 3, 1),
    Degrees(5, 3, 4),
    Degrees(8, 5, 5),
    Degrees(13, 7, 6),
    Degrees(23, 7, 6),
)
_Z_AIM, _ENTHALPY_AIM = 4e-4, 0.04  # relative; as a temperature [K]
_FEWEST_SAMPLES = 200
_LIQUID_Z = 0.2  # a state below this, at a pipeline's pressure, is no gas
_MOST_COOLING = 0.6e-5  # by throttling [K/Pa]
_DEW_PRESSURES, _DEW_BLENDS = 12, 4
DEW_MARGIN = 3.0  # [K] by which a dew point may lie above those at the next of these pressures
_TRACE, _PURE = 1e-10, 0.95  # shares

Values = Float[np.ndarray, " n"]
Blends = Float[np.ndarray, "n gas"]  # with the share of the first gas too


class Species(NamedTuple):
    """One of the gases."""

    molar: Molar
    viscosity: float  # [Pa s]
    isentropic_exponent: float
    composition: tuple[tuple[str, float], ...]
    law: Law | None  # in place of a composition

    def states(self, pressure: Values, temperature: Values) -> np.ndarray:
        """By its law: z, and h = cp T − R T² ∫ ∂z/∂T dp/p [J/mol], where cp follows from γ."""
        assert self.law
        z, (nodes, weights) = self.law.z, np.polynomial.legendre.leggauss(6)
        shares = (nodes[:, None] + 1) / 2
        warmer, colder = (z(shares * pressure, temperature + by) for by in (0.05, -0.05))
        residual = -(temperature**2) * (weights / 2 @ ((warmer - colder) / 0.1 / shares))
        ideal = temperature * self.isentropic_exponent / (self.isentropic_exponent - 1)
        return np.array([z(pressure, temperature), MOLAR_GAS_CONSTANT * (ideal + residual)])


class Domain(NamedTuple):
    """Gas is coldest where it has been throttled, so at low pressures."""

    highest: float  # [Pa]
    throttled_from: float  # [Pa]
    coldest: float  # [K]
    coldest_unthrottled: float
    hottest: float
    blends: tuple[tuple[float, ...], ...]  # of which all others are mixtures

    def coldest_at(self, pressure: Any) -> Any:
        cooling = _MOST_COOLING * np.maximum(self.throttled_from - pressure, 0.0)
        return np.maximum(self.coldest_unthrottled - cooling, self.coldest)

    def including(self, pressure: float, temperature: float) -> "Domain":
        """With a temperature at one of its pressures."""
        cooling = _MOST_COOLING * max(self.throttled_from - pressure, 0.0)
        return self._replace(
            coldest=min(self.coldest, temperature),
            coldest_unthrottled=min(self.coldest_unthrottled, temperature + cooling),
            hottest=max(self.hottest, temperature),
        )

    def samples(self, count: int) -> tuple[Values, Values, Blends]:
        """They crowd towards the edges, as a polynomial needs them to."""
        random, corners = np.random.default_rng(0), np.array(self.blends)
        along = (1 - np.cos(np.pi * random.permuted([np.linspace(0, 1, count)] * 2, axis=1))) / 2
        pressure = np.maximum(along[0], 1e-4) * self.highest
        coldness = (1 - along[1]) / self.hottest + along[1] / self.coldest_at(pressure)
        order = random.random((count, len(corners))).argsort(axis=1)[:, :4]
        weights = random.dirichlet([0.4] * order.shape[1], count)
        return pressure, 1 / coldness, np.einsum("nk,nkg->ng", weights, corners[order])


class Fit(NamedTuple):
    mixture: Mixture
    misfit: Float[np.ndarray, ""]  # the largest of z, relative
    dew_points: Float[np.ndarray, "2 point"]  # pressures [Pa]; the highest of any blend [K]


@dataclasses.dataclass(frozen=True)
class Gases:
    """Those with a composition mix as in GERG-2008, and the others by their volumes."""

    species: tuple[Species, ...]

    def fit(self, domain: Domain) -> Fit:
        corners, heated = np.array(domain.blends)[:, 1:], domain.hottest > domain.coldest
        low, high = corners.min(axis=0)[:, None], corners.max(axis=0)[:, None]
        axes = (
            _axis(0.0, domain.highest),
            _axis(1 / domain.hottest, 1 / domain.coldest),
            _axis(low - 1e-3 * (high - low < 1), high + 1e-3 * (high - low < 1)),
        )
        molar = Molar(*np.transpose([one.molar for one in self.species]))
        z, misfit = self._surface(domain, axes, lambda z, h, t: (z, z), _Z_AIM)

        def per_kelvin(z: Values, h: Values, t: Values) -> tuple[Values, Values]:
            return h / (t * molar.mass[0]), 4 * MOLAR_GAS_CONSTANT / (t * molar.mass[0])

        enthalpy = self._surface(domain, axes, per_kelvin, _ENTHALPY_AIM)[0] if heated else None
        viscosity, gamma = np.transpose([one[1:3] for one in self.species])
        mixture = Mixture(molar, viscosity, gamma / (gamma - 1), *axes, z, enthalpy)
        return Fit(mixture, np.array(misfit), self._dew_points(domain))

    def states(self, pressure: Values, temperature: Values, blends: Blends) -> np.ndarray:
        """z and the enthalpy [J/mol].

        Natural gas and hydrogen hardly attract each other, so z is far from linear in their shares.
        With the law "real", each has its partial pressure, and a virial term joins the two.
        """
        light = np.array([one.molar.hydrogen > _PURE for one in self.species])
        if not any(one.law and one.law.name == "real" for one in self.species):
            return self._by_volume(pressure, temperature, blends)
        parts = blends * light, blends * ~light
        shares = [part.sum(axis=1) for part in parts]
        total = with_hydrogen(pressure, temperature, shares[0])
        for part, share in zip(parts, shares, strict=True):
            total += self._by_volume(np.maximum(share * pressure, 1.0), temperature, part)
        return total

    def dew_point(self, pressure: float, temperature: float, blend: Values) -> float | None:
        """If it is above this temperature [K]. Only gases with a composition have one."""
        names, (own,) = self._composed(blend[None])
        if own.sum() < 0.5:
            return None
        present = np.flatnonzero(own > _TRACE)
        gerg = Gerg([names[k] for k in present])
        return gerg.dew_point(pressure, temperature, own[present] / own[present].sum())

    def _by_volume(self, pressure: Values, temperature: Values, blends: Blends) -> np.ndarray:
        """Their `states`, times the sum of the shares."""
        total = np.zeros((2, len(pressure)))
        for shares, gas in zip(blends.T, self.species, strict=True):
            if gas.law:
                total += shares * gas.states(pressure, temperature)
        names, fractions = self._composed(blends)
        if (real := fractions.sum(axis=1)).max() > _TRACE:
            total += real * Gerg(names).states(pressure, temperature, fractions / real[:, None])
        return total

    def _surface(
        self, domain: Domain, axes: tuple[Axis, ...], of: Callable[..., tuple], aim: float
    ) -> tuple[Surface, float]:
        """`of(z, h, T)` gives the values, and the unit in which their misfit counts."""
        gases, best = len(self.species) - 1, None
        is_real = any(one.composition for one in self.species)
        for degrees in _DEGREES[is_real : None if len(self.species) == 1 else -1]:
            degrees = degrees._replace(temperature=degrees.temperature * bool(axes[1].per_unit))
            degrees = degrees.affordable(gases)
            count = max(SAMPLES_PER_UNKNOWN * degrees.unknowns(gases), _FEWEST_SAMPLES)
            pressure, temperature, blends = domain.samples(count)
            z, enthalpy = self.states(pressure, temperature, blends)
            if not (sound := z > _LIQUID_Z).any():
                sound = np.isfinite(z)
            values, unit = of(z[sound], enthalpy[sound], temperature[sound])
            variables = axes[0](pressure), axes[1](1 / temperature), *axes[2](blends.T[1:])
            surface, missed = Surface.fitted(degrees, [one[sound] for one in variables], values)
            misfit = float(np.abs(missed / unit).max())
            best = (surface, misfit) if not best or misfit < 0.7 * best[1] else best
            if misfit < aim:
                break
        assert best
        return best

    def _composed(self, blends: Blends) -> tuple[list[str], Float[np.ndarray, "n component"]]:
        """The part of each blend that has a composition."""
        own = [dict(one.composition) for one in self.species]
        names = list(dict.fromkeys(name for one in own for name in one))
        table = np.reshape([one.get(name, 0.0) for one in own for name in names], (len(own), -1))
        return names, (blends + 1e-12) @ table

    def _dew_points(self, domain: Domain) -> Float[np.ndarray, "2 point"]:
        pressures = domain.highest * np.linspace(0.1, 1, _DEW_PRESSURES) ** 2
        found, corners = np.zeros(len(pressures)), np.array(domain.blends)
        heaviest = np.argsort(-corners @ [one.molar.summation for one in self.species])
        for blend in corners[heaviest[:_DEW_BLENDS]]:
            dew = (self.dew_point(p, domain.coldest_at(p) - DEW_MARGIN, blend) for p in pressures)
            found = np.maximum(found, [one or 0.0 for one in dew])
        return np.array([pressures, found])


def _axis(low: Any, high: Any) -> Axis:
    width = np.asarray(high - low, float)
    return Axis(np.asarray((low + high) / 2), (width > 0) * 2 / np.where(width > 0, width, 1.0))
