"""Our changes to Numba's compiler, which let plainly written rules run and compile quickly.

- Indices are never negative, so nothing is spent on counting from the end.
- A function's arrays do not overlap where it writes, so what it has read stays in registers.
- A helper is optimised, and becomes machine code, only once it is inside a kernel.
- A kernel gets a second entry, for `Calls`, which reads the arguments from a frame of words.
"""

import gc
import zlib
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, compiler, compiler_machinery, lowering, typed_passes
from numba.core.ir import SetItem

ENTRY = ir.FunctionType(cgutils.bool_t, [cgutils.intp_t.as_pointer()])
"""It gives the kernel's result, if that is a boolean, and otherwise False."""


def entry_name(description: Any) -> str:
    return f"{description.llvm_func_name}.entry"


class _Lower(lowering.Lower):  # type: ignore[misc]
    def extract_function_arguments(self) -> Any:
        pairs = zip(self.metadata["given"], super().extract_function_arguments(), strict=True)
        self.fnargs = [_with_constants(self.builder, *pair) for pair in pairs]
        return self.fnargs

    def pre_lower(self) -> None:
        super().pre_lower()
        self.fndesc.calltypes = calls = dict(self.fndesc.calltypes)
        for node, signature in calls.items():
            is_index = isinstance(node, SetItem) or getattr(node, "op", None) == "getitem"
            if is_index and isinstance(signature.args[0], types.Array):
                array, index, *rest = signature.args
                calls[node] = signature.replace(args=(array, _unsigned(index), *rest))

    def create_cfunc_wrapper(self) -> None:
        """In place of the entry for C, which nothing here needs."""
        module, convention = self.library.create_ir_module("entry"), self.context.call_conv
        result, kinds = self.fndesc.restype, self.fndesc.argtypes
        entry = ir.Function(module, ENTRY, entry_name(self.fndesc))
        function = ir.Function(module, self.function.function_type, self.fndesc.llvm_func_name)
        function.attributes.add("noinline")
        builder, packer = (
            ir.IRBuilder(entry.append_basic_block()),
            self.context.get_arg_packer(kinds),
        )
        words = [
            builder.load(
                builder.bitcast(cgutils.gep(builder, entry.args[0], at), kind.as_pointer())
            )
            for at, kind in enumerate(packer.argument_types, 1)
        ]
        arguments = packer.from_arguments(builder, words)
        _, value = convention.call_function(
            builder, function, result, kinds, arguments, attrs=("noinline",)
        )
        builder.ret(value if result == types.boolean else cgutils.false_bit)
        self.library.add_ir_module(module)


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.UniTuple):
        return types.UniTuple(_unsigned(index.dtype), len(index))
    if isinstance(index, types.Tuple):
        return types.Tuple([_unsigned(each) for each in index])
    return types.uintp if isinstance(index, types.Integer) else index


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.BaseNativeLowering):  # type: ignore[misc]
    _name = "anomaly_gym_lowering"
    lowering_class = _Lower


class Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self._given, self.state.args = self.state.args, tuple(map(_plain, self.state.args))
        collects = gc.isenabled()
        gc.disable()  # Compiling makes many objects, and little garbage.
        try:
            result = super().compile_extra(function)
        finally:
            if collects:
                gc.enable()
        return result._replace(signature=result.signature.replace(args=self._given))

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.metadata["given"] = self._given
        state.func_id.func_qualname += f"_{zlib.crc32(repr(self._given).encode())}"  # Its symbol.
        state.library = state.targetctx.codegen().create_library(state.func_id.func_qualname)
        if state.flags.forceinline:
            state.library._optimize_final_module = lambda: None
            state.library._finalize_final_module = lambda: vars(state.library).update(
                _finalized=True
            )
            state.targetctx.get_executable = lambda *_: [].index  # Any new built-in will do.
        else:
            state.library.enable_object_caching()
            state.flags.noalias = True
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        passes.passes = [
            (_Lowering if each is typed_passes.NativeLowering else each, description)
            for each, description in passes.passes
        ]
        passes.finalize()
        return [passes]


class Constant(int):
    """An argument that a kernel is compiled for, so that loops over it unroll."""


class _ConstantType(types.IntegerLiteral):  # type: ignore[misc]
    def __unliteral__(self) -> Any:
        return self  # A named tuple would forget the value.


extending.typeof_impl.register(Constant)(lambda number, _: _ConstantType(int(number)))


def widened(kind: Any) -> Any:
    return types.int64 if types.unliteral(kind) == types.uint32 else types.unliteral(kind)


def _plain(kind: Any) -> Any:
    """Type inference sees constants as ordinary integers."""
    if isinstance(kind, types.BaseTuple):
        return kind.from_types([*map(_plain, kind)], getattr(kind, "instance_class", None))
    return types.int64 if isinstance(kind, _ConstantType) else kind


def _with_constants(builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        for at, part in enumerate(kind):
            own = _with_constants(builder, part, builder.extract_value(value, at))
            value = builder.insert_value(value, own, at)
    return value.type(kind.literal_value) if isinstance(kind, _ConstantType) else value
