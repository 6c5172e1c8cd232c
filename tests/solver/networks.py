"""Small networks for the tests."""

import gasjax

BAR, HOUR = 1e5, 3600.0
GAS = {"temperature": 288.15, "gas_constant": 500.0}
GAS |= {"compressibility": "ideal", "friction": "nikuradse"}
RT = GAS["temperature"] * GAS["gas_constant"]


def pipe(start, end, length=20e3, diameter=0.5, **wall):
    wall = wall or {"roughness": 5e-5}
    return {"from": start, "to": end, "length": length, "diameter": diameter, **wall}


def link(start, end, **settings):
    return {"from": start, "to": end, **settings}


def ramp(*points):
    """A series from (hours, SI value) pairs."""
    return [[hours * HOUR, value] for hours, value in points]


def network(horizon=4 * HOUR, gas=None, **tables):
    return gasjax.Case(horizon=horizon, gas=GAS | (gas or {}), **tables)
