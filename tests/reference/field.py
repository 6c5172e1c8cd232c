"""The networks of `generated` as in the field: `python -m tests.reference.field SEED`.

They get capped stations, some side by side, regulators and check valves in loops, trips, floors,
limited sources and stores. Not every one has a solution.
"""

import math
import sys

from . import generated


def text(seed):
    """The case file of a seed."""
    return generated._toml(_Builder(seed).case())


class _Builder(generated._Builder):
    def chance(self, probability):
        return self.random() < probability

    def case(self):
        self.tables["check_valves"] = {}
        return super().case()

    def gas(self):
        return super().gas() | {"net_calorific_value": "50 MJ/kg"}

    def loops(self, junctions):
        before = set(self.tables["pipes"])
        super().loops(junctions)
        by_id = {one.id: one for one in junctions}
        for id in [id for id in self.tables["pipes"] if id not in before]:
            if self.chance(0.4):
                self.guard(self.tables["pipes"][id], "check_valves", {})
        for table, limit in (
            ("compressors", self.compressor_caps),
            ("control_valves", self.valve_caps),
        ):
            for id, keys in list(self.tables[table].items()):
                limit(id, keys, by_id[keys["from"]], by_id[keys["to"]])
        self.cross_regulators([one for one in junctions[3:] if one.link == "pipes"])
        self.node_laws(junctions)

    def guard(self, pipe, table, keys):
        """Put a station at the end of a pipe."""
        end, gate = pipe["to"], f"gate{len(self.tables['nodes'])}"
        self.tables["nodes"][gate] = {"height": self.tables["nodes"][end]["height"]}
        pipe["to"] = gate
        self.add(table, gate, end, keys)

    def compressor_caps(self, id, keys, inlet, outlet):
        units = self.pick((1, 1, 2))
        ratio, flow = outlet.pressure / inlet.pressure, outlet.load / units
        power = flow * 1.25e5 * math.log(ratio) / 0.78 / 1e6
        for unit in range(units):
            caps = {
                "power": f"{power * self.between(0.7, 1.3):.4f} MW",
                "ratio": round(ratio * self.between(0.97, 1.05), 3),
                "flow": f"{flow * self.between(0.95, 1.3):.2f} kg/s",
                "inlet_pressure": f"{inlet.pressure - self.between(0, 2):.2f} bar",
                "outlet_pressure": f"{outlet.pressure + self.between(-1, 2):.2f} bar",
            }
            chosen = {
                cap: value
                for cap, value in caps.items()
                if self.chance(0.7 if cap == "power" else 0.3)
            }
            own = keys | {"non_return": True, "caps": chosen or {"power": caps["power"]}}
            if self.chance(0.5):
                own["fuel_efficiency"] = 0.3
            if self.chance(0.3):
                stop = 3600 * self.hours * self.between(0.1, 0.7)
                own["running"] = [["0 s", True], [f"{stop:.0f} s", False]]
                own["running"] += [
                    [f"{stop + self.between(1800, 7200):.0f} s", True]
                ] * self.chance(0.5)
            self.tables["compressors"][id + "_twin" * unit] = own

    def valve_caps(self, id, keys, inlet, outlet):
        caps = {
            "flow": f"{outlet.load * self.between(1.0, 1.3):.2f} kg/s",
            "inlet_pressure": f"{inlet.pressure - self.between(4, 15):.1f} bar",
        }
        if chosen := {cap: value for cap, value in caps.items() if self.chance(0.4)}:
            keys["caps"] = chosen

    def cross_regulators(self, ends):
        """Second feeds, from a zone of a higher pressure or from the same."""
        pairs = [(a, b) for a in ends for b in ends if a.pressure > b.pressure + 0.5]
        for number in range(min(self.pick((0, 1, 1, 2)), len(pairs))):
            start, end = self.pick(pairs)
            pipe = {"from": start.id, "to": end.id, **self.pipe(self.between(5, 25), 250)}
            self.tables["pipes"][f"cross{number}"] = pipe
            keys = {"outlet_pressure": f"{end.pressure + self.between(-2, 0.3):.2f} bar"}
            if self.chance(0.5):
                keys["caps"] = {"flow": f"{self.between(1, 6):.2f} kg/s"}
            self.guard(pipe, "control_valves", keys)

    def node_laws(self, junctions):
        nodes, share = self.tables["nodes"], self.pick((0.3, 1.0, 1.0))
        for one in junctions[1:]:
            if one.demand and self.chance(share):
                nodes[one.id]["curtail_below"] = f"{one.pressure - self.between(1, 10):.1f} bar"
            if one.link == "pipes" and self.chance(0.05):
                nodes[one.id]["volume"] = f"{self.between(2e3, 5e4):.0f} m3"
        if self.chance(0.3):
            nodes["n0"]["supply_max"] = f"{junctions[0].load * self.between(1.0, 1.2):.1f} kg/s"
        if self.chance(0.3):
            nodes["n0"]["non_return"] = True


if __name__ == "__main__":
    print(text(int(sys.argv[1])), end="")
