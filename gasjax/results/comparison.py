"""The result of `compare`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gasjax.deferred import pd
from gasjax.network.limits import KINDS
from gasjax.results.geojson import Properties
from gasjax.results.result import Result
from gasjax.schema.faults import listed

_KEYS = "quantity", "id", "kind", "unit"
_FIGURES = "value", "error", "difference", "difference_error"


class Comparison(Result, verb="compare"):
    """Variants side by side. Its `case` is that of the first, from which the others differ."""

    @property
    def converged(self) -> bool:
        return bool(self.dataset["converged"].all())

    @property
    def variants(self) -> list[str]:
        return self.dataset["variant"].values.tolist()

    @property
    def table(self) -> pd.DataFrame:
        """One row for each figure of each `variant`: its `value` and its `difference`, with errors.

        A `quantity` is the `cost`; the `risk` that any limit breaks, or the one that `id` and
        `kind` name; the `margin` of such a limit on the mean day; or the `capacity` at a node.
        """
        table = self.dataset[[*_KEYS, *_FIGURES]].to_dataframe(["row", "variant"]).reset_index()
        return table[[*_KEYS, "variant", *_FIGURES]].dropna(subset="value").reset_index(drop=True)

    def to_dict(self) -> dict[str, Any]:
        variants: dict[str, dict[str, Any]] = {name: {} for name in self.variants}
        for row in self.table.replace(np.inf, np.nan).to_dict("records"):
            own = variants[row["variant"]]
            figure = {name: None if pd.isna(row[name]) else row[name] for name in _FIGURES}
            if row["kind"]:
                limit = own.setdefault("limits", {}).setdefault(row["id"], {})
                limit.setdefault(row["kind"], {})[row["quantity"]] = figure
            elif row["id"]:
                own.setdefault("capacity_kg_s", {})[row["id"]] = figure
            else:
                own[row["quantity"]] = figure
        return {"variants": variants, "converged": self.converged, "warnings": list(self.warnings)}

    def to_frame(self) -> pd.DataFrame:
        return self.table.set_index("quantity")

    def _on_map(self) -> Properties:
        found: Properties = {}
        for row in self.table.query("id != ''").itertuples():
            at_node = not row.kind or KINDS[row.kind].quantity.table == "nodes"
            name = " ".join(filter(None, [row.variant, row.kind, row.quantity]))
            found.setdefault(("node" if at_node else "edge", row.id), {})[name] = row.value
        return found

    def _headline(self) -> str:
        return listed(self.variants) + ("" if self.converged else ", NOT CONVERGED")
