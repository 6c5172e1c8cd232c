"""What import-linter cannot see: imports at run time, private names, and unchecked shapes."""

import ast
import subprocess
import sys
from pathlib import Path

import jaxtyping
import numpy as np
import pytest

import gasjax
from gasjax.solver.steps import weights_of
from tests.interface.surface import STORED

SOURCES = sorted(Path(gasjax.__file__).parent.rglob("*.py"))
WITHOUT_SOLVER = """
import sys, gasjax.cli
from gasjax.report import figures
gasjax.cli.app(["check", "gaslib11"], standalone_mode=False)
figures.picture = lambda text, *_: figures.Picture(text, "data:,", True)  # drawing is slow
for path in sys.argv[1:]:
    gasjax.write_report(gasjax.load_result(path), "report.html")
print(*sys.modules)
"""


def test_the_solver_is_not_imported_for_check_or_for_a_report_of_saved_results(tmp_path):
    command = [sys.executable, "-c", WITHOUT_SOLVER, *STORED.glob("*.nc")]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = set(done.stdout.splitlines()[-1].split())
    assert "gasjax.report" in imported
    assert not imported & {"gasjax.solver", "gasjax.adapt", "gasjax.studies"}


def test_no_module_imports_anothers_private_name():
    private = [
        f"{path.name}: {alias.name}"
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith("gasjax")
        for alias in node.names
        if alias.name.startswith("_")
    ]
    assert not private


def test_shapes_are_checked_while_the_tests_run():
    with pytest.raises(jaxtyping.TypeCheckError):
        weights_of(np.zeros((5, 3)))
