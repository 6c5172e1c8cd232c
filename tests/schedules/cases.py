"""Cases for `optimize`, in few size classes."""

import random

import gasjax
from tests.network.cases import GAS, link
from tests.studies.station import LOWEST, station

BAR, HOUR = 1e5, 3600.0
TIMES = [0.0, 6 * HOUR, 12 * HOUR, 18 * HOUR, 24 * HOUR]
HEAT = 50e6  # [J/kg]


def free(kind, id, low, high, times=(0.0,), **keys):
    return {kind: id, "times": list(times), "min": low, "max": high, **keys}


def curtailed(*arguments, town=None, **keys):
    """The `station`, whose town is cut where it had its limit."""
    town = {"pressure_min": None, "curtail_below": LOWEST} | (town or {})
    return station(*arguments, town=town, gas={"calorific_value": HEAT}, **keys)


def two_units(seed):
    """Four periods. The units of even seeds are in series, and the others side by side."""
    draw = random.Random(seed).random

    def between(low, high):
        return low + (high - low) * draw()

    def pipe(start, end, length):
        return link(start, end, length=length, diameter=0.7, roughness=5e-5)

    def unit(start, end, **keys):
        drive = (between(100, 900), between(0.9, 1.2), between(0, 2e-4))
        return link(start, end, outlet_pressure=62 * BAR, non_return=True, drive=drive, **keys)

    pipes = {"feed": pipe("well", "a", 2e4), "last": pipe("d", "town", between(6e4, 9e4))}
    if seed % 2:
        pipes["middle"] = pipe("b", "d", between(3e4, 6e4))
        units = {id: unit("a", "b", caps={"power": between(1.3e6, 2e6)}) for id in ("one", "two")}
    else:
        pipes["middle"] = pipe("b", "c", between(4e4, 8e4))
        units = {"one": unit("a", "b"), "two": unit("c", "d")}
    demand = [[time + 3 * HOUR, between(30, 85)] for time in TIMES[:-1]]
    free = {"times": TIMES, "min": 45 * BAR, "max": 70 * BAR, "switch": True}
    free |= {"min_run": 12 * HOUR} if seed % 3 == 2 else {}
    return gasjax.Case(
        horizon=TIMES[-1],
        gas=GAS,
        nodes={
            "well": {"pressure": 52 * BAR},
            "town": {"demand": demand, "pressure_min": 45 * BAR},
        },
        pipes=pipes,
        compressors=units,
        objective={"price": {"steps": [[time, between(30, 150)] for time in TIMES[:-1]]}},
        optimize={
            "end_linepack": "start" if seed % 4 < 2 else "free",
            "controls": [{"compressor": id} | free for id in units],
        },
    )
