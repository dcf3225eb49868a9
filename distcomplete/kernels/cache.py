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
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_IMPORT = re.compile(r"^ *(?:from|import) ([\w.]+)(?: import (\([^)]*|.*))?", re.MULTILINE)


class KernelCache(NullCache):
    """A file is a checksum of the stamp and the payload, then the payload.

    It leans on private parts of Numba, so any failure only means that the kernel is compiled.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        if function.__closure__:  # Kernels of one factory need their own files and linker symbols.
            function.__qualname__ += f"_{closure_digest(function)}"
        self.name = re.sub(r"[<>]", "", f"{function.__module__}.{function.__qualname__}")
        self.stamp = f"{numba.__version__} {source_digest(function.__module__)}".encode()
        self.folders = _folders(Path(function.__code__.co_filename).absolute().parent)

    def load_overload(self, *asked: Any, **named: Any) -> Any:
        for folder in self.folders:
            with suppress(Exception):
                signature, context = asked
                key = _key(signature, context.codegen())
                checksum, _, payload = self._path(folder, key).read_bytes().partition(b"\n")
                if checksum != self._checksum(key, payload):  # stale or damaged
                    continue
                if b"NRT_" in payload:  # Only Numba's runtime needs the slow start of its compiler.
                    context.refresh()
                result = CompileResult._rebuild(context, *pickle.loads(payload))
                if isinstance(result, CompileResult):
                    return result
        return None

    def save_overload(self, *given: Any, **named: Any) -> None:
        for folder in self.folders:
            with suppress(Exception):
                signature, result = given
                if not result.library.has_dynamic_globals:  # addresses in this process
                    self._write(folder, _key(signature, result.codegen), dumps(result._reduce()))
                return

    def _write(self, folder: Path, key: bytes, payload: bytes) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        partial = folder / f"{self.name}.{secrets.token_hex(4)}.partial"
        try:
            partial.write_bytes(self._checksum(key, payload) + b"\n" + payload)
            os.replace(partial, self._path(folder, key))
        finally:
            partial.unlink(missing_ok=True)

    def _path(self, folder: Path, key: bytes) -> Path:
        return folder / f"{self.name}.{_digest(key)}.nbc"

    def _checksum(self, key: bytes, payload: bytes) -> bytes:
        return _digest(self.stamp + key + payload).encode()


def _key(signature: Any, codegen: Any) -> bytes:
    return repr((signature, codegen.magic_tuple(), sys.implementation.cache_tag)).encode()


def _folders(source: Path) -> list[Path]:
    """Each is read, though it be read-only. New code goes to the first that takes it."""
    own = f"{source.name}_{_digest(os.fsencode(source))}"
    chosen = numba.config.CACHE_DIR
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(chosen, own) if chosen else source / "__pycache__", Path(users, "numba", own)]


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
