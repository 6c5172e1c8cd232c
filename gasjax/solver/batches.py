"""The one way in which many samples are run: in batches, on all cores, devices or workers."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from gasjax.solver.batch import Batch
from gasjax.solver.newton import LEEWAY
from gasjax.solver.problem import Problem
from gasjax.solver.runtime.workers import Mapper, batch_width, on_device, on_platform, shared_out

_IN_CACHE = 2**13  # points times samples that a core's cache holds well
_FEWEST, _MOST = 8, 16  # samples side by side on a CPU
_BRIEF = 4  # a wide batch has no error estimates, which take most of a `footprint`
_NARROWER = 8  # a batch does not wait for one in so many of its samples
_PATIENT = 64  # up to this width, waiting for a sample costs less than running it again


class Saved(NamedTuple):
    """What is kept of some samples."""

    rows: PyTree  # each array has them along its first axis
    totals: Any = None  # over them; it has a method `merged`
    failed: Bool[np.ndarray, " sample"] | None = None  # of a wide `Save`


class Save(NamedTuple):
    """What to keep of a batch. It is sent to wherever that runs.

    A wide one has many samples side by side on a CPU too, in a problem `for_batches`. A few hard
    samples do not hold up thousands of others: they fail at first, and are then run again in a
    narrower batch. So while a batch has `stragglers`, its totals must leave out what has failed.
    """

    of: Callable[[Batch], Saved]
    wide: bool = False
    flows: bool = True  # it keeps those in pipes, or derivatives; without, Newton may stop sooner

    @classmethod
    def each(cls, of: Callable[[Batch], Iterable[Any]], flows: bool = True) -> "Save":
        """Any object for each sample."""
        return cls(functools.partial(_objects, of), flows=flows)


def run_batch(
    problem: Problem,
    controls: Float[np.ndarray, "*sample control"],
    ys: Float[np.ndarray, "sample input"],
    save: Save,
    mapper: Mapper = shared_out,
    width: int | None = None,
) -> Saved:
    """Run at least one sample, in batches of a `width` that by default suits the device."""
    controls = np.broadcast_to(controls, (len(ys), controls.shape[-1]))
    width = width or width_for(problem, len(ys), save.wide)
    # Gas that circles in an idle loop would carry a blend along, and a period has to close.
    is_exact = save.flows or problem.system.tracking or problem.start == "periodic"
    leeway = 0.0 if is_exact else LEEWAY

    def run(numbers: Int[np.ndarray, " sample"], width: int, stragglers: float) -> Saved:
        def batch(start: int) -> Batch:
            own = numbers[start : start + width]
            # A short one repeats its last sample, since a new shape would be a new compilation.
            filled = own[np.minimum(np.arange(width), len(own) - 1)]
            return Batch(problem, controls[filled], ys[filled], own, stragglers, leeway)

        batches = enumerate(map(batch, range(0, len(numbers), width)))
        with on_platform(problem.platform):
            return _joined(list(mapper(functools.partial(_saved, save), batches)))

    stragglers = (save.wide and width > _PATIENT) / _NARROWER
    first = run(np.arange(len(ys)), width, stragglers)
    if not stragglers or first.failed is None or not first.failed.any():
        return first
    again, order = np.flatnonzero(first.failed), np.arange(len(ys))
    order[again] = len(ys) + np.arange(len(again))
    both = _joined([first, run(again, width // _NARROWER, 0.0)])
    return _taken(both, order)


def width_for(problem: Problem, samples: int, wide: bool) -> int:
    """How many of so many samples one batch takes."""
    fit = _IN_CACHE // (problem.capacity.points * problem.system.channels)
    on_cpu = min(max(fit, _FEWEST), _MOST) if wide else 1
    entries = problem.footprint // (_BRIEF if wide else 1)
    with on_platform(problem.platform):
        return max(batch_width(entries, samples, on_cpu), 1 + wide)


def _saved(save: Save, numbered: tuple[int, Batch]) -> Saved:
    number, batch = numbered
    with on_platform(batch.problem.platform), on_device(number):
        return _taken(save.of(batch), slice(batch.counted))


def _taken(saved: Saved, samples: Any) -> Saved:
    rows, failed = jax.tree.map(lambda leaf: leaf[samples], (saved.rows, saved.failed))
    return Saved(rows, saved.totals, failed)


def _joined(parts: Sequence[Saved]) -> Saved:
    rows, totals, failed = zip(*parts, strict=True)
    rows, failed = (jax.tree.map(lambda *own: np.concatenate(own), *one) for one in (rows, failed))
    return Saved(rows, totals[0] and functools.reduce(type(totals[0]).merged, totals), failed)


def _objects(of: Callable[[Batch], Iterable[Any]], batch: Batch) -> Saved:
    return Saved(np.fromiter(of(batch), object))
