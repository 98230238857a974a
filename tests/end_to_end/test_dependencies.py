"""Every library that the source imports is one that the project declares."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[2]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def normal(name):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", name)[0]).lower()


def test_every_third_party_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    always = set(map(normal, project["dependencies"]))
    with_cluster = always | set(map(normal, project["optional-dependencies"]["cluster"]))
    providers, seen = packages_distributions(), set()
    for layer in ("codecs", "configs", "gateway", "replay"):
        for path in (ROOT / layer).rglob("*.py"):
            declared = with_cluster if "cluster" in path.relative_to(ROOT).parts else always
            for module in set(imported(path)) - sys.stdlib_module_names - {"firmquote"}:
                seen.add(module)
                assert declared & set(map(normal, providers[module])), f"{path} imports {module}"
    assert {"numba", "distributed"} <= seen
