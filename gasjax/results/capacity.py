"""The result of `capacity`."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from gasjax import formats
from gasjax.deferred import pd
from gasjax.errors import InputError
from gasjax.network.case import Case, settings_of, with_set_points
from gasjax.network.limits import CUT, KINDS
from gasjax.network.offers import with_flow_added
from gasjax.results.geojson import Properties
from gasjax.results.result import Result
from gasjax.schema.faults import listed, quoted
from gasjax.schema.series import Series

_COLUMNS = {
    "flow_kg_s": "flow",
    "error_kg_s": "error",
    "limit_id": "limit_id",
    "limit_kind": "limit_kind",
    "time_s": "critical_time",
    "probability": "probability",
    "probability_error": "probability_error",
    "failure_id": "failure_id",
    "failure_kind": "failure_kind",
}
_MOST_GAINS = 10  # of each kind, in the JSON


class Capacity(Result, verb="capacity"):
    """The flow that can be added at each node, what bounds it, and what would raise it."""

    @property
    def converged(self) -> bool:
        return bool(self.dataset["converged"].all())

    @property
    def table(self) -> pd.DataFrame:
        """One row per node. The capacity lies between `flow_kg_s` and that plus `error_kg_s`.

        The limit that `limit_id` and `limit_kind` name binds at `time_s`, with the failure that
        `failure_id` and `failure_kind` name, if any. All limits hold with the `probability`.
        """
        columns = {name: self.dataset[own].values for name, own in _COLUMNS.items()}
        return pd.DataFrame(columns, self.dataset.indexes["node"])

    def gains(self, node: str | None = None) -> pd.DataFrame:
        """What would help, the best of each `kind` first: `gain_kg_s` for each `unit` of it.

        A `loop` is on the pipe `id`, and `power` at that compressor. Any other kind is a limit
        that is eased. `node` may be left out if there is one offer.
        """
        data = self.dataset.sel(node=self._node(node))
        table = pd.DataFrame({key: data[f"measure_{key}"].values for key in ("id", "kind", "unit")})
        table = table.assign(gain_kg_s=data["gain"].values).query("gain_kg_s != 0")
        order = np.lexsort([-table["gain_kg_s"], table["kind"], table["kind"] != "loop"])
        return table.iloc[order].reset_index(drop=True)

    def schedule(self, node: str | None = None) -> dict[str, Series]:
        """The set points that are free, as they carry the flow at that node, in SI."""
        data, settings = self.dataset.sel(node=self._node(node)), settings_of(self.case)
        found = {}
        for id in dict.fromkeys(data["knot_id"].values.tolist() if "knot_id" in data else ()):
            own, setting = data["knot_id"].values == id, settings[id]
            values = data["set_point"].values[own] * setting.unit[1]
            found[id] = Series(data["knot_time"].values[own], values, steps=setting.series.steps)
        return found

    def case_with(self, node: str | None = None, flow: float | None = None) -> Case:
        """The case with that schedule and with the capacity added, or another `flow` [kg/s]."""
        node = self._node(node)
        flow = float(self.dataset["flow"].sel(node=node)) if flow is None else flow
        nodes = self.options["nodes"] if self.options["together"] else [node]
        case = with_set_points(self.case, self.schedule(node))
        return with_flow_added(case, nodes, self.options["entry"], flow)

    def save_case(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write `case_with()` as a case file. There has to be one offer."""
        formats.rewrite(self.case_with(), path, force=force, command="capacity")

    def to_dict(self) -> dict[str, Any]:
        table = self.table.replace(np.inf, np.nan).astype(object)
        rows = table.where(table.notna() & (table != ""), None).to_dict("index")
        for id, row in rows.items():
            row["gains"] = self.gains(id).groupby("kind").head(_MOST_GAINS).to_dict("records")
        return {
            "capacity": rows,
            **{key: self.options[key] for key in ("probability", "entry", "together", "n_1")},
            "converged": self.converged,
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> pd.DataFrame:
        return self.table

    def _node(self, node: str | None) -> str:
        nodes = self.options["nodes"]
        if node is None and (len(nodes) == 1 or self.options["together"]):
            return nodes[0]
        if node is None or node not in nodes:
            asked = "name a node" if node is None else f"there is no offer at {quoted(node)}"
            raise InputError(f"{asked}; this result has those at {listed(nodes)}")
        return node

    def _on_map(self) -> Properties:
        """Each measure has its largest gain at any of the nodes."""
        found = {("node", id): row for id, row in self.table.to_dict("index").items()}
        keys = (self.dataset[f"measure_{key}"].values.tolist() for key in ("id", "kind"))
        for id, kind, gain in zip(*keys, self.dataset["gain"].values.max(axis=0), strict=True):
            table = KINDS[kind].quantity.table if kind in KINDS else None
            place = "node" if table == "nodes" or kind in (CUT, "supply_max") else "edge"
            found.setdefault((place, id), {})[f"{kind}_gain_kg_s"] = float(gain)
        return found

    def _headline(self) -> str:
        flows = self.table["flow_kg_s"]
        span = " to ".join(dict.fromkeys(f"{one:.4g}" for one in (flows.min(), flows.max())))
        where = quoted(flows.index[0]) if len(flows) == 1 else f"{len(flows)} nodes"
        return f"{span} kg/s at {where}" + ("" if self.converged else ", NOT CONVERGED")
