"""The result of `outages`."""

from __future__ import annotations

from typing import Any

from gasjax.deferred import pd, xr
from gasjax.results.geojson import Properties
from gasjax.results.result import Result
from gasjax.results.variables import day_in

_COLUMNS = (
    "id",
    "kind",
    "first_violation_s",
    "violation_id",
    "violation_kind",
    "unserved_kg",
    "collapse_s",
    "collapse_node",
    "time_to_act_s",
    "least_margin",
    "margin_unit",
    "margin_id",
    "margin_kind",
    "margin_s",
    "trip_node",
    "trip_s",
)
_OF_DRAWS = "risk", "earliest_violation_s", "latest_violation_s", "least_margin_std"


class Outages(Result, verb="outages"):
    """What happens if each compressor, station, valve, source and pipe fails alone."""

    @property
    def converged(self) -> bool:
        return bool(self.dataset["converged"])

    @property
    def at_time(self) -> float:
        """When the failures begin [s]."""
        return float(self.dataset["at_time"])

    @property
    def draws(self) -> int:
        """How many starts and frictions were drawn from an estimate, for each failure."""
        return int(self.dataset.get("draws", 0))

    @property
    def table(self) -> pd.DataFrame:
        """One row per failure, the worst first. Times count from the case's time 0.

        `first_violation_s` is when a limit first breaks, which `violation_id` and `violation_kind`
        name, or when the solution ends. That is `collapse_s`, at `collapse_node`.
        `time_to_act_s` is how long that takes from the failure on. `least_margin` is to the limit
        that `margin_id` and `margin_kind` name, at `margin_s`. The supply at `trip_node` stops at
        `trip_s`. What does not happen is NaN or empty, and so is what could not be found.

        A case that starts from an estimate has more, from that estimate's `draws`: the `risk` of a
        violation or a cut, `earliest_violation_s`, `latest_violation_s` and `least_margin_std`.
        """
        left = (self.dataset["first_violation_s"] - self.at_time).clip(min=0)
        data = self.dataset.assign(time_to_act_s=left)
        names = _COLUMNS + _OF_DRAWS * bool(self.draws)
        return pd.DataFrame({name: data[name].values for name in names})

    @property
    def days(self) -> xr.Dataset | None:
        """Histories along `failure`: first without any, and then for the first rows of `table`.

        After a collapse, they are those with the demand cut.
        """
        return day_in(self.dataset)

    def to_dict(self) -> dict[str, Any]:
        table = self.table.astype(object)
        table = table.where(table.notna() & (table != ""), None)
        before = float(self.dataset["intact_first_violation_s"])
        return {
            "at_time_s": self.at_time,
            "duration_s": self.options.get("duration"),
            "outages": table.to_dict("records"),
            "intact": {
                "first_violation_s": None if pd.isna(before) else before,
                "unserved_kg": float(self.dataset["intact_unserved_kg"]),
            },
            "converged": self.converged,
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> pd.DataFrame:
        return self.table.set_index("id")

    def _on_map(self) -> Properties:
        """What the loss of each element does."""
        return {
            ("node" if row.pop("kind") == "source" else "edge", row.pop("id")): row
            for row in self.table.to_dict("records")
        }

    def _headline(self) -> str:
        table = self.table
        harmful = table["first_violation_s"].notna() | (table["unserved_kg"] > 0)
        return f"{harmful.sum()} of {len(table)} failures break a limit or cut demand" + (
            "" if self.converged else ", NOT CONVERGED"
        )
