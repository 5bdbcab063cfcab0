"""Compile numerical kernels with numba, and keep the machine code where a folder is writable."""

from __future__ import annotations

import atexit
import importlib
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial, wraps
from types import ModuleType
from typing import Any, TypeVar, cast, overload

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from geo.core import progress
from geo.core.atomic import scratch_folder

F = TypeVar("F", bound=Callable[..., object])
_ITEMS_BEFORE_COMPILING = 10_000_000  # NumPy loses about 20 ms on so many, and compiling takes 200
#: Options for a kernel that makes no array. It counts no references, so it compiles sooner, and
#: loading it does not import numba's array functions.
IN_PLACE: dict[str, object] = {"_nrt": False}


class _OptionalCache(FunctionCache):
    """A cache that is passed over when the disk is full or its files cannot be read."""

    def load_overload(self, sig: object, target_context: object) -> object:
        # numba would first import all of its compiler, and scipy.linalg, which takes longer than
        # a small job does. Code that is compiled already needs only the memory allocator.
        load = getattr(self, "_load_overload", super().load_overload)
        found = None
        with suppress(OSError):
            rtsys.initialize(target_context)
            found = load(sig, target_context)
        if found is None:
            progress.compiling.add(self)
        return found

    def save_overload(self, sig: object, data: object) -> None:
        progress.compiling.discard(self)
        with suppress(OSError):
            super().save_overload(sig, data)


@overload
def kernel(function: F, /, **options: object) -> F: ...
@overload
def kernel(**options: object) -> Callable[[F], F]: ...
def kernel(function: F | None = None, /, **options: object) -> object:
    """``numba.njit`` with the GIL released and a cache, as ``@kernel`` or ``@kernel(**options)``.

    Where numba finds no folder to write in, as on a read-only install with no home folder, each
    process compiles the kernel again. NUMBA_CACHE_DIR names another folder.
    """
    if function is None:
        return partial(kernel, **options)
    settings: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, **options, "cache": False}
    compiled = numba.njit(**settings)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = _OptionalCache(function)
    return compiled


def numpy_at_first(plain: Callable[..., Any]) -> Callable[[F], F]:
    """Call `plain` in place of a kernel, until there has been enough work to compile it for.

    `plain` must give the same result to the last bit. The work is the length of its results.
    """

    def choosing(compiled: F) -> F:
        left = _ITEMS_BEFORE_COMPILING

        @wraps(compiled, updated=())
        def chosen(*arguments: Any) -> Any:
            nonlocal left
            if left < 0:
                return compiled(*arguments)
            result = plain(*arguments)
            left -= len(result[0] if isinstance(result, tuple) else result)
            return result

        vars(chosen)["plain"] = plain
        return cast(F, chosen)

    return choosing


def import_with_cache(name: str) -> ModuleType:
    """Import a package that must write in the user's cache folder, as ArviZ does.

    If it cannot, a temporary folder takes that place for the rest of the process.
    """
    try:
        return importlib.import_module(name)
    except OSError:
        stack = ExitStack()
        atexit.register(stack.close)
        os.environ["XDG_CACHE_HOME"] = str(stack.enter_context(scratch_folder()))
        for loaded in [module for module in sys.modules if module.startswith(f"{name}.")]:
            del sys.modules[loaded]
        return importlib.import_module(name)
