"""The result of `sweep`: statistics with their intervals, and one row per sample.

The dataset, by dimension. Intervals have the further dimension `bound` (low, high).

| dimensions | variables |
|---|---|
| none | mean, std, joint_violation, each with an `_interval` |
| none | failed, converged, error_estimate, pressure_error |
| limit | violation, violation_interval, critical_time; limit_id, limit_kind, limit_value |
| time, limit | violation_by_time |
| time, node | pressure_mean, pressure_std, pressure_low, pressure_high |
| sample | objective, status, failure_node, failure_time, violated |
| sample, input or control | at, set_point |
| sample, node, compressor or limit | pressure_min, pressure_max, power_max, broken |
| sample, curtailed | unserved; `results.unserved` has its statistics |
| sample, leak or gas | released, gas_released; likewise |
| heading, row | label: the names and remarks in the user's table of samples |
| check | checked_sample, checked_error, checked_pressure_error |
| grid_time, window, pipe | cells, model; window_start, window_end |

What is unknown, such as the objective of a sample without a solution, is NaN. In a large sweep the
variables along `sample` stay on disk until they are indexed.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from gasjax.deferred import pd
from gasjax.errors import InputError
from gasjax.grids.grid import Grid
from gasjax.network.limits import KINDS, kinds_of, limits_of
from gasjax.results.study import Extreme, density_of
from gasjax.results.unserved import CONDITIONAL, UncertainResult, unserved_keys
from gasjax.results.variables import grid_of, in_force, violations
from gasjax.schema.arguments import one_of

Interval = tuple[float, float]

_CAUSES = "", "collapsed", "diverged", "drifts", "overfed", "choked"  # by `status`


class Sweep(UncertainResult, verb="sweep"):
    """Many runs of a case on one grid. Intervals are two-sided, at 99 % confidence.

    Methods that take `of` and `id` describe one quantity: the objective, a node's
    `"pressure_min"` or `"pressure_max"` over time [bar], or a compressor's `"power_max"` [kW].
    """

    @property
    def samples(self) -> int:
        """How many samples were run."""
        return self.dataset.sizes["sample"]

    @property
    def failed(self) -> int:
        """How many of them have no solution."""
        return int(self.dataset["failed"])

    @property
    def mean(self) -> float:
        """Of the objective, over the samples that have a solution. NaN if none has."""
        return float(self.dataset["mean"])

    @property
    def mean_name(self) -> str:
        return CONDITIONAL if self.failed else "mean"

    @property
    def mean_interval(self) -> Interval:
        """The sampling error alone; that of the grid is `error_estimate`."""
        return self._interval("mean")

    @property
    def std(self) -> float:
        return float(self.dataset["std"])

    @property
    def std_interval(self) -> Interval:
        return self._interval("std")

    @property
    def joint_violation(self) -> float:
        """The share of samples that break any limit at any time, or have no solution."""
        return float(self.dataset["joint_violation"])

    @property
    def joint_violation_interval(self) -> Interval:
        return self._interval("joint_violation")

    @property
    def violation(self) -> dict[str, dict[str, float]]:
        """For each node with limits, the probabilities of going `below` and `above` them."""
        return violations(limits_of(self.case), self.dataset["violation"].values)["violation"]

    @property
    def error_estimate(self) -> float:
        """The grid's largest error in the objective over the extreme samples. NaN if unchecked."""
        return float(self.dataset["error_estimate"])

    @property
    def converged(self) -> bool:
        """Whether all that was free to adapt meets the tolerances on the extreme samples."""
        return bool(self.dataset["converged"])

    @property
    def grid(self) -> Grid:
        return grid_of(self.dataset, "grid_time")

    @property
    def limits(self) -> pd.DataFrame:
        """One row per limit, the likeliest to break first, with the time when it is likeliest."""
        data = self.dataset
        low, high = data["violation_interval"].values.T
        table = pd.DataFrame(
            {name: data[f"limit_{name}"].values for name in ("id", "kind", "value")}
            | {"probability": data["violation"].values, "low": low, "high": high}
            | {"time_s": data["critical_time"].values}
        )
        table["value"] = in_force(limits_of(self.case), table["time_s"])
        return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)

    @property
    def failures(self) -> pd.DataFrame:
        """One row per sample without a solution: the cause, the node and the time."""
        data = self.dataset
        rows = np.flatnonzero(data["status"].values)
        columns = {
            "cause": np.array(_CAUSES)[data["status"].values[rows]],
            "node": data["node"].values[data["failure_node"].values[rows]],
            "time_s": data["failure_time"].values[rows],
        }
        return pd.DataFrame(columns, pd.Index(rows, name="sample"))

    def values(self, of: Extreme = "objective", id: str | None = None) -> Float[np.ndarray, " n"]:
        """The quantity in each sample; NaN where there is no solution."""
        one_of("of", of, ("objective", *kinds_of(self.case)))
        variable = self.dataset[of]
        if of == "objective":
            return variable.values
        dimension = variable.dims[1]
        ids = self.dataset[dimension].values.tolist()
        if id not in ids:
            raise InputError(f"this sweep has no {dimension} {id!r}. It has {', '.join(ids[:12])}.")
        return variable[:, ids.index(id)].values

    def density(
        self, of: Extreme = "objective", id: str | None = None, *, at: ArrayLike | None = None
    ) -> pd.Series:
        """The Gaussian kernel estimate of its density, over the samples that have a solution."""
        values = self.values(of, id)
        return density_of(values[np.isfinite(values)], of, id, at)

    def to_dict(self) -> dict[str, Any]:
        return _strict(
            {
                "samples": self.samples,
                "failed": self.failed,
                "mean": self.mean,
                "mean_interval": self.mean_interval,
                "std": self.std,
                "std_interval": self.std_interval,
                **violations(limits_of(self.case), self.dataset["violation"].values),
                "joint_violation": self.joint_violation,
                "joint_violation_interval": self.joint_violation_interval,
                "limits": self.limits.to_dict("records"),
                "error_estimate": self.error_estimate,
                "pressure_error_estimate_bar": float(self.dataset["pressure_error"]),
                "converged": self.converged,
                **unserved_keys(self.dataset),
                **self._released_keys(),
                "warnings": self.warnings,
            }
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per sample: its labels, inputs and set points, its fate, and its extremes."""
        data = self.dataset
        given = [data[name].to_pandas() for name in ("at", "set_point")]
        own = pd.DataFrame({name: data[name].values for name in ("objective", "violated")})
        extremes = [
            data[name].to_pandas().add_prefix(f"{name}_{data[name].units.replace('/', '_')}:")
            for name in KINDS
            if name in data
        ]
        masses = (name for name in ("unserved", "released", "gas_released") if name in data)
        extremes += [data[name].to_pandas().add_prefix(f"{name}_kg:") for name in masses]
        if "label" in data:
            texts = pd.DataFrame(data["label"].values.T, columns=data["heading"].values)
            given.insert(0, texts.rename(columns={"sample": "sample label"}))
        parts = [*given, own, self.failures.add_prefix("failure_"), *extremes]
        return pd.concat(parts, axis=1).rename_axis("sample")

    def _headline(self) -> str:
        low, high = self.mean_interval
        return (
            f"{self.mean_name} {self._objective_text(self.mean, (high - low) / 2)}, "
            f"P(any limit broken) {self.joint_violation:.3f}, {self.samples:,} samples"
            + (f", {self.failed:,} without a solution" if self.failed else "")
            + ("" if self.converged else ", NOT CONVERGED")
        )

    def _interval(self, name: str) -> Interval:
        low, high = self.dataset[f"{name}_interval"].values.tolist()
        return low, high


def _strict(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
