"""Predictions and top-N lists. They follow the latest version, whatever moved it.

Those of a new version are made before it is published, and put in place afterwards. So a version
that cannot give what the job asks for is never published.
"""

from __future__ import annotations

import os
from contextlib import suppress
from functools import partial
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from distcomplete.core.errors import InputError, StoreError
from distcomplete.core.locations import Location, filesystem, redact
from distcomplete.core.remote import retried
from distcomplete.jobs.digests import fingerprint
from distcomplete.jobs.folder import FACTS, JobFolder, Record
from distcomplete.jobs.inputs import SideInputs
from distcomplete.jobs.journal import Run
from distcomplete.jobs.spec import Job
from distcomplete.jobs.status import REJECTED
from distcomplete.store.atomic import atomic_file
from distcomplete.store.folder import Folder, folder_at
from distcomplete.store.published import VERSIONS
from distcomplete.store.sql.database import quoted, rows_of
from distcomplete.store.sql.destination import Destination

if TYPE_CHECKING:
    from distcomplete.model.model import Model

_PIECE = 2**25
_OPTIONAL = ("by", "allow", "deny", "repeats", "describe", "at_most")


def due(job: Job, folder: JobFolder, others: SideInputs, version: str | None) -> dict[str, str]:
    """The tables whose file is missing or stale, each with what will mark it as current."""
    marks = {}
    for name, table in job.exports.items() if version else ():
        digests = [file.digest for key in table for file in others.get(key, [])]
        settings = {key: value for key, value in table.items() if value or key not in _OPTIONAL}
        settings["out"] = os.fspath(table["out"])
        mark = fingerprint(version, settings, digests, *sorted(folder.forgotten.digests))
        current = folder.state["delivered"].get(redact(table["out"])) == mark
        if not (current and _is_there(table["out"])):
            marks[name] = mark
    return marks


def prepare(run: Run, others: SideInputs, version: str) -> None:
    for name, mark in due(run.job, run.folder, others, version).items():
        if not (waiting := _waiting(run, name, mark)).is_file():
            _write(run, others, version, name, waiting.location)


def deliver(run: Run, others: SideInputs) -> None:
    folder, delivered = run.folder, run.folder.state["delivered"]
    for name, mark in due(run.job, folder, others, folder.latest).items():
        out = run.job.exports[name]["out"]
        # Claimed first, so that a run that dies cannot leave a file that passes for input.
        delivered[redact(out)] = None
        folder.save_state()
        if (waiting := _waiting(run, name, mark)).is_file():
            _copy(waiting, out)
        else:
            _write(run, others, folder.pointer["version"], name, out)
        delivered[redact(out)] = mark
        folder.save_state()
        run.journal.record["wrote"].append(redact(out))


def _is_there(out: Location) -> bool:
    if not isinstance(out, Destination):
        return folder_at(out).is_file()
    names = [out.table] if out.database.file else out.table.split(".", 1)
    with suppress(InputError), out.database.transaction() as cursor:
        return rows_of(cursor, f"select 1 from {quoted(*names)} limit 0") == []
    return False


def _waiting(run: Run, name: str, mark: str) -> Folder:
    out = run.job.exports[name]["out"]
    file = "table.parquet" if isinstance(out, Destination) else redact(out).rpartition("/")[2]
    return run.folder.work / mark / file


def _copy(source: Folder, target: Location) -> None:
    system, path = filesystem(source.location)
    if isinstance(target, Destination):
        import pyarrow.parquet as pq

        with system.open(path, "rb") as stream, pq.ParquetFile(stream) as lines:
            target.replace(lines.schema_arrow, lines.iter_batches())
        return
    with atomic_file(target) as file:
        ask = partial(retried, source.location)
        size = ask(system.size, path)
        for start in range(0, size, _PIECE):
            file.write(ask(system.cat_file, path, start=start, end=min(start + _PIECE, size)))


def _write(run: Run, others: SideInputs, version: str, name: str, out: Location) -> None:
    from distcomplete.api import load

    table = run.job.exports[name]
    with run.journal.stage(name):
        model = load(run.folder.model(version))
        if name == "predict":
            pairs = [file.path for file in others["pairs"]]
            _predict(run, model, pairs[0] if len(pairs) == 1 else pairs, out)
        else:
            options = {key: table[key] for key in _OPTIONAL if table[key]}
            model.recommend(top=table["top"], out=out, client=run.client(), **options)
            _sample(run, model, version, options | {"top": table["top"]})


def _sample(run: Run, model: Model, version: str, options: Record) -> None:
    """For the report. Features may have the titles, where nothing else describes the columns."""
    from distcomplete.report.samples import sampled_lists

    folder, manifest = run.folder, run.folder.manifest(version)
    try:
        facts = folder.facts(version)
        earlier = folder.facts(manifest.get("previous") if manifest else folder.latest) or {}
    except StoreError:  # They only adorn the report.
        return
    if facts:
        titles = options.get("describe") or run.job.features.get("column_features")
        facts["lists"] = sampled_lists(model, titles, earlier.get("lists"), **options)
        folder.write(f"{VERSIONS}/{version}/{FACTS}", "facts", facts)
        if run.journal.record["status"] != REJECTED:
            run.journal.facts = facts


def _predict(run: Run, model: Model, pairs: str | list[str], out: Location) -> None:
    """The pairs are the user's, and may still name a forgotten row."""
    import pyarrow.parquet as pq

    from distcomplete.model.writing import delivered, write_predictions

    level, forgotten = run.job.exports["predict"]["interval"], run.folder.forgotten
    if not forgotten.digests:
        write_predictions(model, pairs, out, level=level)
        return
    with TemporaryDirectory(prefix="distcomplete-") as scratch:
        write_predictions(model, pairs, every := f"{scratch}/all.parquet", level=level)
        with pq.ParquetFile(every) as file:
            tables = map(file.read_row_group, range(file.num_row_groups))
            delivered(map(forgotten.from_table, tables), out)
