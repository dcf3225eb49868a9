"""From a path, URL, glob, folder or archive to streams of bytes."""

from __future__ import annotations

import bz2
import fnmatch
import glob
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any, NamedTuple

import pyarrow as pa

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location, absolute, filesystem, is_url, local_form, redact
from distcomplete.ingest.readers import limits

_PACKINGS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
}
_NOT_DATA = re.compile(
    r"(^|/)([._]|~\$|(readme|licen[sc]e)[^/]*$|manifest(\.json)?$|thumbs\.db$|desktop\.ini$)"
    r"|\.(crc|md|md5|sha256|pdf|html?|docx?|log|tmp|partial|py|sh|pl|toml|ya?ml|png|jpe?g)$",
    re.IGNORECASE,
)
_RATINGS = re.compile(r"rating|^u\.data$", re.IGNORECASE)
_SIDE_TABLES = re.compile(r"(movies|users|items|books|links|tags|genome-\w+)\.", re.IGNORECASE)
_SIDES = {
    "rows": re.compile(r"(?i)(^|[-_.])(users?|customers?)(\.|$)"),
    "columns": re.compile(r"(?i)(^|[-_.])(movies?|items?|books?|products?|artists?)(\.|$)"),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


class File(NamedTuple):
    """A file, or a member of a zip archive."""

    path: str
    name: str  # for messages
    size: int  # as stored
    member: str | None = None
    packing: str | None = None

    @property
    def plain(self) -> bool:
        """Whether it can be read from any offset."""
        return self.member is None and self.packing is None

    @contextmanager
    def open(self, read_ahead: int = 2**22) -> Iterator[IO[bytes]]:
        """The unpacked bytes. Damage that is met while reading them becomes an InputError."""
        try:
            with ExitStack() as stack:
                stream = stack.enter_context(_open(self.path, read_ahead))
                if self.member is not None:
                    archive = stack.enter_context(open_zip(stream, self.name))
                    stream = stack.enter_context(_open_member(archive, self.member, self.name))
                if self.packing is not None:
                    stream = _Limited(stack.enter_context(_unpack(stream, self.packing)), self)
                yield stream
        except (MemoryError, ConnectionError, TimeoutError):
            raise
        except _DAMAGE as error:
            raise unreadable(self.name, error) from None

    def read(self, count: int = -1) -> bytes:
        with self.open(2**16 if count > 0 else 2**22) as stream:
            return stream.read(count)


def unreadable(name: str, error: BaseException) -> InputError:
    cause = getattr(error, "strerror", None) or str(error).partition("\n")[0] or "it is damaged"
    return InputError(f"{name}: cannot be read: {redact(cause)[:200]}")


def _open(path: str, read_ahead: int) -> Any:
    if not is_url(path):
        return open(path, "rb")
    system, inner = filesystem(path)
    return system.open(inner, "rb", block_size=read_ahead)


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
        raise unreadable(name, error) from None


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


def list_files(source: Location | Sequence[Location]) -> list[str]:
    """The absolute paths or URLs that a path, glob, folder or list stands for, in reading order."""
    if not isinstance(source, str | os.PathLike):
        return [path for each in source for path in list_files(each)]
    name = redact(source)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not the name of a file")
    try:
        place = local_form(source)
        paths = _remote_files(place) if is_url(place) else _local_files(place)
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file or folder") from None
    except (PermissionError, NotADirectoryError) as error:
        raise unreadable(name, error) from None
    if not paths:
        raise InputError(f"{name}: there are no data files there")
    return paths


def _local_files(path: str) -> list[str]:
    if os.path.isdir(path):
        found = glob.glob("**", root_dir=path, recursive=True)
        names = [name.replace(os.sep, "/") for name in found if os.path.isfile(f"{path}/{name}")]
        return [os.path.join(path, name) for name in _data_files(names)]
    if os.path.exists(path) or not glob.has_magic(path):
        os.stat(path)
        return [path]
    matches = _matches(glob.glob(path, recursive=True), path)
    return list(dict.fromkeys(file for match in matches for file in _local_files(match)))


def _remote_files(url: Location) -> list[str]:
    system, path = filesystem(url)
    if system.isfile(path):
        return [absolute(url)]
    if not glob.has_magic(path) and not system.exists(path):
        raise FileNotFoundError(path)
    paths = []
    for match in _matches(system.glob(path), path) if glob.has_magic(path) else [path]:
        if system.isfile(match):
            paths.append(match)
        else:
            names = [name[len(match) + 1 :] for name in system.find(match) if name[-1] != "/"]
            paths += [f"{match}/{name}" for name in _data_files(names)]
    return [system.unstrip_protocol(path) for path in dict.fromkeys(paths)]


def _matches(paths: list[str], pattern: str) -> list[str]:
    """A glob's matches, without markers such as _SUCCESS unless the pattern asks for the like."""
    if not _NOT_DATA.search(os.path.basename(pattern)):
        paths = [path for path in paths if not _NOT_DATA.search(os.path.basename(path))]
    return sorted(paths, key=_natural_order)


def _natural_order(name: str) -> tuple[list[Any], str]:
    """Puts part-2 before part-10."""
    pieces = re.split(r"([0-9]+)", name)
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], name


def _data_files(names: list[str]) -> list[str]:
    names = [name for name in names if name and not _NOT_DATA.search(name)]
    if any(_RATINGS.search(os.path.basename(name)) for name in names):
        names = [name for name in names if not _SIDE_TABLES.match(os.path.basename(name))]
    return sorted(names, key=_natural_order)


def open_files(
    source: Location | Sequence[Location], member: str | None, side: str = ""
) -> list[File]:
    """The files of a source, with each zip archive replaced by the members to read."""
    if isinstance(source, str | os.PathLike) and not is_url(source):
        inside = re.fullmatch(r"(?is)(.+?\.zip)/(.+)", absolute(source))
        if inside and os.path.isfile(inside[1]):
            source, member = inside.groups()
    files = []
    for path in list_files(source):
        file = File(path, _short_name(path), _size(path))
        zipped = file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
        files += [
            _with_packing(each) for each in (_members(file, member, side) if zipped else [file])
        ]
    return files


def _short_name(path: str) -> str:
    return redact(path) if is_url(path) else path.removeprefix(os.getcwd() + os.sep)


def _size(path: str) -> int:
    if is_url(path):
        system, inner = filesystem(path)
        return system.size(inner) or 0
    if not os.path.isfile(path):
        raise InputError(f"{path}: a pipe or device cannot be read twice; save it to a file first")
    return os.path.getsize(path)


def _with_packing(file: File) -> File:
    head = file.read(10)
    packings = (name for name, magic in _PACKINGS.items() if re.match(magic, head))
    return file._replace(packing=next(packings, None))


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
    return [File(file.path, f"{file.name}/{name}", sizes[name], name) for name in chosen]


def _choose(archive: str, names: list[str], pattern: str | None, side: str) -> list[str]:
    if pattern is not None:
        globs = (pattern, f"*/{pattern}", f"{pattern}.npy")
        chosen = [name for name in names if any(fnmatch.fnmatchcase(name, g) for g in globs)]
        if pattern in names or chosen:
            return [pattern] if pattern in names else sorted(chosen, key=_natural_order)
        raise InputError(f"{archive}: --member {pattern} matches none of {listing(names)}")
    if side:
        names = [name for name in names if not _NOT_DATA.search(name)]
        chosen = [name for name in names if _SIDES[side].search(os.path.basename(name))] or names
        if len(chosen) != 1:
            raise InputError(
                f"{archive}: name a file in it, as {archive}/NAME, of {listing(names)}"
            )
        return chosen
    names = _data_files(names)
    if not names:
        raise InputError(f"{archive}: the archive holds no data files")
    chosen = [name for name in names if _RATINGS.search(os.path.basename(name))] or names
    if len({re.sub(r"[0-9]+", "0", name) for name in chosen}) > 1:
        raise InputError(f"{archive}: choose with --member among {listing(names)}")
    return chosen


def listing(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:80]) for name in names[:most]) + more
