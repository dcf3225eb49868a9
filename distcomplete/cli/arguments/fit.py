"""The arguments of `fit`."""

from __future__ import annotations

from typing import Any

from distcomplete.cli.arguments.command import MODEL, SOURCE, add_feature_flags, command
from distcomplete.cli.flags import add_cluster_flags, add_fit_flags, add_read_flags


def declare(commands: Any) -> None:
    parser = command(commands, "fit", "fit:fit", "fit a model", source=SOURCE, model=MODEL)
    add_feature_flags(parser)
    parser.add_argument("--warm-start", metavar="MODEL", help="start from this earlier model")
    parser.add_argument("--report", metavar="FILE", help="also write an HTML report")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    group = parser.add_argument_group("checkpoints (the same command resumes from them)")
    place = group.add_mutually_exclusive_group()
    place.add_argument("--checkpoint", metavar="PATH", help="default: MODEL.checkpoint")
    place.add_argument("--no-checkpoint", action="store_true", help="write none")
    group.add_argument("--checkpoint-every", type=float, metavar="SECONDS", help="default: 30")
    add_fit_flags(parser)
    add_read_flags(parser)
    add_cluster_flags(parser)
