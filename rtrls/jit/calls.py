"""Calling a function of LLVM's or of Python's from generated code."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils


def call_named(builder: Any, name: str, result: Any, *args: Any) -> Any:
    function_type = ir.FunctionType(result, [each.type for each in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), args)
