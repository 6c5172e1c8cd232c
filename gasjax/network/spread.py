"""How well an estimate knows its last state and its parameters: a normal distribution, as modes."""

import base64
import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float

Key = tuple[str, str]  # what, and the id of its place

# A friction is the logarithm of a pipe's `friction_ratio`. A pressure and a flow lie along a pipe,
# at equal distances from end to end, and a share of a gas is one mean for each cell.
FRICTION, NODE, PRESSURE, FLOW, SHARE = "friction", "node", "pressure", "flow", "share of "
# These concern only the next estimate: a process's state and drive, a meter's offset in SI and as a
# share of its reading, a random input, and the lag of the flows.
DEVIATION, DRIVE, OFFSET, GAIN, INPUT = "deviation of ", "drive of ", "offset", "gain", "input"
LAG: Key = "lag", ""


@dataclasses.dataclass(frozen=True, eq=False)
class Spread:
    """Each mode is added to the mean, times a standard normal number of its own. All is SI.

    The `leading` ones hold all that matters to a forecast, and are its random inputs. Only they are
    part of a case, and the means of the state are those of its `Saved`.
    """

    means: Mapping[Key, float]
    modes: Mapping[Key, Float[np.ndarray, "mode entry"]]
    leading: int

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
        return {"count": self.leading, FRICTION: friction, "modes": dict(modes)}

    @classmethod
    def read(cls, table: Mapping[str, Any]) -> Self:
        count = int(table["count"])
        modes = {
            (kind, id): np.frombuffer(base64.b64decode(text), "<f4").reshape(count, -1)
            for kind, own in table["modes"].items()
            for id, text in own.items()
        }
        return cls(
            {(FRICTION, id): float(one) for id, one in table[FRICTION].items()}, modes, count
        )

    @classmethod
    def of_dataset(cls, data: Any) -> Self:
        keys = list(
            zip(*(data[f"spread_{n}"].values.tolist() for n in ("kind", "id")), strict=True)
        )
        cuts = np.cumsum(data["spread_entries"].values)[:-1]
        modes = dict(zip(keys, np.split(data["spread"].values, cuts, axis=1), strict=True))
        means = zip(keys, data["spread_mean"].values.tolist(), strict=True)
        known = {key: mean for key, mean in means if not np.isnan(mean)}
        return cls(known, modes, int(data["spread_leading"]))

    def is_finite(self) -> bool:
        return all(np.isfinite(one).all() for one in (*self.modes.values(), [*self.means.values()]))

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


def along(
    profiles: Float[np.ndarray, "mode entry"], places: Float[np.ndarray, " place"]
) -> Float[np.ndarray, "mode place"]:
    """At these shares of a pipe's length."""
    position = places * (profiles.shape[1] - 1)
    before, after = (profiles[:, ends.astype(int)] for ends in (position, np.ceil(position)))
    return before + position % 1 * (after - before)
