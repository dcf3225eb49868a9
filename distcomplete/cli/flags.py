"""The flags that several commands share, and their way back to keywords."""

from __future__ import annotations

import argparse
import os
from dataclasses import fields
from typing import Any

from distcomplete.core.locations import Location
from distcomplete.core.options import flag
from distcomplete.ingest.options import ReadOptions
from distcomplete.solvers.options import FitOptions

_INPUTS = (
    "source",
    "pairs",
    "keep",
    "describe",
    "rows",
    "ids",
    "allow",
    "deny",
    "clicks",
    "row_features",
    "column_features",
)


def add_read_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading (each overrides what is detected)")
    for option in fields(ReadOptions):
        add_flag(group, option)


def add_fit_flags(parser: argparse.ArgumentParser, without: tuple[str, ...] = ()) -> None:
    general = parser.add_argument_group("fitting")
    special = parser.add_argument_group("fitting, for some solvers")
    for option in fields(FitOptions):
        if option.name not in without:
            add_flag(special if "solvers" in option.metadata else general, option)


def add_cluster_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where to run (default: threads in this process)")
    group.add_argument("--workers", type=int, metavar="N", help="start N local worker processes")
    group.add_argument("--memory-limit", metavar="SIZE", help="for each of them, such as 2GB")
    group.add_argument(
        "--cluster", metavar="ADDRESS", help="join a running scheduler, by address or its file"
    )


def read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return _given(arguments, ReadOptions)


def fit_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return _given(arguments, FitOptions)


def check_paths(arguments: argparse.Namespace) -> None:
    """Guards the inputs of any command, by the names that its arguments have.

    With --table, `out` becomes that table.
    """

    def given(*names: str) -> list[Location]:
        values = (getattr(arguments, name, None) for name in names)
        return [value for value in values if isinstance(value, str | os.PathLike)]

    if getattr(arguments, "out_table", None) is not None:
        from distcomplete.store.sql.destination import destination

        arguments.out = destination(arguments.out, arguments.out_table)

    module, _, command = arguments.handler.partition(":")
    ending = str(getattr(arguments, "out", "")).lower()
    writes_folder = (
        command in ("fold_in", "truncate")
        or (command == "complete" and ending.rstrip("/").endswith(".zarr"))
        or (command == "recommend" and ending.endswith("/"))
    )
    files = given("report") if writes_folder else given("report", "out")
    archives = given("store", "checkpoint") + (given("out") if writes_folder else [])
    archives += given("model") if module == "fit" else []
    if not files and not archives:
        return
    from distcomplete.ingest.overwrite import check_outputs

    query = getattr(arguments, "query", None)
    check_outputs(inputs=given(*_INPUTS), files=files, archives=archives, query=query)
    # `fill` may write its result over its table, since it keeps all that was there.
    check_outputs(inputs=given("table"), files=given("report"), query=query)


def _given(arguments: argparse.Namespace, kind: Any) -> dict[str, Any]:
    """Checked at once, so that a slip does not surface after a long read."""
    values = {option.name: getattr(arguments, option.name, None) for option in fields(kind)}
    given = {name: value for name, value in values.items() if value is not None}
    kind(**given)
    return given


def add_flag(group: Any, option: Any) -> None:
    rule = option.metadata["rule"]
    settings: dict[str, Any] = {"help": option.metadata["help"].replace("%", "%%")}
    if rule.plain is bool:
        group.add_argument(flag(option.name), action=argparse.BooleanOptionalAction, **settings)
        return
    kind = rule.plain if rule.plain in (int, float) else str
    metavar = {int: "N", float: "X"}.get(kind, "TEXT")
    if rule.choices:
        metavar, settings["choices"] = "CHOICE", rule.choices
        settings["help"] += f" [{' | '.join(rule.choices)}]"
    if rule.repeat:
        settings["action"] = "append"
        settings["help"] += " (may be repeated)"
    names = filter(None, (option.metadata.get("flag"), flag(option.name)))
    group.add_argument(*names, dest=option.name, type=kind, metavar=metavar, **settings)
