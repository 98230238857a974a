"""Runs kernels as plain Python, for a debugger or for coverage, when NUMBA_DISABLE_JIT=1.

A kernel is handed views that make Python behave as the compiled code does. The fields of a record
are attributes, arithmetic wraps at 64 bits, and a value is cut to fit the field it is stored in.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

NEGATIVE_INDEX = "a kernel may not use a negative index"


class Int64(int):
    """An integer whose arithmetic wraps around, as that of a signed 64-bit register does."""


def _wrapping(operator: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: _viewed(operator(*operands))


for _name in (
    "add",
    "sub",
    "mul",
    "floordiv",
    "mod",
    "pow",
    "lshift",
    "rshift",
    "and",
    "or",
    "xor",
):
    for _method in (f"__{_name}__", f"__r{_name}__"):
        setattr(Int64, _method, _wrapping(getattr(int, _method)))
for _method in ("__neg__", "__abs__", "__invert__"):
    setattr(Int64, _method, _wrapping(getattr(int, _method)))


class View:
    """An array, a record or a named tuple, as a kernel sees it."""

    def __init__(self, target: Any) -> None:
        vars(self)["_target"] = target

    def __repr__(self) -> str:
        names = self._target.dtype.names if isinstance(self._target, np.void) else None
        return repr({name: self[name] for name in names} if names else self._target)

    def __len__(self) -> int:
        return len(self._target)

    def __getitem__(self, key: Any) -> Any:
        return _viewed(self._target[_checked(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        # NumPy refuses an integer that is too wide for its place, but it casts an array.
        self._target[_checked(key)] = np.asarray(_unviewed(_viewed(value)))

    def __getattr__(self, name: str) -> Any:
        is_record = isinstance(self._target, np.void)
        return self[name] if is_record else _viewed(getattr(self._target, name))

    __setattr__ = __setitem__


def _checked(key: Any) -> Any:
    for part in key if isinstance(key, tuple) else [key]:
        if isinstance(part, int) and part < 0:
            raise IndexError(NEGATIVE_INDEX)
    return key


def _viewed(value: Any) -> Any:
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    if isinstance(value, (int, np.integer)):
        return Int64((int(value) + 2**63) % 2**64 - 2**63)
    if type(value) is tuple:
        return tuple(map(_viewed, value))
    return View(value) if isinstance(value, (np.ndarray, np.void, tuple)) else value


def _unviewed(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_unviewed, value))
    if isinstance(value, View):
        return value._target
    return int(value) if isinstance(value, Int64) else value


def interpreted(function: Callable[..., Any], *, for_python: bool = False) -> Any:
    """The function, given views of its arguments. Only a caller in Python gets no view back."""

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        named = {name: _viewed(value) for name, value in named.items()}
        result = _viewed(function(*map(_viewed, arguments), **named))
        return _unviewed(result) if for_python else result

    return call
