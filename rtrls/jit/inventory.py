"""Finding kernels by walking the package, so that no list of them can go stale."""

import ast
import contextlib
import dis
import importlib
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from rtrls.jit.compile import KERNELS, Kernel


def modules_in(name: str) -> Iterator[ModuleType]:
    """That module, and any below it. One that needs an absent package is passed over."""
    with contextlib.suppress(ImportError):
        module = importlib.import_module(name)
        yield module
        for below in pkgutil.iter_modules(getattr(module, "__path__", ())):
            if below.name != "__main__":
                yield from modules_in(f"{name}.{below.name}")


def kernels_of(module: ModuleType) -> list[Kernel[..., Any]]:
    """With those that its factories have made so far."""
    return [each for each in KERNELS if each.function.__module__ == module.__name__]


def is_called_by_a_kernel(kernel: Kernel[..., Any]) -> bool:
    name = kernel.function.__name__
    return any(
        step.opname == "LOAD_GLOBAL" and step.argval == name
        for caller in (each.function for each in KERNELS)
        if name in caller.__code__.co_names and caller.__globals__.get(name) is kernel
        for step in dis.get_instructions(caller)
    )


def within_reach_of_python(modules: list[ModuleType]) -> list[Kernel[..., Any]]:
    """The kernels that Python may call or make a stage of: all but those that only kernels name."""
    named = {name for module in modules for name in _names_outside_kernels(module)}
    reached = []
    for module in modules:
        for kernel in kernels_of(module):
            own = {name for name, member in vars(module).items() if member is kernel}
            if not own or own & named or not is_called_by_a_kernel(kernel):
                reached.append(kernel)
    return reached


def _names_outside_kernels(module: ModuleType) -> Iterator[str]:
    first_lines = {each.function.__code__.co_firstlineno for each in kernels_of(module)}
    nodes: list[ast.AST] = [ast.parse(Path(str(module.__file__)).read_bytes())]
    for node in nodes:
        match node:
            case ast.FunctionDef(decorator_list=marks, lineno=line) if (
                marks[0].lineno if marks else line
            ) in first_lines:
                continue
            case ast.Name(id=name) | ast.Attribute(attr=name) | ast.alias(name=name, asname=str()):
                yield name
            case ast.Constant(value=str(text)):  # A table may name one, as `laws.gmv:make`.
                yield re.split("[.:]", text)[-1]
        nodes += ast.iter_child_nodes(node)
