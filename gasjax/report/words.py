"""Numbers and limits as people say them."""

from gasjax.network.limits import KINDS


def lasting(seconds: float) -> str:
    """A length of time, to the minute."""
    hours, minutes = divmod(round(seconds / 60), 60)
    parts = [f"{hours} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes)
    return " ".join(parts) or f"{seconds:.2g} s"


def percent(probability: float, high: float = 1.0) -> str:
    """It never rounds to "impossible" or to "certain". `high` is the upper end of its error."""
    if 0 < probability < 0.001:
        return rarely(probability) if high < 2 * probability else "under 0.1 %"
    if 0.999 < probability < 1:
        return "over 99.9 %"
    return f"{round(100 * probability, 1):g} %"


def rarely(probability: float) -> str:
    """A power of ten is never one of per cent."""
    return f"{100 * probability:.2g} %" if probability >= 1e-5 else f"{probability:.2g}"


def extreme_of(kind: str) -> str:
    """What precedes an id, such as "lowest pressure at"."""
    return f"{KINDS[kind].meaning} {KINDS[kind].quantity.preposition}"


def counted(count: float, noun: str) -> str:
    return f"{count:.12g} {noun}{'' if count == 1 else 's'}"
