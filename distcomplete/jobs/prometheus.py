"""The last run in Prometheus's text format, for the node exporter's textfile collector."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from distcomplete.core.errors import StoreError
from distcomplete.jobs import status
from distcomplete.jobs.folder import JobFolder, Record
from distcomplete.store.atomic import atomic_file
from distcomplete.store.published import FORMAT

Samples = dict[str, float | None]  # by their labels besides `output`
_STATUSES = (*status.GOOD, status.REJECTED, status.FAILED)
_FIGURES = {
    "entries": "Entries in the input",
    "rank": "Rank",
    "rmse": "Held-out RMSE",
    "baseline_rmse": "Held-out RMSE of biases alone",
    "ndcg": "Held-out NDCG",
    "baseline_ndcg": "Held-out NDCG of the trending or most popular columns",
    "realised_ndcg": "NDCG of the lists before, on what arrived since",
    "realised_baseline_ndcg": "The same of the trending or most popular columns",
    "recall": "Held-out recall",
    "catalogue_coverage": "Share of the columns that are in some list",
}


def write_metrics(path: str, run: Record, folder: JobFolder) -> None:
    output = _escaped(str(folder.root))
    lines = [f"# distcomplete metrics, format {FORMAT}"]
    for short_name, meaning, samples in _gauges(run, folder):
        name = f"distcomplete_{short_name}"
        values = [
            f'{name}{{output="{output}"{labels}}} {value}'
            for labels, value in samples.items()
            if value is not None
        ]
        if values:
            lines += [f"# HELP {name} {meaning}.", f"# TYPE {name} gauge", *values]
    with atomic_file(path) as file:
        file.write("\n".join([*lines, ""]).encode(errors="replace"))


def _gauges(run: Record, folder: JobFolder) -> Iterator[tuple[str, str, Samples]]:
    statuses: Samples = {f',status="{name}"': int(name == run["status"]) for name in _STATUSES}
    stages = {f',stage="{name}"': seconds for name, seconds in run["timings"].items()}
    yield "run_status", "1 for the status of the last run", statuses
    yield "run_timestamp_seconds", "When the last run began", {"": _timestamp(run)}
    yield "run_duration_seconds", "How long the last run took", {"": run["seconds"]}
    yield "stage_duration_seconds", "How long each of its stages took", stages
    left_out: Samples = {
        f',file="{_escaped(file["path"])}",cause="{file["cause"]}"': 1 for file in run["left_out"]
    }
    yield "run_files_left_out", "How many input files it left out", {"": len(left_out)}
    yield "run_file_left_out", "1 for each of those, with the cause", left_out
    for key, meaning in _FIGURES.items():
        yield f"run_{key}", f"{meaning}, in the last run", {"": run["metrics"].get(key)}
    with suppress(OSError, StoreError):  # The run may have failed for this very reason.
        if latest := folder.manifest(folder.latest):
            yield "model_version", "The latest version", {"": int(latest["version"])}
            yield "model_timestamp_seconds", "When its run began", {"": _timestamp(latest)}
            for key, meaning in _FIGURES.items():
                figure = latest["metrics"].get(key)
                yield f"model_{key}", f"{meaning}, for the latest version", {"": figure}


def _timestamp(manifest: Record) -> float:
    return datetime.fromisoformat(manifest["time"]).timestamp()


def _escaped(label: str) -> str:
    return label.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
