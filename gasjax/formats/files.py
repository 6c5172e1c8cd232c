"""Reading text however it was saved."""

import os
import re
from pathlib import Path
from typing import Any

from gasjax.errors import InputError
from gasjax.schema.faults import about, quoted, suggestion
from gasjax.schema.sizes import MAX_FILE_BYTES, MAX_NESTING

PathLike = str | os.PathLike[str]
GUESSED_ENCODING = "is not UTF-8 and was read as Windows-1252"

_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed; unpack it",
}


def locate(path: str, folder: Path) -> Path:
    """A path from a case file, which may have been written on Windows."""
    return folder / path.replace("\\", "/")


def read_bytes(path: PathLike, most: int = MAX_FILE_BYTES) -> bytes:
    """The content of an ordinary file within the size limit."""
    path = Path(path)
    try:
        if not path.exists():
            near = (entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else ()
            hint = suggestion(path.name, near) or "; check the path"
            raise InputError(f"{path}: no such file{hint}")
        if not path.is_file():
            raise InputError(f"{path}: is a folder or a device; name a file")
        if path.stat().st_size > most:
            raise InputError(f"{path}: is larger than the {most >> 20} MiB that gasjax reads")
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{quoted(str(path))}: cannot be read: {reason}") from None


def read_text(path: PathLike, *, notes: list[str] | None = None) -> str:
    """A file's text. `notes` is told if that took a guess."""
    content = read_bytes(path)
    with about(path):
        text = decoded(content)
    if (
        notes is not None
        and not content.isascii()
        and text == plain_text(content.decode("cp1252", "replace"))
    ):
        notes.append(f"{Path(path).name} {GUESSED_ENCODING}")
    return text


def decoded(content: bytes, encoding: str | None = None) -> str:
    """In that encoding, or else in Unicode, in what it declares, or in Windows-1252."""
    from charset_normalizer import from_bytes
    from charset_normalizer.utils import any_specified_encoding

    for signature, what in _NOT_TEXT.items():
        if content.startswith(signature):
            raise InputError(f"is {what}")
    # Of those that fit, the library's own favourite is not UTF-8 for some short texts in it.
    declared = any_specified_encoding(content) or "cp1252"
    order = ["utf_8", "utf_16", "utf_32", declared, "cp1252", "utf_16_le", "utf_16_be"]
    allowed = [encoding] if encoding else order
    fitting = from_bytes(content, cp_isolation=allowed, threshold=1, enable_fallback=False)
    texts = {name: str(one) for one in fitting for name in one.could_be_from_charset}
    for name in (*order, *texts):
        if "\0" not in texts.get(name, "\0"):
            return plain_text(texts[name])
    unknown = f"in {quoted(encoding)}, or that is an unknown encoding" if encoding else "file"
    raise InputError(f"is not a text {unknown}; save it as UTF-8")


def plain_text(text: str) -> str:
    """Without a byte-order mark or DOS's end mark, and with "\\n" for every kind of line end."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r\r" in text:
        text = re.sub(r"(?<!\r)\r++\n", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_nesting(data: Any, source: object) -> None:
    """Refuse lists and dicts that are nested deeper than any real file's."""
    level = [data]
    for _ in range(MAX_NESTING):
        groups = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for group in groups for item in group if isinstance(item, dict | list)]
    if level:
        raise too_deep(source)


def too_deep(source: object) -> InputError:
    """The error for a file beyond the limit of nesting."""
    return InputError(f"{source}: is nested more than {MAX_NESTING} levels deep; check the file")
