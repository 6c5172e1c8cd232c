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
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

_LAYERS = ("physics", "solver", "adapt")
_KEPT = 300  # executables, of about a megabyte each
_lock = threading.Lock()
_folder: Path | None = None
compilations = 0  # in this process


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
    jitted = jax.jit(function if in_axes is None else jax.vmap(function, in_axes))

    @functools.lru_cache(maxsize=32)
    def executable(signature: "_Signature") -> Callable[..., Any]:
        global compilations
        path = _path(function, in_axes, signature)
        if path and (stored := _read(path)):
            return stored
        compilations += 1
        result = jitted.lower(*signature.arguments).compile()
        if path:
            _write(path, result)
        return result

    def call(*arguments: Any) -> Any:
        with _lock:  # threads that want the same shapes wait for one compilation
            run = executable(_Signature(arguments))
        return run(*arguments)

    return call


class _Signature:
    """The structure, shapes and device of a call."""

    def __init__(self, arguments: tuple) -> None:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple((np.shape(leaf), np.result_type(leaf).name) for leaf in leaves)
        self.device = jax.config.jax_default_device or jax.local_devices()[0]
        self.key = structure, shapes, self.device

    @property
    def arguments(self) -> tuple:
        structure, shapes, _ = self.key
        return structure.unflatten(jax.ShapeDtypeStruct(*shape) for shape in shapes)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Signature) and self.key == other.key


def _path(function: Callable[..., Any], in_axes: tuple | None, call: _Signature) -> Path | None:
    if _folder is None or call.device != jax.devices()[0]:
        return None
    origin = _fingerprint(function.__module__), call.device.device_kind
    key = repr((origin, function.__qualname__, in_axes, call.key))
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


def _read(path: Path) -> Callable[..., Any] | None:
    # Whatever is wrong with a stored file, compiling again is the cure.
    with contextlib.suppress(Exception):
        stored = pickle.loads(path.read_bytes())
        path.touch()
        return serialize_executable.deserialize_and_load(
            *stored, execution_devices=jax.devices()[:1]
        )
    return None


def _write(path: Path, executable: Any) -> None:
    # A cache that cannot be written must not stop the work.
    with contextlib.suppress(Exception):
        content = pickle.dumps(serialize_executable.serialize(executable))
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(content)
        Path(file.name).replace(path)
        for old in sorted(path.parent.glob("*.bin"), key=os.path.getmtime)[:-_KEPT]:
            old.unlink()
