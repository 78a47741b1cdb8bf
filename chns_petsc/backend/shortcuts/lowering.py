"""From Numba's typed statements to LLVM's, in a fraction of the instructions.

Numba gives each variable a place on the stack, and copies an array's whole record there to read one entry. Python is
slow to write all that, and LLVM to remove it. What is not named here is left to Numba.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.lowering import Lower

from chns_petsc.backend.entries import is_entry, read_entry, read_member, write_entry


class KernelLowering(Lower):
    def init(self) -> None:
        self._values: dict[str, Any] = {}
        self._exits: dict[int, Any] = {}  # the LLVM block in which each of Numba's ends
        self._joins: list[tuple[Any, Any]] = []
        ranges = sum(isinstance(kind, types.RangeType) for kind in self.fndesc.typemap.values())
        self._steps_are_one = ranges == sum(map(self._is_plain_range, self.fndesc.calltypes))

    def _is_plain_range(self, call: Any) -> bool:
        if not (isinstance(call, ir.Expr) and call.op == "call" and len(call.args) < 3 and not call.vararg):
            return False
        return getattr(self.typeof(call.func.name), "typing_key", None) is range

    def entry_point(self) -> Any:
        return self.context.get_executable(self.library, self.fndesc, self.env)

    def lower_function_body(self) -> Any:
        blocks = self.func_ir.blocks
        self.blkmap = {label: self.function.append_basic_block(f"B{label}") for label in sorted(blocks)}
        self.pre_lower()
        entry = self.builder.block
        for label in compute_cfg_from_blocks(blocks).topo_order():  # so that each value is made before its uses
            self.builder.position_at_end(self.blkmap[label])
            self._lower_statements(blocks[label].body)
            self._exits[label] = self.builder.block
        for phi, statement in self._joins:
            kind = self.typeof(statement.target.name)
            for label, variable in zip(statement.value.incoming_blocks, statement.value.incoming_values, strict=True):
                self.builder.position_before(self._exits[label].terminator)
                value = self._cast_var(variable, kind) if isinstance(variable, ir.Var) else phi.type(None)
                phi.add_incoming(value, self._exits[label])
        return entry

    def _lower_statements(self, statements: list[Any]) -> None:
        for statement in statements:
            self.loc = statement.loc
            if not isinstance(statement, ir.Assign):
                self.lower_inst(statement)
                continue
            kind = self.typeof(statement.target.name)
            if isinstance(statement.value, ir.Expr) and statement.value.op == "phi":
                value = self.builder.phi(self.context.get_value_type(kind))
                self._joins.append((value, statement))
            else:
                value = self.lower_assign(kind, statement)
            self.storevar(value, statement.target.name)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._values:
            raise NotImplementedError(f"{name} is assigned twice")
        self._values[name] = value

    def loadvar(self, name: str) -> Any:
        return self._values[name]

    def _typed(self, variable: Any) -> tuple[Any, Any]:
        return self.typeof(variable.name), self.loadvar(variable.name)

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        signature = self.fndesc.calltypes[expression]
        if operation in (operator.pow, operator.ipow) or not all(isinstance(a, types.Number) for a in signature.args):
            return super().lower_binop(result, expression, operation)  # which looks for a form with a constant operand
        function = self.context.get_function(operation, signature)
        value = function(self.builder, list(map(self._cast_var, (expression.lhs, expression.rhs), signature.args)))
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_getitem(self, result: Any, expression: Any, container: Any, index: Any, signature: Any) -> Any:
        (kind, values), (index_kind, place) = self._typed(container), self._typed(index)
        if is_entry(kind, index_kind):
            value = read_entry(self.context, self.builder, kind, values, index_kind, place)
        elif isinstance(kind, types.UniTuple) and isinstance(index_kind, types.Integer):
            value = read_member(self.context, self.builder, values, index_kind, place)
        else:
            return super().lower_getitem(result, expression, container, index, signature)
        return self.context.cast(self.builder, value, kind.dtype, result)

    def lower_setitem(self, container: Any, index: Any, value: Any, signature: Any) -> Any:
        (kind, array), (index_kind, place) = self._typed(container), self._typed(index)
        if not is_entry(kind, index_kind):
            return super().lower_setitem(container, index, value, signature)
        entry = self.context.cast(self.builder, self._cast_var(value, signature.args[2]), signature.args[2], kind.dtype)
        return write_entry(self.context, self.builder, kind, array, index_kind, place, entry)

    def lower_inst(self, statement: Any) -> Any:
        if isinstance(statement, ir.StaticSetItem) and isinstance(self.typeof(statement.target.name), types.Array):
            signature = self.fndesc.calltypes[statement]
            return self.lower_setitem(statement.target, statement.index_var, statement.value, signature)
        return super().lower_inst(statement)

    def lower_expr(self, result: Any, expression: Any) -> Any:
        if expression.op in ("getattr", "static_getitem", "getiter", "iternext", "pair_first", "pair_second"):
            value = getattr(self, f"_{expression.op}")(result, expression, *self._typed(expression.value))
            if value is not None:
                return value
        return super().lower_expr(result, expression)

    # Each of these gives None for a case that it leaves to Numba.

    def _getattr(self, result: Any, expression: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseNamedTuple) and expression.attr in kind.fields:
            k = kind.fields.index(expression.attr)
            return self.context.cast(self.builder, self.builder.extract_value(value, k), kind[k], result)
        if isinstance(kind, types.Array) and expression.attr in ("size", "shape"):
            return self._member(kind, value, "nitems" if expression.attr == "size" else "shape")
        return None

    def _static_getitem(self, result: Any, expression: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array) and expression.index_var is not None:
            signature = self.fndesc.calltypes[expression]
            return self.lower_getitem(result, expression, expression.value, expression.index_var, signature)
        return None

    def _getiter(self, result: Any, expression: Any, kind: Any, value: Any) -> Any:
        if not (isinstance(kind, types.RangeType) and self._steps_are_one):
            return None
        start, model = self._member(kind, value, "start"), self.context.data_model_manager[result]
        counter = cgutils.alloca_once(self.builder, start.type)
        self.builder.store(start, counter)
        iterator = model.set(self.builder, model.get_value_type()(None), counter, "iter")
        return model.set(self.builder, iterator, self._member(kind, value, "stop"), "stop")

    def _iternext(self, result: Any, expression: Any, kind: Any, value: Any) -> Any:
        if not (isinstance(kind, types.RangeIteratorType) and self._steps_are_one):
            return None
        builder, counter = self.builder, self._member(kind, value, "iter")
        index = builder.load(counter)
        builder.store(builder.add(index, index.type(1), flags=["nsw"]), counter)
        is_valid = builder.icmp_signed("<", index, self._member(kind, value, "stop"))
        return cgutils.make_anonymous_struct(builder, [index, is_valid], self.context.get_value_type(result))

    def _pair_first(self, result: Any, expression: Any, kind: Any, value: Any) -> Any:
        return self._member(kind, value, "first")

    def _pair_second(self, result: Any, expression: Any, kind: Any, value: Any) -> Any:
        return self._member(kind, value, "second")

    def _member(self, kind: Any, value: Any, name: str) -> Any:
        return self.context.data_model_manager[kind].get(self.builder, value, name)
