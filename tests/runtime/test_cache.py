"""Whatever is wrong with the cache's folder, the worst outcome is a compilation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gasjax
from gasjax.solver.runtime import cache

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


def compilations(folder, *options, **settings):
    """Of a new process, which has to give the right results without a warning."""
    return finish(start(folder, *options, **settings))


def programs_in(folder):
    return sorted(folder.rglob("tiny-*"))


def aged(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    os.utime(path, (1e9, 1e9))
    return path


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    root = tmp_path_factory.mktemp("first")
    assert compilations(root / "cache", "--jit", "--poison", root / "poison") == 1
    shutil.copytree(root / "cache", root / "kept")
    return root


@pytest.fixture
def warm(first_run):
    """The folder after one run. It keeps its place, which is part of the keys of JAX's cache."""
    shutil.rmtree(first_run / "cache")
    return shutil.copytree(first_run / "kept", first_run / "cache", copy_function=shutil.copy)


@pytest.fixture
def poison(first_run):
    return (first_run / "poison").read_bytes()


def test_a_missing_program_is_stored_again_although_jaxs_cache_is_warm(warm):
    (program,) = programs_in(warm)
    program.unlink()
    assert [compilations(warm), compilations(warm)] == [1, 0]


def test_two_first_runs_at_once_leave_a_sound_program(tmp_path):
    with start(tmp_path, "--pause") as slower:
        assert slower.stdout.readline() == "tracing\n"
        assert compilations(tmp_path) == 1
        assert finish(slower) == 1
    assert compilations(tmp_path) == 0
    assert len(programs_in(tmp_path)) == 1


def test_damaged_programs_are_replaced(tmp_path):
    shapes = "--shapes", len(DAMAGES)
    compilations(tmp_path, *shapes)
    for program, damage in zip(programs_in(tmp_path), DAMAGES, strict=True):
        program.write_bytes(damage(program.read_bytes()))
    assert [compilations(tmp_path, *shapes), compilations(tmp_path, *shapes)] == [len(DAMAGES), 0]


def test_a_folder_that_the_first_release_has_poisoned_does_no_harm(warm, poison):
    # That release kept its programs at the top, beside JAX's entries for them, named `flat`.
    assert list(warm.glob("jax/jit_flat-*"))
    (program,) = programs_in(warm)
    program.unlink()
    for name in (program.stem, f"solve_chunk-{'0' * 32}"):
        (warm / f"{name}.bin").write_bytes(poison)
    assert [compilations(warm), compilations(warm)] == [1, 0]


def test_a_program_that_loads_but_cannot_run_is_replaced(warm, poison):
    (program,) = programs_in(warm)
    cache.write(program, poison)
    compilations(warm)
    assert compilations(warm) == 0


def test_eviction_takes_old_programs_and_spares_the_users_files(tmp_path):
    names = [f"measurement-{number}.bin" for number in range(400)]
    names += ["notes.txt", "programs/mine.program", "programs/mine.bin", "jax/my-cache"]
    users = [aged(tmp_path / name, bytes(1000)) for name in names]
    names = f"solve_chunk-{'0' * 32}.bin", f"programs/_march-{'0' * 32}.program"
    ours = [aged(tmp_path / name, bytes(200_000)) for name in names]
    compilations(tmp_path, "--limit", 100_000)
    assert [path.name for path in users if not path.exists()] == []
    assert [path.name for path in ours if path.exists()] == []
    assert programs_in(tmp_path)


def test_jaxs_folder_is_limited(warm):
    (entry,) = warm.glob("jax/jit_cos-*-cache")
    content, limit = entry.read_bytes(), 100_000
    for number in range(2 * limit // len(content)):
        aged(entry.with_name(f"jit_old-{number:064x}-cache"), content)
    assert compilations(warm, "--limit", limit) == 0
    assert limit / 2 < sum(path.stat().st_size for path in warm.glob("jax/*")) <= limit
    assert entry.exists()


def test_a_truncated_entry_of_jaxs_is_repaired(warm):
    compilations(warm, "--jit")  # this run finds it whole
    (entry,) = warm.glob("jax/jit_cos-*-cache")
    half = entry.stat().st_size // 2
    os.truncate(entry, half)
    compilations(warm, "--jit")
    assert entry.stat().st_size > half


@pytest.fixture
def package(tmp_path):
    return shutil.copytree(PACKAGE, tmp_path / "gasjax")


def test_a_change_of_any_module_changes_the_key(warm, package):
    assert compilations(warm, package=package) == 0
    for module in ("network/limits.py", "studies/optimize/chance.py"):
        with (package / module).open("a") as source:
            source.write("# edited\n")
        assert compilations(warm, package=package) == 1, module


def test_old_code_is_not_stored_under_the_key_of_an_upgrade(tmp_path, package):
    compilations(tmp_path / "cache", "--edit", package / "physics/pipe.py", package=package)
    assert compilations(tmp_path / "cache", package=package) == 1


@pytest.mark.parametrize("blocked", [["parent"], ["parent/cache/programs", "parent/cache/jax"]])
def test_a_folder_that_cannot_be_written_stops_nothing(tmp_path, blocked):
    # Files stand where the folders belong, since permissions would not stop root.
    for name in blocked:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert compilations(tmp_path / "parent/cache", "--jit") == 1
