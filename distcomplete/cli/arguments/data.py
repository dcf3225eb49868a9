"""The arguments of `demo`, `fetch`, `ingest` and `info`."""

from __future__ import annotations

from typing import Any

from distcomplete.cli.arguments.command import SOURCE, command
from distcomplete.cli.flags import add_cluster_flags, add_read_flags
from distcomplete.datasets.catalogue import CATALOGUE


def declare(commands: Any) -> None:
    for add in (_demo, _fetch, _ingest, _info):
        add(commands)


def _demo(commands: Any) -> None:
    parser = command(
        commands, "demo", "demo:demo", "show ratings, clicks and a table, on generated data"
    )
    parser.add_argument("--keep", metavar="FOLDER", help="leave its files in this new folder")
    add_cluster_flags(parser)


def _fetch(commands: Any) -> None:
    text = "download a public data set from its publisher"
    parser = command(commands, "fetch", "data:fetch", text, name=" or ".join(CATALOGUE))
    parser.add_argument("--to", metavar="FOLDER", help="default: the user's cache folder")
    parser.add_argument("--mirror", metavar="URL", help="a folder to download from instead")


def _ingest(commands: Any) -> None:
    text, store = "read entries into a Zarr store", "the store's path or URL"
    parser = command(commands, "ingest", "data:ingest", text, source=SOURCE, store=store)
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_read_flags(parser)
    add_cluster_flags(parser)


def _info(commands: Any) -> None:
    text, path = "describe a store or a model", "its path or URL"
    parser = command(commands, "info", "data:info", text, store_or_model=path)
    parser.add_argument("--verify", action="store_true", help="read and check every chunk")
