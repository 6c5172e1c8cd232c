"""The chunks of a sweep under way, in an SQLite file: each is stored whole or not at all."""

import contextlib
import dataclasses
import io
import json
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gasjax.ensemble.statistics import Rows, Totals
from gasjax.errors import InputError
from gasjax.formats.outputs import FORCE
from gasjax.grids.grid import Grid
from gasjax.messages import log
from gasjax.network.case import Case
from gasjax.results.migrate import migrated_blob, migrated_identity

Identity = dict[str, Any]  # all that decides the result, as JSON holds it

_BLOCK = 2**20  # [B] of rows that are read at once
# An exclusive lock keeps a second sweep out, and spares the log its shared memory, which network
# file systems lack. With the log, a commit need not wait for the disk.
_OPEN = """
pragma journal_mode = wal; pragma synchronous = normal;
begin exclusive;
create table if not exists state (name text primary key, content blob);
create table if not exists chunks (stop integer primary key, content blob);
commit;
"""
_TABLES = "select name from sqlite_master where type = 'table'"
_FOREIGN = "is damaged, or is not from a sweep. Delete it, or choose another output."


def differences(stored: Identity, wanted: Identity) -> str:
    """What tells two sweeps apart, in words; empty if nothing does."""
    names = [name for name in wanted if stored.get(name) != wanted[name]]
    return ", ".join(
        f"the {name}"
        if name in ("case", "points")
        else f"{name} ({stored.get(name)} then, {wanted[name]} now)".replace("None", "unset")
        for name in names
    )


class Store:
    """The grid, the rows of the first `done` samples on it, and their totals."""

    def __init__(
        self, database: sqlite3.Connection, case: Case, identity: Identity, may_resume: bool
    ) -> None:
        self._database, self._identity, self._may_resume = database, identity, may_resume
        state = dict(database.execute("select name, content from state"))
        self.done: int = database.execute("select max(stop) from chunks").fetchone()[0] or 0
        stored = migrated_identity(json.loads(state["identity"]), case) if state else identity
        self.difference = differences(stored, identity)
        self.grid: Grid | None = None
        self.totals: Totals | None = None
        self.refinements = 0
        self.finished = False  # the result is safe elsewhere
        if state and not self.difference:
            times, windows, cells, models, scheme = _unpack(state["grid"])
            self.grid = Grid(times, windows, cells, models, scheme.item())
            self.refinements = state["refinements"]
            self.totals = Totals(*_unpack(state["totals"])) if self.done else None
            if sum(len(rows.status) for _, rows in self.blocks()) != self.done:
                raise ValueError("chunks are missing")

    def begin(self, grid: Grid) -> None:
        """Start from the first sample, on the first grid or on a finer one."""
        self.refinements += self.grid is not None
        with self._database:
            self._database.execute("delete from chunks")
            self._put(
                identity=json.dumps(self._identity),
                grid=_pack(*dataclasses.astuple(grid)),
                refinements=self.refinements,
            )
        self.grid, self.done, self.totals = grid, 0, None

    def add(self, rows: Rows, totals: Totals) -> None:
        """Store the next chunk. Chunks come in order, so sums round alike in every run."""
        fields = rows.flat().items()
        kind = [(name, leaf.dtype, leaf.shape[1:]) for name, leaf in fields]
        records = np.empty(len(rows.status), kind)
        for name, leaf in fields:
            records[name] = leaf
        done = self.done + len(records)
        totals = totals if self.totals is None else self.totals.merged(totals)
        with self._database:
            self._database.execute("insert into chunks values (?, ?)", (done, _pack(records)))
            if self._may_resume:
                self._put(totals=_pack(*totals))
        self.done, self.totals = done, totals

    def blocks(self) -> Iterator[tuple[int, Rows]]:
        """All rows, about a megabyte at a time, each block with the number of its first sample."""
        start, held = 0, []
        for stop, content in self._database.execute("select * from chunks order by stop"):
            held += _unpack(content)
            if (stop - start) * held[0].itemsize >= _BLOCK or stop == self.done:
                yield start, Rows.of(np.concatenate(held))
                start, held = stop, []

    def _put(self, **entries: Any) -> None:
        self._database.executemany("replace into state values (?, ?)", entries.items())


@contextlib.contextmanager
def open_store(out: Path | None, case: Case, identity: Identity, force: bool) -> Iterator[Store]:
    """The store beside `out`, or a temporary one. It goes when it holds nothing of worth."""
    path = out and out.with_name(f"{out.name}.partial")
    store = None
    try:
        with contextlib.closing(sqlite3.connect(path or "", timeout=0)) as database:
            database.execute("pragma locking_mode = exclusive")
            if {name for (name,) in database.execute(_TABLES)} - {"state", "chunks"}:
                raise InputError(f"{path}: {_FOREIGN}")
            database.executescript(_OPEN)
            try:
                store = Store(database, case, identity, may_resume=bool(path))
            except (zlib.error, ValueError, KeyError, TypeError, AttributeError):
                raise InputError(f"{path}: {_FOREIGN}") from None
            if store.difference and store.done:
                if not force:
                    raise InputError(
                        f"{path}: holds {store.done:,} samples of an unfinished sweep that differs "
                        f"in {store.difference}. Run that one again to finish it, choose another "
                        f"output, or {FORCE} to start afresh."
                    )
                store.done = 0
            yield store
    except KeyboardInterrupt:
        if path and store and store.done and not store.finished:
            log.warning(f"{path} keeps {store.done:,} samples. Run the same sweep to go on.")
        raise
    except sqlite3.Error as error:
        raise InputError(f"{path or 'the temporary folder'}: {_explain(error)}") from error
    finally:
        if path and store and (store.finished or not store.done):
            path.unlink(missing_ok=True)


def _explain(error: sqlite3.Error) -> str:
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith("SQLITE_BUSY"):
        return "another sweep is writing here. Wait for it, or choose another output."
    if name.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
        return _FOREIGN
    return f"cannot be written: {error}. Check the free space and the permissions, and run again."


def _pack(*arrays: Any) -> bytes:
    buffer = io.BytesIO()
    for array in arrays:
        np.save(buffer, array)
    return zlib.compress(buffer.getvalue(), level=0)  # for its checksum, which SQLite lacks


def _unpack(content: bytes) -> list[np.ndarray]:
    content = zlib.decompress(migrated_blob(content))
    buffer, arrays = io.BytesIO(content), []
    while buffer.tell() < len(content):
        arrays.append(np.load(buffer))
    return arrays
