"""The shape of the project, and that it installs."""

import ast
import os
import shutil
import subprocess
import sys
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest

from firmquote.codecs.jit import cache

ROOT = Path(__file__).parents[2]
LAYERS = ["gateway", "replay", "codecs", "configs"]
SOURCES = [path.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]


@pytest.fixture
def compiled_kernels():
    """Nothing here waits for the checkout's kernels."""


def imports(source):
    """The library, or the layer of the project, that each import names."""
    package = ".".join(("firmquote", *source.parent.parts))
    for node in ast.walk(ast.parse((ROOT / source).read_text())):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        for parts in (name.split(".") for name in names):
            yield ".".join(parts[:2]) if parts[0] == "firmquote" else parts[0]


def test_imports_run_one_way():
    for source in SOURCES:
        above = LAYERS[: LAYERS.index(source.parts[0])]
        assert not {"firmquote", *(f"firmquote.{layer}" for layer in above)} & set(
            imports(source)
        ), source


def test_the_engine_has_no_files_clock_or_log():
    worldly = {"asyncio", "io", "logging", "os", "pathlib", "socket", "structlog", "time"}
    for source in SOURCES:
        if source.parts[0] == "replay":
            assert not worldly & set(imports(source)), source


def test_every_package_is_listed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(("firmquote", *source.parent.parts)) for source in SOURCES}
    assert not (ROOT / "codecs" / "__init__.py").exists(), "it would shadow the standard module"


def test_the_cache_key_follows_what_a_kernel_imports(tmp_path):
    keys = []
    for copy, edit in (("same", ""), ("also", ""), ("edited", "SECOND = 1\n")):
        for layer in LAYERS:
            shutil.copytree(ROOT / layer, tmp_path / copy / layer)
        with (tmp_path / copy / "codecs" / "events.py").open("a") as file:
            file.write(edit)
        keys.append(cache.source_digest(tmp_path / copy / "replay" / "book" / "dispatch.py"))
    assert keys[0] == keys[1] != keys[2]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """A folder that holds the installed wheel, and a way to run Python with it there."""
    folder = tmp_path_factory.mktemp("wheel")
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, folder / "source" / layer)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder / "source")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", "site"]
    subprocess.run([*pip, "./source"], cwd=folder, check=True, capture_output=True)
    libraries = [str(folder / "site"), *(path for path in sys.path if path.endswith("-packages"))]
    # These are the only tests of a user's first run: an empty cache, and no bounds checks.
    first_run = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    del first_run["NUMBA_BOUNDSCHECK"]

    def python(*arguments, also=()):
        # -S keeps the checkout's editable install out of reach.
        command = [sys.executable, "-S", *arguments]
        settings = first_run | {"PYTHONPATH": os.pathsep.join([*libraries, *map(str, also)])}
        ran = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr
        return ran.stdout

    return folder, python


def test_the_wheel_runs_the_demo_outside_the_checkout(wheel):
    folder, python = wheel
    python("site/bin/firmquote", "demo")
    assert (folder / "firmquote-demo" / "2018-06-14" / "verdicts.json").is_file()


def test_the_wheel_gets_every_case_right_without_bounds_checks(wheel):
    _, python = wheel
    passed = python("-m", "support.shipped_cases", "cases", also=[ROOT / "tests"]).split()
    assert passed == sorted(case.name for case in (ROOT / "tests" / "cases").glob("*/"))
