"""The random networks with hydrogen in them: `python -m tests.reference.blended SEED`.

The source feeds a pulse of a blend, and an electrolyser feeds pure hydrogen on the way. Some
customers take energy or volume. Odd seeds have heat, and every other pair of seeds real gases.
"""

import sys

from .generated import _Builder, _toml

_IDEAL = {
    "natural": {"gas_constant": "480 J/kg/K", "calorific_value": "52 MJ/kg"},
    "hydrogen": {"gas_constant": "4124.5 J/kg/K", "calorific_value": "141.8 MJ/kg"},
}
_REAL = {
    "natural": {"composition": {"methane": 0.93, "ethane": 0.05, "nitrogen": 0.02}},
    "hydrogen": {"composition": {"hydrogen": 1}},
}
_PER_KG = {"kg/s": 1, "MW": 52, "Nm3/s": 1.3}


def text(seed):
    builder = _Builder(seed)
    builder.hours = min(builder.hours, 12)
    case, between, pick = builder.case(), builder.between, builder.pick
    nodes, is_real = case["nodes"], seed % 4 >= 2
    gas = {key: case["gas"][key] for key in ("temperature", "viscosity", "friction")}
    gas["isentropic_exponent"] = 1.296  # the parcels know one for both gases
    case |= {"gas": gas | ({} if is_real else {"compressibility": "ideal"}), "uncertain": []}
    case["gases"] = _REAL if is_real else _IDEAL

    def pulse(low, high):
        start, ramp, length = between(0.3, 1.5), between(0.15, 0.7), between(0.5, 3)
        hours = start, start + ramp, start + ramp + length, start + 2 * ramp + length
        values = low, high, high, low
        return [[f"{3600 * t:.0f} s", x] for t, x in zip(hours, values, strict=True)]

    customers = {id: node for id, node in nodes.items() if "demand" in node}
    for node in customers.values():
        node["demand"] = _in(pick(list(_PER_KG)), node["demand"])
        node["hydrogen_max"] = 0.15
    nodes["n0"]["gas"] = {"hydrogen": pulse(pick((0, 0.02)), round(between(0.08, 0.25), 3))}
    supply = pulse("0.01 kg/s", f"{between(0.05, 0.4):.3f} kg/s")
    nodes["plant"] = {"supply": supply, "gas": "hydrogen", "height": nodes["n3"]["height"]}
    case["short_pipes"] = case.get("short_pipes", {}) | {"feed": {"from": "plant", "to": "n3"}}
    if seed % 2:
        soil = f"{between(276, 288):.1f} K"
        case["heat"] = {"transfer": f"{between(1, 4):.1f} W/m2/K", "soil_temperature": soil}
        nodes["n0"]["temperature"] = builder.series(between(285, 305), 4, "K", pick((1, 2, 3)))
        for unit in case["compressors"].values():
            unit |= pick(({}, {"cooler": "298 K"}))
    return _toml(case)


def _in(unit, demand):
    """A series in kg/s, as about the same flow in another unit."""
    if isinstance(demand, str):
        return f"{float(demand.split()[0]) * _PER_KG[unit]:.3f} {unit}"
    return [[time, _in(unit, value)] for time, value in demand]


if __name__ == "__main__":
    print(text(int(sys.argv[1])), end="")
