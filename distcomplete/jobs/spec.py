"""The job file, checked before anything runs."""

from __future__ import annotations

import glob
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location, absolute, is_url, redact
from distcomplete.core.options import (
    BOOLEAN,
    LEVEL,
    NOT_NEGATIVE,
    Rule,
    chosen,
    number,
    one_of,
    suggestion,
    whole,
)
from distcomplete.ingest.options import ReadOptions
from distcomplete.solvers.options import FitOptions
from distcomplete.store.outputs import output_format
from distcomplete.store.sql.database import Database, is_database
from distcomplete.store.sql.destination import Destination
from distcomplete.store.sql.query import SqlQuery

HOLDOUT = 0.1
Table = dict[str, Any]


class Key(NamedTuple):
    rule: Rule
    default: Any = None
    required: bool = False


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value) and "\0" not in value


def _is_source(value: Any) -> bool:
    return all(map(_is_text, value if value and isinstance(value, list) else [value]))


_PLACE = Rule("a path or a URL", _is_text)
_SOURCE = Rule("a path, glob or URL, or a list of them", _is_source)
_TABLE = Rule("the name of a table", _is_text)
_CAPS = Rule(
    "fields of describe with their limits, such as {genre = 2}",
    lambda caps: isinstance(caps, dict) and all(map(whole(1).accepts, caps.values())),
)
_SIZE = Rule('a size, such as "2GB"', lambda size: _is_text(size) or type(size) is int)
KEYS = {
    "input": {
        "source": Key(_SOURCE, required=True),
        "settle_seconds": Key(NOT_NEGATIVE, 2.0),
        "row_features": Key(_PLACE),
        "column_features": Key(_PLACE),
    },
    "fit": {},
    "gate": {
        "max_rise": Key(number("a share, 0 or more", lambda share: share >= 0), 0.1),
        "max_shrink": Key(number("a share from 0 to 1", lambda share: 0 <= share <= 1), 0.3),
        "check_files": Key(BOOLEAN, True),
    },
    "output": {
        "path": Key(_PLACE, required=True),
        "keep": Key(whole(1), 5),
        "log": Key(Rule("a local path", lambda path: _is_text(path) and not is_url(path))),
        "metrics": Key(_PLACE),
    },
    "predict": {
        "pairs": Key(_PLACE, required=True),
        "out": Key(_PLACE, required=True),
        "table": Key(_TABLE),
        "interval": Key(LEVEL),
    },
    "recommend": {
        "out": Key(_PLACE, required=True),
        "table": Key(_TABLE),
        "top": Key(whole(1), 10),
        "by": Key(one_of("relevance", "prediction")),
        "allow": Key(_PLACE),
        "deny": Key(_PLACE),
        "repeats": Key(BOOLEAN),
        "describe": Key(_PLACE),
        "at_most": Key(_CAPS),
    },
    "cluster": {
        "workers": Key(whole(1)),
        "memory_limit": Key(_SIZE),
        "address": Key(Rule("a scheduler's address, or its scheduler file", _is_text)),
    },
}
_OPTIONS: dict[str, Any] = {"input": ReadOptions, "fit": FitOptions}
_KNOWN = {table: list(keys) for table, keys in KEYS.items()} | {
    table: [*KEYS[table], *(option.name for option in fields(kind))]
    for table, kind in _OPTIONS.items()
}
EXPORTS = ("predict", "recommend")
FEATURES = ("row_features", "column_features")
_READ = (*FEATURES, "pairs", "allow", "deny", "describe")  # the keys of other inputs
_WRITTEN = ("path", "log", "metrics", "out")


@dataclass(frozen=True)
class Job:
    """Every location is absolute. The tables have all of their keys, with defaults filled in."""

    file: str
    sources: list[str]
    settle_seconds: float
    features: dict[str, str]  # those of FEATURES that are set
    reading: ReadOptions
    fitting: FitOptions
    gate: Table
    output: Table
    cluster: Table
    exports: dict[str, Table]  # those of EXPORTS that the file has; `out` may be a Destination

    @property
    def choices(self) -> dict[str, Table]:
        """What shapes the model. Defaults are left out, so that a new option causes no refit."""
        return {"input": chosen(self.reading), "fit": chosen(self.fitting)}

    @property
    def query(self) -> SqlQuery | None:
        return SqlQuery.of(self.sources[0], self.reading.query)

    @property
    def lists_by_relevance(self) -> bool:
        return self.fitting.lists or self.exports.get("recommend", {}).get("by") == "relevance"

    @property
    def side_inputs(self) -> dict[str, str]:
        """What is read besides the sources, by its key."""
        tables = [self.features, *self.exports.values()]
        return {key: table[key] for table in tables for key in _READ if table.get(key)}

    @property
    def written_files(self) -> list[Location]:
        files = [self.output["log"], self.output["metrics"]]
        return [*filter(None, files), *(table["out"] for table in self.exports.values())]

    def describe(self) -> dict[str, Table]:
        return {
            "input": {
                "source": self.sources,
                "settle_seconds": self.settle_seconds,
                **self.features,
                **asdict(self.reading),
            },
            "fit": asdict(self.fitting),
            "gate": self.gate,
            "output": self.output,
            "cluster": self.cluster,
            **self.exports,
        }


def load_job(path: Location) -> Job:
    try:
        with open(absolute(path), "rb") as file:
            tables = tomllib.loads(file.read().decode("utf-8-sig"))
        return _job(absolute(path), tables)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _job(file: str, tables: dict[str, Any]) -> Job:
    _check_names(tables)
    folder = os.path.dirname(file)
    given = _located(folder, _table(tables, "input"))
    sources = [given["source"]] if isinstance(given["source"], str) else given["source"]
    job = Job(
        file,
        [_pattern(folder, each) for each in sources],
        given["settle_seconds"],
        {key: given[key] for key in FEATURES if given[key]},
        _options(tables, "input"),
        _options(tables, "fit", holdout=HOLDOUT),
        _table(tables, "gate"),
        _located(folder, _table(tables, "output")),
        _cluster(folder, _table(tables, "cluster")),
        {name: _export(folder, tables, name) for name in EXPORTS if name in tables},
    )
    _check_files(job)
    return job


def _check_names(tables: dict[str, Any]) -> None:
    for name, table in tables.items():
        if not isinstance(table, dict):
            tables_with = [name] if name in KEYS else _tables_with(name) or list(KEYS)
            raise InputError(f"{name!r} must stand under a heading such as [{tables_with[0]}]")
        if name not in KEYS:
            raise InputError(f"unknown table [{name}]{suggestion(name, KEYS)}")
        for key in table:
            if key not in _KNOWN[name]:
                tables_with = _tables_with(key)
                hint = (
                    f"; it belongs in [{tables_with[0]}]"
                    if tables_with
                    else suggestion(key, _KNOWN[name])
                )
                raise InputError(f"[{name}] has no key {key!r}{hint}")


def _tables_with(key: str) -> list[str]:
    return [table for table, keys in _KNOWN.items() if key in keys]


def _table(tables: dict[str, Table], name: str) -> Table:
    given = tables.get(name, {})
    for key, (rule, _, required) in KEYS[name].items():
        if key in given:
            rule.checked(f"[{name}] {key}", given[key])
        elif required:
            raise InputError(f"[{name}] needs {key}: {rule.wanted}")
    return {key: given.get(key, each.default) for key, each in KEYS[name].items()}


def _options(tables: dict[str, Table], name: str, **defaults: Any) -> Any:
    given = {key: value for key, value in tables.get(name, {}).items() if key not in KEYS[name]}
    with _within(name):
        return _OPTIONS[name](**defaults | given)


@contextmanager
def _within(table: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"[{table}] {error}") from None


def _export(folder: str, tables: dict[str, Table], name: str) -> Table:
    given = _located(folder, _table(tables, name))
    table, out = given.pop("table"), given["out"]
    with _within(name):
        if bool(table) != is_database(out):
            raise InputError("table goes with an out of postgresql://HOST/NAME or sqlite:///FILE")
        if given.get("at_most") and not given["describe"]:
            raise InputError("at_most needs describe, the table that has those fields")
        if not table:
            output_format(out)
    return given | {"out": Destination(Database.at(out), table) if table else out}


def _database(folder: str, url: str) -> str:
    """A password is escaped, so that `redact` finds all of it."""
    if url.startswith("sqlite"):
        return re.sub(r":///(?![/~])", lambda _: f":///{folder}/", url, count=1)
    with suppress(InputError):
        if attached := SqlQuery.of(url):
            return f"{attached.database.uri}#{attached.text}"
    return Database.at(url).uri


def _place(folder: str, location: str) -> str:
    if is_database(location):
        return _database(folder, location)
    location = os.path.expanduser(location.removeprefix("file://"))
    return absolute(location if is_url(location) else os.path.join(folder, location))


def _pattern(folder: str, source: str) -> str:
    """Brackets in the name of the job's own folder are not part of a glob."""
    literal = _place(folder, source)
    is_glob = glob.has_magic(source) and not os.path.exists(literal)
    return _place(glob.escape(folder), source) if is_glob else literal


def _located(folder: str, table: Table) -> Table:
    places = {key: _place(folder, table[key]) for key in _WRITTEN if table.get(key)}
    return table | places | {key: _pattern(folder, table[key]) for key in _READ if table.get(key)}


def _cluster(folder: str, table: Table) -> Table:
    address = table["address"]
    if address and table["workers"]:
        raise InputError("[cluster] takes either workers or an address, not both")
    if table["memory_limit"] is not None and not table["workers"]:
        raise InputError("[cluster] memory_limit applies to local workers; give workers too")
    if address and not re.search(r"://|:\d+$", address):
        return table | {"address": _place(folder, address)}
    return table


def _check_files(job: Job) -> None:
    databases = job.reading.query or any(map(is_database, job.sources))
    if databases and (len(job.sources) > 1 or not (job.reading.query or "#" in job.sources[0])):
        raise InputError('[input] takes one database as its source, and query = "select …"')
    taken = [job.file, job.output["path"], *job.side_inputs.values(), *job.sources]
    for file in job.written_files:
        if file in taken:
            raise InputError(f"{redact(file)} is named twice, so the job would write over it")
        taken.append(file)
