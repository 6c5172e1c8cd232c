"""A small network whose answers are known, and whose ids are awkward.

    SOURCE ── TOWN
       └───── inlet ─(UNIT)─ outlet ── WORKS

The source's pressure is given, so each branch feels only its own uncertainty.
"""

import numpy as np

import gasjax

SOURCE = "_source"
TOWN = "<b>town</b> & $x^$"
WORKS = '"><img src=x onerror=alert(1)>'
UNIT = "_</td><script>1</script>"
WEATHER, SHIFTS = "<i>$cold$</i>", "_shifts 工場"
TITLE = "</title><h1>{{ 7 * 7 }}"

GAS = {"temperature": 280.0, "gas_constant": 500.0, "compressibility": "ideal"}
PIPE = {"length": 2e4, "diameter": 0.5, "friction_factor": 0.01}
INLET, DEMAND, SWING = 60e5, 60.0, 10.0


def town_pressure(demand):
    """In bar, in the steady state of an ideal gas without convection."""
    area = np.pi * PIPE["diameter"] ** 2 / 4
    drag = PIPE["friction_factor"] * PIPE["length"] / (PIPE["diameter"] * area**2)
    return np.sqrt(INLET**2 - drag * GAS["gas_constant"] * GAS["temperature"] * demand**2) / 1e5


LIMIT = round(town_pressure(DEMAND + SWING / 2), 3)  # broken for y > 1/2: one time in four
POINTS = {SHIFTS: [0, 0, 0, 0], WEATHER: [-1, 0, 1, 100]}  # no pipe can carry the last


def steady():
    return gasjax.Case(
        title=TITLE,
        horizon=0,
        gas=GAS,
        nodes={
            SOURCE: {"pressure": INLET},
            TOWN: {"demand": DEMAND, "pressure_min": LIMIT * 1e5},
            WORKS: {"demand": 20.0, "pressure_max": "75 bar"},
        },
        pipes={
            "_main": {"from": SOURCE, "to": TOWN, **PIPE},
            "$a$": {"from": SOURCE, "to": "inlet", **PIPE},
            "<br>": {"from": "outlet", "to": WORKS, **PIPE},
        },
        compressors={UNIT: {"from": "inlet", "to": "outlet", "pressure_jump": "10 bar"}},
        uncertain=[
            {"name": SHIFTS, "nodes": [WORKS], "demand": 5.0},
            {"name": WEATHER, "nodes": [TOWN], "demand": SWING},
        ],
    )


def transient():
    """The town's demand and its uncertainty rise to those of `steady` between 1 h and 2 h."""
    return steady().replace(
        horizon="4 h",
        window="1 h",
        nodes={TOWN: {"demand": [["1 h", DEMAND / 2], ["2 h", DEMAND]]}},
        compressors={UNIT: {"power_max": "2000 kW"}},
        uncertain=[
            {"name": SHIFTS, "nodes": [WORKS], "demand": 5.0},
            {"name": WEATHER, "nodes": [TOWN], "demand": [["1 h", 0.0], ["2 h", SWING]]},
        ],
    )


def free():
    """The works need about 5 bar of the compressor's 10."""
    control = {"compressor": UNIT, "times": ["1 h", "4 h"], "min": "0 bar", "max": "12 bar"}
    return transient().replace(
        nodes={TOWN: {"pressure_min": "50 bar"}, WORKS: {"pressure_min": "64 bar"}},
        optimize={"probability": 0.9, "controls": [control]},
    )


def lone_node():
    """No pipe, no compressor, no limit, no uncertainty and no title."""
    return gasjax.Case(horizon="1 h", gas=GAS, nodes={"alone": {"pressure": INLET}})
