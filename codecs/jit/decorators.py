"""How kernels are compiled, cached and handed their state.

A kernel never allocates. Python owns every array and grows it between calls, so the compiled
code needs no reference counting.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .numba_patches import (
    KernelCache,
    LinkOnlyCompiler,
    WholeProgramCompiler,
    take_address,
    widen_integers,
)
from .plain import interpreted

Record: TypeAlias = Any  # one row of a structured array, whose fields are read as attributes
Rows: TypeAlias = NDArray[Any]
Bytes: TypeAlias = NDArray[np.uint8]

Function = TypeVar("Function", bound=Callable[..., Any])
State = TypeVar("State")

_OPTIONS = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    if numba.config.DISABLE_JIT:
        return cast(Function, interpreted(function, for_python=True))
    dispatcher = numba.njit(pipeline_class=WholeProgramCompiler, **_OPTIONS)(function)
    if not function.__closure__:  # the values in a closure are not part of the cache's key
        dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Like `inner`, but copied into each caller. Use it for small functions on the hot path."""
    return inner(function, forceinline=True)


def inner(function: Function, **more: bool) -> Function:
    """Compile a function that only kernels call. Every integer argument arrives as 64 bits."""
    if numba.config.DISABLE_JIT:
        return cast(Function, interpreted(function))
    options = {"no_cpython_wrapper": True, "pipeline_class": LinkOnlyCompiler, **_OPTIONS, **more}
    dispatcher = numba.njit(**options)(function)
    widen_integers(dispatcher)
    return cast(Function, dispatcher)


def compiled_as(intrinsic: Any) -> Callable[[Function], Function]:
    """Compile a Numba intrinsic in place of the decorated function, which is its plain twin."""

    def choose(twin: Function) -> Function:
        chosen = interpreted(twin) if numba.config.DISABLE_JIT else intrinsic
        chosen.twin = twin
        return cast(Function, chosen)

    return choose


@compiled_as(take_address)
def by_reference(state: State) -> State:
    """A kernel calls this once on its named tuple, and hands the result to inner functions."""
    return state
