"""Writing files: whole or not at all, and never over a file of the user's."""

import hashlib
import os
import re
import secrets
import shutil
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.files import PathLike, locate
from gasjax.network.case import Case, origin_of
from gasjax.network.initial import Saved

FORCE = "add --force (in Python, force=True)"
_SIGNATURE = re.compile(
    r"^# gasjax replaces this file only while it is unchanged \(\w+\)\.\n", re.M
)
_SUFFIXES = (
    ".nc",
    ".csv",
    ".xlsx",
    ".toml",
    ".html",
    ".htm",
    ".geojson",
)  # of all that gasjax writes


def check_suffix(path: PathLike, *suffixes: str) -> str:
    """The path's suffix in lower case, which has to be one of these."""
    if (suffix := Path(path).suffix.lower()) not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
    return suffix


def check_output(
    path: PathLike, is_own: Callable[[Path], bool], inputs: Iterable[Path], force: bool
) -> Path:
    """Refuse a place that cannot be written, or whose file would be a loss.

    Without `force`, a file is replaced only if gasjax wrote it, as `is_own` tells, and if it is
    none of the `inputs`.
    """
    path = Path(path)
    with _draft_for(path) as (draft, _):
        draft.touch()
        if force or not path.exists() or not path.stat().st_size:
            return path
        if any(one.exists() and path.samefile(one) for one in inputs):
            problem = "is an input of this run"
        elif not is_own(path):
            problem = "exists, and is not an earlier output of this kind, as gasjax wrote it"
        else:
            return path
    raise InputError(f"{path}: {problem}. Choose another name, or {FORCE} to replace it.")


def files_of(case: Case) -> Iterator[Path]:
    """The file of a case, and those that it names and that an output could be named like."""
    if isinstance(case.initial, Saved) and case.initial.path:
        yield case.initial.path
    origin = origin_of(case)
    while origin:
        yield origin.folder / Path(origin.name).name
        names = set(_texts(tomllib.loads(origin.text)))
        yield from (locate(one, origin.folder) for one in names if one.lower().endswith(_SUFFIXES))
        origin = origin.base


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _texts(entry)


def signed(text: str, command: str) -> str:
    """A case file with a last line by which `command` knows it again, until somebody edits it."""
    text = _SIGNATURE.sub("", text).removesuffix("\n") + "\n"
    digest = hashlib.sha256(f"{command}\n{text}".encode(errors="replace")).hexdigest()[:16]
    return f"{text}# gasjax replaces this file only while it is unchanged ({digest}).\n"


def is_signed(command: str, path: Path) -> bool:
    text = path.read_text(encoding="utf-8", errors="replace")
    return text == signed(text, command)


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if all goes well."""
    with _draft_for(path) as (draft, target):
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def _draft_for(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """A temporary path beside the file that `path` stands for, and that file."""
    target = Path(os.path.realpath(path))  # through a link, not over it
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: is a folder or a device; name a file to write")
        if not target.parent.is_dir():
            raise InputError(
                f"{path}: its folder does not exist; create it, or choose a folder that exists"
            )
        draft = target.with_name(f".{target.stem[:40]}-{secrets.token_hex(4)}{target.suffix}")
        try:
            yield draft, target
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text, whole or not at all. Bytes that are no text are escaped."""
    with atomic_write(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
