"""What happens when a function is first called: it is loaded from the cache, or else compiled."""

import gc
import logging
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numba
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from mvlsw._jit.cache import Cache

# Each record has the function's module as its one argument.
log = logging.getLogger("mvlsw.compiling")


def jit(pipeline_class: type = Compiler, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``numba.njit`` with these options, and with the cache."""

    def decorate(function: Callable[..., Any]) -> Any:
        if numba.config.DISABLE_JIT:
            return function
        return _Dispatcher(function, {}, {"nopython": True, **options}, pipeline_class)

    return decorate


class _Dispatcher(CPUDispatcher):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._cache = _WaitingCache(self)

    def compile(self, signature: Any) -> Any:
        # The lock is Numba's own. It comes first, so that threads take both locks in one order.
        with global_compiler_lock, self._cache.while_compiling:
            return super().compile(signature)


class _WaitingCache(Cache):
    """After a miss, it looks again once no other process is compiling the function."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher)
        self._module = dispatcher.py_func.__module__
        self.while_compiling = ExitStack()

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        if found := super().load_overload(signature, target_context):
            return found
        log.info("compiling a kernel of %s", self._module)
        self.while_compiling.enter_context(self.turn())
        if gc.isenabled():  # looking for garbage takes a tenth of the compiler's time
            gc.disable()
            self.while_compiling.callback(gc.enable)
        return super().load_overload(signature, target_context)
