"""The result of `quantify`: statistics, and the surrogate that they came from."""

from __future__ import annotations

import functools
import json
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from gasjax import stochastic
from gasjax.deferred import pd, xr
from gasjax.errors import InputError
from gasjax.network.case import copula_of
from gasjax.network.display import chance
from gasjax.network.limits import BELOW, KINDS, kinds_of, limits_of, observables_of
from gasjax.results.unserved import UncertainResult, unserved_keys
from gasjax.results.variables import in_force, labels, violations
from gasjax.schema.arguments import one_of
from gasjax.stochastic.extremes import Terms, maxima, minima
from gasjax.stochastic.regression import Regression
from gasjax.stochastic.sampling import CONFIDENT, Samples

Output = str  # "objective", or one of `OBSERVABLES`
Extreme = str  # "objective", or one of `KINDS`

_EXPLAINED = 20  # limits whose Sobol indices `to_dict` gives
_FITTED, _PER_INPUT = 2048, 8  # points through which an extreme gets polynomials of its own
_ALIKE = 0.005, 0.1  # indices are shown in per cent; a larger difference is worth telling
_HIGHEST = 6  # their degree


def density_of(
    values: Float[np.ndarray, " n"], of: Extreme, id: str | None, at: ArrayLike | None
) -> pd.Series:
    if not values.size or np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(f"{id or of}: this does not vary, so it has no density.")
    places, density = stochastic.density(values, at)
    return pd.Series(density, pd.Index(places, name=of), name="density")


class Study(UncertainResult, verb="uq"):
    """The mean, the risks and their causes, for a case with random inputs.

    Methods that take `of` and `id` describe one random quantity: the objective, a node's
    `"pressure_min"` or `"pressure_max"` over time [bar], or a compressor's `"power_max"` [kW].
    """

    @property
    def mean(self) -> float:
        """NaN if outcomes without a solution could change it: see `conditional_mean`."""
        return float(self.dataset["mean"])

    @property
    def std(self) -> float:
        return float(self.dataset["std"])

    @property
    def error_estimate(self) -> float:
        """Of the mean: the solver's error and that of the sparse grid or the sampling together."""
        return float(self.dataset["error_estimate"])

    @property
    def converged(self) -> bool:
        return bool(self.dataset["converged"])

    @property
    def method(self) -> str:
        """The one that ran: `"collocation"` or `"sampling"`."""
        return self.dataset.attrs["method"]

    @property
    def method_reason(self) -> str:
        """Why that one."""
        return self.dataset.attrs["method_reason"]

    @property
    def no_solution(self) -> float:
        """The probability that there is no physical solution, which counts as a violation."""
        return float(self.dataset.get("no_solution", 0.0))

    def design_point(self, of: Extreme, id: str) -> dict[str, float] | None:
        """The likeliest inputs that break a limit, for `simulate(case, at=...)`.

        With `risk_rtol`, a study has them for each limit that breaks rarely. Else it is None.
        """
        one_of("of", of, KINDS)
        limits = [(one.kind, one.id) for one in limits_of(self.case)]
        if (of, id) not in limits:
            raise InputError(f"this study's case has no {of} at {id!r}.")
        if "design_point" not in self.dataset:
            return None
        point = self.dataset["design_point"][limits.index((of, id))].to_series()
        return None if point.isna().any() else point.to_dict()

    @property
    def points(self) -> int:
        """How many samples were solved, over all levels."""
        return self.dataset.sizes["point"]

    @property
    def joint_violation(self) -> float:
        """The probability that any limit is broken at any time."""
        return float(self.dataset["joint_violation"])

    @property
    def violation(self) -> dict[str, dict[str, float]]:
        """For each node with limits, the probabilities of going `below` and `above` them."""
        return violations(limits_of(self.case), self.dataset["violation"].values)["violation"]

    @property
    def limits(self) -> pd.DataFrame:
        """One row per limit, the likeliest to break first, with the time when it is likeliest."""
        columns = {
            "limit_id": "id",
            "limit_kind": "kind",
            "limit_value": "value",
            "violation": "probability",
            "violation_error": "error",
            "critical_time": "time_s",
        }
        table = pd.DataFrame({name: self.dataset[key].values for key, name in columns.items()})
        table["value"] = in_force(limits_of(self.case), table["time_s"])
        return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)

    @property
    def levels(self) -> pd.DataFrame:
        """Tolerance, points and work (cells times steps) of each level, the coarsest first."""
        names = ("tol", "stochastic_tol", "points", "work")
        return pd.DataFrame({name: self.dataset[f"level_{name}"].values for name in names})

    def surrogate(self, of: Output = "objective") -> stochastic.Surrogate:
        """A polynomial in the random inputs: `study.surrogate("pressure")(y)` is [node, time], in
        bar, over the dataset's coordinates. The power is [compressor, time], in kW."""
        one_of("of", of, ("objective", *(one.name for one in observables_of(self.case))))
        data = self.dataset
        terms = np.ascontiguousarray(data[f"{of}_terms"])
        arrays = {"degrees": data["degrees"].values, "coefficients": terms}
        return stochastic.Surrogate.from_arrays(arrays, json.loads(data.attrs["surrogate"]))

    def values(self, of: Extreme = "objective", id: str | None = None) -> Float[np.ndarray, " n"]:
        """The quantity at the equally likely points from which the probabilities were counted."""
        if of == "objective":
            return self.surrogate()(counted_points(self))
        return self._extreme(of, id, self._sample_terms)

    def density(
        self, of: Extreme = "objective", id: str | None = None, *, at: ArrayLike | None = None
    ) -> pd.Series:
        """The Gaussian kernel estimate of its density, with the paper's bandwidth."""
        return density_of(self.values(of, id), of, id, at)

    def density_error(
        self, of: Extreme = "objective", id: str | None = None, *, at: ArrayLike | None = None
    ) -> pd.Series:
        """How far the error of the surrogate can move that density."""
        density, values, error = (
            self.density(of, id, at=at),
            self.values(of, id),
            self._error(of, id),
        )
        moved = (stochastic.density(values, density.index + shift)[1] for shift in (-error, error))
        return np.maximum(*(abs(density - one) for one in moved)).rename("error")

    def sobol(self, of: Extreme = "objective", id: str | None = None) -> pd.DataFrame:
        """Its `first`-order and `total` Sobol indices, one row per uncertain entry of the case.

        Correlated entries share what they have in common: each stands for the independent input
        that is nearest to it.
        """
        indices = self._polynomial(of, id)[0].sobol(list(self._groups.values()))
        return pd.DataFrame(indices._asdict(), pd.Index(list(self._groups), name="uncertain"))

    def sobol_error(self, of: Extreme = "objective", id: str | None = None) -> pd.DataFrame:
        """How far each of those indices may be off."""
        polynomial, error = self._polynomial(of, id)
        # An index is the squared share of a projection, which the error cannot change by more
        # than its own norm.
        share = np.minimum(error / polynomial.std, 0.5) if polynomial.std else 0.0
        indices = self.sobol(of, id)
        errors = ((np.sqrt(indices) + share) / (1 - share)) ** 2 - indices
        return np.minimum(errors, np.maximum(indices, 1 - indices))

    def main_causes(self, of: Extreme = "objective", id: str | None = None) -> dict[str, float]:
        """The largest total index, and those that its error does not tell from it."""
        total = self.sobol(of, id)["total"].sort_values(ascending=False, kind="stable")
        error = np.clip(np.nan_to_num(self.sobol_error(of, id)["total"].max()), *_ALIKE)
        return total[(total > 0) & (total >= total.max() - error)].to_dict()

    def bands(
        self, quantiles: ArrayLike = (0.05, 0.5, 0.95), *, nodes: list[str] | None = None
    ) -> xr.DataArray:
        """Quantiles of the pressures over time [bar], for some nodes or for all that were kept.

        The coordinate `error` says how far those of each node may be off.
        """
        levels = np.atleast_1d(np.asarray(quantiles, float))
        if not np.all((levels >= 0) & (levels <= 1)):
            raise InputError(f"quantiles: must lie between 0 and 1, not {quantiles!r}.")
        nodes = self.dataset["node"].values.tolist() if nodes is None else nodes
        places = [self._position("node", id) for id in nodes]
        coordinates = {"quantile": levels, "node": labels(nodes), "time": self.dataset["time"]}
        bands = quantiles_of(self, "pressure", levels, places)
        errors = "node", self.dataset["pressure_error"].sel(node=nodes).values
        found = xr.DataArray(bands, coordinates, list(coordinates), "pressure", {"units": "bar"})
        return found.assign_coords(error=errors)

    def to_dict(self) -> dict[str, Any]:
        limits = self.limits.to_dict("records")
        for limit in limits[:_EXPLAINED]:
            limit["sobol"] = self.sobol(limit["kind"], limit["id"]).to_dict("index")
            limit["sobol_error"] = _by_entry(self.sobol_error(limit["kind"], limit["id"]))
        for limit in limits if "design_point" in self.dataset else ():
            limit["design_point"] = self.design_point(limit["kind"], limit["id"])
        return {
            "method": self.method,
            "method_reason": self.method_reason,
            "mean": None if np.isnan(self.mean) else self.mean,
            "std": None if np.isnan(self.std) else self.std,
            **self._conditional_keys(),
            "error_estimate": self.error_estimate,
            "converged": self.converged,
            "points": self.points,
            "solves": int(self.dataset["solves"]),
            **violations(limits_of(self.case), self.dataset["violation"].values),
            "joint_violation": self.joint_violation,
            "joint_violation_error": float(self.dataset["joint_violation_error"]),
            "no_solution": self.no_solution,
            "sobol": self.sobol().to_dict("index"),
            "sobol_error": _by_entry(self.sobol_error()),
            "limits": limits,
            "levels": self.levels.to_dict("records"),
            "variance_kept": dict(self.case.variance_kept),
            **unserved_keys(self.dataset),
            **self._released_keys(),
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> pd.DataFrame:
        """One row per time; the mean and standard deviation of each pressure, and the probability
        that each limit is broken then, with its error."""
        data = self.dataset
        columns = [f"{one.kind}_violation:{one.id}" for one in limits_of(self.case)]
        risks = pd.DataFrame(data["violation_by_time"].values, data["time"].values, columns)
        errors = pd.DataFrame(
            data["violation_by_time_error"].values,
            risks.index,
            [name.replace(":", "_error:", 1) for name in columns],
        )
        parts = [
            data[name].to_pandas().add_prefix(f"{name}_bar:")
            for name in ("pressure_mean", "pressure_std")
        ]
        return pd.concat([*parts, risks, errors], axis=1).rename_axis("time_s")

    def _headline(self) -> str:
        return (
            f"{self.mean_name} {self._objective_text(self.conditional_mean, self.error_estimate)}, "
            f"P(any limit broken) {chance(self.joint_violation)}, {self.points} points"
            + ("" if self.converged else ", NOT CONVERGED")
        )

    @functools.cached_property
    def _samples(self) -> Samples:
        return stochastic.draw(
            self.surrogate().distributions, **json.loads(self.dataset.attrs["draw"])
        )

    @functools.cached_property
    def _sample_terms(self) -> Terms:
        return Terms(self.surrogate(), self._samples.points)

    @property
    def _groups(self) -> dict[str, list[int]]:
        """The positions of the inputs of each uncertain entry."""
        groups: dict[str, list[int]] = {}
        for position, entry in enumerate(self.case.inputs):
            groups.setdefault(entry.group, []).append(position)
        return groups

    @functools.cached_property
    def _regression(self) -> tuple[Regression, Terms]:
        """The points, and the terms there, are the same for the Sobol indices of every limit."""
        laws = self.surrogate().distributions
        points = stochastic.sampling.points(laws, 0, max(_FITTED, _PER_INPUT * len(laws)))
        regression = Regression(laws, points, np.ones(len(points)), _HIGHEST)
        return regression, Terms(self.surrogate(), points)

    @functools.cached_property
    def _polynomials(self) -> dict[tuple[Extreme, str | None], tuple[stochastic.Surrogate, float]]:
        return {("objective", None): (self.surrogate(), self._error("objective", None) / CONFIDENT)}

    def _polynomial(self, of: Extreme, id: str | None) -> tuple[stochastic.Surrogate, float]:
        """That of the quantity, and the root mean square of its error."""
        if (key := (of, None if of == "objective" else id)) not in self._polynomials:
            regression, terms = self._regression
            surrogate, errors = regression.fit(self._extreme(of, id, terms)[:, None])
            self._polynomials[key] = surrogate[0], errors[0] + self._error(of, id) / CONFIDENT
        return self._polynomials[key]

    def _error(self, of: Extreme, id: str | None) -> float:
        """Of the surrogate's values of the quantity."""
        if of == "objective":
            return float(self.dataset["objective_error"])
        quantity = KINDS[of].quantity
        return float(self.dataset[f"{quantity.name}_error"][self._position(quantity.dimension, id)])

    def _position(self, dimension: str, id: str | None) -> int:
        ids = self.dataset[dimension].values.tolist()
        if id not in ids:
            raise InputError(f"this study has no {dimension} {id!r}. It has {', '.join(ids[:12])}.")
        return ids.index(id)

    def _extreme(self, of: Extreme, id: str | None, terms: Terms) -> Float[np.ndarray, " n"]:
        one_of("of", of, ("objective", *kinds_of(self.case)))
        quantity, sign = KINDS[of]
        series = self.surrogate(quantity.name)[[self._position(quantity.dimension, id)]]
        return (minima if sign == BELOW else maxima)(series, terms)[:, 0]


def _by_entry(errors: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    return errors.astype(object).where(errors.notna(), None).to_dict("index")


def quantiles_of(
    study: Study, of: Output, levels: ArrayLike, places: list[int] | slice = slice(None)
) -> Float[np.ndarray, "level place time"]:
    """Of the histories at some of the places that it keeps."""
    found = stochastic.quantiles(study.surrogate(of)[places], levels)
    if f"{of}_held" not in study.dataset:
        return found
    lowest, highest = study.dataset[f"{of}_held"].values[:, places]
    return np.fmin(np.fmax(found, lowest), highest)


def counted_points(study: Study) -> Float[np.ndarray, "n input"]:
    """The equally likely points from which its probabilities were counted."""
    return copula_of(study.case).inputs(study._samples.points)
