"""Random transport networks of 8 to 30 junctions: `python -m tests.reference.generated SEED`.

Each is a tree that is fed at its root, with pipes sized for their load, and a few loops. Stations
stand on branches that no loop bypasses, so every case has a solution. Every fourth seed has a
valve that closes in a loop.
"""

import json
import math
import random
import sys
from dataclasses import dataclass
from pathlib import Path

SEEDS = range(24)  # the benchmark's

_GAS_LAWS = ("ideal", "aga", "papay", "cnga")
_FRICTION_LAWS = ("nikuradse", "swamee-jain", "colebrook", "hofer")
_MODES = ("pressure_jump", "ratio", "outlet_pressure")
_STATIONS = ("compressors", "control_valves", "resistors", "short_pipes")
_SOUND_SQUARED = 1.25e5  # [m²/s²], for sizing only


def closes_a_valve(seed):
    return seed % 4 == 3


def text(seed):
    """The case file of a seed."""
    return _toml(_Builder(seed).case())


def write(seed, folder):
    path = Path(folder) / f"random_{seed:02}.toml"
    path.write_text(text(seed), "utf-8")
    return path


@dataclass(eq=False)
class _Junction:
    id: str
    parent: "_Junction | None"
    link: str  # the table of the edge from its parent
    zone: str  # the junction behind the last compressor or control valve
    height: float  # [m]
    demand: float = 0.0  # [kg/s]
    load: float = 0.0  # [kg/s], with all demands behind it
    pressure: float = 0.0  # [bar], roughly


class _Builder:
    def __init__(self, seed):
        # Of all of Python's and NumPy's draws, only this one is promised never to change.
        self.random, self.seed = random.Random(seed).random, seed
        self.hours = self.pick((6, 8, 12, 18, 24))
        self.tables = {name: {} for name in ("nodes", "pipes", *_STATIONS, "valves")}

    def between(self, low, high):
        return low + (high - low) * self.random()

    def pick(self, choices):
        return choices[int(len(choices) * self.random())]

    def series(self, value, swing, unit, points):
        """Within `value` ± `swing`. The points keep apart, so that ramps take minutes at least."""
        slot = 3600 * self.hours / points
        values = [round(value + self.between(-swing, swing), 3) for _ in range(points)]
        values = [f"{one} {unit}" if unit else one for one in values]
        times = [f"{slot * (i + self.between(0.15, 0.85)):.0f} s" for i in range(points)]
        return (
            [list(point) for point in zip(times, values, strict=True)] if values[1:] else values[0]
        )

    def case(self):
        count = self.pick(range(8, 31))
        junctions = self.tree(count - 2 * closes_a_valve(self.seed))
        self.load(junctions)
        for junction in junctions[1:]:
            self.connect(junction)
        self.loops(junctions)
        consumers = [one for one in junctions if one.demand]
        for one in dict.fromkeys(self.pick(consumers) for _ in range(self.pick((1, 2, 3, 5)))):
            limit = one.pressure - self.between(0.5, 3)
            self.tables["nodes"][one.id]["pressure_min"] = f"{limit:.1f} bar"
        return {
            "format": 1,
            "title": f"Random network {self.seed}",
            "horizon": f"{self.hours} h",
            "gas": self.gas(),
            **{name: table for name, table in self.tables.items() if table},
            "objective": {"scale": 1e-9},
            "uncertain": [self.uncertain(i, consumers) for i in range(self.pick((1, 2, 3, 4)))],
        }

    def gas(self):
        return {
            "temperature": f"{self.between(278, 293):.1f} K",
            "gas_constant": f"{self.between(450, 510):.0f} J/kg/K",
            "compressibility": self.pick(_GAS_LAWS),
            "critical_pressure": "46 bar",
            "critical_temperature": "193 K",
            "viscosity": "1.1e-5 Pa*s",
            "friction": self.pick(_FRICTION_LAWS),
        }

    def tree(self, count):
        """A trunk with a compressor, and branches behind it. A station lies between pipes."""
        junctions = [_Junction("n0", None, "", "n0", self.between(0, 300))]
        trunk = ["pipes", "compressors", "pipes", "pipes", "pipes"]
        for i in range(1, count):
            parent, link = junctions[-1], "pipes"
            if i <= len(trunk):
                parent, link = junctions[min(i - 1, 3)], trunk[i - 1]
            elif parent.link == "pipes":
                parent = self.pick([one for one in junctions[3:] if one.link == "pipes"])
                if i < count - 1 and self.random() < 0.35:
                    link = self.pick(_STATIONS)
                # Pressures stay in range if no branch is regulated more than twice.
                if link in _STATIONS[:2] and parent.zone != "n2":
                    link = self.pick(_STATIONS[2:])
            zone = f"n{i}" if link in _STATIONS[:2] else parent.zone
            height = max(parent.height + (link == "pipes") * self.between(-120, 120), 0)
            junctions.append(_Junction(f"n{i}", parent, link, zone, height))
        return junctions

    def load(self, junctions):
        nodes, parents = self.tables["nodes"], {one.parent for one in junctions}
        for one in junctions:
            nodes[one.id] = {"height": f"{one.height:.0f} m"}
            on_the_way = one.link == "pipes" and one.zone != "n0" and self.random() < 0.3
            if one not in parents or on_the_way:
                one.demand = self.between(40, 160) / len(junctions)
                points = self.pick((1, 2, 2, 3, 4, 7))
                nodes[one.id]["demand"] = self.series(one.demand, 0.3 * one.demand, "kg/s", points)
        for one in junctions[:0:-1]:
            one.load += one.demand
            one.parent.load += one.load
        junctions[0].pressure = self.between(48, 58)
        nodes["n0"]["pressure"] = self.series(junctions[0].pressure, 1, "bar", self.pick((1, 2, 3)))

    def connect(self, end):
        start, inlet = end.parent, end.parent.pressure
        # For 4 to 7 m/s, in the sizes that pipes come in.
        area = end.load * _SOUND_SQUARED / (1e5 * inlet * self.between(4, 7))
        diameter = max(50 * math.ceil(math.sqrt(4 * area / math.pi) / 0.05), 250)
        if end.link == "pipes":
            length = self.between(6, 40)
            keys = self.pipe(length, diameter)
            flux = end.load / (math.pi * (diameter / 2000) ** 2)
            loss = 0.012 * 1e6 * length / diameter * flux**2 * _SOUND_SQUARED / 1e10
            weight = 9.81 * (end.height - start.height) / _SOUND_SQUARED
            end.pressure = math.sqrt(inlet**2 - loss) * (1 - weight)
        elif end.link == "compressors":
            end.pressure = inlet + self.between(8, 14)
            keys = self.compressor(inlet, end.pressure)
        elif end.link == "control_valves":
            end.pressure = inlet * self.between(0.65, 0.85)
            keys = {"outlet_pressure": self.series(end.pressure, 0.3, "bar", self.pick((1, 2)))}
        else:
            end.pressure, keys = inlet, {}
            if end.link == "resistors":
                keys = {"drag": round(self.between(5, 40), 1), "diameter": f"{diameter} mm"}
        self.add(end.link, start.id, end.id, keys)

    def pipe(self, length, diameter):
        roughness = f"{self.pick((0.012, 0.03, 0.05, 0.1))} mm"
        return {"length": f"{length:.1f} km", "diameter": f"{diameter} mm", "roughness": roughness}

    def compressor(self, inlet, outlet):
        mode = _MODES[(self.seed + len(self.tables["compressors"])) % 3]
        value, swing, unit = {
            "pressure_jump": (outlet - inlet, 1, "bar"),
            "ratio": (outlet / inlet, 0.02, ""),
            "outlet_pressure": (outlet, 1, "bar"),
        }[mode]
        return {
            mode: self.series(value, swing, unit, self.pick((1, 2, 3))),
            "efficiency": round(self.between(0.72, 0.85), 2),
            "drive": [round(self.between(0, 900)), 2.5, self.pick((0, 3e-5))],
        }

    def loops(self, junctions):
        """Pipes across the tree, between junctions of one pressure level."""
        ends = [one for one in junctions[3:] if one.link == "pipes"]
        pairs = [
            (a.id, b.id)
            for i, a in enumerate(ends)
            for b in ends[i + 1 :]
            if a.zone == b.zone and b.parent is not a
        ]
        for i in range(min(self.pick(range(1, 2 + len(junctions) // 7)), len(pairs))):
            start, end = pairs.pop(self.pick(range(len(pairs))))
            diameter = self.pick((250, 300, 400))
            if i == 0 and closes_a_valve(self.seed):
                self.add("pipes", start, "before", self.pipe(self.between(5, 20), diameter))
                closing = f"{3600 * self.hours * self.between(0.2, 0.8):.0f} s"
                self.add("valves", "before", "after", {"open": [["0 s", True], [closing, False]]})
                for id in ("before", "after"):
                    self.tables["nodes"][id] = {"height": self.tables["nodes"][start]["height"]}
                start = "after"
            self.add("pipes", start, end, self.pipe(self.between(10, 45), diameter))

    def uncertain(self, number, consumers):
        targets = list(dict.fromkeys(self.pick(consumers) for _ in range(self.pick((1, 2, 3)))))
        size = self.between(0.05, 0.15) * min(one.demand for one in targets)
        start = 3600 * self.hours * self.between(0.05, 0.5)
        end = start + self.between(1800, 7200)
        return {
            "name": f"y{number}",
            "nodes": [one.id for one in targets],
            "demand": [[f"{start:.0f} s", "0 kg/s"], [f"{end:.0f} s", f"{size:.3f} kg/s"]],
        }

    def add(self, table, start, end, keys):
        self.tables[table][f"{start}_{end}"] = {"from": start, "to": end, **keys}


def _toml(case):
    lines = []
    for name, part in case.items():
        if isinstance(part, dict | list):
            heading, tables = (
                (f"[{name}]", [part]) if isinstance(part, dict) else (f"[[{name}]]", part)
            )
            for table in tables:
                lines += ["", heading, *_pairs(table)]
        else:
            lines += _pairs({name: part})
    return "\n".join([*lines, ""])


def _pairs(table):
    for key, value in table.items():
        inline = (
            f"{{ {', '.join(_pairs(value))} }}" if isinstance(value, dict) else json.dumps(value)
        )
        yield f"{key} = {inline}"


if __name__ == "__main__":
    print(text(int(sys.argv[1])), end="")
