"""Calls from compiled code: to helpers, whose code joins the caller's, and to standalone functions."""

import functools
import inspect
import pickle
import typing
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from numba.extending import models, register_model

from asfm.kernels.compiler.bundles import ITEM, ITEM_TYPES, MOST_ITEM_TYPES
from asfm.kernels.compiler.lowering import Callee
from asfm.kernels.compiler.pipeline import STAND_INS, HelperCompiler

# "nnan" and "ninf" stay off: infinite bounds are ordinary values here.
OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_RESULTS = {type(None): types.none, bool: types.boolean, int: types.int64, float: types.float64}


class _Function(Callee):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        super().__init__(f"{function.__module__}.{function.__qualname__}")

    @property
    def key(self) -> Any:
        return self.function


def _positional(function: Callable[..., Any], args: Any, kws: Any) -> tuple[Any, ...]:
    if kws or len(args) != inspect.unwrap(function).__code__.co_argcount:
        raise TypeError(f"compiled code must give {function.__name__} all its arguments, by position")
    return tuple(map(types.unliteral, args))


class Helper(_Function):
    """Compiled once in a process for each list of types. An operation's case is chosen by the first of them."""

    inline = False

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        return self._compiled(_positional(self.function, args, kws)).signature

    def _compiled(self, kinds: tuple[Any, ...]) -> Any:
        choose = getattr(self.function, "dispatch", None)
        return _compile(choose(kinds[0].instance_class) if choose else self.function, kinds, self.inline)

    def lower(self, context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        compiled = self._compiled(signature.args)
        context.add_linking_libs([compiled.library])
        function = context.declare_function(builder.module, compiled.fndesc)
        return _call(context, builder, function, signature, arguments)


class Inlined(Helper):
    inline = True


@functools.cache
def _compile(function: Callable[..., Any], kinds: tuple[Any, ...], inline: bool) -> Any:
    flags = compiler.Flags()
    options = {**OPTIONS, "nopython": True, "forceinline": inline, "no_cpython_wrapper": True}
    cpu_target.options.parse_as_flags(flags, options)
    flags.no_compile = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, pipeline_class=HelperCompiler)


def _call(context: Any, builder: Any, function: Any, signature: Any, arguments: list[Any]) -> Any:
    """A call by Numba's convention. Nothing catches, so the callee leaves its exception with the caller's caller."""
    result = cgutils.alloca_once(builder, function.function_type.args[0].pointee)
    flat = context.get_arg_packer(signature.args).as_arguments(builder, arguments)
    status = builder.call(function, [result, builder.function.args[1], *flat])
    with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
        builder.ret(status)
    return context.get_returned_value(builder, signature.return_type, builder.load(result))


def result_of(function: Callable[..., Any]) -> Any:
    """The type that a standalone function's annotation promises."""
    annotation = inspect.get_annotations(function, eval_str=True)["return"] or type(None)
    if typing.get_origin(annotation) is tuple:
        return types.Tuple([_RESULTS[one] for one in typing.get_args(annotation)])
    return _RESULTS[annotation]


class Standalone(_Function):
    """Called through a pointer, which the first call asks Python for. The caller needs nothing but its annotation.

    If the first argument is an item of a `Mixed`, there is a pointer for each type that it may have.
    """

    cache: Any

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        return result_of(self.function)(*_positional(self.function, args, kws))

    def lower(self, context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        context.active_code_library.standalone_calls[self.function, signature.args] = None
        number, count = cgutils.intp_t(0), 1
        if signature.args[:1] == (ITEM,):
            row, count = arguments[0], MOST_ITEM_TYPES
            number = builder.load(builder.gep(row, [cgutils.intp_t(1)]))
            arguments = [builder.inttoptr(builder.load(row), row.type), *arguments[1:]]
        kind = context.call_conv.get_function_type(signature.return_type, signature.args).as_pointer()
        pointers = cgutils.add_global_variable(builder.module, ir.ArrayType(kind, count), "standalone")
        pointers.linkage, pointers.initializer = "internal", pointers.value_type(None)
        pointer = builder.gep(pointers, [cgutils.intp_t(0), number])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(pointer))):
            # Numba's own pickled constants are named by `id`, and two of one name are merged.
            pickled = dumps((self.function, signature.args))
            constant = cgutils.global_constant(builder, "callee", cgutils.make_bytearray(pickled))
            question = builder.bitcast(constant, cgutils.voidptr_t), cgutils.intp_t(len(pickled)), number
            address = builder.call(_compiled_address_of(context, builder.module), question)
            with builder.if_then(cgutils.is_null(builder, address)):
                context.call_conv.return_exc(builder)
            builder.store(builder.inttoptr(address, kind), pointer)
        return _call(context, builder, builder.load(pointer), signature, arguments)


def _address_of(pickled: bytes, number: int) -> int:
    function, kinds = pickle.loads(pickled)
    return STAND_INS[function].cache.address(
        tuple(ITEM_TYPES[number] if one == ITEM else one for one in kinds)
    )


def _compiled_address_of(context: Any, module: Any) -> Any:
    """An LLVM function that calls `_address_of`. It gives 0 if that raises, as on Ctrl-C."""
    kind = ir.FunctionType(cgutils.intp_t, [cgutils.voidptr_t, cgutils.intp_t, cgutils.intp_t])
    function = cgutils.get_or_insert_function(module, kind, "asfm_address_of")
    if function.is_declaration:
        function.linkage = "linkonce_odr"
        function.attributes.add("noinline")
        function.attributes.add("cold")
        builder = ir.IRBuilder(function.append_basic_block())
        api, address = context.get_python_api(builder), cgutils.alloca_once_value(builder, cgutils.intp_t(0))
        lock = api.gil_ensure()
        home = api.import_module(context.insert_const_string(module, __name__))
        arguments = (
            api.bytes_from_string_and_size(*function.args[:2]),
            api.long_from_ssize_t(function.args[2]),
        )
        answer = api.call_method(home, "_address_of", arguments)  # which fails if any of those did
        with builder.if_then(cgutils.is_not_null(builder, answer)):
            builder.store(api.long_as_longlong(answer), address)
        for one in home, *arguments, answer:
            api.decref(one)
        api.gil_release(lock)
        builder.ret(builder.load(address))
    return function


class Extreme(_Function):
    """`min` or `max` of numbers, which Numba would compile as a function for each list of types."""

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        kind = context.unify_types(*map(types.unliteral, args))
        return kind(*[kind] * len(args)) if isinstance(kind, types.Number | types.Boolean) else None

    def lower(self, context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        kind, beats = signature.return_type, "<" if self.function is min else ">"
        compare = builder.icmp_signed if getattr(kind, "signed", False) else builder.icmp_unsigned
        compare = builder.fcmp_ordered if isinstance(kind, types.Float) else compare
        return functools.reduce(lambda best, x: builder.select(compare(beats, x, best), x, best), arguments)


STAND_INS.update({function: Extreme(function) for function in (min, max)})
for _kind in Helper, Inlined, Standalone, Extreme:
    register_model(_kind)(models.OpaqueModel)
