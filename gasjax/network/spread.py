"""How well an estimate knows its last state and its parameters: a normal distribution, as modes."""

import base64
import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from gasjax.schema.units import BAR

Key = tuple[str, str]  # what, and the id of its place

# A friction is the logarithm of a pipe's `friction_ratio`. A pressure and a flow lie along a pipe,
# at equal distances from end to end, and a share of a gas is one mean for each cell.
FRICTION, NODE, PRESSURE, FLOW, SHARE = "friction", "node", "pressure", "flow", "share of "
# These concern only the next estimate: a process's state and drive, a meter's offset in SI and as a
# share of its reading, a random input, and the lag of the flows.
DEVIATION, DRIVE, OFFSET, GAIN, INPUT = "deviation of ", "drive of ", "offset", "gain", "input"
LAG: Key = "lag", ""
_OF_NODES = {"demand": 1.0, "supply": 1.0, "pressure": BAR}  # with their units in a dataset

Interval = tuple[float, float]  # of 95 %


class Loss(NamedTuple):
    """A leak that an estimate has found. Its times count from that estimate's end [s]."""

    pipe: str
    position: float  # [m]
    stretches: dict[str, Interval]  # by pipe
    flow: float  # [kg/s]
    flows: Interval
    start: float
    starts: Interval
    alarm: float


@dataclasses.dataclass(frozen=True, eq=False)
class Spread:
    """Each mode is added to the mean, times a standard normal number of its own. All is SI.

    The `leading` ones hold all that matters to a forecast, and are its random inputs. Only they are
    part of a case, and the means of the state are those of its `Saved`.
    """

    means: Mapping[Key, float]
    modes: Mapping[Key, Float[np.ndarray, "mode entry"]]
    leading: int
    # Of a node's demand, supply or pressure at the end: what its case stated, and what it was
    last: Mapping[Key, tuple[float, float]] = dataclasses.field(default_factory=dict)
    losses: tuple[Loss, ...] = ()  # these concern only the next estimate

    @property
    def count(self) -> int:
        return len(next(iter(self.modes.values()), ()))

    @cached_property
    def written(self) -> dict[str, Any]:
        """As in a case file. Modes are float32, little-endian and in base64."""
        modes: dict[str, dict[str, str]] = defaultdict(dict)
        for (kind, id), own in self.modes.items() if self.leading else ():
            if kind in (FRICTION, NODE, PRESSURE, FLOW) or kind.startswith(SHARE):
                content = own[: self.leading].astype("<f4").tobytes()
                modes[kind][id] = base64.b64encode(content).decode()
        friction = {id: mean for (kind, id), mean in self.means.items() if kind == FRICTION}
        last: dict[str, dict[str, list[float]]] = defaultdict(dict)
        for (kind, id), own in self.last.items():
            last[kind][id] = list(own)
        tables = {"count": self.leading, FRICTION: friction, "modes": dict(modes)}
        return tables | ({"last": dict(last)} if last else {})

    @classmethod
    def read(cls, table: Mapping[str, Any]) -> Self:
        count = int(table["count"])
        modes = {
            (kind, id): np.frombuffer(base64.b64decode(text), "<f4").reshape(count, -1)
            for kind, own in table["modes"].items()
            for id, text in own.items()
        }
        last = {
            (kind, id): (float(stated), float(value))
            for kind, own in table.get("last", {}).items()
            for id, (stated, value) in own.items()
            if kind in _OF_NODES
        }
        means = {(FRICTION, id): float(one) for id, one in table[FRICTION].items()}
        return cls(means, modes, count, last)

    @classmethod
    def of_dataset(cls, data: Any) -> Self:
        keys = list(
            zip(*(data[f"spread_{n}"].values.tolist() for n in ("kind", "id")), strict=True)
        )
        cuts = np.cumsum(data["spread_entries"].values)[:-1]
        modes = dict(zip(keys, np.split(data["spread"].values, cuts, axis=1), strict=True))
        means = zip(keys, data["spread_mean"].values.tolist(), strict=True)
        known = {key: mean for key, mean in means if not np.isnan(mean)}
        columns = (data[f"datum_{name}"].values for name in ("stated", "value"))
        ends = zip(*(one[-1].tolist() for one in columns), strict=True)
        places = (data[f"datum_{name}"].values.tolist() for name in ("quantity", "id"))
        last = {
            (kind, id): (size * stated, size * value)
            for kind, id, (stated, value) in zip(*places, ends, strict=True)
            if (size := _OF_NODES.get(kind))
        }
        return cls(known, modes, int(data["spread_leading"]), last, tuple(_losses(data)))

    def is_finite(self) -> bool:
        numbers = *self.modes.values(), *self.means.values(), *self.last.values()
        return all(np.isfinite(one).all() for one in numbers)

    def cut(self, first: str, second: str, share: float) -> Self:
        """With the pipe `first` in two parts, as `network.holes` cuts it."""
        means, modes = dict(self.means), dict(self.modes)
        if (FRICTION, first) in means:
            means[FRICTION, second] = means[FRICTION, first]
        for (kind, id), own in self.modes.items():
            if id == first and kind == FRICTION:
                modes[kind, second] = own
            elif id == first and (kind in (PRESSURE, FLOW) or kind.startswith(SHARE)):
                for part, span in ((first, (0, share)), (second, (share, 1))):
                    modes[kind, part] = along(own, np.linspace(*span, 2 * own.shape[1]))
        return dataclasses.replace(self, means=means, modes=modes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spread) and self.written == other.written

    def __hash__(self) -> int:
        return hash(tuple(self.written[FRICTION].items()))


def _losses(data: Any) -> Iterator[Loss]:
    end = float(data["time"][-1])
    for number in range(data.sizes["loss"]):
        own, chosen = data.isel(loss=number), data["stretch_loss"].values == number
        pipes, spans = (data[f"stretch_{n}"].values[chosen].tolist() for n in ("pipe", "interval"))
        yield Loss(
            own["loss_pipe"].item(),
            float(own["loss_position"]),
            dict(zip(pipes, map(tuple, spans), strict=True)),
            float(own["loss_flow"]),
            tuple(own["loss_flow_interval"].values.tolist()),
            float(own["loss_start"]) - end,
            tuple((own["loss_start_interval"].values - end).tolist()),
            float(own["loss_alarm"]) - end,
        )


def along(
    profiles: Float[np.ndarray, "*mode entry"], places: Float[np.ndarray, " place"]
) -> Float[np.ndarray, "*mode place"]:
    """At these shares of the way from their first entry to their last."""
    position = places * (profiles.shape[-1] - 1)
    before, after = (profiles[..., ends.astype(int)] for ends in (position, np.ceil(position)))
    return before + position % 1 * (after - before)
