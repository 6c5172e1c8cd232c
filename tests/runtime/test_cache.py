"""Whatever is wrong with the cache's folder, the worst outcome is a compilation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import gasjax
from gasjax.solver.runtime import cache, programs, sources
from tests.runtime.tiny import check, tiny

PACKAGE = Path(gasjax.__file__).parent
DAMAGES = (
    lambda content: b"",
    lambda content: content[: len(content) // 2],
    # One bit of the machine code, which loads as well as the right one.
    lambda content: flipped(
        content, content.index(b"\x7fELF") + 80 if b"\x7fELF" in content else 99
    ),
    lambda content: b"no program",
)


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.fixture(autouse=True)
def _back_to_the_shared_cache(monkeypatch):
    monkeypatch.setattr(cache, "_folder", cache._folder)


def compilations(folder):
    """Of a run that has nothing in memory, and has to give the right results."""
    gasjax.enable_cache(folder)
    before = programs.compilations
    check(programs.Program(tiny, ()))
    return programs.compilations - before


def start(folder, *options, package=PACKAGE):
    command = [sys.executable, Path(__file__).with_name("tiny.py"), folder, *map(str, options)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    return subprocess.Popen(command, env=environment, text=True, **pipes)


def finish(process):
    printed, complaints = process.communicate("\n")
    assert process.returncode == 0, complaints
    assert "Warning" not in complaints
    return int(printed)


def in_a_process(folder, *options, **settings):
    """The same of a new process, whose cache of JAX's lies in that folder too."""
    return finish(start(folder, *options, **settings))


def programs_in(folder):
    return sorted(folder.rglob("tiny-*.program"))


def aged(path, content):
    path.parent.mkdir(exist_ok=True, mode=0o700)
    path.write_bytes(content)
    os.utime(path, (1e9, 1e9))
    return path


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    root = tmp_path_factory.mktemp("first")
    assert in_a_process(root / "cache", "--jit") == 1
    shutil.copytree(root / "cache", root / "kept")
    return root


@pytest.fixture
def warm(first_run):
    """The folder after one run. It keeps its place, which is part of the keys of JAX's cache."""
    shutil.rmtree(first_run / "cache")
    return shutil.copytree(first_run / "kept", first_run / "cache", copy_function=shutil.copy)


def test_a_missing_program_is_stored_again_although_jaxs_cache_is_warm(warm):
    (program,) = programs_in(warm)
    program.unlink()
    assert [in_a_process(warm), compilations(warm)] == [1, 0]


def test_two_first_runs_at_once_compile_once(tmp_path):
    gasjax.enable_cache(tmp_path)
    program, before = programs.Program(tiny, ()), programs.compilations
    with start(tmp_path, "--pause") as first:
        assert first.stdout.readline() == "tracing\n"
        program.prepare(np.zeros(8, np.float32))
        programs._tracer.submit(int).result()  # it has looked for the file in vain
        assert finish(first) == 1
    check(program)
    assert programs.compilations == before


def test_a_run_that_never_gives_up_its_lock_is_not_waited_for(warm, monkeypatch):
    (program,) = programs_in(warm)
    program.unlink()
    monkeypatch.setattr(cache, "_PATIENCE", 0.01)
    with cache.lock(program):
        assert compilations(warm) == 1


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_program_is_replaced(warm, damage):
    (program,) = programs_in(warm)
    program.write_bytes(damage(program.read_bytes()))
    assert [compilations(warm), compilations(warm)] == [1, 0]


def test_a_program_that_loads_but_cannot_run_is_replaced(warm, monkeypatch):
    run = programs._run

    def failing_if_stored(executable, leaves):
        if executable.stored:
            raise jax.errors.JaxRuntimeError("NOT_FOUND: Function not found")
        return run(executable, leaves)

    (program,) = programs_in(warm)
    before = program.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(programs, "_run", failing_if_stored)
        assert compilations(warm) == 1
    assert program.read_bytes() != before
    assert compilations(warm) == 0


def test_eviction_takes_old_programs_and_spares_the_users_files(tmp_path, monkeypatch):
    names = [f"measurement-{number}.bin" for number in range(400)]
    names += ["notes.txt", "programs/mine.program", "programs/mine.bin", "jax/my-cache"]
    users = [aged(tmp_path / name, bytes(1000)) for name in names]
    ours = aged(tmp_path / f"programs/_march-{'0' * 32}.program", bytes(200_000))
    monkeypatch.setattr(cache, "MAX_BYTES", 100_000)
    compilations(tmp_path)
    assert [path.name for path in users if not path.exists()] == []
    assert not ours.exists()
    assert programs_in(tmp_path)


def test_jaxs_folder_is_limited(warm, monkeypatch):
    (entry,) = warm.glob("jax/jit_cos-*-cache")
    content, limit = entry.read_bytes(), 100_000
    for number in range(2 * limit // len(content)):
        aged(entry.with_name(f"jit_old-{number:064x}-cache"), content)
    monkeypatch.setattr(cache, "MAX_BYTES", limit)
    assert compilations(warm) == 0
    assert limit / 2 < sum(path.stat().st_size for path in warm.glob("jax/*")) <= limit
    assert entry.exists()


def test_a_truncated_entry_of_jaxs_is_repaired(warm):
    gasjax.enable_cache(warm)  # this finds it whole
    (entry,) = warm.glob("jax/jit_cos-*-cache")
    half = entry.stat().st_size // 2
    os.truncate(entry, half)
    in_a_process(warm, "--jit")
    assert entry.stat().st_size > half


@pytest.mark.skipif(os.name != "posix", reason="needs its permissions")
@pytest.mark.parametrize(
    "modes",
    [{".": 0o777}, {".": 0o770}, {".": 0o1777}, {".": 0o755, "jax": 0o777}, {"..": 0o777}],
    ids=["by all", "by the group", "sticky", "a subfolder", "the parent"],
)
def test_a_folder_that_others_can_write_to_is_not_used(warm, tmp_path, modes, caplog):
    folder = shutil.copytree(warm, tmp_path / "cache")
    for name, mode in modes.items():
        (folder / name).chmod(mode)
    assert compilations(folder) == 1
    assert "other users can write to" in caplog.text
    for name, mode in modes.items():
        (folder / name).chmod(mode & ~0o022)
    assert compilations(folder) == 0


@pytest.mark.skipif(os.name != "posix", reason="needs its permissions")
def test_jax_does_not_use_such_a_folder_either(tmp_path):
    tmp_path.chmod(0o777)
    assert in_a_process(tmp_path, "--jit") == 1
    assert not list(tmp_path.iterdir())


@pytest.fixture
def package(tmp_path):
    return shutil.copytree(PACKAGE, tmp_path / "gasjax", ignore=shutil.ignore_patterns("*.pyc"))


@pytest.mark.slow
def test_only_code_that_a_program_can_reach_is_in_its_key(warm, package):
    for module, expected in {"report/page.py": 0, "physics/arrays.py": 1}.items():
        with (package / module).open("a") as source:
            source.write("# edited\n")
        assert in_a_process(warm, package=package) == expected, module


def test_the_key_has_all_that_python_imports_for_the_solver():
    solver = "gasjax.adapt.indicators"
    script = f"import sys, {solver}; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    files = {
        PACKAGE.parent / f"{name.replace('.', '/')}.py" for name in imported if "gasjax." in name
    }
    __import__(solver)
    reached = set(sources.reached_from([solver]))
    assert PACKAGE / "physics/pipe.py" in files
    assert set(filter(Path.exists, files)) <= reached
    assert not {path.parent.name for path in reached} & {"cli", "report", "results", "studies"}


@pytest.mark.slow
def test_old_code_is_not_stored_under_the_key_of_an_upgrade(tmp_path, package):
    in_a_process(tmp_path / "cache", "--edit", package / "physics/arrays.py", package=package)
    assert not programs_in(tmp_path / "cache")


@pytest.mark.slow
@pytest.mark.parametrize("blocked", [["parent"], ["parent/cache/programs", "parent/cache/jax"]])
def test_a_folder_that_cannot_be_written_stops_nothing(tmp_path, blocked):
    # Files stand where the folders belong, since permissions would not stop root.
    for name in blocked:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        (tmp_path / name).touch()
    assert in_a_process(tmp_path / "parent/cache", "--jit") == 1
