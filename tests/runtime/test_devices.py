"""The user's choice of a device holds."""

import os
import subprocess
import sys

import jax
import pytest

import gasjax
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
import jax, numpy as np
from gasjax.solver.runtime import batch

def place(chunk):
    yield jax.device_put(chunk).device.id

with jax.default_device({choice}):
    print(*batch.each(place, (), (np.zeros(4),)))
"""
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == expected
