"""Machine code on disk, safe against edits of inlined code and against processes that race.

Numba's own cache looks only at a kernel's file, and keeps an index that can fall out of step with
its data. Here each signature is one self-contained file, which counts only while the source of the
kernel's module, and of all that it imports from its package, is the same.
"""

from __future__ import annotations

import io
import os
import pickle
import re
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import xxhash
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_IMPORT = re.compile(r"^ *(?:from|import) ([\w.]+)(?: import (\([^)]*|.*))?", re.MULTILINE)


class KernelCache(FunctionCache):
    """Numba still chooses the folder, and turns machine code into bytes and back."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = re.sub(r"[<>]", "", f"{function.__module__}.{function.__qualname__}")
        stamp = f"{numba.__version__} {source_digest(function.__module__)}"
        self._cache_file = _Files(Path(self.cache_path, name), stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that its compiler knows, which machine code never needs."""
        return self._load_overload(signature, context)

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return signature, codegen.magic_tuple(), sys.implementation.cache_tag


class _Files:
    """A file is a checksum of the stamp and the payload, then the payload."""

    def __init__(self, stem: Path, stamp: str) -> None:
        self.stem, self.stamp = stem, stamp.encode()

    def load(self, key: Any) -> Any:
        try:
            checksum, _, payload = self._path(key).read_bytes().partition(b"\n")
        except OSError:
            return None
        if checksum != self._checksum(payload):  # stale or damaged
            return None
        saved_key, code = pickle.loads(payload)
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        payload, path = dumps((key, code)), self._path(key)
        partial = path.with_suffix(f".{secrets.token_hex(4)}.partial")
        with suppress(OSError):  # A full disk only costs the next process its time.
            try:
                partial.write_bytes(self._checksum(payload) + b"\n" + payload)
                os.replace(partial, path)
            finally:
                partial.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self.stem.parent.glob(f"{self.stem.name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        return Path(f"{self.stem}.{_digest(repr(key).encode())}.nbc")

    def _checksum(self, payload: bytes) -> bytes:
        return _digest(self.stamp + payload).encode()


@cache
def source_digest(module: str) -> str:
    """Of a module's source, and that of all it imports from its own package, however indirectly."""
    reached, waiting = set(), {module}
    while waiting:
        reached |= waiting
        waiting = {name for each in waiting for name in _imports(each)} - reached
    return _digest("".join(map(_source, sorted(reached))).encode())


def closure_digest(function: Callable[..., Any]) -> str:
    """Of what a nested function has captured. It is the same in every process."""
    stream = io.BytesIO()
    _ClosurePickler(stream).dump([cell.cell_contents for cell in function.__closure__ or ()])
    return _digest(stream.getvalue())


class _ClosurePickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> str | None:
        """Compiled functions pickle with a random id, and plain ones by their name alone."""
        function = getattr(value, "py_func", None) or getattr(value, "_defn", value)
        if not isinstance(function, FunctionType):
            return None
        source = source_digest(function.__module__)
        return f"{function.__qualname__} {source} {closure_digest(function)}"


def _imports(module: str) -> set[str]:
    package, found = module.partition(".")[0], set()
    for origin, names in _IMPORT.findall(_source(module)):
        if origin.partition(".")[0] == package:
            found |= {origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))}
    return found & sys.modules.keys()


@cache
def _source(module: str) -> str:
    """Read once, at import, so that an upgrade cannot stamp the code of a running process."""
    file = getattr(sys.modules.get(module), "__file__", None)
    try:
        return Path(file).read_text("utf-8") if file else ""
    except (OSError, UnicodeDecodeError):
        return secrets.token_hex()  # Without its source, nothing vouches for earlier code.


def _digest(data: bytes) -> str:
    return xxhash.xxh3_64_hexdigest(data)
