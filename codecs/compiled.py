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
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model
from numpy.typing import NDArray

Record: TypeAlias = Any  # one row of a structured array, whose fields are read as attributes
Rows: TypeAlias = NDArray[Any]
Bytes: TypeAlias = NDArray[np.uint8]

Function = TypeVar("Function", bound=Callable[..., Any])
State = TypeVar("State")

_OPTIONS = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    home = cache_home()
    if home is None:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    users_own = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(home / source_digest(Path(inspect.getfile(function))))
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_own


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Every integer argument arrives as 64 bits."""
    dispatcher = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
    specialise = dispatcher.get_call_template
    # Numba would otherwise compile a copy for each integer width and each literal value.
    dispatcher.get_call_template = lambda args, kws: specialise(tuple(map(_widened, args)), kws)
    return cast(Function, dispatcher)


def _widened(argument: Any) -> Any:
    plain = types.unliteral(argument)
    return types.int64 if isinstance(plain, types.Integer | types.IntEnumMember) else plain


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
    for dots, dotted, names in _RELATIVE_IMPORT.findall(_source(module)):
        target = module.parents[len(dots) - 1].joinpath(*dotted.split("."))
        candidates.append(target.with_suffix(".py"))
        candidates += [target / f"{name}.py" for name in re.findall(r"\w+", names)]
    return frozenset(path for path in candidates if path.is_file())


class _Reference(types.Type):  # type: ignore[misc]
    """The address of a named tuple. By value, each call would copy seven words for each array."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    def member(self, name: str) -> Any:
        member = self.target[self.target.fields.index(name)]
        return _Reference(member) if isinstance(member, types.BaseNamedTuple) else member


class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


class _ReferenceMembers(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.member(name) if name in reference.target.fields else None


def _load_member(_context: Any, builder: Any, reference: _Reference, value: Any, name: str) -> Any:
    address = cgutils.gep_inbounds(builder, value, 0, reference.target.fields.index(name))
    return address if isinstance(reference.member(name), _Reference) else builder.load(address)


def _take_address(_context: Any, state: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(state)(state), generate


register_model(_Reference)(_ReferenceModel)
infer_getattr(_ReferenceMembers)
lower_getattr_generic(_Reference)(_load_member)

# A kernel calls this once on its named tuple of state, and hands the result to inner functions.
by_reference: Callable[[State], State] = intrinsic(_take_address)
