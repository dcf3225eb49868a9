"""The one wrapper round Numba."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from distcomplete.core.forks import fork_safe

# Full fastmath would hide NaN.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

# What follows is not Numba's public interface. Kernels work without any of it.
with suppress(ImportError):
    from numba.core.cpu import CPUTargetOptions

    if hasattr(CPUTargetOptions, "_nrt"):
        _OPTIONS["_nrt"] = False  # Kernels never allocate, so they need no reference counting.
with suppress(ImportError, AttributeError):
    from numba.core.compiler_lock import global_compiler_lock

    fork_safe(global_compiler_lock)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where a folder is writable."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(Exception):
        from distcomplete.kernels.cache import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel, which Python never calls."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
