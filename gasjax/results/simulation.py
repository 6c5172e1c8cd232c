"""The result of `simulate`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gasjax.deferred import pd
from gasjax.errors import InputError
from gasjax.grids.grid import Grid
from gasjax.network.case import curtailable, gases_of, set_points
from gasjax.network.display import Display
from gasjax.network.holes import by_gas
from gasjax.network.limits import OBSERVABLES, crossing_times
from gasjax.results.events import events_of
from gasjax.results.result import Result
from gasjax.results.variables import grid_of
from gasjax.schema.faults import quoted, suggestion
from gasjax.schema.series import at_first
from gasjax.schema.units import BAR

_UNITS = {"calorific_value": "mj_m3", "wobbe": "mj_m3", "temperature": "k"}  # in keys
_ERRORS = {
    "share_error": "share_error_estimate",
    "temperature_error": "temperature_error_estimate_k",
}

_HELD = 1e-6  # a floor or a station holds a pressure within this share of its value


class Simulation(Result, verb="simulate"):
    """The histories of one run, with its grid and error indicators."""

    @property
    def objective(self) -> float:
        return float(self.dataset["objective"])

    @property
    def error_estimate(self) -> float:
        """Of the objective, safeguarded. It includes the error of any fixed choice."""
        return float(self.dataset["error_estimate"])

    @property
    def converged(self) -> bool:
        """Whether all that was free to adapt has met the tolerances."""
        return bool(self.dataset["converged"])

    @property
    def grid(self) -> Grid:
        return grid_of(self.dataset, "time")

    @property
    def nodes(self) -> pd.DataFrame:
        """Each node's minimum, maximum and final pressure [bar]."""
        pressure = self.dataset["pressure"].to_pandas()
        columns = {"min": pressure.min(), "max": pressure.max(), "final": pressure.iloc[-1]}
        return pd.DataFrame({f"pressure_{name}_bar": column for name, column in columns.items()})

    @property
    def velocity(self) -> pd.DataFrame:
        """Over time, the speed of the gas at the faster end of each pipe [m/s]."""
        return self._history("velocity")

    @property
    def zones(self) -> pd.DataFrame:
        """Over time, the linepack of each zone [kg]."""
        return self._history("zone_mass")

    def _history(self, name: str) -> pd.DataFrame:
        data = self.dataset
        return data[name].to_pandas() if name in data else pd.DataFrame(index=data.indexes["time"])

    @property
    def unserved(self) -> pd.Series:
        """The gas that each node asked for and did not get [kg]."""
        return self._total("unserved", "node")

    @property
    def fuel(self) -> pd.Series:
        """The gas that each compressor burnt [kg]."""
        return self._total("fuel", "compressor")

    @property
    def released(self) -> pd.DataFrame:
        """What each leak lost to the air [kg], with a column for each gas."""
        data, case, gases = self.dataset, self.case, list(gases_of(self.case))
        if not case.leaks:
            return pd.DataFrame(columns=gases, dtype=float)
        shares = data["share"].values if "share" in data else np.ones((len(case.nodes), 1))
        shares = np.broadcast_to(shares, (*data["pressure"].shape, len(gases)))
        lost = by_gas(case, (data["duration"] * data["released"]).values, shares)
        return pd.DataFrame(lost.sum(axis=0), list(case.leaks), gases)

    def time_to(self, node: str, pressure: float | str) -> float:
        """When a node first reaches a pressure, given in Pa or with its unit [s]; NaN if never."""
        if node not in self.case.nodes:
            raise InputError(
                f"this result has no node {quoted(node)}{suggestion(node, self.case.nodes)}"
            )
        # As a limit there, a gauge pressure counts from the air at that node.
        stated = self.case.replace(nodes={node: {"pressure_max": None, "pressure_min": pressure}})
        history = BAR * self.dataset["pressure"].sel(node=[node]).values
        over = history - at_first(stated.nodes[node].pressure_min or 0.0)
        over = over * (-1.0 if over[0] > 0 else 1.0) + _HELD * history
        times = self.dataset["time"].values
        found = crossing_times(times, over, int((over > 0).argmax()))[0]
        return float(found) if np.isfinite(found) else np.nan

    @property
    def events(self) -> pd.DataFrame:
        """One row per span in which a station or a node was not free, the earliest first.

        `regime` names the cap that held it, or is "off", "closed", "overrun", "recycling",
        "supply_max" or "curtailed". `from_s` and `to_s` are times of the grid. A rule is "active"
        from when its action begins to when its undoing does.
        """
        return events_of(self.case, self.dataset)

    def _total(self, name: str, dimension: str) -> pd.Series:
        data = self.dataset
        masses = data["duration"].values @ data[name].values if name in data else 0.0
        return pd.Series(masses, data.indexes[dimension], float, f"{name}_kg")

    @property
    def gradient(self) -> dict[str, dict[str, Any]] | None:
        """Of the objective: per unit of each random input, and per bar, kg/s or unit of ratio at
        each point of each compressor's series. None unless it was asked for."""
        if "input_gradient" not in self.dataset:
            return None
        data = self.dataset
        owner, slopes = data["control_compressor"].values, data["control_gradient"].values
        return {
            "uncertain": data["input_gradient"].to_series().to_dict(),
            "controls": {id: slopes[owner == id].tolist() for id in set_points(self.case)},
        }

    def to_dict(self) -> dict[str, Any]:
        flow, nodes = self.dataset["flow"].to_pandas(), self.nodes.to_dict("index")
        flows = {"final": flow.iloc[-1], "min": flow.min(), "max": flow.max()}
        edges = pd.DataFrame({f"flow_{name}_kg_s": own for name, own in flows.items()})
        for id, mass in self.unserved[curtailable(self.case)].items():
            nodes[id]["unserved_kg"] = mass
        for key, values in self._of_gas().items():
            for id, value in zip(nodes, values, strict=True):
                nodes[id][key] = value
        first, last = self.dataset["linepack"].values[[0, -1]].tolist()
        by_edge = edges.to_dict("index")
        for id, most in self.velocity.max().items():
            by_edge[id]["velocity_max_m_s"] = most
        zones = {
            name: {"linepack_kg": {"initial": own.iloc[0], "final": own.iloc[-1]} | _ends(own)}
            for name, own in self.zones.items()
        }
        return {
            "objective": self.objective,
            "error_estimate": self.error_estimate,
            "pressure_error_estimate_bar": float(self.dataset["pressure_error"].max()),
            **{
                key: float(self.dataset[name].max())
                for name, key in _ERRORS.items()
                if name in self.dataset
            },
            "converged": self.converged,
            "nodes": nodes,
            "edges": by_edge,
            "linepack_kg": {"initial": first, "final": last},
            **({"zones": zones} if zones else {}),
            "unserved_kg": float(self.unserved.sum()),
            **self._of_leaks(),
            "fuel_kg": float(self.fuel.sum()),
            "events": self.events.to_dict("records"),
            **({"gradient": self.gradient} if self.gradient else {}),
            "warnings": list(self.warnings),
        }

    def _of_leaks(self) -> dict[str, Any]:
        if not self.case.leaks:
            return {}
        released, peaks = self.released, self.dataset["released"].max("time").to_series()
        leaks = {
            id: {
                "released_kg": float(own.sum()),
                "by_gas_kg": own.to_dict(),
                "flow_max_kg_s": peaks[id],
            }
            for id, own in released.iterrows()
        }
        if "released_max_error" in self.dataset:
            for id, error in self.dataset["released_max_error"].to_series().items():
                leaks[id]["flow_max_error_kg_s"] = error
        return {"released_kg": float(released.to_numpy().sum()), "leaks": leaks}

    def _of_gas(self) -> dict[str, list[Any]]:
        """The keys of `to_dict` that each node has if the case says what its gas is."""
        data, gases = self.dataset, self.dataset.coords.get("gas")
        found: dict[str, list[Any]] = {}
        if gases is not None:
            for name, own in (("max", data["share"].max("time")), ("final", data["share"][-1])):
                found[f"share_{name}"] = [
                    dict(zip(gases.values.tolist(), row, strict=True))
                    for row in own.values.tolist()
                ]
        for name, unit in _UNITS.items():
            if name in data:
                values = data[name].values
                ends = {"min": values.min(axis=0), "max": values.max(axis=0), "final": values[-1]}
                found |= {f"{name}_{end}_{unit}": own.tolist() for end, own in ends.items()}
        return found

    def to_frame(self) -> pd.DataFrame:
        """One row per time: the pressures, flows and powers, any fuel or cuts, the linepack."""
        data, names = self.dataset, {"pressure": "bar", "flow": "kg_s"}
        names |= {name: one.unit for name, one in OBSERVABLES.items() if name in data}
        names = {name: unit.replace("/", "_") for name, unit in names.items() if name != "hydrogen"}
        names |= {"fuel": "kg_s"} if "fuel" in data else {}
        parts = [
            data[name].to_pandas().add_prefix(f"{name}_{unit}:") for name, unit in names.items()
        ]
        for gas in list(self.case.gases):
            parts.append(data["share"].sel(gas=gas).to_pandas().add_prefix(f"share_{gas}:"))
        if ids := curtailable(self.case):
            parts.append(data["unserved"].to_pandas()[ids].add_prefix("unserved_kg_s:"))
        linepack = data["linepack"].to_series().rename("linepack_kg")
        return pd.concat([*parts, linepack], axis=1).rename_axis("time_s")

    def _headline(self) -> str:
        pressures = Display(self.case).pressure.span(
            self.dataset["pressure"].values, self.case.nodes
        )
        return (
            f"objective {self._objective_text(self.objective, self.error_estimate)}, "
            f"pressures {pressures}" + ("" if self.converged else ", NOT CONVERGED")
        )


def _ends(history: pd.Series) -> dict[str, float]:
    return {"min": history.min(), "max": history.max()}
