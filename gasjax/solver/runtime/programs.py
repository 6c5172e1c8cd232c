"""Compile each function once per shape: on a thread of its own, and optionally once for good."""

import contextlib
import functools
import math
import pickle
import threading
import uuid
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from gasjax.messages import aside
from gasjax.solver.runtime import cache
from gasjax.solver.runtime.native import compiler_for
from gasjax.solver.runtime.workers import devices

_KEPT = 32  # shapes per function, in memory
_CPU_OPTIONS: Any = {
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
    # The first makes many small loops more to compile. The second splits loops among threads,
    # which keeps a time loop from becoming one function; the samples fill the cores instead.
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,cpu-parallel-task-assigner",
}
_lookup = threading.Lock()
# Tracing holds the interpreter, so programs take turns, and the first compiles meanwhile.
_tracer = ThreadPoolExecutor(1, "gasjax")
compilations = 0  # in this process
chores: deque[Callable[[], None]] = deque()  # for whoever first has to wait for a program


_Code = tuple[bytes, Any, Any]  # an executable, with the structures of its inputs and outputs


class _Signature(NamedTuple):
    """What tells one compilation of a function from another."""

    structure: Any
    shapes: tuple[tuple[tuple[int, ...], np.dtype], ...]
    device: Any


class _Executable(NamedTuple):
    """It maps leaves to leaves, since the structure of an Equinox module cannot be pickled."""

    run: Any
    results: Any  # their structure
    code: _Code | None = None  # if it was loaded from that, it cannot be serialised again
    stored: bool = False  # it came from the disk


class Program:
    """A module-level function of arrays, after some constants."""

    def __init__(self, function: Callable[..., Any], constants: tuple) -> None:
        self._function = functools.partial(function, *constants)
        self._parts = function, *constants
        self._name = [part.__name__ for part in self._parts if callable(part)][-1]
        self._executables: OrderedDict[_Signature, Future[_Executable]] = OrderedDict()

    def __call__(self, *arguments: Any) -> Any:
        """Its results as NumPy's arrays."""
        return jax.tree.map(np.asarray, self.on_device(*arguments))

    def on_device(self, *arguments: Any) -> Any:
        """Its results where they are made, without waiting for them."""
        leaves, signature = _flatten(arguments)
        future = self._executable(signature)
        with contextlib.suppress(IndexError):
            while not future.done():
                chores.popleft()()
        executable = future.result()
        try:
            return _run(executable, leaves)
        except jax.errors.JaxRuntimeError:
            if not executable.stored:
                raise
        return _run(self._executable(signature, distrust=executable).result(), leaves)

    def prepare(self, *arguments: Any) -> None:
        """Start compiling for arguments of these shapes, and go on meanwhile."""
        self._executable(_flatten(arguments)[1])

    def _executable(self, signature: _Signature, distrust: Any = None) -> Future[_Executable]:
        with _lookup:
            future = self._executables.pop(signature, None)
            if not future or (
                future.done() and (future.exception() or future.result() is distrust)
            ):
                future = Future()
                _tracer.submit(self._provide, future, signature, distrust is None)
            self._executables[signature] = future
            if len(self._executables) > _KEPT:
                self._executables.popitem(last=False)
            return future

    def _provide(self, future: Future[_Executable], signature: _Signature, load: bool) -> None:
        with _failing(future):
            path = self._path(signature)
            if load and path and (stored := _load(path, signature.device)):
                future.set_result(stored)
            else:
                aside("compiling for this size of network, which the cache then keeps")
                threading.Thread(target=self._make, args=(future, signature, path, load)).start()

    def _make(
        self, future: Future[_Executable], signature: _Signature, path: Path | None, load: bool
    ) -> None:
        with _failing(future):
            with cache.lock(path):
                # Another process may have made it while this one waited.
                executable = _load(path, signature.device) if load and path else None
                if not executable:
                    lowering = _tracer.submit(_lower, self._function, self._name, signature)
                    executable = _compile(*lowering.result(), signature.device)
                    if path:
                        _store(path, executable)
            future.set_result(executable)

    def _path(self, signature: _Signature) -> Path | None:
        device = signature.device
        if device != device.client.local_devices()[0]:
            return None
        # The code that can be traced is that of the functions, and of the arguments' classes.
        owners = *filter(callable, self._parts), *_classes(signature.structure)
        modules = {one.__module__ for one in owners} - {"builtins"}
        names = [getattr(part, "__qualname__", part) for part in self._parts]
        key = names, signature, device.device_kind
        return cache.path_for(self._name, frozenset(modules), key)


@functools.cache
def compiled(function: Callable[..., Any], *constants: Any) -> Program:
    """`jax.jit` of `function(*constants, ...)`. Constants are numbers or module-level functions."""
    return Program(function, constants)


def _flatten(arguments: tuple) -> tuple[list[Any], _Signature]:
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((one.shape, one.dtype) for one in leaves)
    return leaves, _Signature(structure, shapes, devices()[0])


def _classes(structure: Any) -> Iterator[type]:
    if node := structure.node_data():
        yield node[0]
    for child in structure.children():
        yield from _classes(child)


def _run(executable: _Executable, leaves: list[Any]) -> Any:
    with jax.enable_x64():
        return executable.results.unflatten(executable.run(*leaves))


@contextlib.contextmanager
def _failing(future: Future) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        future.set_exception(error)


def _lower(function: Callable[..., Any], name: str, signature: _Signature) -> tuple[Any, Any]:
    """The program, and the structure of its results."""
    global compilations
    structures = []

    def flat(*leaves: Any) -> list[Any]:
        results, structure = jax.tree.flatten(function(*signature.structure.unflatten(leaves)))
        structures.append(structure)
        return results

    # What comes out of JAX's own cache cannot be stored again: it loads, and fails when it runs.
    # Under a name that was never used, that cache has nothing to offer.
    flat.__name__ = f"{name}_{uuid.uuid4().hex}"
    compilations += 1
    with jax.enable_x64(), jax.default_device(compiler_for(signature.device)):
        lowered = jax.jit(flat).lower(*(jax.ShapeDtypeStruct(*one) for one in signature.shapes))
    return lowered, structures[0]


def _compile(lowered: Any, results: Any, device: Any) -> _Executable:
    with jax.enable_x64(), jax.default_device(compiler_for(device)), _unrecorded():
        if device.platform != "cpu":
            return _Executable(lowered.compile(), results)
        code = serialize_executable.serialize(lowered.compile(_CPU_OPTIONS))
        return _Executable(_loaded(code, device), results, code)


def _unrecorded() -> contextlib.AbstractContextManager:
    """Keep JAX's cache from storing what it will never be asked for."""
    with contextlib.suppress(ImportError):
        from jax._src.config import persistent_cache_min_compile_time_secs

        return persistent_cache_min_compile_time_secs(math.inf)
    return contextlib.nullcontext()


def _load(path: Path, device: Any) -> _Executable | None:
    # Whatever is wrong with a stored file, compiling again is the cure.
    with contextlib.suppress(Exception):
        code, blank = pickle.loads(cache.read(path) or b"")
        return _Executable(_loaded(code, device), jax.tree.structure(blank), stored=True)
    return None


def _loaded(code: _Code, device: Any) -> Any:
    return serialize_executable.deserialize_and_load(
        *code, backend=device.client, execution_devices=[device]
    )


def _store(path: Path, executable: _Executable) -> None:
    with contextlib.suppress(Exception):  # not every device's code can be serialised
        blank = executable.results.unflatten([0] * executable.results.num_leaves)
        code = executable.code or serialize_executable.serialize(executable.run)
        cache.write(path, pickle.dumps((code, blank)))
