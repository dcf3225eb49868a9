"""The arguments of `fill`."""

from __future__ import annotations

from typing import Any

from distcomplete.cli.arguments.command import OUT, command
from distcomplete.cli.flags import add_cluster_flags, add_fit_flags, add_read_flags


def declare(commands: Any) -> None:
    text, table = "fill the holes in a table", "a table with a line for each row"
    parser = command(commands, "fill", "fill:fill", text, table=table)
    parser.add_argument("--out", metavar="FILE", required=True, help=OUT)
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_fit_flags(parser, without=("holdout",))
    add_read_flags(parser)
    add_cluster_flags(parser)
