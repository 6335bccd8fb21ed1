"""Numba's compiler, less the steps that kernels have no use for.

Kernels have no closures, comprehensions, `with` or `try` blocks, array expressions or reference counts.
"""

import copy
import functools
import operator
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import typed_passes, typing, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from asfm.kernels.compiler.arrays import Window, is_plain_index
from asfm.kernels.compiler.lowering import KernelLower

# For a Python function that kernels may call, what stands for it in compiled code: a Numba type, or an intrinsic.
STAND_INS: dict[Any, Any] = {}


class _Typing(typing.Context):
    """Knows the stand-ins, and remembers its answers: type inference asks each question many times."""

    def resolve_value_type(self, value: Any) -> Any:
        value = STAND_INS.get(value, value) if callable(value) else value
        return value if isinstance(value, types.Dummy) else super().resolve_value_type(value)

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        if kws or not all(isinstance(one, types.Type | int | str) for one in args):  # a slice has no hash
            return super().resolve_function_type(func, args, kws)
        return self._resolve_call(func, tuple(args))

    @functools.cache  # noqa: B019 (there is one instance)
    def _resolve_call(self, func: Any, args: Any) -> Any:
        signature = super().resolve_function_type(func, args, {})
        if getattr(func, "typing_key", func) is operator.getitem and type(args[0]) is Window:
            result = signature and signature.return_type
            if isinstance(result, types.Array) and is_plain_index(*args):  # a row, or part of one
                return signature.replace(return_type=result.copy(layout="C"))
        return signature

    resolve_getattr = functools.cache(typing.Context.resolve_getattr)
    resolve_setitem = functools.cache(typing.Context.resolve_setitem)


@functools.cache
def _typing() -> _Typing:
    context = copy.copy(cpu_target.typing_context)  # which shares Numba's tables
    context.__class__ = _Typing
    return context


@register_pass(mutates_CFG=False, analysis_only=False)
class _InferTypes(FunctionPass):
    """Numba's own pass lets no function return part of an array unless it counts references."""

    _name = "asfm_infer_types"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        state.typemap, state.return_type, state.calltypes, _ = typed_passes.type_inference_stage(
            _typing(), state.targetctx, state.func_ir, state.args, state.return_type
        )
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lower(typed_passes.BaseNativeLowering):
    _name = "asfm_lower"
    lowering_class = KernelLower


class _HelperLibrary(JITCodeLibrary):
    """Code that is linked, optimised and made into machine code inside each kernel, and never on its own."""

    _linking_libraries: list[Any]

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        # Each standalone function that it calls, with the signature.
        self.standalone_calls: dict[Any, None] = {}

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def add_linking_library(self, library: Any) -> None:
        if library is not rtsys.library:  # the allocator
            self._linking_libraries.append(library)


class _KernelLibrary(_HelperLibrary):
    """Optimised in one round. Numba's other rounds serve to prune reference counting, of which there is none."""

    def finalize(self) -> None:
        module, libraries = self._final_module, self._linking_libraries
        own = (one for one in module.functions if not one.is_declaration)
        entries = {one.name for one in own if one.linkage == binding.Linkage.external}
        self._linking_libraries, linked = [], set()
        for library in libraries:  # which grows
            if library not in linked:
                linked.add(library)
                if isinstance(library, _HelperLibrary):
                    libraries += library._linking_libraries
                    self.standalone_calls |= library.standalone_calls
                    module.link_in(library._final_module, preserve=True)
                else:
                    module.link_in(library._get_module_for_linking(), preserve=True)
        # LLVM may specialise these for their callers here, so no other machine code may be bound to their names.
        for function in module.functions:
            if not function.is_declaration and function.name not in entries:
                function.linkage = "private"
        super().finalize()

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.loop_interleaving = True
        tuning.loop_unrolling = tuning.slp_vectorization = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)

    def serialize_using_object_code(self) -> Any:
        """The machine code and its names. Numba would add the LLVM code, for inlining into other functions."""
        module = self._final_module
        names = (one.name for one in (*module.functions, *module.global_variables) if not one.is_declaration)
        listing = binding.parse_assembly("\n".join(f'@"{name}" = global i8 0' for name in names))
        return self.name, "object", (self._get_compiled_object(), listing.as_bitcode())


class HelperCompiler(CompilerBase):
    """For functions that only compiled code calls."""

    library_class = _HelperLibrary

    def define_pipelines(self) -> list[PassManager]:
        self.state.library = self.library_class(
            self.state.targetctx.codegen(), self.state.func_id.func_qualname
        )
        self.state.library.enable_object_caching()
        pipeline = PassManager("asfm")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            _InferTypes,
            typed_passes.PreLowerStripPhis,
            _Lower,
            typed_passes.NoPythonBackend,
        ):
            pipeline.add_pass(step)
        pipeline.finalize()
        return [pipeline]


class KernelCompiler(HelperCompiler):
    """For functions that have machine code of their own."""

    library_class = _KernelLibrary
