"""Transient boundary data of TRR 154 for a GasLib network, in the JSON of gas-network-opti-padm."""

from pathlib import Path
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.importers.draft import Draft, Points, schedule
from gasjax.formats.importers.records import Record, number, read_json
from gasjax.schema import units
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.series import check_times

_GROUPS = {"sources": "source", "sinks": "sink", "innodes": "innode"}
_SPEED = units.Kind("speed", "m/s", ("m/s",), {"m/s": units.LENGTH.units["m"]})


def is_boundary(content: Any) -> bool:
    """Whether a JSON file's content is boundary data."""
    return isinstance(content, dict) and any(key in content for key in ("time_interval", *_GROUPS))


def add_boundary(draft: Draft, path: Path, kinds: dict[str, str]) -> None:
    """Give a GasLib network, with nodes of these `kinds`, the pressures and flows of a file."""
    content = read_json(path)
    if not is_boundary(content):
        raise InputError(
            f'{path}: is not boundary data of TRR 154, which have a "time_interval", "sources" '
            'and "sinks"; leave it out, or import it alone'
        )
    reader = _Reader(draft, draft.record(path.name, str(path), content), kinds)
    reader.sound_speed()
    for group in _GROUPS:
        reader.nodes(group)
    draft.assumptions.append("the boundary data are linear between their points")


class _Reader:
    def __init__(self, draft: Draft, file: Record, kinds: dict[str, str]) -> None:
        self.draft, self.file, self.kinds = draft, file, kinds
        if (content := file.get("data_type", "boundary")) != "boundary":
            raise file.fault(f'"data_type" is {quoted(content)}; name the file of "boundary" data')
        self.network = draft.files[0].name
        if (meant := file.get("network", self.network)) != self.network:
            draft.assumptions.append(f"the data are for {quoted(meant)}, taken as {self.network}")
        self.units = Record(f'{file.where}, "units"', file.get("units"))
        interval = self.values(file, "time_interval", units.TIME)
        if len(interval) != 2 or interval[1] < interval[0]:
            raise file.fault('"time_interval" must be a start and a later end, as in [0, 86400]')
        self.start, draft.horizon = interval[0], interval[1] - interval[0]
        if self.start:
            draft.assumptions.append(f"time 0 is the start of the interval, {self.start:g} s")

    def values(self, record: Record, key: str, kind: units.Kind) -> list[float]:
        """The number or the list of a key, in SI."""
        stated = str(self.units.get(key))
        # The units are spelled as in GasLib: kg_per_s, 1000m_cube_per_hour.
        spelling = stated.replace("_per_", "/").replace("m_cube", "Nm3")
        try:
            unit = units.find_unit(spelling[:80], kind)
        except InputError as error:
            raise self.units.fault(f"{quoted(key)}: {error}") from None
        factor, offset = float(unit.factor), float(unit.offset)
        if unit.basis is units.Basis.ENERGY:
            raise self.units.fault(f'{quoted(key)} is in {quoted(stated)}; give it in "kg_per_s"')
        if unit.basis is units.Basis.VOLUME:
            factor *= self.gas("norm_density", units.DENSITY)
        given, where = record.get(key), f"{record.where}, {quoted(key)}"
        entries = given if isinstance(given, list) else [given]
        return [number(entry, where) * factor + offset for entry in entries]

    def gas(self, key: str, kind: units.Kind) -> float:
        if key not in self.draft.gas:
            raise InputError(
                f"{self.draft.files[0]}: no source gives the gas's {key.replace('_', ' ')}; add it"
            )
        return units.parse(self.draft.gas[key], kind)[0]

    def sound_speed(self) -> None:
        """The data are made for p = c² ρ."""
        if "sound_speed" not in self.file:
            return
        self.file.positive("sound_speed")
        (speed,) = self.values(self.file, "sound_speed", _SPEED)
        energy = self.gas("gas_constant", units.GAS_CONSTANT)
        z = speed**2 / (energy * self.gas("temperature", units.TEMPERATURE))
        if not 0.5 <= z <= 2:
            raise self.file.fault(
                f"a sound speed of {speed:g} m/s gives the gas of {self.network} a "
                f"compressibility of {z:.3g}; correct it, or remove it"
            )
        self.draft.gas |= {"compressibility": "linear", "z_offset": z}
        self.draft.assumptions.append(
            f"z is {z:.4g} at all pressures, which gives the sound speed of {speed:g} m/s"
        )

    def nodes(self, group: str) -> None:
        draft, kind = self.draft, _GROUPS[group]
        entries = self.file.get(group, {})
        table = Record(f"{self.file.where}, {quoted(group)}", entries)
        names = [name for name in self.kinds if self.kinds[name] == kind]
        for name, fields in entries.items():
            if self.kinds.get(name) != kind:
                hint = suggestion(name, names) or "; are the data meant for that network?"
                raise table.fault(f"{self.network} has no {kind} {quoted(name)}{hint}")
            row = draft.record(group, f"{self.file.where}: {kind} {quoted(name)}", fields)
            pressure = self.series(name, row, "pressure", units.PRESSURE)
            flow = self.series(name, row, "massflow", units.FLOW) if kind != "innode" else []
            if pressure:
                draft.nodes[name]["pressure"] = schedule(pressure)
            if flow:
                sign = 1 if kind == "sink" else -1
                draft.withdraw(name, [(time, sign * value) for time, value in flow])
            if not (pressure or flow or kind == "innode"):
                raise row.fault('has neither "pressure" nor "massflow"; add one, or remove it')
        if kind != "innode" and (idle := [name for name in names if name not in entries]):
            draft.assumptions.append(f"no gas flows at {listed(idle, 12)}, for want of data")

    def series(self, name: str, row: Record, key: str, kind: units.Kind) -> Points:
        if row.get(key, []) == []:
            return []
        times = [time - self.start for time in self.values(row, "timepoints", units.TIME)]
        values = self.values(row, key, kind)
        if len(times) != len(values):
            raise row.fault(
                f'has {len(times)} "timepoints" and {len(values)} values of {quoted(key)}; '
                "give one for each"
            )
        try:
            check_times(tuple(times))
        except InputError as error:
            raise row.fault(str(error)) from None
        if times[0] > 1e-6 or times[-1] < self.draft.horizon - 1e-6:
            what = "the data of {} cover only part of the time; the nearest value holds beyond"
            self.draft.assume(what, name)
        return list(zip(times, values, strict=True))
