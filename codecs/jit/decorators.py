"""How kernels are compiled, cached and handed their state.

A kernel never allocates. Python owns every array and grows it between calls, so the compiled
code needs no reference counting.
"""

import hashlib
import inspect
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .numba_patches import (
    LinkOnlyCompiler,
    WholeProgramCompiler,
    by_reference,
    cache_in,
    widen_integer_arguments,
)

__all__ = ["Bytes", "Record", "Rows", "by_reference", "cache_home", "inline", "inner", "kernel"]

Record: TypeAlias = Any  # one row of a structured array, whose fields are read as attributes
Rows: TypeAlias = NDArray[Any]
Bytes: TypeAlias = NDArray[np.uint8]

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
_IMPORT = re.compile(r"^from (\.+|firmquote\.)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    dispatcher = numba.njit(pipeline_class=WholeProgramCompiler, **_OPTIONS)(function)
    if home := cache_home():
        cache_in(dispatcher, home / source_digest(Path(inspect.getfile(function))))
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """As `inner`, for a small function on the hottest path, where a call would cost the most."""
    return inner(function, forceinline=True)


def inner(function: Function, **more: bool) -> Function:
    """Compile a function that only kernels call. Every integer argument arrives as 64 bits."""
    options = {"no_cpython_wrapper": True, "pipeline_class": LinkOnlyCompiler, **_OPTIONS, **more}
    dispatcher = numba.njit(**options)(function)
    widen_integer_arguments(dispatcher)
    return cast(Function, dispatcher)


@cache
def cache_home() -> Path | None:
    """The folder for compiled code, or None if none can be written."""
    try:
        shared = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        home = Path(shared or Path.home() / ".cache") / "firmquote"
        home.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return home if os.access(home, os.W_OK) else None


def source_digest(module: Path) -> str:
    """A key for a module and all that it imports. Numba's own key covers the one file only."""
    found, waiting = {module}, [module]
    while waiting:
        fresh = _imported(waiting.pop()) - found
        found |= fresh
        waiting += fresh
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for path in sorted(found):
        digest.update(_source(path).encode())
    return digest.hexdigest()[:20]


@cache
def _source(module: Path) -> str:
    return module.read_text(encoding="utf-8")


@cache
def _imported(module: Path) -> frozenset[Path]:
    candidates = []
    root = next(folder for folder in module.parents if (folder / "codecs" / "jit").is_dir())
    for start, dotted, names in _IMPORT.findall(_source(module)):
        home = module.parents[len(start) - 1] if start[0] == "." else root
        target = home.joinpath(*dotted.split("."))
        candidates += [target.with_suffix(".py"), target / "__init__.py"]
        candidates += [target / f"{name}.py" for name in re.findall(r"\w+", names)]
    return frozenset(path for path in candidates if path.is_file())
