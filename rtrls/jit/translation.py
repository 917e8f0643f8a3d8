"""From a kernel's Python to LLVM's language, by only those of Numba's passes that a kernel needs.

A callee is known by its declared signature, so each kernel is translated alone, once.
"""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import types
from numba.core import (
    bytecode,
    cgutils,
    compiler,
    funcdesc,
    imputils,
    targetconfig,
    typed_passes,
    untyped_passes,
)
from numba.core.environment import Environment
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import lower_builtin, models, register_model

from rtrls.jit import machine_code
from rtrls.jit.lowering import Lower
from rtrls.jit.shortcuts import without_repeated_work

OPTIONS = {
    "nopython": True,
    # No runtime: allocating is a compile error, and nothing is reference-counted.
    "_nrt": False,
    # Fused multiply-add only. Other fast-math flags delete NaN checks or reorder sums.
    "fastmath": {"contract"},
    "error_model": "numpy",
}

# Left out are those for `with`, literals and arrays that allocate, the analysis of lifetimes after
# each pass, and the `del` statements, which only release references.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.InlineClosureLikes,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.DeadBranchPrune,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.InlineOverloads,
)


class Routine(NamedTuple):
    """All that a caller knows of a kernel."""

    function: Callable[..., Any]
    symbol: str
    signature: Any
    is_inline: bool

    def description(self, typemap: Any = None, calltypes: Any = None) -> Any:
        return funcdesc.PythonFunctionDescriptor(
            native=True,
            modname=self.function.__module__,
            qualname=self.function.__qualname__,
            unique_name=self.symbol,
            doc="",
            typemap=typemap,
            restype=self.signature.return_type,
            calltypes=calltypes,
            args=tuple(inspect.signature(self.function).parameters),
            kws=(),
            mangler=lambda *_, **__: self.symbol,
            argtypes=self.signature.args,
            env_name=f"{self.symbol}.environment",
            inline=self.is_inline,
        )


class Translation(NamedTuple):
    bitcode: bytes
    instructions: int
    callees: tuple[str, ...]  # their symbols


class KernelType(types.Callable):
    def __init__(self, routine: Routine) -> None:
        self.routine, self._parameters = routine, inspect.signature(routine.function)
        super().__init__(f"Kernel[{routine.symbol}{routine.signature}]")

    @cached_property
    def description(self) -> Any:
        return self.routine.description()

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        declared = self.routine.signature
        try:
            given = self._parameters.bind(*args, **kws).args
        except TypeError:
            return None
        if context.resolve_overload(self, [declared], given, {}) is None:
            return None
        return declared.replace(recvr=self, pysig=self._parameters)

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [self.routine.signature], False

    def get_impl_key(self, signature: Any) -> Any:
        return KernelType


register_model(KernelType)(models.OpaqueModel)
imputils.lower_constant(KernelType)(lambda context, *_: context.get_dummy_value())


@lower_builtin(KernelType, KernelType, types.VarArg(types.Any))
def _call_kernel(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    routine = signature.args[0].routine
    context.active_code_library.callees[routine.symbol] = None
    call = imputils.user_function(signature.args[0].description, ())
    return call(context, builder, routine.signature, args[1:])


class _Draft:
    """Takes the place of Numba's library, which would optimise and link at once."""

    def __init__(self) -> None:
        self.callees: dict[str, None] = {}
        self.helpers: dict[Any, None] = {}  # Numba's own compiled functions, such as `max`

    def create_ir_module(self, name: str) -> ir.Module:
        return cpu_target.target_context.create_module(name)

    def add_linking_library(self, library: Any) -> None:
        if library is not rtsys.library:
            self.helpers[library] = None

    def add_ir_module(self, module: ir.Module) -> None:
        self.module = binding.parse_assembly(cgutils.normalize_ir_text(str(module)))
        self.module.verify()

    def finished(self, symbol: str) -> Translation:
        function = self.module.get_function(symbol)
        machine_code.simplify(function)
        instructions = str(function).count("\n")
        for helper in self.helpers:
            self.module.link_in(helper._get_module_for_linking(), preserve=True)
        if any(each.name.startswith("numba.dynamic") for each in self.module.global_variables):
            raise TypeError(f"{symbol} holds an address, which no cache can keep; pass it in.")
        return Translation(self.module.as_bitcode(), instructions, tuple(self.callees))


def translate(routine: Routine) -> Translation:
    state, draft = _new_state(routine), _Draft()
    with (
        targetconfig.ConfigStack().enter(state.flags),
        state.targetctx.push_code_library(draft),
        without_repeated_work(state.flags),
    ):
        untyped_passes.ExtractByteCode().run_pass(state)
        has_closures = any(map(inspect.iscode, routine.function.__code__.co_consts))
        for kind in _PASSES:
            if kind is untyped_passes.InlineClosureLikes and not has_closures:
                continue
            step = kind()
            step.analysis = {kind: None}
            step.run_pass(state)
        description = routine.description(state.typemap, state.calltypes)
        Lower(state.targetctx, draft, description, state.func_ir, state.metadata).lower()
    return draft.finished(routine.symbol)


def translate_wrapper(routine: Routine, name: str, *, releases_gil: bool) -> Translation:
    """The function `name`, which takes Python's arguments and calls the kernel."""
    state, draft, description = _new_state(routine), _Draft(), routine.description()
    environment = Environment.from_fndesc(description)
    context = state.targetctx.subtarget(environment=environment, fndesc=description)
    with targetconfig.ConfigStack().enter(state.flags), context.push_code_library(draft):
        context.create_cpython_wrapper(draft, description, environment, None, releases_gil)
    draft.module.get_function(description.llvm_cpython_wrapper_name).name = name
    draft.module.get_global_variable(description.env_name).name = f"{name}.environment"
    return draft.finished(name)


def _new_state(routine: Routine) -> Any:
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, OPTIONS)
    typing, target, signature = (
        cpu_target.typing_context,
        cpu_target.target_context,
        routine.signature,
    )
    pipeline = compiler.Compiler(
        typing, target, None, signature.args, signature.return_type, flags, {}
    )
    pipeline.state.func_id = bytecode.FunctionIdentity.from_function(routine.function)
    return pipeline.state
