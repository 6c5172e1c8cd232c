"""NetCDF files that are known to be whole.

HDF5's checksums leave out scalars, strings and the heap that ties variables to their dimensions,
and they pass a chunk that is all zeros. So a file ends with the SHA-256 of all its bytes. That lies
beyond the end that HDF5 knows: other readers ignore it, and programs that edit the file drop it.
"""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import Path

from gasjax.deferred import xr
from gasjax.errors import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_BLOCK = 2**20  # [B]


def append_checksum(path: Path) -> None:
    checksum = _checksum(path, path.stat().st_size)
    with path.open("ab") as file:
        file.write(checksum)


@contextlib.contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """The dataset, whose values are read when they are asked for."""
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path}: is a case, and no result. Run it with --out result.nc first.")
    try:
        _verify(path)
        with xr.open_dataset(path, engine="h5netcdf", decode_timedelta=False) as dataset:
            yield dataset
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: does not exist. Give a file that gasjax saved as .nc.") from None
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise _damaged(path) from error


def _verify(path: Path) -> None:
    with path.open("rb") as file:
        if not (superblock := file.read(48)).startswith(_HDF5):
            raise _damaged(path)
        # Where HDF5 takes the file to end. That field moved with version 2 of the superblock.
        place = 40 if superblock[8:9] == b"\0" else 28
        file.seek(end := int.from_bytes(superblock[place : place + 8], "little"))
        if (stated := file.read(_BLOCK)) and stated != _checksum(path, end):
            raise _damaged(path)


def _checksum(path: Path, size: int) -> bytes:
    """Of the file's first `size` bytes."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for start in range(0, size, _BLOCK):
            digest.update(file.read(min(_BLOCK, size - start)))
    return f"\nsha256 {digest.hexdigest()}\n".encode()


def _damaged(path: Path) -> InputError:
    return InputError(
        f"{path}: is damaged, or is not a whole NetCDF file. Give a sound copy of a file that "
        "gasjax saved as .nc, or run its case again."
    )
