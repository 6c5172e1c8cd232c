"""The results of `estimate` and `leaks`."""

from __future__ import annotations

import math
import os
from typing import Any, TypeVar

import numpy as np

from gasjax.deferred import pd
from gasjax.errors import InputError
from gasjax.network.case import Case, clock_of
from gasjax.network.checks.leaks import beyond
from gasjax.network.initial import Start
from gasjax.network.shifting import resumed
from gasjax.results.result import Result
from gasjax.schema.faults import about
from gasjax.schema.values import seconds_on

WRONG = 1.5  # times their noise: meters that need more are not explained by the model
_USUAL_WAIT = 3600.0  # [s]


class Estimate(Result, verb="estimate"):
    """What the meters say of a network. As a case's `initial`, it brings its uncertainty along.

    Its `case` runs from where it began to the last reading, and times count from there.
    """

    _stated: Case | None = None  # as it was given, unless this was read from a file

    @property
    def converged(self) -> bool:
        return bool(self.dataset["converged"])

    @property
    def nodes(self) -> pd.DataFrame:
        """Each node's pressure at the end, and its standard deviation [bar]."""
        last = self.dataset[["pressure", "pressure_std"]].isel(time=-1)
        return _frame(
            last, "node", pressure_final_bar="pressure", pressure_final_std_bar="pressure_std"
        )

    @property
    def pipes(self) -> pd.DataFrame:
        """Each pipe's `friction_ratio`, and its standard deviation."""
        return _frame(self.dataset, "pipe", "friction_ratio", "friction_ratio_std")

    @property
    def inputs(self) -> pd.DataFrame:
        """The `value` of each of the case's random inputs, and its `std`."""
        return _frame(self.dataset, "input", value="at", std="at_std")

    @property
    def demands(self) -> pd.DataFrame:
        """Over time, the demand of each node that has one [kg/s]."""
        own = self.dataset["datum_quantity"].values == "demand"
        values = self.dataset["datum_value"].to_pandas().loc[:, own]
        return values.set_axis(pd.Index(self.dataset["datum_id"].values[own], name="node"), axis=1)

    @property
    def meters(self) -> pd.DataFrame:
        """In each meter's `unit`: the `rms` of its misfit, that before the fit, and its `offset` at
        the end, which is an `offset_share` of the true value if it grows with that. `widening` is a
        factor that its `std` needed, and `drift` its slow misfit."""
        names = (
            "unit",
            "readings",
            "std",
            "rms",
            "rms_before",
            "offset",
            "offset_std",
            "offset_share",
            "widening",
            "drift",
            "grid_error",
        )
        return _frame(self.dataset, "meter", **{name: f"meter_{name}" for name in names})

    @property
    def faults(self) -> pd.DataFrame:
        """One row for each time that a meter was "frozen", or had a "spike", an "offset" or a
        "gap". `size` is in its unit, and `rivals` says what else would explain that as well."""
        names = {
            "meter": "meter",
            "kind": "kind",
            "from_s": "from",
            "to_s": "to",
            "size": "size",
            "rivals": "rivals",
        }
        return _frame(self.dataset, None, **{key: f"fault_{name}" for key, name in names.items()})

    @property
    def readings(self) -> pd.DataFrame:
        """Each beside the model's value `before` the fit and `after` it, in its meter's unit."""
        names = {name: f"reading_{name}" for name in ("meter", "value", "before", "after", "used")}
        table = _frame(self.dataset, None, time_s="reading_time", **names)
        return table.assign(meter=self.dataset["meter"].values[table["meter"]])

    @property
    def unexplained(self) -> list[str]:
        """The meters whose readings no parameters explain, the worst first."""
        meters = self.meters
        excess = np.hypot(meters["widening"], meters["drift"] / meters["std"]).sort_values(
            ascending=False
        )
        return excess.index[excess > WRONG].tolist()

    @property
    def losses(self) -> pd.DataFrame:
        """The leaks that it takes to explain the readings, each with its 95 % intervals.

        One that the estimate before has found is not `is_new`, and keeps its start and its alarm.
        """
        names = {"position": "m", "flow": "kg_s", "start": "s"}
        own = {f"{name}_{unit}": f"loss_{name}" for name, unit in names.items()}
        table = _frame(
            self.dataset,
            None,
            pipe="loss_pipe",
            **own,
            alarm_s="loss_alarm",
            is_new="loss_is_new",
            rivals="loss_rivals",
        )
        for name, unit in names.items():
            table[f"{name}_interval_{unit}"] = pd.Series(
                self.dataset[f"loss_{name}_interval"].values.tolist(), dtype=object
            )
        return table

    @property
    def confounded(self) -> list[list[tuple[str, str]]]:
        """What the meters cannot tell apart: groups of unknowns, each as a quantity and an id."""
        table = _frame(
            self.dataset, None, **{k: f"confounded_{k}" for k in ("group", "quantity", "id")}
        )
        return [
            list(zip(own["quantity"], own["id"], strict=True)) for _, own in table.groupby("group")
        ]

    @property
    def further_meter(self) -> dict[str, Any]:
        """The one that would help most, and the shares of the variances that it would take away."""
        found = {
            name: self.dataset[f"further_{name}"].item()
            for name in ("quantity", "id", "pressure_gain", "friction_gain")
        }
        return {"node" if found["quantity"] == "pressure" else "edge": found.pop("id"), **found}

    def tuned(self) -> Case:
        """The case as it was given, with the frictions and the meters' offsets that were found."""
        case, ratios, meters = self._stated or self.case, self.pipes["friction_ratio"], self.meters

        def ratio(id: str) -> float:
            """A hole or a loop cuts a pipe into parts."""
            parts = [one for one in ratios.index if one == id or one.startswith(beyond(id, ""))]
            return round(
                float(
                    np.average(ratios[parts], weights=[self.case.pipes[k].length for k in parts])
                ),
                4,
            )

        known = meters[meters["offset_std"] > 0]
        offsets = {
            tag: {"offset": _difference(one.offset, one.offset_std, one.unit)}
            if np.isnan(one.offset_share)
            else {"offset": f"{100 * one.offset_share:.2f} %"}
            for tag, one in known.iterrows()
        }
        return case.replace(
            pipes={id: {"friction_ratio": ratio(id)} for id in case.pipes}, meters=offsets
        )

    def save_case(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the `tuned` case. One from a file keeps its comments and its layout."""
        from gasjax.formats.case.editor import rewrite

        rewrite(self.tuned(), path, force=force, command="estimate")

    def onward(self, case: Case | None = None, horizon: float | str | None = None) -> Case:
        """A case from the end of this estimate on, with that as its `initial`.

        Args:
            case: One whose series go on beyond that; by default the one that was estimated.
            horizon: How long it is, or until when; by default to the end of that case.
        """
        case = case or self._stated or self.case
        begin, state = _end_of(self.case, case), Start().read(self, in_file=False)
        if horizon is None:
            return resumed(case, begin, state, time_left(case, self.case))
        later = resumed(case, begin, state, max(case.horizon - begin, 0.0))
        with about("horizon"):
            return later.replace(horizon=seconds_on(clock_of(later), horizon))

    def save_onward(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the `onward` case. One from a file keeps its comments, units and layout."""
        from gasjax.formats.case.editor import rewrite

        rewrite(self.onward(), path, force=force, command="onward")

    def to_dict(self) -> dict[str, Any]:
        data, meters = self.dataset, self.meters.astype(object).to_dict("index")
        for own in meters.values():
            own["faults"] = []
        for fault in self.faults.to_dict("records"):
            meters[fault.pop("meter")]["faults"].append(fault | {"rivals": fault["rivals"] or None})
        last = data[["datum_value", "datum_std", "datum_stated"]].isel(time=-1)
        columns = data["datum_id"], data["datum_quantity"], data["datum_unit"], *last.values()
        keys = "id", "quantity", "unit", "final", "final_std", "stated"
        return {
            "converged": self.converged,
            "end_s": self.case.horizon,
            "nodes": self.nodes.to_dict("index"),
            "linepack_kg": {
                "final": float(data["linepack"][-1]),
                "final_std": float(data["linepack_std"][-1]),
            },
            "pipes": self.pipes.to_dict("index"),
            "data": [
                dict(zip(keys, row, strict=True))
                for row in zip(*(one.values.tolist() for one in columns), strict=True)
            ],
            "inputs": self.inputs.to_dict("index"),
            "meters": meters,
            "other_tags": int(data["other_tags"]),
            "unexplained": self.unexplained,
            "confounded": [
                [{"quantity": name, "id": id} for name, id in own] for own in self.confounded
            ],
            "further_meter": self.further_meter,
            "leaks": [
                one | {"rivals": one["rivals"] or None} for one in self.losses.to_dict("records")
            ],
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> pd.DataFrame:
        """One row per time: pressures and their errors, flows, demands and the linepack."""
        names = {"pressure": "bar", "pressure_std": "bar", "flow": "kg_s"}
        parts = [
            self.dataset[name].to_pandas().add_prefix(f"{name}_{unit}:")
            for name, unit in names.items()
        ]
        linepack = (
            self.dataset[name].to_series().rename(f"{name}_kg")
            for name in ("linepack", "linepack_std")
        )
        return pd.concat(
            [*parts, self.demands.add_prefix("demand_kg_s:"), *linepack], axis=1
        ).rename_axis("time_s")

    def _headline(self) -> str:
        bad, worst = self.faults["meter"].nunique(), self.nodes["pressure_final_std_bar"].max()
        text = (
            f"pressures ± {worst:.2g} bar at most, {bad} of {len(self.meters)} meters with faults"
        )
        return (
            text
            + ", MODEL WRONG" * bool(self.unexplained)
            + ", NOT CONVERGED" * (not self.converged)
        )


class Leaks(Estimate, verb="leaks"):
    """An estimate that has been searched for leaks."""

    @property
    def leaks(self) -> pd.DataFrame:
        """One row for each: its `pipe`, `position_m`, `flow_kg_s`, `start_s` and `alarm_s`."""
        return self.losses

    @property
    def smallest(self) -> pd.DataFrame:
        """By pipe, the leak that would be found within so many seconds of its start [kg/s]."""
        return self.dataset["smallest"].to_pandas().T

    @property
    def usual_wait(self) -> float:
        """The one of those times that the JSON and the summaries take [s]."""
        return float(max(one for one in self.smallest if one <= _USUAL_WAIT))

    def to_dict(self) -> dict[str, Any]:
        whole = super().to_dict()
        first = {
            "leaks": whole.pop("leaks"),
            "smallest_kg_s": self.smallest[self.usual_wait].to_dict(),
        }
        return (
            first
            | {"smallest_within_s": self.usual_wait, "false_alarms": self.options["false_alarms"]}
            | whole
        )

    def _headline(self) -> str:
        found = [f"{one.flow_kg_s:.3g} kg/s from {one.pipe!r}" for one in self.leaks.itertuples()]
        return (", ".join(found) or "no leak") + ", NOT CONVERGED" * (not self.converged)


Kind = TypeVar("Kind", bound=Estimate)


def with_stated(result: Kind, case: Case) -> Kind:
    result._stated = case
    return result


def time_left(case: Case, estimated: Case) -> float:
    """Of a case, after the stretch that was `estimated` [s]."""
    if (left := case.horizon - _end_of(estimated, case)) <= 0:
        raise InputError('onward: the case ends with the readings; lengthen its "horizon".')
    return left


def _end_of(estimated: Case, case: Case) -> float:
    """On the clock of the `case` [s]."""
    if not (case.start and estimated.start):
        raise InputError('onward: the case needs a "start", to tell where the estimate ends.')
    return (clock_of(estimated).at(estimated.horizon) - clock_of(case).at(0.0)).total_seconds()


def _frame(data: Any, index: str | None, *names: str, **renamed: str) -> pd.DataFrame:
    columns = {
        key: data[name].values for key, name in ({name: name for name in names} | renamed).items()
    }
    return pd.DataFrame(columns, index and pd.Index(data[index].values, name=index))


def _difference(value: float, error: float, unit: str) -> str:
    """With the digits that its error calls for."""
    digits = max(1 - math.floor(math.log10(error)), 0)
    return (
        f"{round(value, digits) + 0:.{digits}f}".rstrip("0").rstrip(".") + f" {unit}".rstrip()
        if digits
        else f"{value:.0f} {unit}"
    )
