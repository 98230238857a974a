"""All that leans on Numba's internals. All but `_NoFloats` only saves compile or run time."""

import inspect
import pickle
import sys
from collections.abc import Callable
from copy import copy
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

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
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from . import cache

State = TypeVar("State")
_VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)


class _UnsignedIndexes(FunctionPass):  # type: ignore[misc]
    """No kernel counts from an array's end, and allowing for it slows every look-up."""

    _name = "firmquote_unsigned_indexes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for operation, signature in list(state.calltypes.items()):
            indexes = isinstance(operation, ir.SetItem) or getattr(operation, "op", "") == "getitem"
            if indexes and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                if isinstance(index, types.Integer):
                    del state.calltypes[operation]
                    state.calltypes[operation] = signature.replace(
                        args=(array, types.uintp, *value)
                    )
        return True


class _NoFloats(FunctionPass):  # type: ignore[misc]
    """Numba makes a float of an unsigned and a signed integer, and that could round a time."""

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
        passes.add_pass_after(_UnsignedIndexes, NopythonTypeInference)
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
        # There is no machine code in which to set an environment.
        codegen = copy(self._codegen)
        codegen.set_env = lambda _name, _environment: None
        return codegen

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class LinkOnlyCompiler(_KernelCompiler):
    """Leaves optimising to the calling kernel. Numba would redo it at each level of calls."""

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
    """Numba would compile a copy for each integer width and each literal value."""
    specialise = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: specialise(tuple(map(_widened, args)), kws)


def _widened(argument: Any) -> Any:
    plain = types.unliteral(argument)
    return types.int64 if isinstance(plain, types.Integer | types.IntEnumMember) else plain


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


register_pass(mutates_CFG=False, analysis_only=False)(_UnsignedIndexes)
register_pass(mutates_CFG=False, analysis_only=True)(_NoFloats)
register_model(_Reference)(_ReferenceModel)
infer_getattr(_ReferenceMembers)
lower_getattr_generic(_Reference)(_load_member)

# A kernel calls this once on its named tuple of state, and hands the result to inner functions.
by_reference: Callable[[State], State] = intrinsic(_take_address)
