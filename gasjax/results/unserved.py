"""Unserved and released gas under uncertainty, as a study, a sweep and an optimum all hold it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from gasjax.deferred import pd, xr
from gasjax.network.case import Case, gases_of
from gasjax.network.holes import released_gases
from gasjax.results.result import Result
from gasjax.results.variables import WithInterval, day_in, estimate_variables, labels, quantity

CONDITIONAL = "mean where there is a solution"
_COLUMNS = {
    "mean_kg": ("mean", None),
    "mean_low_kg": ("mean_interval", 0),
    "mean_high_kg": ("mean_interval", 1),
    "probability": ("probability", None),
    "low": ("probability_interval", 0),
    "high": ("probability_interval", 1),
}


class UncertainResult(Result):
    """A result over many outcomes."""

    @property
    def confidence(self) -> float:
        """Of its two-sided intervals."""
        return float(self.dataset.attrs["confidence"])

    @property
    def mean_day(self) -> xr.Dataset | None:
        """The histories of the run at the means of the inputs, named as in a simulation.

        None for a sweep, after an interrupt, or if that run has no solution.
        """
        return day_in(self.dataset)

    @property
    def conditional_mean(self) -> float:
        """The objective's mean over the outcomes that have a solution: `mean`, if that is known."""
        return float(self.dataset.get("conditional_mean", self.dataset["mean"]))

    @property
    def conditional_std(self) -> float:
        """Its standard deviation over those."""
        return float(self.dataset.get("conditional_std", self.dataset.get("std", np.nan)))

    @property
    def mean_name(self) -> str:
        """What to call `conditional_mean`."""
        return CONDITIONAL if "conditional_mean" in self.dataset else "mean"

    def _conditional_keys(self) -> dict[str, float]:
        names = ("conditional_mean", "conditional_std")
        return {name: float(self.dataset[name]) for name in names if name in self.dataset}

    @property
    def unserved(self) -> pd.DataFrame:
        """For each node that can be curtailed: the mean that is cut [kg] and the probability that
        any is, each with its interval."""
        return _by_node(self.dataset)

    @property
    def total_unserved(self) -> pd.Series:
        """The same for all nodes together."""
        return _in_total(self.dataset)

    @property
    def released(self) -> pd.DataFrame:
        """For each leak, the mean that it loses to the air [kg], with its interval."""
        return self._means("released_mean", self.case.leaks)

    @property
    def released_by_gas(self) -> pd.DataFrame:
        """The same for each gas, over all leaks."""
        gases = gases_of(self.case)
        return self._means("gas_released_mean" if len(gases) > 1 else "total_released_mean", gases)

    def _means(self, name: str, ids: Iterable[str]) -> pd.DataFrame:
        data, columns = self.dataset, list(_COLUMNS)[:3]
        if name not in data:
            return pd.DataFrame(columns=columns, dtype=float)
        rows = np.column_stack([data[name], np.atleast_2d(data[f"{name}_interval"])])
        return pd.DataFrame(rows, list(ids), columns)

    def _released_keys(self) -> dict[str, Any]:
        if "released_mean" not in self.dataset:
            return {}

        def entry(*row: float) -> dict[str, Any]:
            mean, *interval = (None if np.isnan(one) else float(one) for one in row)
            return {"mean": mean, "mean_interval": interval}

        total = (self.dataset[f"total_released_mean{end}"].values for end in ("", "_interval"))
        parts = {
            key: {id: entry(*row) for id, row in table.iterrows()}
            for key, table in (("leaks", self.released), ("gases", self.released_by_gas))
        }
        return {"released_kg": entry(*np.hstack(list(total))) | parts}


def released_variables(case: Case, means: WithInterval, by_gas: WithInterval) -> dict[str, Any]:
    """From estimates by leak and last in total, and from those of any `released_gases`."""
    (values, intervals), told = means, ("mean released gas", "kg")
    split = {}
    if gases := released_gases(case):
        split = estimate_variables("gas_released_mean", "gas", by_gas, *told)
        split["gas"] = labels(gases)
    return split | {
        "leak": labels(case.leaks),
        "bound": labels(["low", "high"]),
        **estimate_variables("released_mean", "leak", (values[:-1], intervals[:-1]), *told),
        **estimate_variables("total_released_mean", "", (values[-1], intervals[-1]), *told),
    }


def unserved_variables(
    ids: list[str], means: WithInterval, chances: WithInterval, runs: int | None
) -> dict[str, Any]:
    """From estimates by node, and last in total."""
    variables: dict[str, Any] = {"curtailed": labels(ids), "bound": labels(["low", "high"])}
    found = {
        "mean": (means, "kg", "mean unserved gas"),
        "probability": (chances, "1", "that any is cut"),
    }
    for name, ((values, intervals), unit, meaning) in found.items():
        own, total = (values[:-1], intervals[:-1]), (values[-1], intervals[-1])
        variables |= estimate_variables(f"unserved_{name}", "curtailed", own, meaning, unit)
        variables |= estimate_variables(f"total_unserved_{name}", "", total, meaning, unit)
    if runs:
        variables["unserved_samples"] = quantity("", runs, "1", "runs from which it was counted")
    return variables


def _by_node(data: xr.Dataset) -> pd.DataFrame:
    """One row per node that can be curtailed, the largest mean first."""
    ids: list[str] = data["curtailed"].values.tolist() if "curtailed" in data else []
    table = pd.DataFrame(_columns(data, "unserved"), pd.Index(ids, name="node"))
    return table.sort_values("mean_kg", ascending=False, kind="stable")


def _in_total(data: xr.Dataset) -> pd.Series:
    """The same columns for all nodes together."""
    return pd.Series({name: own.sum() for name, own in _columns(data, "total_unserved").items()})


def unserved_keys(data: xr.Dataset) -> dict[str, Any]:
    """What `--json` adds for a case that can curtail."""

    def entry(row: Any) -> dict[str, Any]:
        mean, low, high, *chances = (None if np.isnan(one) else float(one) for one in row)
        return {
            "mean": mean,
            "mean_interval": [low, high],
            "probability": chances[0],
            "probability_interval": chances[1:],
        }

    if "curtailed" not in data:
        return {}
    nodes = {id: entry(row) for id, row in _by_node(data).iterrows()}
    return {"unserved_kg": entry(_in_total(data)) | {"nodes": nodes}}


def _columns(data: xr.Dataset, prefix: str) -> dict[str, Any]:
    if "curtailed" not in data:
        return dict.fromkeys(_COLUMNS, np.zeros(0))
    found = {name: data[f"{prefix}_{key}"].values for name, (key, _) in _COLUMNS.items()}
    return {
        name: found[name] if end is None else found[name][..., end]
        for name, (_, end) in _COLUMNS.items()
    }
