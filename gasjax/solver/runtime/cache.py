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
import stat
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

from gasjax.messages import log
from gasjax.solver.runtime.sources import reached_from

MAX_BYTES = 500 * 2**20  # [B] for all of the files below; those unused for longest go first

# By subfolder, the only names that are ever deleted. The folder may hold the user's files too.
_OURS = {
    "programs": r"\w+-[0-9a-f]{32}\.program(\.\w+\.draft|\.lock)?",
    "jax": r".+-[0-9a-f]{64}-(cache|atime)",
}
_CHECKED = "checked"  # a file in "jax": what is older than it was whole
_PATIENCE = 600.0  # [s] for a process that holds a lock; it may have been suspended
_IMPORTED = time.time()
_folder: Path | None = None


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled code on disk, so that a later process need not compile it again.

    The default folder is `$GASJAX_CACHE`, or else the user's cache folder. This also switches on
    JAX's own persistent cache, for the whole process. The files are code, so a folder that others
    can write to is not used.
    """
    global _folder
    path = Path(folder or os.environ.get("GASJAX_CACHE") or platformdirs.user_cache_dir("gasjax"))
    with contextlib.suppress(OSError):
        path.mkdir(parents=True, exist_ok=True, mode=0o700)
    _folder = None
    try:
        exposed = _open_to_others(path.resolve())
    except OSError:
        return path
    if exposed:
        log.warning(
            f"compiled code is not kept in {path}, since other users can write to {exposed}. "
            "Use a folder of your own, or close this one with `chmod go-w`."
        )
        return path
    with contextlib.suppress(OSError):
        _evict(path)  # first, since an entry that has been checked looks as if it had been used
        _drop_damaged(path)
    if not jax.config.jax_compilation_cache_dir and _is_writable(path / "jax"):
        jax.config.update("jax_compilation_cache_dir", str(path / "jax"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    _folder = path
    return path


def path_for(name: str, modules: frozenset[str], key: object) -> Path | None:
    """The file of what the code of these `modules` makes. None if no cache is in use."""
    if _folder is None or (fingerprint := _fingerprint(modules)) is None:
        return None
    digest = hashlib.sha256(repr((fingerprint, key)).encode()).hexdigest()
    return _folder / "programs" / f"{name}-{digest[:32]}.program"


@contextlib.contextmanager
def lock(path: Path | None) -> Iterator[None]:
    """One process at a time makes this file, and the others wait for it."""
    import filelock  # which a run that compiles nothing is spared

    with contextlib.ExitStack() as held:
        if path:
            # Without a lock, the work is only done twice.
            with contextlib.suppress(OSError, NotImplementedError):
                path.parent.mkdir(exist_ok=True, mode=0o700)
                held.enter_context(filelock.FileLock(f"{path}.lock", _PATIENCE))
        yield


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
    """Whatever else a program depends on: its sources, versions, flags and the processor."""
    try:
        sources = reached_from({*modules, f"{__package__}.programs"})
        # In the order of their contents, which does not depend on where they are installed.
        digest = hashlib.sha256(b"".join(sorted(source.read_bytes() for source in sources)))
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


def _open_to_others(folder: Path) -> Path | None:
    """A folder through which another user could put a file into the cache."""
    if os.name != "posix":
        return None
    for parent in folder.parents:
        mode = parent.stat().st_mode
        if mode & stat.S_IWOTH and not mode & stat.S_ISVTX:
            return parent
    can_enter = folder.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH)
    inner = [folder / part for part in _OURS if can_enter and (folder / part).is_dir()]
    for path in (folder, *inner):
        status = path.stat()
        if status.st_uid not in (0, os.geteuid()) or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            return path
    return None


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
        folder.mkdir(exist_ok=True, mode=0o700)
    return folder.is_dir() and os.access(folder, os.W_OK)
