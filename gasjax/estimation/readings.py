"""The readings of all meters as one record, and what looks wrong in it before any fit."""

import enum
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage, sparse

from gasjax.network.meters import Meter, Trend, error_of

_TURNDOWN = 0.1  # of a meter's largest reading: below it, a relative error shrinks no further
_BY_CHANCE = 1e-3  # that a sound meter repeats itself for so long, anywhere in its record
_NEIGHBOURS, _OUTLYING = 7, 6.0  # of Hampel's filter: readings, and standard deviations
_JUMP = 4.0  # standard deviations, by which a value that was held ends
_SMOOTHED = 3.0  # readings
_GAP = 10.0  # times a meter's usual interval
MAD = 1.4826  # a normal variable's standard deviation per median absolute deviation


class Status(enum.IntEnum):
    USED = 0
    SPIKE = 1
    FROZEN = 2


class Readings(NamedTuple):
    meter: Int[np.ndarray, " reading"]
    begin: Float[np.ndarray, " reading"]  # [s]
    end: Float[np.ndarray, " reading"]
    value: Float[np.ndarray, " reading"]  # SI, less any known offset
    level: Float[np.ndarray, " reading"]  # the same from the zero of its scale, without its noise
    variance: Float[np.ndarray, " reading"]  # of its noise
    status: Int[np.ndarray, " reading"]  # as it is suspected
    held: Int[np.ndarray, " reading"]  # the number of its run of one value; 0 for none
    ends_abruptly: Bool[np.ndarray, " reading"]  # that run does

    @classmethod
    def of(
        cls, meters: Mapping[str, Meter], trends: Mapping[str, Trend], least_flow: float
    ) -> "Readings":
        """`least_flow` stands for the largest reading of a meter that has read none [kg/s]."""
        parts = [
            _of_meter(k, one, trends[tag], least_flow)
            for k, (tag, one) in enumerate(meters.items())
        ]
        whole = cls._make(map(np.concatenate, zip(*parts, strict=True)))
        return whole._replace(held=(whole.held > 0) * (whole.held * len(meters) + whole.meter))

    def __getitem__(self, chosen: np.ndarray) -> "Readings":
        return Readings._make(one[chosen] for one in self)

    def on(self, times: Float[np.ndarray, " time"]) -> "Readings":
        """In the order of time, and with the mean of those that a meter has in one step."""
        step = np.searchsorted(times, self.end - 1e-6)
        alone = (self.status == Status.SPIKE) * np.arange(1, len(step) + 1)
        keys = np.column_stack([step, self.meter, self.held, alone])
        _, firsts, group, counts = np.unique(keys, True, True, True, axis=0)
        lasts = np.zeros(len(counts), int)
        np.maximum.at(lasts, group, np.arange(len(step)))
        value, level, variance = (
            np.bincount(group, one) / counts for one in (self.value, self.level, self.variance)
        )
        means = self[firsts]._replace(
            end=self.end[lasts], value=value, level=level, variance=variance / counts
        )
        return means[np.argsort(means.end, kind="stable")]

    def sampling(
        self, times: Float[np.ndarray, " row"], first: int, meters: int
    ) -> sparse.csr_array:
        """From values [row, meter], which are straight between the rows from the `first` on."""
        clock, count = times[first:], len(self.value)
        begin, end = (np.clip(one, clock[0], clock[-1]) for one in (self.begin, self.end))
        last = np.searchsorted(clock, end - 1e-6)
        steps = 1 + np.maximum(last - np.searchsorted(clock, begin + 1e-6), 0)
        reading = np.repeat(np.arange(count), steps)
        later = (last + 1 - np.cumsum(steps))[reading] + np.arange(len(reading))
        earlier = np.maximum(later - 1, 0)
        low = np.maximum(begin[reading], clock[earlier])
        high = np.minimum(end[reading], clock[later])
        lasts = np.maximum(high - low, 1e-9)
        weight = lasts / np.bincount(reading, lasts)[reading]
        along = ((low + high) / 2 - clock[earlier]) / np.maximum(
            clock[later] - clock[earlier], 1e-9
        )
        columns = (first + np.array([earlier, later])) * meters + self.meter[reading]
        entries = (
            np.ravel([weight * (1 - along), weight * along]),
            (np.tile(reading, 2), columns.ravel()),
        )
        matrix = sparse.csr_array(entries, (count, len(times) * meters))
        matrix.eliminate_zeros()
        return matrix


def _of_meter(number: int, meter: Meter, trend: Trend, least_flow: float) -> Readings:
    read = np.isfinite(trend.values)
    value = trend.values[read]
    noise, known = (error_of(meter, key, trend.conversion) for key in ("std", "offset"))
    level = value - trend.zero
    largest = max(np.quantile(np.abs(level), 0.95) if level.size else 0.0, least_flow)
    std = noise.absolute + noise.relative * np.maximum(np.abs(level), _TURNDOWN * largest)
    held, ends_abruptly = _held(trend.ends[read], level, std)
    status = np.select(
        [held > 0, _stands_out(value, std)], [Status.FROZEN, Status.SPIKE], Status.USED
    )
    offset = known.absolute + known.relative * level / (1 + known.relative)
    times = np.full(len(value), number), trend.begins[read], trend.ends[read]
    calm = _without_noise(level - offset, std)
    return Readings(*times, value - offset, calm, std**2, status, held, ends_abruptly)


def _without_noise(
    level: Float[np.ndarray, " reading"], std: Float[np.ndarray, " reading"]
) -> Float[np.ndarray, " reading"]:
    """An error that is a share of the noisy readings would explain their noise too, and so be
    found where there is none. What changes by more than noise is kept."""
    rough = level - ndimage.gaussian_filter1d(level, _SMOOTHED, mode="nearest")
    return level - np.clip(rough, -_JUMP * std, _JUMP * std)


def _held(
    times: Float[np.ndarray, " reading"],
    level: Float[np.ndarray, " reading"],
    std: Float[np.ndarray, " reading"],
) -> tuple[Int[np.ndarray, " reading"], Bool[np.ndarray, " reading"]]:
    """Runs of one value that noise and rounding would hardly give. A flow may well rest at zero."""
    changes = np.abs(np.diff(level, prepend=np.nan))
    run = np.cumsum(changes != 0)
    resolution = np.diff(np.unique(level)).min(initial=np.inf)
    # A historian's deadband makes every change about as small as the smallest.
    usual = np.median(moves) if (moves := changes[changes > 0]).size else np.inf
    repeats = np.clip(np.minimum(resolution, usual) / (2 * np.sqrt(np.pi) * std), 0.01, 0.5)
    # One that stores only changes has few rows of such a run, so its length counts in time.
    gaps = np.diff(times, prepend=times[:1])
    usual_gap = max(float(np.median(gaps[1:])), 1.0) if len(gaps) > 1 else 1.0
    repeated = np.bincount(run, (changes == 0) * np.maximum(gaps / usual_gap, 1.0))[run]
    is_long = repeated * np.log(repeats) < np.log(_BY_CHANCE / max(len(level), 1))
    following = np.append(changes[changes != 0], 0.0)[run]
    return run * (is_long & (level != 0)), following > _JUMP * std


def _stands_out(
    value: Float[np.ndarray, " reading"], std: Float[np.ndarray, " reading"]
) -> Bool[np.ndarray, " reading"]:
    """Hampel's filter. Such a reading would throw the first fit off, and so waits for that."""
    away = np.abs(value - ndimage.median_filter(value, _NEIGHBOURS, mode="mirror"))
    usual = ndimage.median_filter(
        np.abs(np.gradient(value)) if len(value) > 1 else away, 3 * _NEIGHBOURS, mode="mirror"
    )
    return away > _OUTLYING * (std + MAD * usual)


def interval_of(trend: Trend) -> float:
    """The usual time between its rows [s]."""
    return float(np.median(np.diff(trend.ends))) if len(trend.ends) > 1 else np.inf


def gaps_in(trend: Trend, horizon: float) -> Iterator[tuple[float, float]]:
    """From the last reading before to the next: where rows have none, or rows are missing."""
    read = np.flatnonzero(np.isfinite(trend.values))
    begins, ends = np.append(0.0, trend.ends[read]), np.append(trend.begins[read], horizon)
    is_empty = np.diff(read, prepend=-1, append=len(trend.values)) > 1
    is_gap = is_empty | (ends - begins > _GAP * interval_of(trend)) | (not read.size)
    return zip(begins[is_gap].tolist(), ends[is_gap].tolist(), strict=True)
