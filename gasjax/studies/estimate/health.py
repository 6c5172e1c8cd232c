"""The meters, their faults and the leaks that were found, as variables."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.estimation.diagnosis import Diagnosis
from gasjax.estimation.faults import Cause, Drift, Fault, Jump, Leak, OfMeter, Step
from gasjax.estimation.model import Model
from gasjax.estimation.posterior import Posterior
from gasjax.estimation.readings import Status, gaps_in
from gasjax.network.meters import error_of
from gasjax.results.variables import labels, quantity
from gasjax.schema.faults import quoted

_OFF = 4.0  # standard deviations, beyond which an offset is a fault
_ALIKE = 0.2  # the share by which an offset may change, and still be the same fault


class _Span(NamedTuple):
    kind: str
    begin: float  # [s]
    end: float
    size: float = np.nan  # SI
    rivals: str = ""


def meter_variables(
    found: Diagnosis,
    posterior: Posterior,
    untuned: Float[np.ndarray, " reading"],
    grid_errors: Float[np.ndarray, " meter"],
) -> dict[str, Any]:
    """In each meter's own unit."""
    fit, model = found.fit, found.fit.model
    readings, trends, count = model.readings, model.trends, len(model.trends)
    size, zero = np.array([(one.size, one.zero) for one in trends.values()]).T
    used, meter = fit.weights.status == Status.USED, readings.meter
    counts = np.bincount(meter, used, count)

    def rms(values: Float[np.ndarray, " reading"]) -> Float[np.ndarray, " meter"]:
        return (
            np.sqrt(np.bincount(meter, used * values**2, count) / np.where(counts, counts, np.nan))
            / size
        )

    def shown(values: Float[np.ndarray, " reading"], meaning: str) -> Any:
        return quantity(
            "reading", (values - zero[meter]) / size[meter], "1", f"{meaning}, in `meter_unit`"
        )

    drifts = (one.effects(model) @ own[:, 0] for one, own in fit.found(Drift))
    drift, last = sum(drifts, np.zeros(len(meter))), np.zeros(count)
    last[meter] = readings.level
    known = np.array(
        [error_of(model.case.meters[tag], "offset", one.conversion) for tag, one in trends.items()]
    ).T
    (means, modes), by_level = posterior.offsets, np.stack([np.ones(count), last])
    offset = np.sum((means.reshape(2, -1) + known) * by_level, axis=0)
    offset_std = np.linalg.norm(
        np.sum(modes.reshape(2, count, -1) * by_level[..., None], axis=0), axis=1
    )
    absolute, gain = means.reshape(2, -1)
    is_relative = np.abs((gain + known[1]) * last) > np.abs(absolute + known[0])
    shares = np.where(is_relative, (1 + known[1]) / (1 - gain) - 1, np.nan)
    spans = [
        (k, one)
        for k in range(count)
        for one in sorted(_spans(posterior, k), key=lambda one: one.begin)
    ]
    owners, faults = np.array([k for k, _ in spans], int), [one for _, one in spans]
    return {
        "meter": labels(trends),
        "meter_unit": ("meter", labels(one.unit for one in trends.values())),
        "meter_readings": quantity("meter", counts.astype(int), "1", "that were fitted"),
        "meter_std": quantity("meter", rms(np.sqrt(readings.variance)), "1", "as stated"),
        "meter_grid_error": quantity("meter", np.sqrt(grid_errors) / size, "1", "counted as noise"),
        "meter_widening": quantity(
            "meter", np.sqrt(found.noise), "1", "factor that its noise needed"
        ),
        "meter_drift": quantity(
            "meter", rms(drift), "1", "rms of its slow misfit, which nothing explains"
        ),
        "meter_rms": quantity(
            "meter", rms(fit.residuals + drift), "1", "of its readings less the fit"
        ),
        "meter_rms_before": quantity(
            "meter", rms(readings.value - untuned), "1", "the same of the case as it stood"
        ),
        "meter_offset": quantity(
            "meter", offset / size, "1", "by which it reads too high, at the end"
        ),
        "meter_offset_std": quantity("meter", offset_std / size, "1", "its standard deviation"),
        "meter_offset_share": quantity(
            "meter", shares, "1", "the same per true value, if relative"
        ),
        "fault_meter": ("fault", labels(trends)[owners]),
        "fault_kind": ("fault", labels(one.kind for one in faults)),
        "fault_from": quantity(
            "fault", np.array([one.begin for one in faults], float), "s", "its begin"
        ),
        "fault_to": quantity("fault", np.array([one.end for one in faults], float), "s", "its end"),
        "fault_size": quantity(
            "fault",
            np.array([one.size for one in faults], float) / size[owners],
            "1",
            "in `meter_unit`",
        ),
        "fault_rivals": ("fault", labels(one.rivals for one in faults)),
        "reading_meter": quantity("reading", meter, "1", "position of its meter in `meter`"),
        "reading_time": quantity("reading", (readings.begin + readings.end) / 2, "s", "time"),
        "reading_value": shown(readings.value, "less any stated offset"),
        "reading_before": shown(untuned, "of the case as it stood"),
        "reading_after": shown(model.read(fit.run), "of the fit, without offsets"),
        "reading_used": quantity("reading", used, "1", "it was fitted"),
    }


def _spans(posterior: Posterior, number: int) -> Iterator[_Span]:
    fit, model = posterior.fit, posterior.model
    readings, trend = model.readings, list(model.trends.values())[number]
    own = readings.meter == number
    yield from (_Span("gap", *span) for span in gaps_in(trend, model.case.horizon))
    for k in np.flatnonzero(own & (fit.weights.status == Status.SPIKE)):
        yield _Span("spike", readings.begin[k], readings.end[k], fit.residuals[k])
    frozen = own & (fit.weights.status == Status.FROZEN)
    for run in np.unique(readings.held[frozen]):
        yield _Span(
            "frozen",
            readings.begin[readings.held == run].min(),
            readings.end[readings.held == run].max(),
        )
    if own.any():
        yield from _offsets(posterior, number, readings.end[own], readings.level[own])


def _offsets(
    posterior: Posterior,
    number: int,
    times: Float[np.ndarray, " reading"],
    levels: Float[np.ndarray, " reading"],
) -> Iterator[_Span]:
    """Between its jumps. An offset that the case allows for is no fault."""
    fit, case = posterior.fit, posterior.model.case
    every = zip(fit.faults, fit.amplitudes(fit.point), posterior.amplitudes, strict=True)
    jumps = [
        (fault.cause, fault, mean[0, 0], modes[0])
        for fault, mean, modes in every
        if isinstance(fault.cause, Jump) and fault.cause.meter == number
    ]
    is_allowed = bool(list(case.meters.values())[number].offset_std)
    rows = () if is_allowed else (number, number + len(case.meters))
    bounds = sorted({times[0], *(max(one[0].time, times[0]) for one in jumps), np.inf})
    spans: list[_Span] = []
    for begin, end in pairwise(bounds):
        factors = 1.0, float(levels[(times >= begin) & (times < end)].mean())
        acting = [one for one in jumps if one[0].acts(np.array([begin]))[0]]
        terms = [
            (by, fit.run.origin.offset[row, 0], posterior.origin.offset[row])
            for by, row in zip(factors, rows, strict=False)
        ]
        terms += [(factors[jump.relative], mean, modes) for jump, _, mean, modes in acting]
        size = sum(by * mean for by, mean, _ in terms)
        errors = sum(by * modes[posterior.unrivalled] for by, _, modes in terms)
        if abs(size) > _OFF * np.linalg.norm(errors):
            rivals = _rivals(posterior.model, *(one[1] for one in acting))
            spans.append(
                _Span("offset", begin * (begin > times[0]), min(end, case.horizon), size, rivals)
            )
    yield from _joined(spans)


def _joined(spans: list[_Span]) -> list[_Span]:
    """An offset that goes on at nearly its size is one fault, however many jumps it took to fit."""
    found = spans[:1]
    for span in spans[1:]:
        last = found[-1]
        if span.begin == last.end and abs(span.size - last.size) < _ALIKE * abs(last.size):
            lengths = [one.end - one.begin for one in (last, span)]
            size = float(np.average([last.size, span.size], weights=lengths))
            found[-1] = last._replace(end=span.end, size=size)
        else:
            found.append(span)
    return found


def _rivals(model: Model, *faults: Fault) -> str:
    return " or ".join(
        dict.fromkeys(in_words(model, one) for fault in faults for one in fault.rivals)
    )


def in_words(model: Model, cause: Cause) -> str:
    if isinstance(cause, OfMeter):
        what = "an offset" if isinstance(cause, Jump) else "a drift"
        return f"{what} of {quoted(list(model.case.meters)[cause.meter])}"
    if isinstance(cause, Leak):
        return f"a leak in {quoted(list(model.case.pipes)[cause.pipe])}"
    process = model.processes.each[cause.process]
    what = "a step" if isinstance(cause, Step) else "an excursion"
    return f"{what} of the {process.quantity} of {quoted(process.id)}"


def leak_variables(found: Diagnosis) -> dict[str, Any]:
    """Along `loss`, since a `leak` is one that the case states."""
    fit, times, ids = found.fit, found.fit.model.times, labels(found.fit.model.case.pipes)
    every = zip(fit.faults, fit.amplitudes(fit.point), strict=True)
    own = sorted(
        (
            (one.cause, one, one.cause.flow or flows[0, 0])
            for one, flows in every
            if isinstance(one.cause, Leak)
        ),
        key=lambda one: one[0].onset,
    )
    leaks = [one[0] for one in own]
    stretches = [(number, *one) for number, leak in enumerate(leaks) for one in leak.stretches]
    places = [next(one[1:] for one in leak.stretches if one.pipe == leak.pipe) for leak in leaks]
    flows = [(min(leak.flows[0], flow), max(leak.flows[1], flow)) for leak, _, flow in own]

    def each(values: Any, unit: str, meaning: str) -> Any:
        return quantity("loss", np.array(values, float), unit, meaning)

    def intervals(dimension: str, values: Any, unit: str) -> Any:
        return quantity(f"{dimension} bound", np.reshape(values, (-1, 2)), unit, "95 % interval")

    return {
        "loss_pipe": ("loss", ids[[one.pipe for one in leaks]]),
        "loss_position": each([one.position for one in leaks], "m", "from the pipe's start"),
        "loss_position_interval": intervals("loss", places, "m"),
        "loss_flow": each([flow for _, _, flow in own], "kg/s", "its mean while it is open"),
        "loss_flow_interval": intervals("loss", flows, "kg/s"),
        "loss_start": each(
            [one.start or times[max(one.onset - 1, 0) : one.onset + 1].mean() for one in leaks],
            "s",
            "when it began",
        ),
        "loss_start_interval": intervals("loss", [one.starts for one in leaks], "s"),
        "loss_alarm": each(
            [one.alarm for one in leaks], "s", "when the readings so far first told"
        ),
        "loss_is_new": quantity(
            "loss",
            np.array([one.start is None for one in leaks], bool),
            "1",
            "no earlier estimate has found it",
        ),
        "loss_rivals": ("loss", labels(_rivals(fit.model, fault) for _, fault, _ in own)),
        "stretch_loss": quantity(
            "stretch",
            np.array([one[0] for one in stretches], int),
            "1",
            "position of its leak in `loss`",
        ),
        "stretch_pipe": ("stretch", ids[[one[1] for one in stretches]]),
        "stretch_interval": intervals("stretch", [one[2:] for one in stretches], "m"),
    }
