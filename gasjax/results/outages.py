"""The result of `outages`."""

from __future__ import annotations

from typing import Any

from gasjax.deferred import pd
from gasjax.results.result import Result

_COLUMNS = (
    "id",
    "kind",
    "first_violation_s",
    "violation_id",
    "violation_kind",
    "unserved_kg",
    "collapse_s",
    "collapse_node",
)


class Outages(Result, verb="outages"):
    """What happens if each compressor, valve and source fails alone."""

    @property
    def converged(self) -> bool:
        return bool(self.dataset["converged"])

    @property
    def at_time(self) -> float:
        """When the failures begin [s]."""
        return float(self.dataset["at_time"])

    @property
    def table(self) -> pd.DataFrame:
        """One row per failure, the worst first. Times count from the case's time 0.

        `first_violation_s` is when a limit first breaks, which `violation_id` and `violation_kind`
        name, or when the solution ends. That is `collapse_s`, at `collapse_node`. What does not
        happen is NaN or empty, and so is an `unserved_kg` that could not be found.
        """
        return pd.DataFrame({name: self.dataset[name].values for name in _COLUMNS})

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

    def _headline(self) -> str:
        table = self.table
        harmful = table["first_violation_s"].notna() | (table["unserved_kg"] > 0)
        return f"{harmful.sum()} of {len(table)} failures break a limit or cut demand" + (
            "" if self.converged else ", NOT CONVERGED"
        )
