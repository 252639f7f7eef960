"""numba's compiler, less the work that a kernel does not need.

numba optimises every function and makes machine code for it, and then does both again in each caller, and in
each caller's caller. Here that is done once, in the kernel. Like `cache`, this leans on private names.
"""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class KernelCompiler(Compiler):  # type: ignore[misc]
    """Compiling makes millions of objects and little garbage, so the collector waits."""

    def compile_extra(self, function: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class HelperCompiler(Compiler):  # type: ignore[misc]
    """For a function that only kernels call. It leaves code for them to link, and none that can be run."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _ForLinking(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> "_ForLinking":
        """numba asks for this only to call `set_env`."""
        return self

    def set_env(self, *_: Any) -> None:
        """There is no machine code to tell of its Python objects."""
