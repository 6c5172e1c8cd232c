"""A compressor and one pipe, in steady flow of an ideal gas: everything has a closed form."""

import numpy as np
from scipy.optimize import brentq

import gasjax

BAR, HOUR = 1e5, 3600.0
RT, LENGTH, DIAMETER, FRICTION = 500.0 * 288.15, 50e3, 0.5, 0.01
AREA = np.pi * DIAMETER**2 / 4
SOURCE, DEMAND, SPREAD, LOWEST = 50 * BAR, 40.0, 10.0, 46 * BAR
KAPPA, EFFICIENCY = 1 - 1 / 1.296, 0.8


def station(jump=2 * BAR, law=None, town=None, unit=None, control=None, **changes):
    """The demand is DEMAND + SPREAD y from time 0 on, and the jump is free from time 0 on."""
    free = {"compressor": "unit", "times": [0.0], "min": 0.0, "max": 20 * BAR}
    case = gasjax.Case(
        horizon=HOUR,
        gas={"temperature": 288.15, "gas_constant": 500.0, "compressibility": "ideal"},
        nodes={
            "well": {"pressure": SOURCE},
            "town": {"demand": DEMAND, "pressure_min": LOWEST} | (town or {}),
        },
        pipes={
            "main": gasjax.Pipe(
                start="outlet",
                end="town",
                length=LENGTH,
                diameter=DIAMETER,
                friction_factor=FRICTION,
            )
        },
        compressors={
            "unit": {"from": "well", "to": "outlet", "pressure_jump": jump} | (unit or {})
        },
        uncertain=[{"name": "cold", "nodes": ["town"], "demand": SPREAD} | (law or {})],
        optimize={"probability": 0.9, "controls": [free | (control or {})]},
    )
    return case.replace(**changes) if changes else case


def _momentum(inlet, outlet, flow):
    """Zero for steady isothermal flow, with friction and convection."""
    loss = FRICTION * LENGTH / DIAMETER + 2 * np.log(inlet / outlet)
    return inlet**2 - outlet**2 - loss * RT * (flow / AREA) ** 2


def jump_needed(flow):
    return brentq(lambda inlet: _momentum(inlet, LOWEST, flow), LOWEST, 100 * BAR) - SOURCE


def most_flow(jump):
    return brentq(lambda flow: _momentum(SOURCE + jump, LOWEST, flow), 0, 500)


def power(jump, flow):
    """In kW."""
    return flow * RT / KAPPA * ((1 + jump / SOURCE) ** KAPPA - 1) / (1000 * EFFICIENCY)
