"""How kernels are compiled, cached and handed their state.

A kernel never allocates. Python owns every array and grows it between calls, so the compiled
code needs no reference counting.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .numba_patches import KernelCache, LinkOnlyCompiler, WholeProgramCompiler, widen_integers

Record: TypeAlias = Any  # one row of a structured array, whose fields are read as attributes
Rows: TypeAlias = NDArray[Any]
Bytes: TypeAlias = NDArray[np.uint8]

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    dispatcher = numba.njit(pipeline_class=WholeProgramCompiler, **_OPTIONS)(function)
    if not function.__closure__:  # the values in a closure are not part of the cache's key
        dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """As `inner`, for a small function on the hottest path, where a call would cost the most."""
    return inner(function, forceinline=True)


def inner(function: Function, **more: bool) -> Function:
    """Compile a function that only kernels call. Every integer argument arrives as 64 bits."""
    options = {"no_cpython_wrapper": True, "pipeline_class": LinkOnlyCompiler, **_OPTIONS, **more}
    dispatcher = numba.njit(**options)(function)
    widen_integers(dispatcher)
    return cast(Function, dispatcher)
