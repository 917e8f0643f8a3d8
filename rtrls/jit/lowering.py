"""Numba's lowering, without the detours that LLVM would only have to take out again.

Writing, printing and parsing an instruction costs more than optimising it, so the commonest
operations are written here in few instructions.
"""

import operator
from collections import Counter
from typing import Any

from llvmlite.ir import Constant
from numba import types
from numba.core import analysis, cgutils, ir, lowering
from numba.cpython.builtins import do_minmax
from numba.np import arrayobj

_ORDERS = {max: operator.gt, min: operator.lt}


def is_done_in_place(function: Any, arguments: Any) -> bool:
    """`min`, `max` and `int` of numbers. Numba would compile a function for each mix of types."""
    key = getattr(function, "typing_key", None)
    fits = len(arguments) == 1 if key is int else len(arguments) > 1 and (key is min or key is max)
    return fits and all(isinstance(each, types.Integer | types.Float) for each in arguments)


def pack(builder: Any, context: Any, kind: Any, **members: Any) -> Any:
    """A value of one of Numba's structures, made in registers. Other members are zero."""
    model = context.data_model_manager[kind]
    packed = Constant(model.get_value_type(), None)
    for name, member in members.items():
        packed = builder.insert_value(packed, member, model.get_field_position(name))
    return packed


class Lower(lowering.Lower):
    def _find_singly_assigned_variable(self) -> None:
        """Those that need no memory: set once, and on every way to where they are used."""
        assigned = Counter(
            each.target.name
            for block in self.blocks.values()
            for each in block.find_insts(ir.Assign)
        )
        found = analysis.compute_use_defs(self.blocks)
        dominators = analysis.compute_cfg_from_blocks(self.blocks).dominators()
        homes = {name: at for at, names in found.defmap.items() for name in names}
        single = {name for name, count in assigned.items() if count == 1}
        for at, names in found.usemap.items():
            # Blocks are lowered in the order of their numbers.
            earlier = {each for each in dominators.get(at, ()) if each < at}
            single -= {name for name in names if homes.get(name) not in earlier}
        self._singly_assigned_vars = single
        self._blk_local_varmap: dict[str, Any] = {}

    def lower_inst(self, inst: Any) -> None:
        if not isinstance(inst, ir.Assign):
            return super().lower_inst(inst)
        name = inst.target.name
        value = self.lower_assign(self.typeof(name), inst)
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def alloca(self, name: str, kind: Any) -> Any:
        """With nothing for a debugger."""
        return cgutils.alloca_once(self.builder, self.context.get_value_type(kind), name=name)

    def _lower_call_normal(self, function: Any, expr: Any, signature: Any) -> Any:
        if expr.kws or not is_done_in_place(function, signature.args):
            return super()._lower_call_normal(function, expr, signature)
        values = self.fold_call_args(function, signature, expr.args, expr.vararg, ())
        if function.typing_key is int:
            return self.context.cast(self.builder, *values, *signature.args, signature.return_type)
        order = _ORDERS[function.typing_key]
        return do_minmax(self.context, self.builder, signature.args, values, order)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op == "getiter" and self._counts_in_ones(expr.value):
            return self._counter(resty, self.loadvar(expr.value.name))
        return super().lower_expr(resty, expr)

    def _counts_in_ones(self, iterable: Any) -> bool:
        if self.typeof(iterable.name) != types.range_state64_type:
            return False
        made = [
            each.value
            for each in self._cur_ir_block.find_insts(ir.Assign)
            if each.target.name == iterable.name and each.target.is_temp
        ]
        match made:
            case [ir.Expr(op="call", args=[_] | [_, _], vararg=None) as call]:
                return getattr(self.typeof(call.func.name), "typing_key", None) is range
        return False

    def _counter(self, kind: Any, span: Any) -> Any:
        """The iterator of a range, with no division by its step."""
        builder = self.builder
        start, stop = (builder.extract_value(span, at) for at in (0, 1))
        length, zero = builder.sub(stop, start), start.type(0)
        length = builder.select(builder.icmp_signed(">", length, zero), length, zero)
        at, count = (cgutils.alloca_once_value(builder, each) for each in (start, length))
        return pack(
            builder, self.context, kind, iter=at, stop=stop, step=start.type(1), count=count
        )

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        """Reaches a vector's element without first spilling the vector's description to memory."""
        if not self._is_element(value, index):
            return super().lower_getitem(resty, expr, value, index, signature)
        element = self.builder.load(self._element_pointer(value, index))
        return self.context.cast(self.builder, element, self.typeof(value.name).dtype, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if not self._is_element(target, index):
            return super().lower_setitem(target, index, value, signature)
        element = self._cast_var(value, self.typeof(target.name).dtype)
        return self.builder.store(element, self._element_pointer(target, index))

    def _is_element(self, vector: Any, index: Any) -> bool:
        kind = self.typeof(vector.name)
        return (
            isinstance(kind, types.Array)
            and (kind.ndim, kind.layout, kind.aligned) == (1, "C", True)
            and isinstance(kind.dtype, types.Integer | types.Float)
            and isinstance(self.typeof(index.name), types.Integer)
            and not self.context.enable_boundscheck
        )

    def _element_pointer(self, vector: Any, index: Any) -> Any:
        builder, fields = self.builder, self.loadvar(vector.name)
        model = self.context.data_model_manager[self.typeof(vector.name)]
        length = builder.extract_value(fields, [model.get_field_position("shape"), 0])
        at = arrayobj.fix_integer_index(
            self.context, builder, self.typeof(index.name), self.loadvar(index.name), length
        )
        return builder.gep(model.get(builder, fields, "data"), [at])
