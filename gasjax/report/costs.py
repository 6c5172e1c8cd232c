"""The objective in words: with its currency or its unit, and no digit beyond its error."""

from typing import Any

from gasjax.network.display import Display

_OF_SPREAD = 0.02  # of a standard deviation: it is told no more exactly


def name(shown: Display, case: Any) -> str:
    if case.objective.kind == "hydrogen-fed":
        return "hydrogen fed"
    if case.objective.price or case.objective.unserved_price is not None:
        return "cost"
    return "energy" if shown.objective.unit else "objective"


def error_of(result: Any) -> float:
    """That of a sweep is its sampling's and its grid's together."""
    low, high = getattr(result, "mean_interval", (0.0, 0.0))
    return (high - low) / 2 + (result.error_estimate if result.error_estimate > 0 else 0.0)


def objective(result: Any, shown: Display, with_error: bool = True) -> str:
    """Or its mean."""
    value = result.objective if hasattr(result, "objective") else result.conditional_mean
    return shown.objective.within(value, error_of(result), with_error)


def spread(result: Any, shown: Display) -> str:
    std = result.conditional_std
    return shown.objective.within(std, _OF_SPREAD * std, with_error=False)


def like(result: Any, shown: Display, value: float) -> str:
    """Another amount, to the digits of the result's own."""
    return shown.objective.within(value, error_of(result), with_error=False)
