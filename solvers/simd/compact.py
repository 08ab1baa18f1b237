"""A numba compiler that asks LLVM for compact code, by the function attribute `optsize`.

A kernel's loops are short, and each of their operations is a vector instruction already. Unrolling them, as LLVM
otherwise would, nearly doubles the time to compile and makes the kernels slower.
"""

from typing import Any

from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _CompactLower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(NativeLowering):
    _name = "compact_lowering"
    lowering_class = _CompactLower


class CompactCompiler(CompilerBase):
    """numba's usual passes, with another lowering to LLVM."""

    def define_pipelines(self) -> list[Any]:
        """The one pipeline that it tries."""
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_CompactLowering if each is NativeLowering else each, name) for each, name in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
