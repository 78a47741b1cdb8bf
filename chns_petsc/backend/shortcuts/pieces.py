"""How a kernel calls an `inline` function."""

from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils

from chns_petsc.backend.shortcuts.lowering import KernelLowering


class PieceLowering(KernelLowering):
    """Takes tuples and arrays whole, which Numba would pass number by number. It still returns Numba's status."""

    def setup_function(self, description: Any) -> None:
        if isinstance(description.restype, types.Optional):
            raise NotImplementedError("the status would tell whether the result is None")
        bare = self.call_conv.get_function_type(description.restype, ())  # where the result and an exception go
        arguments = [*bare.args, *map(self.context.get_value_type, description.argtypes)]
        self.function = llvm.Function(
            self.module, llvm.FunctionType(bare.return_type, arguments), description.mangled_name
        )
        self.function.attributes.add("alwaysinline")
        self.entry_block = self.function.append_basic_block("entry")
        self.builder = llvm.IRBuilder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)

    def extract_function_arguments(self) -> Any:
        self.fnargs = self.function.args[2:]
        return self.fnargs

    def entry_point(self) -> Any:
        """Tell Numba how to call the piece. It files that under the entry point, which Python has no use for."""
        form, name, result = self.function.ftype, self.function.name, self.fndesc.restype
        ends = [block.terminator for block in self.function.blocks if block.terminator.opname == "ret"]
        can_raise = any(getattr(end.return_value, "constant", None) != 0 for end in ends)

        def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            model = context.data_model_manager[result]
            slot = cgutils.alloca_once(builder, model.get_return_type())
            piece = cgutils.get_or_insert_function(builder.module, form, name)
            status = builder.call(piece, [slot, builder.function.args[1], *arguments])
            if can_raise:
                with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
                    builder.ret(status)
            return model.from_return(builder, builder.load(slot))

        call.libs = (self.library,)  # type: ignore[attr-defined]
        entry: Any = {}.popitem  # it has to be a built-in of its own. This one raises, should Python call it
        self.context._defns[entry].append(call, self.fndesc.argtypes)
        return entry
