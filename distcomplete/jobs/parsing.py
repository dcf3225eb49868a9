"""From input files to a store of observations, parsing each file only once."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import EmptyInput, InputError, StoreError, warn
from distcomplete.core.locations import redact
from distcomplete.core.options import chosen
from distcomplete.ingest import cache
from distcomplete.ingest.batch import Part, Source
from distcomplete.ingest.formats.detect import open_any
from distcomplete.ingest.layouts.detect import open_source
from distcomplete.ingest.pipeline import ingest
from distcomplete.ingest.reading import read
from distcomplete.jobs.digests import InputFile, parsed_name, require_unchanged
from distcomplete.jobs.folder import JobFolder, Record
from distcomplete.jobs.spec import Job
from distcomplete.store.archive import Archive

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")
_ROLES = ("layout", "row_column", "column_column", "value_column", "value_columns")


class Reading(NamedTuple):
    whole: Source | None  # None if the files have no line of data
    parts: dict[str, list[Part]]  # by path
    numbered: bool = False  # The rows have no ids, and are numbered through all files.


class PlanReader:
    """Reads the files of one plan."""

    def __init__(
        self, job: Job, folder: JobFolder, files: list[InputFile], client: Client | None
    ) -> None:
        self.job, self.folder, self.files, self.client = job, folder, files, client
        self.parsed: list[str] = []  # the files that had to be read
        self._reading: Reading | None = None

    def observations(self, store: str) -> Observations | None:
        """None if the files have no line of data."""
        if self.files and self.files[0].is_store:
            return self._stored(self.files[0])
        source, rule = self.reading().whole, self.job.reading.duplicates
        return source and ingest(source, store, duplicates=rule, client=self.client)

    def _stored(self, store: InputFile) -> Observations:
        found, forgotten = read(store.path, **chosen(self.job.reading)), self.folder.forgotten
        if forgotten.digests and any(
            forgotten.among(p()).any() for p in found.rows.paged_ids.pages
        ):
            raise InputError(
                f"{store.name}: holds a forgotten row, and a job takes a store as it is; "
                "make it anew without that row, or give the files as the source"
            )
        return found

    def mending(self, work: Callable[[], Result]) -> Result:
        """`work()`; and once more, from the files themselves, if what was parsed is damaged."""
        try:
            return work()
        except StoreError as error:
            parsed = self.folder.parsed
            damaged = [name for name in parsed.children() if not self._is_sound(name)]
            if not damaged:
                raise
            warn(f"{error}; what is damaged is read again")
            for name in damaged:
                parsed.delete(name)
            self._reading = None
            return work()

    def reading(self) -> Reading:
        self._reading = self._reading or self._one_by_one() or self._together()
        return self._reading

    def cached(self, file: InputFile) -> Source | None:
        with suppress(StoreError):  # It is not there, or a killed run left it unfinished.
            return cache.parsed_source([self._place(file)])
        return None

    def is_current(self, file: InputFile) -> bool:
        """Whether its parsed form has all that this release would read of it."""
        with suppress(StoreError):
            return Archive.open(self._place(file), cache.KIND).version == cache.VERSION
        return False

    def has_strange_header(self, file: InputFile) -> bool:
        """For a file without data, whose one line may be the message of an export that failed."""
        if file.source:
            return False
        whole, tables = self.reading().whole, []
        with suppress(EmptyInput):
            opened = open_any(file.path, self.job.reading)[1]
            tables = opened if isinstance(opened, list) else []
        wanted = str(whole.summary.get("row_column", "")).casefold() if whole else ""
        headers = [{column.name.casefold() for column in table.columns} for table in tables]
        return any(len(names) < 2 or (wanted and wanted not in names) for names in headers)

    def _is_sound(self, name: str) -> bool:
        try:
            Archive.open((self.folder.parsed / name).location, cache.KIND, cache.VERSION).verify()
        except StoreError:
            return False
        return True

    def _one_by_one(self) -> Reading | None:
        """None if a file cannot be understood without the others."""
        parts, places, summaries = {}, [], []
        for file in self.files:
            source = self.cached(file) if file.stands_in or self.is_current(file) else None
            if (source := source or self._parse(file)) is None:
                return None
            parts[file.path] = source.parts
            if source.parts:
                places.append(self._place(file))
                summaries.append(source.summary)
        if not places:
            return Reading(None, parts)
        if len(places) > 1 and not _agree(summaries):
            return None
        name = ", ".join(map(redact, self.job.sources))
        return Reading(
            cache.parsed_source(places)._replace(name=name), parts, is_numbered(summaries[0])
        )

    def _parse(self, file: InputFile) -> Source | None:
        if file.stands_in:
            self.folder.parsed.delete(parsed_name(file, self.job))
            raise OSError(f"{file.name}: what it held before is lost; the next run goes without it")
        try:
            source = file.source or open_source(file.path, self.job.reading)
        except EmptyInput:
            source = Source(file.name, [], {})
        except InputError:
            return None
        self.parsed.append(file.name)
        try:
            # The rows of a query are on this machine, and cannot change.
            source, client = self.folder.forgotten.from_source(source), self.client
            cache.save_parsed(source, self._place(file), client=None if file.source else client)
            if not file.source:
                require_unchanged(file)
        except BaseException:
            self.folder.parsed.delete(parsed_name(file, self.job))
            raise
        return cache.parsed_source([self._place(file)])

    def _together(self) -> Reading:
        """As `fit` would read them: the first file settles the columns, or there is an error."""
        for file in self.files:
            if file.stands_in:
                raise InputError(
                    f"{file.name}: cannot be left out, as the files cannot be read one by one; "
                    "mend it, or use --force"
                )
        source = open_source([file.path for file in self.files], self.job.reading)
        source = self.folder.forgotten.from_source(source)
        self.parsed = [file.name for file in self.files]
        warn("the files cannot be read one by one, so every run that fits reads them all")
        parts = {f.path: [part for part in source.parts if part.path == f.path] for f in self.files}
        return Reading(source, parts, is_numbered(source.summary))

    def _place(self, file: InputFile) -> str:
        return (self.folder.parsed / parsed_name(file, self.job)).location


def _agree(summaries: list[Record]) -> bool:
    """Whether files that were read one by one gave what they would have given together."""
    roles = {tuple(str(summary.get(role)).casefold() for role in _ROLES) for summary in summaries}
    times = {str(each["time_column"]).casefold() for each in summaries if each.get("time_column")}
    return len(roles) == 1 and len(times) <= 1 and not is_numbered(summaries[0])


def is_numbered(summary: Record) -> bool:
    return "row_column" not in summary and summary["layout"] != "blocks"
