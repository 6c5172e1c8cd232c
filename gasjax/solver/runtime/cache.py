"""Compiled code on disk. Whatever is wrong with the folder, the worst outcome is a compilation.

JAX's persistent cache spares the compilation but not the tracing, which takes seconds too. So the
solver's programs are kept in files of their own, under a key that needs no tracing.
"""

import contextlib
import functools
import hashlib
import os
import platform
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import equinox
import jax
import jaxlib
import numpy as np
import platformdirs

MAX_BYTES = 500 * 2**20  # [B] for all of the files below; those unused for longest go first

# By subfolder, the only names that are ever deleted. The folder may hold the user's files too.
_OURS = {
    "programs": r"\w+-[0-9a-f]{32}\.program(\.\w+\.draft)?",
    "jax": r".+-[0-9a-f]{64}-(cache|atime)",
    ".": r"(estimate|solve_chunk|_gradient|_outputs|_pull_back)-[0-9a-f]{32}\.bin",  # of 0.1.0
}
_CHECKED = "checked"  # a file in "jax": what is older than it was whole
_IMPORTED = time.time()
_folder: Path | None = None


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled code on disk, so that a later process need not compile it again.

    The default folder is `$GASJAX_CACHE`, or else the user's cache folder. This also switches on
    JAX's own persistent cache, for the whole process. The files are code: trust the folder.
    """
    global _folder
    path = Path(folder or os.environ.get("GASJAX_CACHE") or platformdirs.user_cache_dir("gasjax"))
    with contextlib.suppress(OSError):
        path.mkdir(parents=True, exist_ok=True, mode=0o700)
        _evict(path)  # first, since an entry that has been checked looks as if it had been used
        _drop_damaged(path)
    if not jax.config.jax_compilation_cache_dir and _is_writable(path / "jax"):
        jax.config.update("jax_compilation_cache_dir", str(path / "jax"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    _folder = path
    return path


def path_for(name: str, modules: frozenset[str], key: object) -> Path | None:
    """The file of a program from these `modules`. None if no cache is in use."""
    if _folder is None or (fingerprint := _fingerprint(modules)) is None:
        return None
    digest = hashlib.sha256(repr((fingerprint, key)).encode()).hexdigest()
    return _folder / "programs" / f"{name}-{digest[:32]}.program"


def read(path: Path) -> bytes | None:
    """What `write` has stored, if it is whole."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def write(path: Path, content: bytes) -> None:
    """Store a file whole or not at all. A cache that cannot be written must not stop the work."""
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        handle, draft = tempfile.mkstemp(".draft", f"{path.name}.", path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(hashlib.sha256(content).digest() + content)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
    _evict(path.parents[1])


@functools.cache
def _fingerprint(modules: frozenset[str]) -> tuple[object, ...] | None:
    """Whatever else a program depends on: all sources, versions, flags and the processor."""
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    sources += sorted(Path(str(sys.modules[name].__file__)) for name in modules)
    try:
        digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
        # After an upgrade beneath a running process, the files are not the code that it runs.
        if any(_IMPORTED < source.stat().st_ctime <= time.time() for source in sources):
            return None
    except OSError:
        return None
    processor = platform.node()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"(?:flags|Features)\s*:(.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = [sys.version, *(package.__version__ for package in (jax, jaxlib, equinox, np))]
    return digest.hexdigest(), versions, processor, os.environ.get("XLA_FLAGS")


def _files(folder: Path, part: str) -> Iterator[tuple[os.stat_result, Path]]:
    """Those of one subfolder that are the cache's. Another process may be deleting them."""
    with contextlib.suppress(OSError):
        for path in (folder / part).iterdir():
            with contextlib.suppress(OSError):
                if re.fullmatch(_OURS[part], path.name):
                    yield path.stat(), path


def _evict(folder: Path) -> None:
    files = [one for part in _OURS for one in _files(folder, part)]
    total = 0
    for status, path in sorted(files, key=lambda one: -max(one[0].st_mtime, one[0].st_atime)):
        total += status.st_size
        if total > MAX_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()


def _drop_damaged(folder: Path) -> None:
    """JAX warns of an entry that was cut short, in every run, and never writes it again."""
    stamp = folder / "jax" / _CHECKED
    since = stamp.stat().st_mtime if stamp.exists() else 0.0
    new = [path for status, path in _files(folder, "jax") if status.st_ctime >= since]
    if new:
        stamp.touch()
    for path in new:
        if path.name.endswith("-cache") and not _unpacks(path):
            path.unlink(missing_ok=True)


def _unpacks(path: Path) -> bool:
    try:
        from jax._src.compilation_cache import decompress_executable

        return bool(decompress_executable(path.read_bytes()))
    except Exception:  # each compressor has errors of its own; deleting is always safe
        return False


def _is_writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(exist_ok=True)
    return folder.is_dir() and os.access(folder, os.W_OK)
