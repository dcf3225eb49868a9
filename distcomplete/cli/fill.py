"""The command `fill`."""

from __future__ import annotations

from argparse import Namespace

from distcomplete.cli import display
from distcomplete.cli.display import Result
from distcomplete.cli.flags import fit_options, read_options
from distcomplete.core.locations import redact
from distcomplete.runtime.cluster import connect
from distcomplete.tables.fill import fill_table


def fill(arguments: Namespace) -> Result:
    options = fit_options(arguments) | read_options(arguments)
    with connect(arguments.workers, arguments.cluster, arguments.memory_limit) as client:
        summary = fill_table(
            arguments.table,
            out=arguments.out,
            client=client,
            progress=not arguments.quiet,
            **options,
        ).summary
    cells = "{filled:,} cells of {rows:,} rows × {columns:,} numeric columns".format(**summary)
    parts = [display.model(summary["model"])] if summary["model"] else []
    parts.append(display.lines(("filled", cells), ("saved", arguments.out)))
    return Result({**summary, "out": redact(arguments.out)}, "\n".join(parts))
