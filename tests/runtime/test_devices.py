"""The user's choice of a device holds."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import gasjax
from gasjax.solver.runtime import workers
from gasjax.solver.runtime.native import compiler_for
from gasjax.solver.runtime.programs import compiled
from tests.runtime.tiny import tiny
from tests.studies.station import station


def test_a_platform_can_be_chosen_by_its_name():
    """`JAX_DEFAULT_DEVICE=cpu` gives the same setting."""
    expected = gasjax.simulate(station(), gradient=True).to_dict()["gradient"]
    with jax.default_device("cpu"):
        assert gasjax.simulate(station(), gradient=True).to_dict()["gradient"] == expected


@pytest.mark.parametrize(
    ("choice", "expected"), [("jax.devices()[1]", "1 1 1 1"), ("'cpu'", "0 1 2 0")]
)
def test_chunks_go_to_the_chosen_devices(choice, expected):
    script = f"""
import jax
from gasjax.solver.runtime import workers

def place(number):
    with workers.on_platform("cpu"), workers.on_device(number):
        return jax.device_put(0.0).device.id

with jax.default_device({choice}):
    print(*workers.shared_out(place, range(4)))
"""
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == expected


def test_only_large_work_goes_to_an_accelerator_unless_a_device_is_chosen(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert [workers.placed_for(work) for work in (1e6, 1e12)] == ["cpu", "gpu"]
    with jax.default_device("cpu"):
        assert workers.placed_for(1e12) == "cpu"


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is an accelerator")
@pytest.mark.parametrize("verb", ["simulate", "quantify", "outages", "sweep", "optimize"])
def test_a_device_that_is_not_there_is_refused(verb):
    with pytest.raises(gasjax.InputError, match="has found no GPU"):
        getattr(gasjax, verb)(station(), device="gpu")
    with pytest.raises(gasjax.InputError, match="'tpu' is not"):
        getattr(gasjax, verb)(station(), device="tpu")


@pytest.mark.parametrize("threads", [None, "3"])
def test_compiling_for_one_thread_leaves_the_users_threads_and_devices(threads, monkeypatch):
    monkeypatch.delenv("PJRT_NPROC", raising=False)
    if threads:
        monkeypatch.setenv("PJRT_NPROC", threads)
    device = workers.devices()[0]
    assert compiler_for.__wrapped__(device).client is not device.client
    assert os.environ.get("PJRT_NPROC") == threads
    assert compiled(tiny).on_device(np.ones(3, np.float32)).devices() == {device}
