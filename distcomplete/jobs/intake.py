"""From input files to a store of observations, parsing each file only once."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import EmptyInput, InputError, StoreError, warn
from distcomplete.core.locations import redact
from distcomplete.core.options import chosen
from distcomplete.core.version import __version__
from distcomplete.ingest import cache
from distcomplete.ingest.pipeline import ingest
from distcomplete.ingest.readers.batch import Source
from distcomplete.ingest.readers.source import open_source
from distcomplete.ingest.sources import read
from distcomplete.jobs.folder import JobFolder
from distcomplete.jobs.inputs import InputFile, fingerprint, require_unchanged
from distcomplete.jobs.spec import Job
from distcomplete.store.archive import Archive

_ROLES = ("layout", "row_column", "column_column", "value_column", "time_column", "value_columns")


class Intake:
    def __init__(self, job: Job, home: JobFolder, client: Any) -> None:
        self.job, self.home, self.client = job, home, client
        self.parsed: list[str] = []  # the files that had to be read

    def observations(self, files: list[InputFile], store: str) -> Observations | None:
        """None if the files have no line of data."""
        if files[0].is_store:
            return read(files[0].path, **chosen(self.job.reading))
        try:
            return self._ingest(files, store)
        except StoreError as error:
            if all(map(self._is_sound, self.home.parsed.children())):
                raise
            warn(f"{error}; every file is read again")
            for name in self.home.parsed.children():
                self.home.parsed.delete(name)
            return self._ingest(files, store)

    def forget_all_but(self, files: list[InputFile]) -> None:
        for name in set(self.home.parsed.children()) - set(map(self._key, files)):
            self.home.parsed.delete(name)

    def _is_sound(self, name: str) -> bool:
        try:
            Archive.open((self.home.parsed / name).location, cache.KIND, cache.VERSION).verify()
        except StoreError:
            return False
        return True

    def _ingest(self, files: list[InputFile], store: str) -> Observations | None:
        source, rule = self._source(files), self.job.reading.duplicates
        return source and ingest(source, store, duplicates=rule, client=self.client)

    def _source(self, files: list[InputFile]) -> Source | None:
        present, alone = set(self.home.parsed.children()), []
        for file in files:
            if (source := self._alone(file, present)) is None:
                return self._together(files)
            if source.parts:
                alone.append((self._place(file), source.summary))
        if not alone:
            return None
        if len(alone) > 1 and not _agree([summary for _, summary in alone]):
            return self._together(files)
        whole = cache.parsed_source(place for place, _ in alone)
        return whole._replace(name=", ".join(map(redact, self.job.sources)))

    def _alone(self, file: InputFile, present: set[str]) -> Source | None:
        """None if the file cannot be understood without the others."""
        place = self._place(file)
        if self._key(file) in present:
            with suppress(StoreError):  # A killed run left it unfinished.
                return cache.parsed_source([place])
        try:
            source = open_source(file.path, self.job.reading)
        except EmptyInput:
            source = Source(file.name, [], {})
        except InputError:
            return None
        self.parsed.append(file.name)
        try:
            cache.save_parsed(source, place, client=self.client)
            require_unchanged(file)
        except BaseException:
            self.home.parsed.delete(self._key(file))
            raise
        return cache.parsed_source([place])

    def _together(self, files: list[InputFile]) -> Source:
        """As `fit` would read them: the first file settles the columns, or there is an error."""
        source = open_source([file.path for file in files], self.job.reading)
        self.parsed = [file.name for file in files]
        warn("the files cannot be read one by one, so every run that fits reads them all")
        return source

    def _place(self, file: InputFile) -> str:
        return (self.home.parsed / self._key(file)).location

    def _key(self, file: InputFile) -> str:
        return fingerprint(file.digest, chosen(self.job.reading), __version__)


def _agree(summaries: list[dict[str, Any]]) -> bool:
    """Whether files that were read one by one gave what they would have given together."""
    roles = {tuple(str(summary.get(role)).casefold() for role in _ROLES) for summary in summaries}
    # Without a column of ids, the rows are numbered through all files.
    labelled = "row_column" in summaries[0] or summaries[0]["layout"] == "blocks"
    return len(roles) == 1 and labelled
