"""Changes to how Numba builds the kernels, which together make the first compilation several times shorter.

None changes what a kernel means. They rest on Numba's internals, which is why its version is pinned.
"""

import functools
from types import FunctionType, SimpleNamespace
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, typed_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox


class _LinkOnlyLibrary(JITCodeLibrary):
    """Code that is optimised and made into machine code once, inside each kernel, and never on its own."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)


class _KernelLibrary(JITCodeLibrary):
    """Optimised in one round. Numba's other rounds serve to prune reference counting, of which there is none."""

    _optimize_functions = _LinkOnlyLibrary._optimize_functions

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.loop_interleaving = True
        tuning.loop_unrolling = tuning.slp_vectorization = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


@register_pass(mutates_CFG=True, analysis_only=False)
class _PasteViews(typed_passes.InlineOverloads):
    """Numba's inlining without its removal of dead code, which loses track of an array that was reached through a
    named tuple, and then silently deletes stores to it.
    """

    _name = "asfm_paste_views"
    run_pass = FunctionType(
        typed_passes.InlineOverloads.run_pass.__code__,
        {**vars(typed_passes), "dead_code_elimination": lambda code, typemap: None},
    )


class _StoreKeepingCompiler(Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        place = [step for step, _ in pipeline.passes].index(typed_passes.InlineOverloads)
        pipeline.passes[place] = (_PasteViews, "paste views into their callers")
        return [pipeline]


class KernelCompiler(_StoreKeepingCompiler):
    """For entry points."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class LinkOnlyCompiler(_StoreKeepingCompiler):
    """For functions that only compiled code calls."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class Bundle(types.Type):
    """A named tuple that is passed as one pointer, where Numba would pass every field of every array in it.

    It points into the frame of the kernel's entry, and offers its fields by name only.
    """

    def __init__(self, fields: Any) -> None:
        self.fields, self.instance_class = fields, fields.instance_class
        super().__init__(f"Bundle[{fields}]")

    @property
    def key(self) -> Any:
        return self.fields

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Bundle", (self.fields,)


@functools.cache  # which also keeps each type alive, as Numba's dispatch needs
def bundled(kind: Any) -> Any:
    return Bundle(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(Bundle)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Bundle) -> None:
        super().__init__(manager, kind, manager.lookup(kind.fields).get_value_type().as_pointer())


@unbox(Bundle)
def _unbox(kind: Bundle, value: Any, context: Any) -> Any:
    native = context.unbox(kind.fields, value)
    return NativeValue(
        cgutils.alloca_once_value(context.builder, native.value), native.is_error, native.cleanup
    )


@infer_getattr
class _BundleFields(AttributeTemplate):
    key = Bundle

    def generic_resolve(self, kind: Bundle, name: str) -> Any:
        names = kind.fields.fields
        return bundled(kind.fields[names.index(name)]) if name in names else None


def _member(builder: Any, pointer: Any, at: int) -> Any:
    return builder.gep(pointer, [cgutils.int32_t(0), cgutils.int32_t(at)], inbounds=True)


def _load_constant(builder: Any, pointer: Any) -> Any:
    """Load a value word by word, marked as unchanging so that the loads leave loops."""
    kind = pointer.type.pointee
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(pointer)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    value = ir.Constant(kind, ir.Undefined)
    for at in range(len(kind)):
        value = builder.insert_value(value, _load_constant(builder, _member(builder, pointer, at)), at)
    return value


@lower_getattr_generic(Bundle)
def _field(context: Any, builder: Any, kind: Bundle, value: Any, name: str) -> Any:
    at = kind.fields.fields.index(name)
    pointer = _member(builder, value, at)
    return pointer if isinstance(kind.fields[at], types.BaseNamedTuple) else _load_constant(builder, pointer)
