"""The result of `optimize`."""

from __future__ import annotations

import json
import math
import os
from typing import Any

import numpy as np

from gasjax import formats
from gasjax.deferred import pd
from gasjax.errors import SimulationError
from gasjax.network.case import controlled, settings_of
from gasjax.network.limits import CUT, limits_of
from gasjax.network.maps import configuration_of
from gasjax.results.study import Study
from gasjax.results.unserved import UncertainResult, unserved_keys
from gasjax.results.variables import in_force


class Optimum(UncertainResult, verb="optimize"):
    """A schedule, with what it costs and how safe it is. `case` has the new set points."""

    @property
    def mean(self) -> float:
        """The expected objective, as `quantify` gives it for `case`."""
        return float(self.dataset["mean"])

    @property
    def error_estimate(self) -> float:
        """Of that mean; NaN if it has no `study`."""
        return float(self.dataset.get("error_estimate", np.nan))

    @property
    def probability(self) -> float:
        """That the limits hold, from fresh runs of the simulator. If it was asked for per limit,
        that of the least safe one."""
        return float(self.dataset["probability"])

    @property
    def probability_interval(self) -> tuple[float, float]:
        """Of sampling and the grid together; (0, 1) if an interrupt came before that."""
        low, high = self.dataset["probability_interval"].values.tolist()
        return low, high

    @property
    def required(self) -> float:
        return float(self.dataset["required"])

    @property
    def feasible(self) -> bool:
        """Whether the simulator has confirmed the required probability."""
        return bool(self.dataset["feasible"])

    @property
    def converged(self) -> bool:
        """Whether it is feasible, the steps have come to rest, and all tolerances are met."""
        return bool(self.dataset["optimal"])

    @property
    def mean_before(self) -> float:
        """With the original schedule; NaN if that has no solution."""
        return float(self.dataset["mean_before"])

    @property
    def probability_before(self) -> float:
        return float(self.dataset["probability_before"])

    @property
    def study(self) -> Study | None:
        """What `quantify` gives for `case`. None after an interrupt, or if it has no answer."""
        if "study" not in self.dataset.attrs:
            return None
        attributes = self.dataset.attrs | json.loads(self.dataset.attrs["study"])
        return Study(self.case, self.dataset.assign_attrs(attributes))

    @property
    def limits(self) -> pd.DataFrame:
        """One row per limit, the likeliest to break first, as the verification found them.
        A demand that must not be cut is one, of the kind `curtail_below`."""
        names = {f"limit_{name}": name for name in ("id", "kind", "value")}
        names |= {f"verified_{name}": name for name in ("probability", "low", "high", "time_s")}
        table = pd.DataFrame({name: self.dataset[key].values for key, name in names.items()})
        table["value"] = in_force(limits_of(self.case), table["time_s"])
        if "cut_id" in self.dataset:
            cuts = {name: self.dataset[f"cut_{name}"].values for name in table if name != "kind"}
            table = pd.concat([table, pd.DataFrame(cuts | {"kind": CUT})])
        return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)

    @property
    def controls(self) -> dict[str, list[list[float]]]:
        """The whole series of each compressor, and of each valve and node that is free:
        [time in s, set point in bar, in kg/s or as a ratio]."""
        return {
            id: [
                [t, v / one.unit[1]]
                for t, v in zip(one.series.times, one.series.values, strict=True)
            ]
            for id, one in settings_of(self.case).items()
        }

    @property
    def running(self) -> dict[str, list[list[Any]]]:
        """For each compressor that may be switched: [time in s, whether it is on from then]."""
        switched = (id for id, control in controlled(self.case).items() if control.switch)
        series = {id: self.case.compressors[id].running for id in switched}
        return {
            id: list(map(list, zip(own.times, own.values, strict=True))) if own else [[0.0, True]]
            for id, own in series.items()
        }

    @property
    def linepack(self) -> tuple[float, float]:
        """Its mean at the start and at the horizon [kg]."""
        return float(self.dataset["linepack_initial"]), float(self.dataset["linepack_final"])

    @property
    def negative_energy(self) -> float:
        """The mean work of the power that is negative, since gas flows backwards [kWh]."""
        return float(self.dataset["negative_energy"])

    @property
    def schedule(self) -> pd.DataFrame:
        """The free set points before and after, at the times of both series. The column
        `compressor` also names valves and nodes. If any is switched, `ran` and `runs` follow, and
        the set points of a unit that is off are NaN."""
        names = ["compressor", "time_s", "before", "after", "unit"]
        names += ["ran", "runs"] * bool(self.running)
        table = pd.DataFrame({name: self.dataset[f"schedule_{name}"].values for name in names})
        table = table.astype(dict.fromkeys(names[5:], bool))
        steps = {id: one.series.steps for id, one in settings_of(self.case).items()}
        for value, on in zip(names[2:4], names[5:], strict=False):
            # A line also needs the point at which the unit stops.
            was_on = table.groupby("compressor")[on].shift(fill_value=False)
            table[value] = table[value].where(table[on] | was_on & ~table["compressor"].map(steps))
        return table

    @property
    def configurations(self) -> dict[str, str]:
        """The one that was chosen for each station that had a choice."""
        ids = (id for id, one in controlled(self.case).items() if one.configurations)
        return {id: configuration_of(self.case.compressors[id].map) for id in ids}

    def save_case(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write `case` as a case file that runs from any folder and keeps the user's comments.

        Without `force`, it replaces only an earlier optimum's case that nobody has edited, and not
        the one that was optimised.
        """
        formats.rewrite(self.case, path, force=force)

    def to_dict(self) -> dict[str, Any]:
        def known(value: Any) -> Any:
            return None if isinstance(value, float) and math.isnan(value) else value

        names = ("mean", "probability", "required", "mean_before", "probability_before")
        limits = self.limits.to_dict("records")
        return {
            **{name: known(getattr(self, name)) for name in names},
            **self._conditional_keys(),
            "probability_interval": list(self.probability_interval),
            "per_limit": bool(self.options["per_limit"]),
            "feasible": self.feasible,
            "converged": self.converged,
            "controls": self.controls,
            "running": self.running,
            **({"configurations": self.configurations} if self.configurations else {}),
            "linepack_kg": dict(zip(("initial", "final"), map(known, self.linepack), strict=True)),
            "negative_energy_kwh": known(self.negative_energy),
            "limits": [{key: known(value) for key, value in row.items()} for row in limits],
            "runs": int(self.dataset["runs"]),
            "gradients": int(self.dataset["gradients"]),
            **unserved_keys(self.dataset),
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> pd.DataFrame:
        return self.schedule.set_index("compressor")

    def _headline(self) -> str:
        low, high = np.round(self.probability_interval, 3)
        event = "least safe limit holds" if self.options["per_limit"] else "limits hold"
        text = (
            f"{self.mean_name} {self._objective_text(self.conditional_mean, self.error_estimate)}, "
        )
        text += f"P({event}) {self.probability:.3f} [{low}, {high}]"
        if not (self.feasible or self.dataset["interrupted"]):
            return f"{text}, INFEASIBLE"
        return text if self.converged else f"{text}, NOT CONVERGED"


class InfeasibleError(SimulationError):
    """No schedule reaches the required probability. `best` holds the safest one found."""

    def __init__(self, message: str, best: Optimum) -> None:
        super().__init__(message)
        self.best = best

    def __reduce__(self) -> tuple:
        return type(self), (str(self), self.best)
