"""What the stations did and who was cut, for the terminal and the report alike."""

from collections.abc import Iterator
from typing import Any

from gasjax.network.display import Display
from gasjax.report.words import percent
from gasjax.schema.faults import listed, quoted

_STATES = {
    "active": "is active",
    "leaking": "is leaking",
    "off": "is off",
    "closed": "is closed",
    "overrun": "is overrun: more than its flow passes",
    "recycling": "is recycling",
    "curtailed": "is curtailed",
    "supply_max": "is held by its supply_max",
    "speed": "is held by its highest speed",
    "choke": "is held by its choke line",
    "drive": "is held by its drive",
    "inlet_pressure": "is held by the floor of its inlet pressure",
}
_TOLD = 4  # spans that get a sentence


def state(regime: str) -> str:
    return _STATES.get(regime, f"is held by its {regime.replace('_', ' ')} cap")


def ranked(events: Any) -> Any:
    """The gravest first: leaks, rules, what is off, who is cut, the caps, and then the rest."""
    ranks = {
        "leaking": -3,
        "active": -2,
        "curtailed": 0,
        "off": -1,
        "overrun": -1,
        "recycling": 2,
        "closed": 3,
    }
    return events.sort_values("regime", key=lambda own: own.map(ranks).fillna(1), kind="stable")


def span(shown: Display, row: Any) -> str:
    return shown.clock_for(row.id).during(row.from_s, row.to_s)


def mass(shown: Display, kilograms: float, like: float | None = None) -> str:
    return shown.amount(like or kilograms).text(kilograms)


def balance(result: Any, shown: Display) -> dict[str, str]:
    """Of a simulation: the linepack at both ends, and any fuel and unserved gas."""
    first, last = result.dataset["linepack"].values[[0, -1]]
    rows = {}
    if first and result.case.horizon:
        scale = shown.linepack(first)
        rows["linepack"] = f"{scale.text(first)} at first, {scale.text(last)} at the end"
    if fuel := result.fuel.sum():
        rows["fuel"] = mass(shown, fuel)
    if result.case.leaks and result.case.horizon:
        rows["released"] = mass(shown, result.released.to_numpy().sum())
        if (errors := result.dataset.get("released_max_error")) is not None:
            peaks = result.dataset["released"].max("time").to_series()
            peak = shown.flow.within(peaks.max(), errors.to_series()[peaks.idxmax()])
            rows["released"] += f", at up to {peak}" * bool(peaks.max() > 0)
    elif result.case.leaks:
        rows["released"] = shown.flow.text(float(result.dataset["released"].sum()))
    cut = result.unserved[result.unserved > 0].sort_values(ascending=False)
    if len(cut):
        each = [f"{quoted(id)} {mass(shown, own, cut.sum())}" for id, own in cut.head(3).items()]
        who = ", ".join(each) + ", …" * (len(cut) > 3) if len(cut) > 1 else listed(cut.index)
        rows["unserved"] = f"{mass(shown, cut.sum())}, at {who}"
    return rows


def sentences(result: Any, shown: Display) -> Iterator[str]:
    """Of a simulation."""
    rows, events = balance(result, shown), ranked(result.events)
    if "unserved" in rows:
        yield f"Gas is not served: {rows['unserved']}."
    if "released" in rows:
        yield f"The gas that is lost to the air comes to {rows['released']}."
    for row in events.head(_TOLD).itertuples():
        yield f"{quoted(row.id)} {state(row.regime)} {span(shown, row)}."
    if len(events) > _TOLD:
        yield f"There are {len(events)} such events; see the tables."
    if "linepack" in rows:
        yield f"The linepack is {rows['linepack']}."


def shortfall(result: Any, shown: Display) -> str | None:
    """Of a study, a sweep or an optimum that can curtail."""
    if result.unserved.empty:
        return None
    total = result.total_unserved
    chance = percent(total.probability)
    return f"{mass(shown, total.mean_kg)} on average; the probability of any is {chance}"


def losses(result: Any, shown: Display) -> str | None:
    """The gas that the leaks of a study or a sweep release."""
    means, by_gas = (own["mean_kg"].dropna() for own in (result.released, result.released_by_gas))
    if means.empty:
        return None
    parts = (f"{quoted(gas)} {mass(shown, own, means.sum())}" for gas, own in by_gas.items())
    split = f", of which {', '.join(parts)}" * (len(by_gas) > 1)
    return f"{mass(shown, means.sum())} on average{split}"
