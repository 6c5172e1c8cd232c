"""Where chunks of samples run."""

import contextlib
from collections.abc import Iterator
from typing import Any

from gasjax.solver.batch import Mapper, in_threads

Scheduler = Any  # None, the address of a Dask scheduler, a Dask client, or an Executor


@contextlib.contextmanager
def mapper_for(scheduler: Scheduler) -> Iterator[Mapper]:
    yield in_threads if scheduler is None else scheduler.map
