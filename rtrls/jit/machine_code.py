"""From LLVM's language to machine code, and that into this process. The optimiser is Numba's."""

import ctypes
from collections.abc import Sequence
from typing import Any

from llvmlite import binding
from numba.core.registry import cpu_target


def simplify(function: Any) -> None:
    """Only enough to judge its size, since `build` does all the rest."""
    passes = binding.create_new_function_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_instruction_combine_pass()
    passes.run(function, _codegen()._pass_builder())


def build(symbol: str, bitcodes: Sequence[bytes]) -> bytes:
    """An object file that offers only `symbol`, of the first module. The others are at its call."""
    module = binding.parse_bitcode(bitcodes[0])
    for bitcode in bitcodes[1:]:
        module.link_in(binding.parse_bitcode(bitcode))
    # Were they private from the start, each with one caller would be inlined, however cold.
    _set_others(module, symbol, "linkonce_odr")
    builder = _codegen()._pass_builder()
    builder.getModulePassManager().run(module, builder)
    _set_others(module, symbol, "internal")
    return _codegen()._tm.emit_object(module)


def _set_others(module: Any, symbol: str, linkage: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.name != symbol:
            function.linkage = linkage


def load(symbol: str, object_file: bytes) -> int:
    """The address of `symbol`. What it calls must be there: else LLVM aborts the process."""
    engine = _codegen()._engine._ee
    engine.add_object_file(binding.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    return engine.get_function_address(symbol)


def point(symbol: str, target: object) -> None:
    """Make a loaded variable point to a Python object."""
    address = _codegen()._engine.get_global_value_address(symbol)
    ctypes.c_void_p.from_address(address).value = id(target)


def processor() -> tuple[str, ...]:
    return _codegen().magic_tuple()


def _codegen() -> Any:
    return cpu_target.target_context.codegen()
