"""Compile each function once per shape, and optionally once for good.

JAX's persistent cache spares the compilation but not the tracing, which here takes seconds too.
So the executables of the solver are kept as well, under a key that needs no tracing.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

_LAYERS = ("physics", "solver", "adapt")
_KEPT = 300  # executables, of about a megabyte each
_CPU_OPTIONS: Any = {"xla_cpu_prefer_vector_width": 512}  # where the processor has it
_lock = threading.Lock()
_folder: Path | None = None
compilations = 0  # in this process


class _Signature(NamedTuple):
    """What tells one compilation of a function from another."""

    structure: Any
    shapes: tuple[tuple[tuple[int, ...], str], ...]
    device: Any


class _Executable(NamedTuple):
    """It maps leaves to leaves, since the structure of an Equinox module cannot be pickled."""

    run: Any
    results: Any  # their structure


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled code on disk, so that a later process need not compile it again.

    The default folder is `$GASJAX_CACHE`, or else the user's cache folder. This also switches on
    JAX's own persistent cache, for the whole process. The files are code: trust the folder.
    """
    global _folder
    path = Path(folder or os.environ.get("GASJAX_CACHE") or platformdirs.user_cache_dir("gasjax"))
    path.mkdir(parents=True, exist_ok=True, mode=0o700)
    if not jax.config.jax_compilation_cache_dir:
        jax.config.update("jax_compilation_cache_dir", str(path / "jax"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    _folder = path
    return path


@functools.cache
def compiled(function: Callable[..., Any], in_axes: tuple | None = None) -> Callable[..., Any]:
    """`jax.jit` of a module-level function of arrays, vmapped over `in_axes` if given."""
    batched = function if in_axes is None else jax.vmap(function, in_axes)

    @functools.lru_cache(maxsize=32)
    def executable(signature: _Signature) -> _Executable:
        global compilations
        path = _path(function, in_axes, signature)
        if path and (stored := _read(path)):
            return stored
        compilations += 1
        result = _compile(batched, signature)
        if path:
            _write(path, result)
        return result

    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple((np.shape(leaf), np.result_type(leaf).name) for leaf in leaves)
        device = jax.config.jax_default_device or jax.local_devices()[0]
        with _lock:  # threads that want the same shapes wait for one compilation
            run, results = executable(_Signature(structure, shapes, device))
        return results.unflatten(run(*leaves))

    return call


def _compile(function: Callable[..., Any], signature: _Signature) -> _Executable:
    structures = []

    def flat(*leaves: Any) -> list[Any]:
        results, structure = jax.tree.flatten(function(*signature.structure.unflatten(leaves)))
        structures.append(structure)
        return results

    lowered = jax.jit(flat).lower(*(jax.ShapeDtypeStruct(*shape) for shape in signature.shapes))
    options = _CPU_OPTIONS if signature.device.platform == "cpu" else None
    return _Executable(lowered.compile(options), structures[0])


def _path(function: Callable[..., Any], in_axes: tuple | None, call: _Signature) -> Path | None:
    if _folder is None or call.device != jax.devices()[0]:
        return None
    origin = _fingerprint(function.__module__), call.device.device_kind
    key = repr((origin, function.__qualname__, in_axes, call))
    return _folder / f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.bin"


@functools.cache
def _fingerprint(module: str) -> tuple[object, ...]:
    """Whatever else an executable depends on: sources, versions, flags and the processor."""
    package = Path(__file__).parents[1]
    sources = [path for part in _LAYERS for path in sorted((package / part).glob("*.py"))]
    sources.append(Path(str(sys.modules[module].__file__)))
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
    processor = platform.node()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"(?:flags|Features)\s*:(.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = sys.version, jax.__version__, jaxlib.__version__, eqx.__version__
    return digest.hexdigest(), versions, processor, os.environ.get("XLA_FLAGS")


def _read(path: Path) -> _Executable | None:
    # Whatever is wrong with a stored file, compiling again is the cure.
    with contextlib.suppress(Exception):
        (code, inputs, outputs), blank = pickle.loads(path.read_bytes())
        path.touch()
        run = serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=jax.devices()[:1]
        )
        return _Executable(run, jax.tree.structure(blank))
    return None


def _write(path: Path, executable: _Executable) -> None:
    # A cache that cannot be written must not stop the work.
    with contextlib.suppress(Exception):
        blank = executable.results.unflatten([0] * executable.results.num_leaves)
        content = pickle.dumps((serialize_executable.serialize(executable.run), blank))
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(content)
        Path(file.name).replace(path)
        for old in sorted(path.parent.glob("*.bin"), key=os.path.getmtime)[:-_KEPT]:
            old.unlink()
