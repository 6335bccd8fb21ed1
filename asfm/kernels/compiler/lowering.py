"""Shorter LLVM code for what kernels do most: variables, loops, indexing and calls.

Numba's own serves every program, and LLVM spends most of its time on removing what ours do not need. None of this
changes what a kernel means, and whatever is not named here is left to Numba.
"""

import operator
from collections import Counter
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import analysis, cgutils, ir
from numba.core.lowering import Lower

from asfm.kernels.compiler import arrays
from asfm.kernels.compiler.arrays import ONE, SHAPE, ZERO, field, structure


class Callee(types.Callable, types.Dummy):
    """The type of a function that kernels call, and that emits its own calls."""

    def lower(self, context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        raise NotImplementedError

    def get_call_signatures(self) -> Any:
        return (), True

    def get_impl_key(self, signature: Any) -> Any:
        return self


class KernelLower(Lower):
    def _find_singly_assigned_variable(self) -> None:
        """A variable needs no memory if its one assignment comes before all its uses."""
        blocks = self.func_ir.blocks
        assignments = [(one.target.name, at) for at in blocks for one in blocks[at].find_insts(ir.Assign)]
        counts = Counter(name for name, _ in assignments)
        home = {name: at for name, at in assignments if counts[name] == 1}
        dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
        for at, names in analysis.compute_use_defs(blocks).usemap.items():
            for name in names & home.keys():
                if home[name] >= at or home[name] not in dominators.get(at, ()):
                    del home[name]
        self._singly_assigned_vars = set(home)
        self._blk_local_varmap: dict[str, Any] = {}

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    @property
    def _disable_sroa_like_opt(self) -> bool:
        return False

    def lower_block(self, block: Any) -> None:
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, ir.Assign):
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            else:
                self.lower_inst(statement)

    def _as(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        signature = self.fndesc.calltypes[expr]
        if op is operator.pow or not all(isinstance(one, types.Number) for one in signature.args):
            return super().lower_binop(resty, expr, op)
        operands = [self._as(expr.lhs, signature.args[0]), self._as(expr.rhs, signature.args[1])]
        result = self.context.get_function(op, signature)(self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, resty)

    def _locate(self, array: Any, index: Any) -> Any:
        """The address and shape of `array[index]`, or None if that is left to Numba."""
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        if self.context.enable_boundscheck or not arrays.is_plain_index(kind, index_kind):
            return None
        values = self.loadvar(array.name), index_kind, self.loadvar(index.name)
        return arrays.locate(self.context, self.builder, kind, *values)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (place := self._locate(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        kind, (data, shape) = signature.return_type, place
        if shape:
            result = arrays.new_array(self.context, self.builder, kind, data, shape)
        else:
            result = self.context.unpack_value(self.builder, kind, data)
        return self.context.cast(self.builder, result, kind, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> None:
        place = self._locate(target_var, index_var)
        if place is None or place[1]:
            super().lower_setitem(target_var, index_var, value_var, signature)
        else:
            kind = signature.args[0].dtype
            value = self._as(value_var, signature.args[2])
            value = self.context.cast(self.builder, value, signature.args[2], kind)
            self.context.pack_value(self.builder, kind, value, place[0])

    def lower_call(self, resty: Any, expr: Any) -> Any:
        callee, signature = self.typeof(expr.func.name), self.fndesc.calltypes[expr]
        function, kind = getattr(callee, "typing_key", None), signature.return_type
        if isinstance(callee, Callee):
            arguments = self.fold_call_args(callee, signature, expr.args, expr.vararg, expr.kws)
            result = callee.lower(self.context, self.builder, signature, arguments)
        elif function is len and isinstance(signature.args[0], types.Array):
            result = field(self.builder, self.loadvar(expr.args[0].name), SHAPE, 0)
        elif function is range and len(expr.args) < 3:
            *start, stop = (self._as(one, kind.dtype) for one in expr.args)
            fields = {0: start[0] if start else stop.type(0), 1: stop, 2: stop.type(1)}
            result = structure(self.builder, self.context.get_value_type(kind), fields)
        elif function is slice and len(expr.args) == 2:
            ends = (
                default if self.typeof(one.name) == types.none else self._as(one, types.intp)
                for one, default in zip(expr.args, (ZERO, ZERO.type(types.intp.maxval)), strict=True)
            )
            result = structure(self.builder, self.context.get_value_type(kind), dict(enumerate([*ends, ONE])))
        else:
            return super().lower_call(resty, expr)
        return self.context.cast(self.builder, result, kind, resty)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op not in ("pair_first", "pair_second", "getiter", "iternext"):
            return super().lower_expr(resty, expr)
        kind, value = self.typeof(expr.value.name), self.loadvar(expr.value.name)
        if expr.op == "pair_second" or (expr.op == "pair_first" and resty == kind.first_type):
            return field(self.builder, value, int(expr.op == "pair_second"))
        if expr.op == "getiter" and isinstance(kind, types.RangeType) and resty == kind.iterator_type:
            step = field(self.builder, value, 2)
            if isinstance(step, llvm.Constant) and step.constant == 1:
                return self._start_range(resty, value, step)
        if expr.op == "iternext" and resty.first_type == kind.yield_type:
            if isinstance(kind, types.RangeIteratorType):
                return self._next_of_range(resty, value)
            is_array = isinstance(kind, types.ArrayIterator) and arrays.has_contiguous_rows(kind.array_type)
            if is_array and isinstance(kind.yield_type, types.Number):
                return self._next_of_vector(resty, value)
        return super().lower_expr(resty, expr)

    def _start_range(self, kind: Any, span: Any, step: Any) -> Any:
        """Numba's iterator: the next number, the end, the step, and how many are left."""
        builder = self.builder
        start, stop = field(builder, span, 0), field(builder, span, 1)
        number, left = (cgutils.alloca_once(builder, start.type) for _ in range(2))
        builder.store(start, number)
        builder.store(builder.sub(stop, start), left)
        return structure(builder, self.context.get_value_type(kind), {0: number, 1: stop, 2: step, 3: left})

    def _next_of_range(self, kind: Any, iterator: Any) -> Any:
        builder = self.builder
        number, step, left = (field(builder, iterator, at) for at in (0, 2, 3))
        value, count = builder.load(number), builder.load(left)
        builder.store(builder.add(value, step, flags=["nsw"]), number)
        builder.store(builder.sub(count, count.type(1), flags=["nsw"]), left)
        valid = builder.icmp_signed(">", count, count.type(0))
        return structure(builder, self.context.get_value_type(kind), {0: value, 1: valid})

    def _next_of_vector(self, kind: Any, iterator: Any) -> Any:
        builder, before = self.builder, self.builder.block
        position = field(builder, iterator, 0)
        at = builder.load(position)
        valid = builder.icmp_signed("<", at, field(builder, iterator, 1, SHAPE, 0))
        with builder.if_then(valid):
            entry = builder.load(builder.gep(field(builder, iterator, 1, arrays.DATA), [at]))
            builder.store(builder.add(at, ONE, flags=["nsw"]), position)
        value = builder.phi(entry.type)
        value.add_incoming(entry, entry.parent)
        value.add_incoming(entry.type(None), before)
        return structure(builder, self.context.get_value_type(kind), {0: value, 1: valid})
