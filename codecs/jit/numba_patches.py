"""Everything that depends on Numba's internals. docs/architecture.md says what each patch buys.

Two patches refuse something: a negative index and a float. One widens integer arguments, as plain
Python does too. The others change only how long a kernel takes to compile, load or run.
"""

import inspect
import pickle
import sys
from collections.abc import Callable
from copy import copy
from hashlib import sha256
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite.binding import Linkage
from numba import types
from numba.core import cgutils, config, ir, serialize
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, CompileResult, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NopythonTypeInference
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_cast,
    lower_getattr_generic,
    models,
    register_model,
)

from . import cache
from .plain import NEGATIVE_INDEX

_VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)


class _Position(types.Integer):  # type: ignore[misc]
    """The type of an array index. A cast to it raises IndexError if the integer is negative."""


POSITION = _Position("position", bitwidth=64, signed=False)


def _to_position(context: Any, builder: Any, source: Any, _target: Any, value: Any) -> Any:
    index = context.cast(builder, value, source, types.int64)
    with cgutils.if_unlikely(builder, cgutils.is_neg_int(builder, index)):
        context.call_conv.return_user_exc(builder, IndexError, (NEGATIVE_INDEX,))
    return index


def _as_position(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.Tuple([_as_position(part) for part in index])
    return POSITION if isinstance(index, types.Integer) else index


class _NoNegativeIndexes(FunctionPass):  # type: ignore[misc]
    """Refuses a negative index, which costs less than counting from the end of the array."""

    _name = "firmquote_no_negative_indexes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for operation, signature in list(state.calltypes.items()):
            reads = getattr(operation, "op", "") in ("getitem", "static_getitem")
            indexes = reads or isinstance(operation, ir.SetItem | ir.StaticSetItem)
            if indexes and signature and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                del state.calltypes[operation]  # Numba refuses to overwrite an entry
                state.calltypes[operation] = signature.replace(
                    args=(array, _as_position(index), *value)
                )
        return True


class _NoFloats(FunctionPass):  # type: ignore[misc]
    """Refuses floats. Numba makes one where int64 and uint64 meet, which could round a time."""

    _name = "firmquote_no_floats"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        floats = [name for name, kind in state.typemap.items() if isinstance(kind, types.Float)]
        assert not floats, f"{state.func_id.func_name} has floats: {floats}"
        return False


class _KernelCompiler(CompilerBase):  # type: ignore[misc]
    library: type

    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_NoNegativeIndexes, NopythonTypeInference)
        passes.add_pass_after(_NoFloats, NopythonTypeInference)
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _UnoptimisedLibrary(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        # Numba writes a function's environment into its machine code, and this library has none.
        codegen = copy(self._codegen)
        codegen.set_env = lambda _name, _environment: None
        return codegen

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class LinkOnlyCompiler(_KernelCompiler):
    """Leaves an inner function for its kernel to optimise. Numba would do it for each caller."""

    library = _UnoptimisedLibrary


class _WholeProgramLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class WholeProgramCompiler(_KernelCompiler):
    """Tells LLVM that only this kernel calls its inner functions, so it may reshape them."""

    library = _WholeProgramLibrary


class KernelCache(NullCache):  # type: ignore[misc]
    """Keeps a kernel's machine code in `cache`, with an entry for each CPU and signature.

    Numba's own cache has no checksum, notices changes to the kernel's own file only, and loads
    the whole compiler before it reads anything.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        source = cache.source_digest(Path(inspect.getfile(function)))
        self._key = (source, function.__code__.co_firstlineno, _VERSIONS, config.BOUNDSCHECK)

    def load_overload(self, signature: Any, context: Any) -> Any:
        content = cache.load(self._entry(signature, context.codegen()))
        return CompileResult._rebuild(context, *pickle.loads(content)) if content else None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # such code holds this process's addresses
            cache.save(self._entry(signature, result.codegen), serialize.dumps(result._reduce()))

    def _entry(self, signature: Any, codegen: Any) -> str:
        key = repr((self._key, codegen.magic_tuple(), [str(kind) for kind in signature]))
        return f"{self._name}-{sha256(key.encode()).hexdigest()[:32]}"


def widen_integers(dispatcher: Any) -> None:
    """Pass each integer as int64, or Numba compiles a copy for each width and each constant."""
    specialise = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: specialise(tuple(map(_widened, args)), kws)


def _widened(argument: Any) -> Any:
    plain = types.unliteral(argument)
    return types.int64 if isinstance(plain, types.Integer | types.IntEnumMember) else plain


class _Reference(types.Type):  # type: ignore[misc]
    """The address of a named tuple. Passing the tuple itself copies seven words for each array."""

    def __init__(self, target: Any) -> None:
        self.target = target
        # The name goes into every function's symbol, and the target's own runs to kilobytes.
        super().__init__(f"Reference_{sha256(str(target).encode()).hexdigest()[:24]}")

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


register_pass(mutates_CFG=False, analysis_only=False)(_NoNegativeIndexes)
register_pass(mutates_CFG=False, analysis_only=True)(_NoFloats)
register_model(_Position)(models.IntegerModel)
lower_cast(types.Integer, _Position)(_to_position)
lower_cast(types.IntegerLiteral, _Position)(_to_position)
register_model(_Reference)(_ReferenceModel)
infer_getattr(_ReferenceMembers)
lower_getattr_generic(_Reference)(_load_member)
take_address = intrinsic(_take_address)
