"""Reading text however it was saved."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

from gasjax.errors import InputError
from gasjax.schema.faults import quoted, suggestion
from gasjax.schema.sizes import MAX_FILE_BYTES, MAX_NESTING

PathLike = str | os.PathLike[str]
GUESSED_ENCODING = "is not UTF-8 and was read as Windows-1252"

# UTF-32 goes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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


def read_text(
    path: PathLike, *, encoding: str | None = None, notes: list[str] | None = None
) -> str:
    """A file's text, with "\\n" for every kind of line end.

    Without `encoding`, a byte-order mark or an XML declaration decides, then UTF-8. What is left
    is read as Windows-1252, and `notes` is told so.
    """
    return decoded(read_bytes(path), path, encoding=encoding, notes=notes)


def decoded(
    content: bytes, path: PathLike, *, encoding: str | None, notes: list[str] | None
) -> str:
    """The text of the file at `path`, as `read_text` gives it."""
    for signature, what in _NOT_TEXT.items():
        if content.startswith(signature):
            raise InputError(f"{path}: is {what}")
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(content)
    if encoding is None:
        _refuse_mixed(content, path)
        encoding = "cp1252"
        if notes is not None:
            notes.append(f"{Path(path).name} {GUESSED_ENCODING}")
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f'{path}: unknown encoding {quoted(encoding)}; try "cp1252"') from None
    except ValueError:
        raise InputError(f"{path}: is not text in {encoding}; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; save it as UTF-8 text")
    return plain_text(text)


def plain_text(text: str) -> str:
    """Without a byte-order mark or DOS's end mark, and with "\\n" for every kind of line end."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r\r" in text:
        text = re.sub(r"(?<!\r)\r++\n", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_encoding(content: bytes) -> str | None:
    head = content[:400]
    for first, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[first::2].count(0) > len(head) / 4:
            return name
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        declared = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)", head)
        # An editor that saves in a code page leaves a declaration of UTF-8 standing.
        if declared and not declared[1].lower().startswith(b"utf"):
            return declared[1].decode()
        return None
    return "utf-8"


def _refuse_mixed(content: bytes, path: PathLike) -> None:
    """A stray byte in UTF-8 is no reason to garble all the other letters."""
    if re.search(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]", content):
        before = content.decode("utf-8", "replace").partition("\ufffd")[0]
        line = before.count("\n") + 1
        raise InputError(
            f"{path}: mixes UTF-8 with another encoding in line {line}; "
            "type that line's special characters again, and save the file as UTF-8"
        )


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
