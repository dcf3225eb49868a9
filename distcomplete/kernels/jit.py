"""The one wrapper round Numba.

Numba's cache notices a change in a kernel's own file only. After editing `simd.py`, delete the
`__pycache__` folders.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

# Full fastmath would hide NaN. Kernels never allocate, so they need no reference counting.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where a folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel, which Python never calls."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
