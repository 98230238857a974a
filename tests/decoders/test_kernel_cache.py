"""The cache of machine code and calendars: damaged, shared between machines, and read-only."""

import ast
import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from importlib.util import resolve_name
from pathlib import Path
from random import Random

import pytest

from firmquote.codecs.jit import cache, kernel
from firmquote.gateway.inputs import trading_days

ROOT = Path(__file__).parents[2]
DAMAGE = {
    "zeros": lambda data: data[: len(data) // 3] + bytes(4096) + data[len(data) // 3 + 4096 :],
    "all zeros": lambda data: bytes(len(data)),
    "cut short": lambda data: data[:-1],
    "empty": lambda data: b"",
    "longer": lambda data: data + b"\n",
    "first bit": lambda data: bytes([data[0] ^ 1]) + data[1:],
    "late bit": lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
}
PROGRAM = """
from firmquote.codecs.jit import kernel

@kernel
def triple(number):
    return 3 * number

print(triple(14), "loaded" if triple.stats.cache_hits else "compiled")
"""


@pytest.fixture
def compiled_kernels():
    """Nothing here waits for the checkout's kernels."""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path / "firmquote"


def triple(number):
    return 3 * number


def kernel_was_loaded(number=14):
    fresh = kernel(triple)
    assert fresh(number) == 3 * number
    return bool(fresh.stats.cache_hits)


def calendar_was_loaded():
    year = {date(2018, 7, 2): False, date(2018, 7, 3): True}
    asked = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trading_days, "_look_up", lambda number: asked.append(number) or year)
        assert trading_days._year.__wrapped__(2018) == year
    return not asked


each_user = pytest.mark.parametrize("was_loaded", [kernel_was_loaded, calendar_was_loaded])


def refuse_writes(monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    for name in ("mkdir", "write_bytes", "replace", "unlink"):
        monkeypatch.setattr(Path, name, refuse)
    monkeypatch.setattr(os, "access", lambda _path, mode: not mode & os.W_OK)


@each_user
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_made_again(was_loaded, damage, folder):
    assert [was_loaded(), was_loaded()] == [False, True]
    (entry,) = folder.iterdir()
    entry.write_bytes(DAMAGE[damage](entry.read_bytes()))
    assert [was_loaded(), was_loaded()] == [False, True]


def test_an_entry_under_the_name_of_another_is_not_used(folder):
    cache.save("one", b"content")
    (folder / "other").write_bytes((folder / "one").read_bytes())
    assert (cache.load("one"), cache.load("other")) == (b"content", None)


def test_each_signature_has_its_own_entry():
    assert [kernel_was_loaded(number) for number in (2, True, 2, True)] == [False] * 2 + [True] * 2


def test_kernels_that_differ_only_in_their_closure_stay_apart():
    def times(factor):
        return kernel(lambda number: factor * number)

    assert [times(factor)(7) for factor in (2, 3)] == [14, 21]


@each_user
def test_a_warm_read_only_cache_is_used(was_loaded, monkeypatch):
    assert not was_loaded()
    refuse_writes(monkeypatch)
    assert was_loaded()


@each_user
def test_a_cold_read_only_cache_stops_nothing(was_loaded, monkeypatch):
    refuse_writes(monkeypatch)
    assert [was_loaded(), was_loaded()] == [False, False]


@each_user
def test_a_user_with_no_home_folder(was_loaded, monkeypatch):
    def homeless():
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(Path, "home", homeless)
    assert [was_loaded(), was_loaded()] == [False, False]


def test_other_users_can_read_an_entry_as_far_as_the_umask_allows(folder, tmp_path):
    cache.save("entry", b"content")
    (tmp_path / "ordinary").touch()
    assert (folder / "entry").stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_a_full_disk_keeps_the_old_entry_and_no_draft(folder, monkeypatch):
    def fill(path, _content):
        path.write_text("part")
        raise OSError(errno.ENOSPC, "No space left on device")

    cache.save("entry", b"old")
    monkeypatch.setattr(Path, "write_bytes", fill)
    cache.save("entry", b"new")
    assert cache.load("entry") == b"old"
    assert list(folder.iterdir()) == [folder / "entry"]


def test_writers_of_one_entry_never_leave_it_torn():
    contents = [Random(seed).randbytes(100_000) for seed in range(4)]

    def write_and_read(content):
        cache.save("entry", content)
        return cache.load("entry")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, contents * 25)) <= set(contents)


def test_two_cpus_share_one_folder(folder, tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    host, other = {}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}

    def run(cpu):
        command = [sys.executable, tmp_path / "program.py"]
        return subprocess.check_output(command, env=os.environ | cpu, text=True).strip()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, [host, other])) == ["42 compiled"] * 2
        entries = {path: path.stat().st_ino for path in folder.iterdir()}
        assert list(pool.map(run, [host, other])) == ["42 loaded"] * 2
    assert len(entries) == 2
    assert {path: path.stat().st_ino for path in folder.iterdir()} == entries


def named_modules(source):
    """The files that a module's import statements name, by Python's own parser."""
    package = ".".join(("firmquote", *source.relative_to(ROOT).parent.parts))
    names = []
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [module, *(f"{module}.{alias.name}" for alias in node.names)]
    paths = [ROOT.joinpath(*name.split(".")[1:]) for name in names if name.startswith("firmquote.")]
    files = [file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py")]
    return {file for file in files if file.is_file()}


@pytest.mark.parametrize("layer", ["codecs", "configs", "gateway", "replay"])
def test_the_key_misses_no_import_in_the_project(layer):
    sources = list((ROOT / layer).rglob("*.py"))
    assert sources
    for source in sources:
        assert named_modules(source) <= cache._imported(source), source


@pytest.mark.parametrize(
    "statement",
    [
        "from firmquote.codecs.jit import LIMIT",
        "from firmquote.codecs import jit",
        "from firmquote.codecs.jit import (\n    other,\n    limits,\n)",
        "import firmquote.codecs.jit.limits as limits",
        "if True:\n    from .jit.limits import LIMIT",
        "from . import jit",
    ],
)
def test_the_key_follows_each_form_of_import(statement, tmp_path):
    keys = []
    for copy, limit in (("same", 1), ("also", 1), ("edited", 2)):
        codecs = tmp_path / copy / "codecs"
        (codecs / "jit").mkdir(parents=True)
        (codecs / "jit" / "__init__.py").write_text("from .limits import LIMIT\n")
        (codecs / "jit" / "limits.py").write_text(f"LIMIT = {limit}\n")
        (codecs / "user.py").write_text(statement)
        keys.append(cache.source_digest(codecs / "user.py"))
    assert keys[0] == keys[1] != keys[2]
