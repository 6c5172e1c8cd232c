"""Nothing is lost."""

import contextlib
import json
import os
import signal
import sqlite3
import subprocess

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.studies.sweep.chunk import Runner
from gasjax.studies.sweep.store import open_store
from tests.sweep.line import FIXED, assert_same, line, python

OPTIONS = {"samples": 160, "seed": 3, **FIXED}


@pytest.fixture(scope="module")
def unbroken():
    return gasjax.sweep(line(spread=60.0), **OPTIONS)


@pytest.fixture
def solved(monkeypatch):
    """The sizes of the chunks that have been run."""
    sizes, run = [], Runner.__call__

    def counted(self, chunk):
        sizes.append(len(chunk.ys))
        return run(self, chunk)

    monkeypatch.setattr(Runner, "__call__", counted)
    return sizes


def interrupt_once(at_progress, is_time):
    seen = []

    def interrupt(done):
        if None not in seen and is_time(done, seen):
            seen.append(None)
            raise KeyboardInterrupt
        seen.append(done)

    at_progress(interrupt)


@pytest.fixture
def unfinished(tmp_path, at_progress):
    interrupt_once(at_progress, lambda done, _: done > 30)
    with pytest.raises(KeyboardInterrupt):
        gasjax.sweep(line(spread=60.0), out=tmp_path / "risk.nc", **OPTIONS)
    assert [path.name for path in tmp_path.iterdir()] == ["risk.nc.partial"]
    return tmp_path / "risk.nc"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGKILL", pytest.param("SIGINT", marks=pytest.mark.slow)])
def test_a_killed_sweep_resumes_to_the_same_result(unbroken, solved, tmp_path, name):
    out = tmp_path / "risk.nc"
    script = f"""
        import signal, time
        from gasjax.studies.sweep.chunk import Runner
        from gasjax.studies.sweep.store import Store

        signal.signal(signal.SIGINT, signal.default_int_handler)
        add = Store.add

        def add_then_wait(store, *chunk):
            add(store, *chunk)
            if store.done > 60:
                print(store.done, flush=True)
                time.sleep(600)

        Store.add = add_then_wait
        gasjax.sweep(line(spread=60.0), out={str(out)!r}, **{OPTIONS})
    """
    with python(script, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            done = int(process.stdout.readline())
            with pytest.raises(gasjax.InputError, match="another sweep is writing here"):
                gasjax.sweep(unbroken.case, out=out, **OPTIONS)
        finally:
            process.send_signal(getattr(signal, name))
    assert process.returncode == -getattr(signal, name)
    assert not out.exists()

    resumed = gasjax.sweep(unbroken.case, out=out, **OPTIONS)
    assert sum(solved) == 160 - done
    assert_same(resumed, unbroken)
    assert_same(gasjax.load_result(out), unbroken)
    assert list(tmp_path.iterdir()) == [out]


def test_an_interrupt_leaves_the_remaining_chunks_alone(solved, at_progress, monkeypatch):
    monkeypatch.setattr("gasjax.solver.runtime.workers.workers", lambda: 2)
    interrupt_once(at_progress, lambda done, _: True)
    with pytest.raises(KeyboardInterrupt):
        gasjax.sweep(line(), samples=10_000, **FIXED)
    assert len(solved) <= 8


@pytest.mark.parametrize("after_refining", [False, True])
def test_a_sweep_that_refines_resumes_to_the_same_result(
    tmp_path, at_progress, coarse, after_refining
):
    unbroken = gasjax.sweep(line(), samples=24)
    interrupt_once(at_progress, lambda done, seen: not after_refining or 24 in seen)
    with pytest.raises(KeyboardInterrupt):
        gasjax.sweep(line(), samples=24, out=tmp_path / "risk.nc")
    assert_same(gasjax.sweep(line(), samples=24, out=tmp_path / "risk.nc"), unbroken)


CHANGES = [
    (60.001, {}, "differs in the case"),
    (60.0, {"seed": 4}, r"differs in seed \(3 then, 4 now\)"),
    (60.0, {"samples": 161}, "differs in samples"),
    (60.0, {"dt": None}, r"differs in dt \(600.0 then, unset now\)"),
    (60.0, {"method": "monte-carlo"}, "differs in method"),
]


def test_a_change_is_noticed_and_destroys_nothing(unbroken, unfinished):
    for _ in ("unfinished", "finished"):
        for spread, changes, message in CHANGES:
            with pytest.raises(gasjax.InputError, match=message):
                gasjax.sweep(line(spread), out=unfinished, **OPTIONS | changes)
        assert_same(gasjax.sweep(unbroken.case, out=unfinished, **OPTIONS), unbroken)


def test_a_changed_table_is_noticed(tmp_path):
    gasjax.sweep(line(), points=pd.DataFrame({"cold": [0, 1]}), out=tmp_path / "a.nc", **FIXED)
    with pytest.raises(gasjax.InputError, match="differs in the points"):
        gasjax.sweep(line(), points=pd.DataFrame({"early": [0, 1]}), out=tmp_path / "a.nc", **FIXED)


def test_a_finished_sweep_is_not_run_again(unbroken, solved, tmp_path):
    unbroken.save(tmp_path / "risk.nc")
    assert_same(gasjax.sweep(unbroken.case, out=tmp_path / "risk.nc", **OPTIONS), unbroken)
    assert not solved
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("name", ["risk.nc", "risk.nc.partial"])
def test_other_files_are_left_as_they_are(tmp_path, name):
    (tmp_path / name).write_text("a year of measurements\n" * 100)
    with pytest.raises(gasjax.InputError, match=r"not (an earlier output|from a sweep)"):
        gasjax.sweep(line(), out=tmp_path / "risk.nc", **OPTIONS)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a year of measurements\n" * 100]


def test_another_programs_database_is_left_as_it_is(tmp_path):
    with contextlib.closing(sqlite3.connect(path := tmp_path / "risk.nc.partial")) as database:
        database.execute("create table readings (value)")
    before = path.read_bytes()
    with pytest.raises(gasjax.InputError, match="not from a sweep"):
        gasjax.sweep(line(), out=tmp_path / "risk.nc", **OPTIONS)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def test_force_starts_afresh(unfinished):
    options = OPTIONS | {"seed": 4}
    forced = gasjax.sweep(line(spread=60.0), out=unfinished, force=True, **options)
    assert_same(forced, gasjax.sweep(forced.case, **options))


def test_a_sweep_without_a_solution_replaces_nothing(unbroken, tmp_path):
    unbroken.save(out := tmp_path / "risk.nc")
    points = pd.DataFrame({"cold": [100.0]})
    assert gasjax.sweep(line(), points=points, out=out, force=True, **FIXED).failed == 1
    assert_same(gasjax.load_result(out), unbroken)


def test_zeros_in_a_store_are_noticed_or_touch_no_sample(unbroken, unfinished):
    def contents():
        with open_store(unfinished, unbroken.case, identity, force=False) as store:
            blocks = [rows.flat() for _, rows in store.blocks()]
            return store.done and [store.done, store.grid.times, [*store.totals], blocks]

    identity, partial = json.loads(unbroken.dataset.identity), unfinished.with_suffix(".nc.partial")
    whole, sound, refused = partial.read_bytes(), contents(), 0
    for start in range(0, len(whole), 512):
        partial.write_bytes(whole[:start] + bytes(512) + whole[start + 512 :])
        try:
            np.testing.assert_equal(contents() or sound, sound)  # an empty store starts afresh
        except gasjax.InputError:
            refused += 1
    assert refused > 10


def test_a_store_that_was_cut_short_is_refused(unbroken, unfinished):
    partial = unfinished.with_name("risk.nc.partial")
    partial.write_bytes(partial.read_bytes()[: partial.stat().st_size // 2])
    with pytest.raises(gasjax.InputError, match="is damaged"):
        gasjax.sweep(unbroken.case, out=unfinished, **OPTIONS)
