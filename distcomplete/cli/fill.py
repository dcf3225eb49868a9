"""The command `fill`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from distcomplete.cli import display
from distcomplete.cli.display import CommandResult
from distcomplete.cli.flags import fit_options, read_options
from distcomplete.core.locations import redact
from distcomplete.core.options import among
from distcomplete.ingest.overwrite import check_outputs
from distcomplete.report.table import column_lines, write_table_report
from distcomplete.runtime.cluster import connect
from distcomplete.tables import pictures
from distcomplete.tables.fill import fill_table
from distcomplete.tables.options import FillOptions

LISTED = 40  # columns on the terminal


def fill(arguments: Namespace) -> CommandResult:
    options = fit_options(arguments) | read_options(arguments) | among(vars(arguments), FillOptions)
    out, cells, report = arguments.out, arguments.cells, arguments.report
    check_outputs(inputs=[], files=[out, cells, report])
    with connect(arguments.workers, arguments.cluster, arguments.memory_limit) as client:
        _, summary, patcher = fill_table(
            arguments.table, out, cells, client, not arguments.quiet, scored=bool(report), **options
        )
    if report:
        shown = pictures.holes(patcher), patcher.census.positions, pictures.excerpt(patcher)
        write_table_report(report, redact(arguments.table), summary, *shown)
    parts = [_columns(summary)]
    if summary["method"] == "low-rank" and summary["model"]:
        parts.append(display.model(summary["model"]))
    shares = summary["learners"] if summary["method"] == "blend" else {}
    learners = ", ".join(f"{name} {share:.0%}" for name, share in shares.items() if share >= 0.005)
    size = "{filled:,} cells of {rows:,} rows × {count:,} columns"
    parts.append(
        display.lines(
            *(("note", note) for note in summary["notes"]),
            ("learners", learners),
            ("filled", size.format(**summary, count=len(summary["by_column"]))),
            ("draws", arguments.draws and str(arguments.draws)),
            *(("saved", out), ("cells", cells), ("report", report)),
        )
    )
    return CommandResult({**summary, "out": redact(out)}, "\n".join(filter(None, parts)))


def _columns(summary: dict[str, Any]) -> str:
    """Those with the most holes, if there are many."""
    holed = [each for each in summary["by_column"] if each["holes"]]
    if not any(each["hidden"] for each in holed):
        return ""
    most = sorted(sorted(range(len(holed)), key=lambda k: -holed[k]["holes"])[:LISTED])
    lines = column_lines([holed[k] for k in most])
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    text = ["  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in lines]
    if len(holed) > LISTED:
        text.append(f"and {len(holed) - LISTED:,} more columns, which --json and --report list")
    return "\n".join([*text, ""])
