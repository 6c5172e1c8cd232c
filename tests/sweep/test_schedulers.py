"""Chunks on executors, and on a Dask cluster of processes on the loopback address."""

import itertools
import multiprocessing
import os
import pickle
import signal
import socket
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext

import pytest

import gasjax
from gasjax.solver.runtime.workers import in_threads
from gasjax.studies.executors import _mapper_for
from tests.studies.station import station
from tests.sweep.line import FIXED, assert_same, line

OPTIONS = {"samples": 400, **FIXED}
LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "threads_per_worker": 1,
    "dashboard_address": None,
    # A scheduler serves HTTP even without a dashboard.
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def local():
    return gasjax.sweep(line(spread=60.0), **OPTIONS)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.register_worker_callbacks(gasjax.enable_cache)
        yield client


@pytest.mark.slow
def test_quantify_spreads_its_batches(client):
    def finished_tasks():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before, options = finished_tasks(), {"rtol": 1e-2, "pressure_tol": "off"}
    expected = gasjax.quantify(line(), **options)
    found = gasjax.quantify(line(), scheduler=client, **options)
    assert (found.mean, found.joint_violation) == (expected.mean, expected.joint_violation)
    assert finished_tasks() > before


@pytest.mark.slow
def test_a_worker_that_is_killed_midway_costs_no_sample(client, local, at_progress):
    victim, killed = min(client.run(os.getpid).values()), []

    def kill(done):
        if done > 100 and not killed:
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            killed.append(done)

    at_progress(kill)
    found = gasjax.sweep(local.case, scheduler=client.scheduler.address, **OPTIONS)
    assert killed[0] < 200
    assert victim not in client.run(os.getpid).values()
    assert_same(found, local)


def test_a_lost_scheduler_is_explained_and_the_sweep_resumes(local, at_progress, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, processes=False, **LOOPBACK) as cluster:
        client = distributed.Client(cluster, set_as_default=False, timeout=5)
        at_progress(lambda done: done > 100 and cluster.close())
        with client, pytest.raises(gasjax.InputError, match=r"connection to .* was lost"):
            gasjax.sweep(local.case, scheduler=client, out=tmp_path / "a.nc", **OPTIONS)
        with pytest.raises(gasjax.InputError, match="client is closed"):
            gasjax.sweep(local.case, scheduler=client, **OPTIONS)
    assert (tmp_path / "a.nc.partial").exists()
    assert_same(gasjax.sweep(local.case, out=tmp_path / "a.nc", **OPTIONS), local)


@pytest.mark.slow
def test_a_pool_of_processes_gives_the_same_result(local):
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, initializer=gasjax.enable_cache) as pool:
        assert_same(gasjax.sweep(local.case, scheduler=pool, **OPTIONS), local)
    with pytest.raises(gasjax.InputError, match="executor was shut down"):
        gasjax.sweep(local.case, scheduler=pool, **OPTIONS)


@pytest.mark.parametrize(
    "kind", ["threads", "executor", pytest.param("dask", marks=pytest.mark.slow)]
)
def test_items_are_taken_only_as_needed(kind, request):
    with ThreadPoolExecutor(2) as pool:
        scheduler = request.getfixturevalue("client") if kind == "dask" else None
        chosen = _mapper_for(scheduler or pool) if kind != "threads" else nullcontext(in_threads)
        with chosen as mapper:
            results = mapper(abs, itertools.count(0, -1))
            assert list(itertools.islice(results, 100)) == list(range(100))
            results.close()


def test_an_unreachable_scheduler_is_explained(monkeypatch, tmp_path):
    pytest.importorskip("distributed")
    monkeypatch.setattr("gasjax.studies.executors._PATIENCE", 0.5)
    with socket.socket() as reserved:  # bound but not listening, so it refuses
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        for address in (f"tcp://127.0.0.1:{port}", f"pigeon://127.0.0.1:{port}", "127.0.0.1:x"):
            with pytest.raises(gasjax.InputError, match="no Dask scheduler answers at"):
                gasjax.sweep(line(), scheduler=address, out=tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(gasjax.InputError, match=r"gasjax\[dask\]"):
        gasjax.sweep(line(), scheduler="")


def test_what_is_no_scheduler_is_refused():
    with pytest.raises(gasjax.InputError, match="expected the address"):
        gasjax.sweep(line(), scheduler=4)


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_forked_processes_are_refused():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with pool, pytest.raises(gasjax.InputError, match="spawn"):
        gasjax.sweep(line(), scheduler=pool)


class Sending(ThreadPoolExecutor):
    """Its tasks and their results travel as they would to another process."""

    tasks = 0

    def submit(self, function, item):
        self.tasks += 1
        function, item = pickle.loads(pickle.dumps((function, item)))
        return super().submit(lambda: pickle.loads(pickle.dumps(function(item))))


@pytest.mark.parametrize(("verb", "answer"), [("simulate", "objective"), ("optimize", "mean")])
def test_the_other_verbs_send_their_runs_too(verb, answer):
    with Sending(1) as pool:
        found = getattr(gasjax, verb)(station(), scheduler=pool)
    assert pool.tasks > 0
    assert getattr(found, answer) == getattr(getattr(gasjax, verb)(station()), answer)
