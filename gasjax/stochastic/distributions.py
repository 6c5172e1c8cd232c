"""Distributions of single random inputs. `copula.py` ties several together."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import ArrayLike, NDArray


class Distribution(ABC):
    """The law of one input, with its true `mean` and standard deviation `std`."""

    if TYPE_CHECKING:
        # Fields in some subclasses, properties in others.
        @property
        def mean(self) -> float: ...
        @property
        def std(self) -> float: ...

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value; either may be infinite."""

    def quantile(self, u: ArrayLike) -> Float[NDArray, "..."]:
        """The value that is not exceeded with probability `u`."""
        u = np.asarray(u, float)
        if not np.all((u >= 0) & (u <= 1)):
            raise ValueError("A quantile needs probabilities between 0 and 1, such as 0.95.")
        return np.clip(self._quantile(u), *self.support)

    @abstractmethod
    def _quantile(self, u: NDArray) -> NDArray: ...

    def _quantile_slope(self, u: NDArray) -> NDArray:
        """By `u`: one over the density. Laws that are plain functions of a score need none."""
        raise NotImplementedError

    @abstractmethod
    def _log_density(self, y: NDArray) -> NDArray:
        """Up to a constant, inside the support."""

    def _set(self, **parameters: Any) -> None:
        """Store parameters as plain floats, so that equal laws compare and hash alike."""
        for name, value in parameters.items():
            try:
                number = float(value)
            except (TypeError, ValueError):
                number = math.nan
            may_be_infinite = isinstance(self, TruncatedNormal) and name in ("low", "high")
            if math.isnan(number) or (math.isinf(number) and not may_be_infinite):
                raise ValueError(
                    f"{type(self).__name__}: {name} is {value!r}. Give a finite number."
                )
            object.__setattr__(self, name, number)

    def _check_bounds(self) -> None:
        low, high = self.support
        if not low < high:
            remedy = "Swap them." if low > high else "A fixed value needs no distribution."
            raise ValueError(
                f"{type(self).__name__}: low ({low:g}) must be below high ({high:g}). {remedy}"
            )

    def _check_positive(self, **parameters: float) -> None:
        for name, value in parameters.items():
            if value <= 0:
                raise ValueError(
                    f"{type(self).__name__}: {name} is {value:g}. Give a number above zero."
                )


@dataclass(frozen=True)
class Uniform(Distribution):
    """Every value between `low` and `high` is equally likely."""

    low: float = -1.0
    high: float = 1.0

    def __post_init__(self) -> None:
        self._set(low=self.low, high=self.high)
        self._check_bounds()

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def std(self) -> float:
        return (self.high - self.low) / math.sqrt(12)

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def _quantile(self, u: NDArray) -> NDArray:
        return self.low + (self.high - self.low) * u

    def _quantile_slope(self, u: NDArray) -> NDArray:
        return np.full_like(u, self.high - self.low)

    def _log_density(self, y: NDArray) -> NDArray:
        return np.zeros_like(y)


@dataclass(frozen=True)
class Normal(Distribution):
    """The normal distribution."""

    mean: float = 0.0
    std: float = 1.0

    def __post_init__(self) -> None:
        self._set(mean=self.mean, std=self.std)
        self._check_positive(std=self.std)

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _quantile(self, u: NDArray) -> NDArray:
        from scipy.special import ndtri

        return self.mean + self.std * ndtri(u)

    def _log_density(self, y: NDArray) -> NDArray:
        return -(((y - self.mean) / self.std) ** 2) / 2


@dataclass(frozen=True, init=False, repr=False)
class TruncatedNormal(Distribution):
    """`Normal(mean, std)` cut off at `low` and `high`, of which one or both may be infinite.

    The first two arguments are kept as `location` and `scale`. The attributes `mean` and
    `std` are the moments after the cut.
    """

    location: float
    scale: float
    low: float
    high: float

    def __init__(self, mean: float, std: float, low: float, high: float) -> None:
        try:
            parent = Normal(mean, std)
        except ValueError as error:
            raise ValueError(f"Truncated{error}") from None
        self._set(location=parent.mean, scale=parent.std, low=low, high=high)
        self._check_bounds()
        if max(self.low - self.location, self.location - self.high) > 8 * self.scale:
            raise ValueError(
                f"TruncatedNormal: the range from {self.low:g} to {self.high:g} is more than 8 "
                f"standard deviations from the mean {self.location:g}. Check the numbers' units."
            )

    def __repr__(self) -> str:
        return "TruncatedNormal(mean={}, std={}, low={}, high={})".format(*astuple(self))

    @property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def std(self) -> float:
        return self._moments[1]

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @cached_property
    def _moments(self) -> tuple[float, float]:
        # The closed forms cancel badly for a narrow range or one far out in a tail.
        reach = 14 * self.scale
        low, high = max(self.low, self.location - reach), min(self.high, self.location + reach)
        x, weights = np.polynomial.legendre.leggauss(96)
        middle, half = (low + high) / 2, (high - low) / 2
        weights = weights * np.exp(self._log_density(middle + half * x))
        symmetric = math.isclose(self.location - low, high - self.location, rel_tol=1e-14)
        shift = 0.0 if symmetric else np.average(x, weights=weights)
        variance = np.average((x - shift) ** 2, weights=weights)
        return float(middle + half * shift), half * math.sqrt(variance)

    def _quantile(self, u: NDArray) -> NDArray:
        from scipy.special import ndtri

        scale, start, end = self._cut
        return self.location + scale * ndtri((1 - u) * start + u * end)

    def _quantile_slope(self, u: NDArray) -> NDArray:
        scale, start, end = self._cut
        return scale * (end - start) / bell((self._quantile(u) - self.location) / scale)

    @property
    def _cut(self) -> tuple[float, float, float]:
        """The scale, and the probabilities of both ends before the cut."""
        from scipy.special import ndtr

        # Mirror an upper tail, where probabilities next to 1 have no digits left.
        scale = -self.scale if self.low > self.location else self.scale
        start, end = ndtr((np.array(self.support) - self.location) / scale)
        return scale, start, end

    def _log_density(self, y: NDArray) -> NDArray:
        return -(((y - self.location) / self.scale) ** 2) / 2


@dataclass(frozen=True)
class Beta(Distribution):
    """Density proportional to (y − low)^(a − 1) (high − y)^(b − 1)."""

    a: float
    b: float
    low: float = -1.0
    high: float = 1.0

    def __post_init__(self) -> None:
        self._set(a=self.a, b=self.b, low=self.low, high=self.high)
        self._check_positive(a=self.a, b=self.b)
        self._check_bounds()

    @property
    def mean(self) -> float:
        return (self.b * self.low + self.a * self.high) / (self.a + self.b)

    @property
    def std(self) -> float:
        total = self.a + self.b
        return (self.high - self.low) * math.sqrt(self.a * self.b / (total + 1)) / total

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def _quantile(self, u: NDArray) -> NDArray:
        from scipy.special import betaincinv

        return self.low + (self.high - self.low) * betaincinv(self.a, self.b, u)

    def _quantile_slope(self, u: NDArray) -> NDArray:
        from scipy.special import betaincinv, betaln, xlogy

        below, above = betaincinv(self.a, self.b, u), betaincinv(self.b, self.a, 1 - u)
        density = xlogy(self.a - 1, below) + xlogy(self.b - 1, above) - betaln(self.a, self.b)
        return (self.high - self.low) * np.exp(-density)

    def _log_density(self, y: NDArray) -> NDArray:
        return (self.a - 1) * np.log(y - self.low) + (self.b - 1) * np.log(self.high - y)


@dataclass(frozen=True)
class Triangular(Distribution):
    """The density rises linearly from `low` to `mode`, and falls linearly to `high`."""

    low: float
    mode: float
    high: float

    def __post_init__(self) -> None:
        self._set(low=self.low, mode=self.mode, high=self.high)
        self._check_bounds()
        if not self.low <= self.mode <= self.high:
            raise ValueError(
                f"Triangular: mode is {self.mode:g}. "
                f"Give a value between low ({self.low:g}) and high ({self.high:g})."
            )

    @property
    def mean(self) -> float:
        return (self.low + self.mode + self.high) / 3

    @property
    def std(self) -> float:
        rise, fall = self.mode - self.low, self.high - self.mode
        return math.sqrt((rise**2 + rise * fall + fall**2) / 18)

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def _quantile(self, u: NDArray) -> NDArray:
        rise, fall, width = self.mode - self.low, self.high - self.mode, self.high - self.low
        return np.where(
            u * width < rise,
            self.low + np.sqrt(u * width * rise),
            self.high - np.sqrt((1 - u) * width * fall),
        )

    def _quantile_slope(self, u: NDArray) -> NDArray:
        rise, fall, width = self.mode - self.low, self.high - self.mode, self.high - self.low
        return np.sqrt(width * np.where(u * width < rise, rise / u, fall / (1 - u))) / 2

    def _log_density(self, y: NDArray) -> NDArray:
        corner = np.where(y < self.mode, self.low, self.high)
        return np.log((y - corner) / (self.mode - corner))


@dataclass(frozen=True)
class LogNormal(Distribution):
    """Its logarithm is normal. `mean` and `std` are its own, not those of the logarithm."""

    mean: float = 1.0
    std: float = 1.0

    def __post_init__(self) -> None:
        self._set(mean=self.mean, std=self.std)
        self._check_positive(mean=self.mean, std=self.std)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _quantile(self, u: NDArray) -> NDArray:
        return np.exp(logarithm_of(self)._quantile(u))

    def _log_density(self, y: NDArray) -> NDArray:
        return logarithm_of(self)._log_density(np.log(y)) - np.log(y)


def logarithm_of(law: LogNormal) -> Normal:
    variance = math.log1p((law.std / law.mean) ** 2)
    return Normal(math.log(law.mean) - variance / 2, math.sqrt(variance))


@dataclass(frozen=True, repr=False)
class Empirical(Distribution):
    """Its quantiles run straight from one of `values` to the next, which have the `levels`."""

    levels: tuple[float, ...]
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in ("levels", "values"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))

    @classmethod
    def of(cls, observed: Float[NDArray, " n"], knots: int = 65) -> Empirical:
        """With the observations' mean, variance and shape. The knots crowd into the tails."""
        levels = (1 - np.cos(np.linspace(0, np.pi, knots))) / 2
        rough = cls(tuple(levels), tuple(np.quantile(observed, levels, method="hazen")))
        scores = (np.array(rough.values) - rough.mean) / rough.std
        return cls(rough.levels, tuple(observed.mean() + observed.std() * scores))

    def __repr__(self) -> str:
        return "Empirical(from {:.4g} to {:.4g})".format(*self.support)

    @property
    def mean(self) -> float:
        return float(np.trapezoid(self.values, self.levels))

    @cached_property
    def std(self) -> float:
        centred = np.array(self.values) - self.mean
        left, right = centred[:-1], centred[1:]
        return math.sqrt((left**2 + left * right + right**2) @ np.diff(self.levels) / 3)

    @property
    def support(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    def _quantile(self, u: NDArray) -> NDArray:
        return np.interp(u, self.levels, self.values)

    def _quantile_slope(self, u: NDArray) -> NDArray:
        return (np.diff(self.values) / np.diff(self.levels))[np.searchsorted(self.levels[1:-1], u)]

    def _log_density(self, y: NDArray) -> NDArray:
        """It only places points, which the steps of the true density would scatter."""
        return np.zeros_like(y)


@dataclass(frozen=True)
class Occurrence(Distribution):
    """When something happens, as a share of a span: with `probability` below 1, and else never.

    It is uniform. But all values from 1 on mean the same, so its "polynomials" are constant there.
    """

    probability: float

    @property
    def mean(self) -> float:
        return 0.5 / self.probability

    @property
    def std(self) -> float:
        return 1 / (self.probability * math.sqrt(12))

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1 / self.probability

    def _quantile(self, u: NDArray) -> NDArray:
        return u / self.probability

    def _quantile_slope(self, u: NDArray) -> NDArray:
        return np.full_like(u, 1 / self.probability)

    def _log_density(self, y: NDArray) -> NDArray:
        return np.zeros_like(y)


def bell(scores: Float[NDArray, "*n"]) -> Float[NDArray, "*n"]:
    """The standard normal density."""
    return np.exp(-np.square(scores) / 2) / math.sqrt(2 * math.pi)


def as_distributions(distributions: Iterable[Distribution]) -> tuple[Distribution, ...]:
    """Check a caller's list of inputs."""
    laws = tuple(distributions) if isinstance(distributions, Iterable) else (None,)
    checked = tuple(law for law in laws if isinstance(law, Distribution))
    if len(checked) < len(laws):
        raise TypeError(
            f"Expected one distribution per input, such as [Uniform(), Normal(0, 1)], "
            f"but got {distributions!r}."
        )
    return checked
