"""Lake tables: folders whose names hold a column, and logs that say which files count."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import xxhash

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_numpy
from distcomplete.core.locations import filesystem, is_url, redact, resolved
from distcomplete.core.remote import retried

_PARTITION = re.compile(r"([^\W\d][^=/]*)=([^/]*)")
_NULL = "__HIVE_DEFAULT_PARTITION__"
_COLUMNAR = (".parquet", ".orc", ".avro")
_EXPORT = "export its rows as Parquet, or read it with its own library and pass the frame"
_FEATURES = {"deletionVectors", "columnMapping", "timestampNtz", "typeWidening", "v2Checkpoint"}
_HARMLESS = {"vacuumProtocolCheck", "variantType", "variantType-preview", "typeWidening-preview"}


class DeltaFile(str):
    """The path of a Parquet file of a Delta table, and what the log adds to it."""

    constants: dict[str, str]  # the values of the partition's columns
    names: dict[str, str]  # of the table's columns, by their names in the file
    numbers: dict[str, bytes]  # the field id of each column, where files are to be matched by it
    schema: pa.Schema  # of the table
    deleted: np.ndarray  # the numbers of the rows that no longer count

    def columns_in(self, stored: pa.Schema) -> Iterator[tuple[str, str | None, pa.DataType]]:
        """The name of each column, its name in the file if that has it, and its type.

        The log decides: a file lacks the columns added later, and keeps those that were dropped.
        """
        by_number = {(f.metadata or {}).get(b"PARQUET:field_id"): f.name for f in stored}
        by_name = {name.casefold(): name for name in stored.names}
        for physical, name in self.names.items():
            if name not in self.constants:
                by_id = self.numbers and None not in by_number
                found = (
                    by_number.get(self.numbers[name]) if by_id else by_name.get(physical.casefold())
                )
                yield name, found, self.schema.field(name).type


def partition_of(path: str) -> dict[str, str]:
    """The columns that are kept outside the file: by Hive's rule, in folders such as item=7/."""
    if isinstance(path, DeltaFile):
        return path.constants
    found: dict[str, str] = {}
    for folder in reversed(redact(path).replace(os.sep, "/").split("/")[:-1]):
        if not (match := _PARTITION.fullmatch(folder)):
            break
        found = {unquote(match[1]): unquote(match[2]).replace(_NULL, "")} | found
    return found


def context(path: str) -> dict[str, Any]:
    """All that decides a file's entries besides its bytes; for a cache's key."""
    found: dict[str, Any] = {"partition": partition_of(path)}
    if isinstance(path, DeltaFile):
        found |= {"names": path.names, "deleted": xxhash.xxh3_64_hexdigest(path.deleted.tobytes())}
    return {key: value for key, value in found.items() if value}


def live_files(place: str, paths: list[str]) -> list[str]:
    """Of the files found under a folder or a glob, those that count."""
    columnar = [path for path in paths if path.endswith(_COLUMNAR)]
    for folder in _roots(place, columnar):
        if _holds(folder, "_delta_log"):
            if folder != place:
                raise InputError(
                    f"{redact(place)}: these are files of a Delta table, with its deleted rows; "
                    f"give the table's own folder, {redact(folder)}"
                )
            return retried(folder, _delta_files, folder)
        if _holds(folder, ".hoodie"):
            raise _refusal(folder, "a Hudi")
        if folder.endswith("/data") and _is_iceberg(folder.removesuffix("/data")):
            raise _refusal(folder.removesuffix("/data"), "an Iceberg")
    if any(re.search(r"/metadata/[^/]*\.metadata\.json$", path) for path in paths):
        raise _refusal(place, "an Iceberg")
    return paths


def _refusal(folder: str, kind: str) -> InputError:
    return InputError(
        f"{redact(folder)}: this is {kind} table, whose files include deleted rows; {_EXPORT}"
    )


def _roots(place: str, paths: list[str]) -> list[str]:
    """The folders above the files that could be a table's own, the outermost first."""
    folders = set()
    for parent in {path.replace(os.sep, "/").rpartition("/")[0] for path in paths}:
        while parent and not parent.endswith("/") and parent not in folders:
            folders.add(parent)
            parent = parent.rpartition("/")[0]
    plain = (each for each in folders if not _PARTITION.fullmatch(each.rpartition("/")[2]))
    return sorted({*plain, *(folders & {place})}, key=len)


def _children(folder: str) -> list[str]:
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        if not is_url(folder):
            return os.listdir(folder)
        system, path = filesystem(folder)
        return retried(folder, system.ls, path, detail=False)
    return []


def _holds(folder: str, name: str) -> bool:
    return not folder.startswith(("http://", "https://")) and bool(_children(f"{folder}/{name}"))


def _is_iceberg(folder: str) -> bool:
    names = _children(f"{folder}/metadata") if _holds(folder, "metadata") else []
    return any(name.endswith((".metadata.json", ".metadata.json.gz")) for name in names)


def _delta_files(folder: str) -> list[str]:
    """In the order in which they were written, so that a later duplicate is the last."""
    try:
        import deltalake
    except ImportError:
        raise InputError(
            f"{redact(folder)}: this is a Delta table, whose files include deleted rows; install "
            f"the `delta` extra (pip install 'distcomplete[delta]'), or {_EXPORT}"
        ) from None
    plain_http = os.environ.get("AWS_ENDPOINT_URL", "").startswith("http://") and is_url(folder)
    try:
        table = deltalake.DeltaTable(
            folder, storage_options={"allow_http": "true"} if plain_http else None
        )
        features = set(table.protocol().reader_features or ())
        if unknown := features - _FEATURES - _HARMLESS:
            raise InputError(f"{redact(folder)}: this Delta table uses {min(unknown)}; {_EXPORT}")
        actions = pa.table(table.get_add_actions(flatten=False))
        schema = pa.schema(table.schema().to_arrow())
        mapping = {f["name"]: f["metadata"] for f in json.loads(table.schema().to_json())["fields"]}
        by_id = table.metadata().configuration.get("delta.columnMapping.mode") == "id"
        deleted = _deleted_rows(table) if "deletionVectors" in features else {}
    except Exception as error:  # The library has no common class for its errors.
        if isinstance(error, InputError) or (isinstance(error, OSError) and is_url(folder)):
            raise
        cause = redact(str(error)).partition("\n")[0][:200]
        raise InputError(f"{redact(folder)}: the Delta table cannot be read: {cause}") from None
    # With column mapping, a file's columns have names and numbers that survive a renaming.
    names = {m.get("delta.columnMapping.physicalName", name): name for name, m in mapping.items()}
    numbers = {name: b"%d" % m["delta.columnMapping.id"] for name, m in mapping.items() if by_id}
    wanted = {"path", "modification_time", "partition"} & set(actions.column_names)
    files: list[str] = []
    for action in sorted(
        actions.select(list(wanted)).to_pylist(), key=lambda a: (a["modification_time"], a["path"])
    ):
        path = unquote(action["path"])
        file = DeltaFile(path if is_url(path) else f"{folder}/{path}")
        file.constants = {
            names.get(key, key): "" if value is None else str(value)
            for key, value in (action.get("partition") or {}).items()
        }
        file.names, file.numbers, file.schema = names, numbers, schema
        file.deleted = deleted.pop(resolved(file), np.empty(0, np.int64))
        files.append(file)
    if deleted:
        raise InputError(f"{redact(folder)}: the log deletes rows of a file that it does not list")
    return files


def _deleted_rows(table: Any) -> dict[str, np.ndarray]:
    """By the whole path of each file, as names repeat from one partition to the next."""
    found = {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for path, kept in zip(batch["filepath"], batch["selection_vector"], strict=True):
            found[resolved(unquote(path.as_py()))] = np.flatnonzero(~to_numpy(kept.values))
    return found
