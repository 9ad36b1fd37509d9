"""Compiling a kernel once for each state of this package, and doing without a cache that fails.

Numba's own cache watches only the kernel's file, outlives an upgrade, and raises when it is
damaged or has nowhere to go.
"""

import hashlib
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_FILES = Path(__file__).parents[1].rglob("*.py")
_SOURCES = hashlib.sha256(b"".join(sorted(path.read_bytes() for path in _FILES))).hexdigest()

# Kernels allocate nothing, so they count no references.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and is kept on disk."""
    compiled = njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):
        _warn_of_no_cache()
    return compiled


def inlined(function: Function) -> Function:
    """Compile a function into each kernel that calls it, so that the call costs nothing.

    Called from Python, it is still the plain function.
    """
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """The same as `inlined` for a function that is long or seldom needed, and so is called."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


class _Cache(FunctionCache):
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _SOURCES

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(Exception):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            _warn_of_no_cache()


def _warn_of_no_cache() -> None:
    warnings.warn(
        "the compiled simulator cannot be saved, so each command takes seconds to compile it; "
        "set NUMBA_CACHE_DIR to a folder that can be written",
        stacklevel=1,
    )
