"""What only a process of its own can show."""

import logging
import os
import pty
import re
import signal
import subprocess
import sys
import time

import pytest

import gasjax
from gasjax.cli import process
from gasjax.messages import aside
from tests.studies.station import station

# Older versions of xarray import these two, and much with them, if they can.
HIDING = """
import importlib.machinery
class Finder(importlib.machinery.PathFinder):
    @classmethod
    def find_spec(cls, name, *where):
        return None if name in ("dask", "pint") else super().find_spec(name, *where)
sys.meta_path[sys.meta_path.index(importlib.machinery.PathFinder)] = Finder
"""


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return done.stdout.splitlines()[-1]


def after(arguments, expression, before=""):
    return python(
        "import atexit, sys, gasjax.cli\n"
        f"{before}\n"
        f"atexit.register(lambda: print({expression}))\n"
        f"sys.argv = ['gasjax', *{arguments!r}]\n"
        "gasjax.cli.main()"
    )


def test_nothing_is_imported_before_it_is_needed():
    """NumPy's threads are set first, help needs no JAX, and the solver starts before pandas."""
    python("""
import contextlib, sys, gasjax.cli
assert "numpy" not in sys.modules
sys.argv = ["gasjax", "uq", "--help"]
with contextlib.suppress(SystemExit):
    gasjax.cli.main()
assert "jax" not in sys.modules
gasjax.simulate, gasjax.quantify, gasjax.sweep, gasjax.optimize
assert "pandas" not in sys.modules
""")


def test_a_second_run_compiles_nothing_and_imports_only_what_it_needs(tmp_path):
    gasjax.save(station(), tmp_path / "case.toml")
    gasjax.simulate(station())
    counts = "sys.modules['gasjax.solver.runtime.programs'].compilations"
    line = ["simulate", str(tmp_path / "case.toml")]
    compilations, *loaded = after(line, f"{counts}, *sys.modules", HIDING).split()
    libraries = {"networkx", "pint", "tomlkit", "matplotlib", "jinja2", "optax", "h5py"}
    libraries |= {"scipy.special", "scipy.sparse", "scipy.stats", "rich.progress"}
    assert compilations == "0" and "gasjax.studies.simulate.verb" in loaded
    assert not libraries.intersection(loaded)


def test_a_terminal_sees_progress_and_ctrl_c_ends_cleanly(tmp_path):
    screen, terminal = pty.openpty()
    # A test run in the background hands down a SIGINT that is ignored.
    code = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); import gasjax.__main__"
    command = [sys.executable, "-c", code, "uq", "gaslib11", "--out", str(tmp_path / "a.nc")]
    process = subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(terminal)
    seen = b""
    while b"0:00:00" not in seen:
        seen += os.read(screen, 4096)
    process.send_signal(signal.SIGINT)
    try:
        while chunk := os.read(screen, 4096):
            seen += chunk
    except OSError:  # the process has closed its end
        os.close(screen)
    assert process.communicate()[0] == b""
    assert process.returncode == 130
    assert b"interrupted" in seen
    assert b"Traceback" not in seen
    assert not list(tmp_path.iterdir())


def test_long_work_is_never_silent_and_keeps_its_estimate_in_view(monkeypatch, capsys):
    monkeypatch.setattr(process, "_HEARTBEAT", 0.01)
    told = ""
    with process.working():
        logging.getLogger("gasjax").info("half way")
        aside("compiling")
        aside("refining")
        for _ in range(1000):
            time.sleep(0.01)
            if (told := told + capsys.readouterr().err).count("refining") > 1:
                break
    assert len(re.findall(r"^\d+ s: half way; refining$", told, re.MULTILINE)) > 1


def test_an_interrupt_within_a_garbage_collection_is_not_lost(monkeypatch, request):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def work(prog_name):
        Interrupted()
        for _ in range(1000):
            time.sleep(0.01)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
    with pytest.raises(KeyboardInterrupt):
        process.run(work)
