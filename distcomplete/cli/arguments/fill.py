"""The arguments of `fill`."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from distcomplete.cli.arguments.command import OUT, command
from distcomplete.cli.flags import add_cluster_flags, add_fit_flags, add_flag, add_read_flags
from distcomplete.tables.options import FIT_ONLY, FillOptions


def declare(commands: Any) -> None:
    text, table = "fill the holes in a table", "a table with a line for each row"
    parser = command(commands, "fill", "fill:fill", text, table=table)
    parser.add_argument("--out", metavar="FILE", required=True, help=OUT)
    parser.add_argument("--cells", metavar="FILE", help="also write a line for each filled cell")
    parser.add_argument("--report", metavar="FILE", help="also write an HTML report")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    group = parser.add_argument_group("filling")
    for option in fields(FillOptions):
        add_flag(group, option)
    add_fit_flags(parser, without=("holdout", *FIT_ONLY))
    add_read_flags(parser)
    add_cluster_flags(parser)
