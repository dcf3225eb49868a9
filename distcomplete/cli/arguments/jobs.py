"""The arguments of `run`, `rollback` and `forget`."""

from __future__ import annotations

from typing import Any

from distcomplete.cli.arguments.command import command
from distcomplete.cli.flags import add_cluster_flags


def declare(commands: Any) -> None:
    text, job = "run a scheduled job: ingest, fit, gate and publish", "the job's TOML file"
    parser = command(commands, "run", "jobs:run", text, job=job)
    parser.add_argument("--dry-run", action="store_true", help="show the plan, and change nothing")
    parser.add_argument(
        "--force",
        action="store_true",
        help="take in every file, fit anew, and publish despite the gate",
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_cluster_flags(parser)

    text = "point a job's latest model back at an earlier version"
    parser = command(commands, "rollback", "jobs:rollback", text, job=job)
    parser.add_argument("--to", metavar="VERSION", help="default: the one that the latest replaced")
    add_cluster_flags(parser)

    text = "take a row, such as a user, out of all that a job keeps, and keep it out"
    parser = command(commands, "forget", "jobs:forget", text, job=job)
    text = "its id (may be repeated)"
    parser.add_argument("--row", action="append", required=True, metavar="ID", help=text)
    add_cluster_flags(parser)
