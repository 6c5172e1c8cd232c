"""Where samples run: on which device, and in this process, on an executor or on a Dask cluster."""

import contextlib
import functools
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from typing import Any, Literal, ParamSpec, TypeVar, get_args

import jax

from gasjax.errors import InputError
from gasjax.messages import log
from gasjax.schema.arguments import one_of
from gasjax.schema.faults import quoted
from gasjax.solver.runtime.workers import AHEAD, Mapper, in_order, sharing_out, workers

Scheduler = Any  # None, the address of a Dask scheduler, a Dask client, or an Executor
Device = Literal["auto", "cpu", "gpu"]
Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

_PATIENCE = 10.0  # [s] for a scheduler to answer
_RECOUNT = 2.0  # [s] between counts of a cluster's workers
_LEAST_WIDTH = 32  # a cluster that scales itself has to see work waiting


def placed(verb: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Run a verb on its `device` and its `scheduler`, and any verb that it calls as well."""

    @functools.wraps(verb)
    def there(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        device: Any = options.get("device", "auto")
        one_of("device", device, get_args(Device))
        if device == "gpu" and jax.default_backend() == "cpu":
            raise InputError(
                'device: JAX has found no GPU. Install the extra gasjax[cuda], or choose "auto".'
            )
        with contextlib.ExitStack() as stack:
            if device != "auto":  # or else each problem goes where it is `placed_for`
                stack.enter_context(jax.default_device(device))
            if (scheduler := options.get("scheduler")) is not None:
                stack.enter_context(sharing_out(stack.enter_context(_mapper_for(scheduler))))
            return verb(*arguments, **options)

    return there


@contextlib.contextmanager
def _mapper_for(scheduler: Scheduler) -> Iterator[Mapper]:
    """A connection made here is closed afterwards. The user's client or executor stays open."""
    distributed = sys.modules.get("distributed")
    if isinstance(scheduler, str):
        with _connect(scheduler) as client:
            yield _on_cluster(client)
    elif distributed and isinstance(scheduler, distributed.Client):
        yield _on_cluster(scheduler)
    elif isinstance(scheduler, Executor):
        yield _on_executor(scheduler)
    else:
        raise InputError(
            "scheduler: expected the address of a Dask scheduler, a Dask client or a "
            f"concurrent.futures executor, not {quoted(scheduler)}."
        )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "scheduler: this needs the extra gasjax[dask]. Install it, or: pip install distributed"
        ) from None
    remedy = "Start one with `dask scheduler`, and give its address, like tcp://127.0.0.1:8786."
    if not address.strip():  # Dask would take this as a wish for a new cluster
        raise InputError(f"scheduler: the address is empty. {remedy}")
    try:
        return Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"scheduler: no Dask scheduler answers at {quoted(address)}. {remedy}"
        ) from error


def _on_cluster(client: Any) -> Mapper:
    from distributed import KilledWorker

    if client.status != "running":
        raise InputError("scheduler: this Dask client is closed. Connect a new one.")

    @functools.lru_cache(maxsize=1)
    def threads(_period: float) -> int:
        return sum(client.nthreads().values())

    def width() -> int:
        return max(AHEAD * threads(time.monotonic() // _RECOUNT), _LEAST_WIDTH)

    def mapper(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        # Every task carries its data, so the death of a worker takes nothing with it.
        submit = functools.partial(client.submit, function, pure=False)
        try:
            yield from in_order(submit, items, width)
        except KilledWorker as error:
            raise InputError(
                "scheduler: several workers died on the same chunk. Give them more memory."
            ) from error
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or client.status != "running":
                raise InputError(
                    "scheduler: the connection to the Dask scheduler was lost. Start it again."
                ) from error
            raise

    if not threads(0):
        log.warning("the Dask scheduler has no workers yet; waiting for some to join.")
    return mapper


def _on_executor(executor: Executor) -> Mapper:
    context = getattr(executor, "_mp_context", None)
    if context and context.get_start_method() == "fork":
        raise InputError(
            "scheduler: JAX hangs in a forked process. Make the executor with "
            'mp_context=multiprocessing.get_context("spawn").'
        )
    width = AHEAD * (getattr(executor, "_max_workers", None) or max(workers(), _LEAST_WIDTH))

    def mapper(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        def submit(item: Any) -> Any:
            try:
                return executor.submit(function, item)
            except RuntimeError as error:  # it has been shut down
                raise BrokenExecutor(error) from error

        try:
            yield from in_order(submit, items, lambda: width)
        except (BrokenExecutor, CancelledError) as error:
            raise InputError(
                "scheduler: the executor was shut down, or lost a worker. Make a new one."
            ) from error

    return mapper
