"""GERG-2008 (Kunz and Wagner, 2012), as CoolProp has it. It is only ever sampled, on the host."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from gasjax.physics.components import COMPONENTS

Fractions = Float[np.ndarray, " component"]

_DEW_STEP, _DEW_BISECTIONS = 25.0, 9  # [K], and so to 0.03 K
_HOTTEST = 650.0  # [K] no component is liquid above


class Gerg:
    """For mixtures of some of the `COMPONENTS`."""

    def __init__(self, components: Sequence[str]) -> None:
        from CoolProp import CoolProp  # takes a second

        self._library, self._is_pure = CoolProp, len(components) == 1
        self._names = "&".join(COMPONENTS[name].coolprop for name in components)

    def states(
        self,
        pressure: Float[np.ndarray, " n"],
        temperature: Float[np.ndarray, " n"],
        fractions: Float[np.ndarray, "n component"],
    ) -> Float[np.ndarray, "2 n"]:
        """z and the enthalpy [J/mol] of a single phase. NaN where none is found."""
        state, found = self._state(), np.full((len(pressure), 2), np.nan)
        state.specify_phase(self._library.iphase_supercritical_gas)
        for row, p, t, x in zip(found, pressure, temperature, fractions, strict=True):
            with contextlib.suppress(ValueError):
                self._update(state, p, t, x)
                row[:] = state.compressibility_factor(), state.hmolar()
        return found.T

    def dew_point(self, pressure: float, temperature: float, fractions: Fractions) -> float | None:
        """The temperature [K] below which any liquid forms; None if none does at this one."""
        if not self._condenses(pressure, temperature, fractions):
            return None
        low, high = temperature, temperature + _DEW_STEP
        while high < _HOTTEST and self._condenses(pressure, high, fractions):
            low, high = high, high + _DEW_STEP
        for _ in range(_DEW_BISECTIONS):
            middle = (low + high) / 2
            wet = self._condenses(pressure, middle, fractions)
            low, high = (middle, high) if wet else (low, middle)
        return (low + high) / 2

    def _condenses(self, pressure: float, temperature: float, fractions: Fractions) -> bool:
        state, library = self._state(), self._library
        try:
            self._update(state, pressure, temperature, fractions)
        except ValueError:
            return False
        # A dense gas above its critical temperature is called a liquid too.
        is_dense = state.phase() in (library.iphase_liquid, library.iphase_supercritical_liquid)
        is_liquid = is_dense and temperature < state.T_reducing()
        return bool(is_liquid or state.phase() == library.iphase_twophase)

    def _state(self) -> Any:
        return self._library.AbstractState("GERG2008", self._names)

    def _update(self, state: Any, pressure: float, temperature: float, x: Fractions) -> None:
        if not self._is_pure:
            state.set_mole_fractions(x.tolist())
        state.update(self._library.PT_INPUTS, pressure, temperature)
