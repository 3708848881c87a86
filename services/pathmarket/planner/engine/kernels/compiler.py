"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, event
from numba.extending import intrinsic, register_jitable

from pathmarket.model import limits, pricing, times

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit

# Without numba's runtime, passing an array costs no atomic reference count.
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}

for _rule in pricing.COMPILED:
    register_jitable(forceinline=True, **_OPTIONS)(_rule)
# The model's pricing rules and constants are compiled into the kernels, so the cache depends on them too.
_MODEL_SOURCES = [limits.__file__, pricing.__file__, times.__file__]
_SOURCES = [*sorted(Path(__file__).parent.glob("*.py")), *map(Path, _MODEL_SOURCES)]
_SOURCES_DIGEST = hashlib.blake2b(b"".join(map(Path.read_bytes, _SOURCES)), digest_size=6).hexdigest()


def inlined(function: Function) -> Function:
    """A function that only compiled code calls. It is inlined there."""
    return cast(Function, _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def outlined(function: Function) -> Function:
    """A function that only compiled code calls, and that is too large to be copied into each caller."""
    return cast(Function, _njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(*, nogil: bool) -> Callable[[Function], Function]:
    """A function that Python calls. A short one keeps the GIL, as winning it back can take milliseconds."""

    def compile_lazily(function: Function) -> Function:
        # numba checks its cache against the kernel's own file only, and would miss a changed callee.
        function.__qualname__ += f"_{_SOURCES_DIGEST}"
        try:
            return cast(Function, _njit(cache=True, nogil=nogil, **_OPTIONS)(function))
        except RuntimeError:  # No cache folder is writable.
            return cast(Function, _njit(nogil=nogil, **_OPTIONS)(function))

    return compile_lazily


def fixed_types(compiled: Function) -> Function:
    """Call a kernel without working out its arguments' types each time, which costs up to 10 us.

    Every call must pass the types of the first, and only contiguous arrays: nothing checks that.
    """
    entry: Callable[..., Any] | None = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            dispatcher: Any = compiled
            types = tuple(map(numba.typeof, arguments))
            # Under NUMBA_DISABLE_JIT a kernel is a plain function.
            entry = dispatcher.compile(types) if hasattr(dispatcher, "compile") else dispatcher
        return entry(*arguments)

    return cast(Function, call)


def noticing_compilation(on_notice: Callable[[str], None]) -> AbstractContextManager[object]:
    """Within the block, say once that kernels are being compiled. numba is silent on what is cached."""

    class FirstCompilation(event.Listener):
        seen = False

        def on_start(self, _: object) -> None:
            if not self.seen:
                self.seen = True
                on_notice("Compiling the search kernels. Only the first start has to wait for this.")

        def on_end(self, _: object) -> None:
            pass

    return event.install_listener("numba:compile", FirstCompilation())


# An index of this type spares the test for a negative one.
unsigned: Any = numba.uint64


def _emptied(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        view, zero = context.make_array(array)(context, builder, arguments[0]), cgutils.intp_t(0)
        view.shape, view.nitems = builder.insert_value(view.shape, zero, 0), zero
        return view._getvalue()

    return array(array), emit


# As `array[:0]`, but the compiler knows the length, and drops the code that depends on it.
emptied: Any = intrinsic(_emptied)
