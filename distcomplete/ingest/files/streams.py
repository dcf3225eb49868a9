"""From a file, packed or in a zip archive, to a stream of bytes."""

from __future__ import annotations

import bz2
import fnmatch
import gzip
import io
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from typing import IO, Any, NamedTuple

import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.core.forks import clean_up_after
from distcomplete.core.locations import Location, absolute, filesystem, is_url, redact
from distcomplete.core.remote import retried
from distcomplete.ingest.files import folders, limits

_PACKINGS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
}
_SIDES = {
    "rows": re.compile(r"(?i)(^|[-_.])(users?|customers?)(\.|$)"),
    "columns": re.compile(r"(?i)(^|[-_.])(movies?|items?|books?|products?|artists?)(\.|$)"),
}
_PROBE_BYTES = 2**14
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


class File(NamedTuple):
    """A file, or a member of a zip archive."""

    path: str
    name: str  # for messages
    size: int  # as stored
    member: str | None = None
    packing: str | None = None
    copy: Download | None = None  # read instead, where a server sends no ranges

    @property
    def plain(self) -> bool:
        """Whether it can be read from any offset."""
        return self.member is None and self.packing is None and self.copy is None

    @contextmanager
    def open(self, read_ahead: int = 2**22) -> Iterator[IO[bytes]]:
        """The unpacked bytes. Damage that is met while reading them becomes an InputError."""
        try:
            with ExitStack() as stack:
                stream = _open(stack, self.copy.path if self.copy else self.path, read_ahead)
                if self.member is not None:
                    archive = stack.enter_context(open_zip(stream, self.name))
                    stream = stack.enter_context(_open_member(archive, self.member, self.name))
                if self.packing is not None:
                    stream = _Limited(stack.enter_context(_unpack(stream, self.packing)), self)
                yield stream
        except (MemoryError, ConnectionError, TimeoutError):
            raise
        except _DAMAGE as error:
            raise folders.unreadable(self.name, error) from None

    def read(self, count: int = -1) -> bytes:
        with self.open(2**16 if count > 0 else 2**22) as stream:
            return stream.read(count)


def _open(stack: ExitStack, place: str, read_ahead: int) -> Any:
    if not is_url(place):
        return stack.enter_context(open(place, "rb"))
    system, path = filesystem(place)
    stream = retried(place, system.open, path, "rb", block_size=read_ahead)
    return _Remote(place, stack.enter_context(stream))


class _Remote(io.RawIOBase):
    """A remote file whose outages are told from damage, which the parsers above it report."""

    def __init__(self, url: str, stream: IO[bytes]) -> None:
        self.url, self.stream = url, stream

    def read(self, count: int = -1) -> bytes:
        return retried(self.url, self.stream.read, count)  # A failed read does not move on.

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            return self.stream.seek(offset, whence)
        except ValueError as error:  # A parser that seeks before the start expects an OSError.
            raise OSError(str(error)) from None

    def tell(self) -> int:
        return self.stream.tell()

    def readable(self) -> bool:
        return True

    seekable = readable


def open_zip(stream: IO[bytes], name: str) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(stream)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{name}: the archive is damaged or cut short ({error})") from None


def _open_member(archive: zipfile.ZipFile, member: str, name: str) -> IO[bytes]:
    if archive.getinfo(member).flag_bits & 1:
        raise InputError(f"{name}: the archive needs a password; unpack it first")
    try:
        return archive.open(member)
    except (NotImplementedError, ValueError) as error:
        raise folders.unreadable(name, error) from None


def _unpack(stream: IO[bytes], packing: str) -> Any:
    if packing == "zstd":
        return pa.CompressedInputStream(stream, "zstd")
    modules: dict[str, Any] = {"gzip": gzip, "bzip2": bz2, "xz": lzma}
    return modules[packing].open(stream, "rb")


class _Limited:
    """A decompressing stream that stops at the limit on expansion."""

    def __init__(self, stream: IO[bytes], file: File) -> None:
        self.stream, self.file, self.count = stream, file, 0

    def read(self, count: int = -1) -> bytes:
        if count < 0:
            return b"".join(iter(lambda: self.read(2**24), b""))
        data = self.stream.read(count)
        self.count += len(data)
        limits.check_expansion(self.file.name, self.file.size, self.count)
        return data


def open_files(
    source: Location | Sequence[Location], member: str | None, side: str = ""
) -> list[File]:
    """The files of a source, with each zip archive replaced by the members to read."""
    if isinstance(source, str | os.PathLike) and not is_url(source):
        inside = re.fullmatch(r"(?is)(.+?\.zip)/(.+)", absolute(source))
        if inside and os.path.isfile(inside[1]):
            source, member = inside.groups()
    files: list[File] = []
    for path in folders.list_files(source):
        file = _remote_file(path) if is_url(path) else _local_file(path)
        zipped = file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
        files += map(_with_packing, _members(file, member, side) if zipped else [file])
    return files


def _local_file(path: str) -> File:
    name = path.removeprefix(os.getcwd() + os.sep)
    if not os.path.exists(path):
        raise InputError(f"{name}: there is no such file")
    if not os.path.isfile(path):
        raise InputError(f"{path}: a pipe or device cannot be read twice; save it to a file first")
    return File(path, name, os.path.getsize(path))


def _remote_file(url: str) -> File:
    system, path = filesystem(url)
    try:
        size = retried(url, folders.describe, system, path).get("size") or 0
        if not folders.is_http(url) or retried(url, _sends_ranges, system, path, size):
            return File(url, redact(url), size)
        copy = Download(url)
        return File(url, redact(url), os.path.getsize(copy.path), copy=copy)
    except (FileNotFoundError, PermissionError) as error:
        raise folders.unreadable(redact(url), error) from None


def _with_packing(file: File) -> File:
    head = file.read(_PROBE_BYTES)
    packing = next((name for name, magic in _PACKINGS.items() if re.match(magic, head)), None)
    file = file._replace(packing=packing)
    if packing and _swells(head, packing):
        with file.open() as stream:  # Past the limit, this is far quicker than parsing up to it.
            while stream.read(2**20):
                pass
    return file


def _swells(head: bytes, packing: str) -> bool:
    """Whether the start of a file unpacks at a rate that comes near the limit."""
    enough = len(head) * limits.EXPANSION // 4
    with suppress(*_DAMAGE), _unpack(io.BytesIO(head), packing) as stream:
        return len(stream.read(enough)) == enough
    return False


def is_document(names: Sequence[str]) -> bool:
    """Whether a zip archive with these members is a workbook or a NumPy file."""
    arrays = bool(names) and all(name.endswith(".npy") for name in names)
    return arrays or bool({"[Content_Types].xml", "content.xml"} & set(names))


def _members(file: File, pattern: str | None, side: str) -> list[File]:
    with file.open() as stream, open_zip(stream, file.name) as archive:
        sizes = {info.filename: info.file_size for info in archive.infolist() if not info.is_dir()}
    whole = is_document(list(sizes)) and not (pattern and file.path.endswith(".npz"))
    chosen = list(sizes) if whole else _choose(file.name, list(sizes), pattern, side)
    limits.check_expansion(file.name, file.size, sum(sizes[name] for name in chosen))
    if whole:
        return [file]
    return [file._replace(name=f"{file.name}/{n}", size=sizes[n], member=n) for n in chosen]


def _choose(archive: str, names: list[str], pattern: str | None, side: str) -> list[str]:
    if pattern is not None:
        globs = (pattern, f"*/{pattern}", f"{pattern}.npy")
        chosen = [name for name in names if any(fnmatch.fnmatchcase(name, g) for g in globs)]
        if pattern in names or chosen:
            return [pattern] if pattern in names else sorted(chosen, key=folders.natural_order)
        raise InputError(f"{archive}: --member {pattern} matches none of {listing(names)}")
    if side:
        names = [name for name in names if not folders.NOT_DATA.search(name)]
        chosen = [name for name in names if _SIDES[side].search(os.path.basename(name))] or names
        if len(chosen) != 1:
            raise InputError(
                f"{archive}: name a file in it, as {archive}/NAME, of {listing(names)}"
            )
        return chosen
    names = folders.data_files(names)
    if not names:
        raise InputError(f"{archive}: the archive holds no data files")
    chosen = [name for name in names if folders.RATINGS.search(os.path.basename(name))] or names
    if len({re.sub(r"[0-9]+", "0", name) for name in chosen}) > 1:
        raise InputError(f"{archive}: choose with --member among {listing(names)}")
    return chosen


def listing(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:80]) for name in names[:most]) + more


def _sends_ranges(system: Any, path: str, size: int) -> bool:
    if size < 2:
        return False
    try:
        with system.open(path, "rb", block_size=1, cache_type="none", size=size) as stream:
            stream.seek(1)
            return len(stream.read(1)) == 1
    except ValueError:
        return False


class Download:
    """A local copy of a URL, made when it is first needed and removed with this object."""

    def __init__(self, url: str) -> None:
        self.url = url

    def __reduce__(self) -> tuple[Any, ...]:
        return Download, (self.url,)  # A worker makes its own copy.

    @cached_property
    def path(self) -> str:
        descriptor, path = tempfile.mkstemp(prefix="distcomplete-")
        os.close(descriptor)
        clean_up_after(self, os.remove, path)
        system, inner = filesystem(self.url)
        retried(self.url, system.get_file, inner, path)
        return path
