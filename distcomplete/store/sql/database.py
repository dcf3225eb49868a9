"""A database by its URL, and a transaction in it. No password leaves this file."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import pyarrow as pa

from distcomplete.core.errors import InputError, ServiceError
from distcomplete.core.locations import LEAST_SILENCE, Location, absolute, redact
from distcomplete.core.timeouts import storage_patience

if TYPE_CHECKING:
    from adbc_driver_manager.dbapi import Cursor

_SCHEME = re.compile(r"(postgres(?:ql)?|sqlite)(?:\+\w+)?://")
# People paste passwords with @ or / in them as they are, so one runs up to the last @.
_LOGIN = re.compile(r"(?s)([^:/?]*):(?!\d+(?:/[^@]*)?\?)(.*)@")
# SQLSTATE classes: connection, deadlock, resources, locks, shutdown, and the system's own errors.
_OUTAGES = ("08", "40", "53", "55", "57", "58", "XX")
_PASSING = re.compile("is locked|disk is full|disk I/O|canceling|could not write|out of memory")
_REFUSED_LOGIN = re.compile(r"password|does not exist|pg_hba|permission denied|invalid|URI")


def is_database(location: object) -> bool:
    return isinstance(location, str) and bool(_SCHEME.match(location))


def quoted(*names: str) -> str:
    return ".".join('"' + name.replace('"', '""') + '"' for name in names)


@dataclass(frozen=True)
class Database:
    name: str  # for messages
    uri: str = field(repr=False)
    file: str | None = None  # of SQLite

    @classmethod
    def at(cls, location: Location) -> Database:
        """As in SQLAlchemy, sqlite:///a.db is relative. A bare path is SQLite's too."""
        text = os.fspath(location)
        scheme = _SCHEME.match(text)
        rest = text[scheme.end() :] if scheme else text
        if scheme and scheme[1] != "sqlite":
            if login := _LOGIN.match(rest):
                user, password = (quote(unquote(part), safe="") for part in login.groups())
                rest = f"{user}:{password}@{rest[login.end() :]}"
            name = redact(f"postgresql://{rest.partition('?')[0]}")
            if "connect_timeout=" not in rest and "PGCONNECT_TIMEOUT" not in os.environ:
                rest += f"{'&' if '?' in rest else '?'}connect_timeout={_patience()}"
            return cls(name, f"postgresql://{rest}")
        if "://" in rest or (scheme and not re.match("/.", rest)):
            raise InputError(
                f"{redact(text)}: a database is postgresql://USER@HOST/NAME or sqlite:///FILE"
            )
        file = absolute(rest[1:] if scheme else rest)
        return cls(text, f"file:{quote(file)}", file)

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[Cursor]:
        """It is committed at the end of the block, and undone by an error or a kill."""
        try:
            driver = import_module(f"adbc_driver_{'sqlite' if self.file else 'postgresql'}.dbapi")
        except ImportError:
            raise InputError(f"{self.name}: databases need the `sql` extra") from None
        if self.file and not write and not os.path.isfile(self.file):
            raise InputError(f"{self.name}: there is no file {self.file}")
        try:
            connection = driver.connect(self.uri)
        except driver.Error as error:
            outage = not (self.file or _REFUSED_LOGIN.search(str(error)))
            raise self._error(error, outage) from None
        try:
            with connection.cursor() as cursor:
                for statement in self._opening(write):
                    cursor.execute(statement).fetchall()
                yield cursor
            connection.commit()
        except (driver.Error, pa.ArrowException, OSError) as error:
            raise self._error(error, self._is_outage(error)) from None
        finally:
            with suppress(driver.Error):
                connection.close()

    def _opening(self, write: bool) -> list[str]:
        wait = 1000 * _patience()
        if not self.file:
            mode = "read committed" if write else "repeatable read, read only"
            return [f"set transaction isolation level {mode}", f"set local lock_timeout = {wait}"]
        # A deferred transaction would not wait for another writer; a spill would bar readers.
        # Deleted rows are overwritten, or a forgotten id would stay in the free pages.
        writing = [
            "commit",
            "pragma cache_spill = 0",
            "pragma secure_delete = 1",
            "begin immediate",
        ]
        return [f"pragma busy_timeout = {wait}", *(writing if write else ["pragma query_only = 1"])]

    def _is_outage(self, error: Exception) -> bool:
        if state := getattr(error, "sqlstate", None):
            return state[:2] in _OUTAGES
        # Amid the rows there is only the text. A server that still answers says ERROR.
        answered = self.file or "ERROR: " in str(error)
        return not answered or bool(_PASSING.search(str(error)))

    def _error(self, error: Exception, outage: bool) -> Exception:
        text = re.split(r"Query was:|\nquery:|\nLINE \d|\. SQLSTATE", str(error))[0]
        text = re.sub(r"(?s)^(.*(ERROR|FATAL): |[A-Z_]+: )|\[(libpq|SQLite)\] ", "", text)
        for secret in re.findall(r"(?:^\w+://[^:/]*:(?=[^/]*@)|password=)([^@&]+)", self.uri):
            text = text.replace(secret, "…").replace(unquote(secret), "…")
        kind = ServiceError if outage else InputError
        return kind(f"{self.name}: {redact(' '.join(text.split()))}")


def rows_of(cursor: Cursor, statement: str, *values: object) -> list[tuple[Any, ...]]:
    """Both kinds of database take $1 for the first of the values."""
    return cursor.execute(statement, values or None).fetchall()


def _patience() -> int:
    """Seconds to wait for a server or a lock. Both count their milliseconds in 32 bits."""
    return int(min(max(storage_patience(), LEAST_SILENCE), 2**31 // 1000))
