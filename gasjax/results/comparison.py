"""The result of `compare`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gasjax.deferred import pd
from gasjax.network.limits import KINDS
from gasjax.results.geojson import Added, Properties, with_unit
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
    def failures(self) -> dict[str, str]:
        """The variants whose mean day has no solution, with the cause. They have no figures."""
        causes = zip(self.variants, self.dataset["failure"].values.tolist(), strict=True)
        return {name: cause for name, cause in causes if cause}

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
        variants |= {name: {"failure": cause} for name, cause in self.failures.items()}
        return {"variants": variants, "converged": self.converged, "warnings": list(self.warnings)}

    def to_frame(self) -> pd.DataFrame:
        return self.table.set_index("quantity")

    def _on_map(self) -> Properties:
        found: Properties = {}
        for row in self.table.query("id != ''").itertuples():
            at_node = not row.kind or KINDS[row.kind].quantity.table == "nodes"
            name = " ".join(filter(None, [row.variant, row.kind, row.quantity]))
            name = with_unit(name, row.unit)
            found.setdefault(("node" if at_node else "edge", row.id), {})[name] = row.value
        return found

    def _added_to_map(self) -> Iterator[Added]:
        if "added_id" not in (data := self.dataset):
            return
        points = data["added_x"].values + 1j * data["added_y"].values
        paths = np.split(points, np.cumsum(data["added_points"].values))
        names = "id", "kind", "variant", "length", "diameter"
        rows = zip(*(data[f"added_{name}"].values.tolist() for name in names), paths, strict=False)
        for id, kind, variant, length, diameter, path in rows:
            sizes = {"length_m": length, "diameter_m": diameter} if length > 0 else {}
            yield Added(id, kind, path, {"variant": variant, **sizes})

    def _headline(self) -> str:
        failed = f", NO SOLUTION for {listed(self.failures)}" * bool(self.failures)
        return listed(self.variants) + failed + ("" if self.converged else ", NOT CONVERGED")
