"""Limits that are broken before anything has happened, which makes a risk meaningless."""

from __future__ import annotations

from gasjax.deferred import xr
from gasjax.network.case import Case
from gasjax.schema.faults import listed

_SURELY = 0.99


def broken_start(case: Case, dataset: xr.Dataset) -> str:
    """What a study has to say first; empty if nothing."""
    if "violation_by_time" not in dataset or not (case.inputs and dataset.sizes["limit"]):
        return ""
    broken = dataset["violation_by_time"].values[0] >= _SURELY
    if not broken.any() or dataset.get("conditional_mean", dataset["mean"]).isnull():
        return ""
    ids, count = dict.fromkeys(dataset["limit_id"].values[broken].tolist()), int(broken.sum())
    return (
        f"{count:,} of the {len(broken):,} limits {'is' if count == 1 else 'are'} broken at the "
        f"start already, whatever the inputs: at {listed(ids, 4)}. So the risk says nothing of "
        "the uncertainty. Check the set points; for an imported network, `gasjax init --settle` "
        "finds some."
    )
