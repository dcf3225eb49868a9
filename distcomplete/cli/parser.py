"""The commands and their arguments."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from distcomplete.cli.flags import add_cluster_flags, add_fit_flags, add_read_flags
from distcomplete.datasets.catalogue import CATALOGUE
from distcomplete.errors import InputError
from distcomplete.version import __version__

SOURCE = "a file, a glob, a folder of parts or a store"
MODEL = "a model's path or URL"
OUT = "the file to write: .csv, .tsv, .csv.gz, .parquet or .xlsx"


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation would stop working on the day that a similar flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def build_parser() -> Parser:
    parser = Parser(prog="distcomplete", description="Complete large, partly observed matrices.")
    parser.add_argument("--version", action="version", version=f"distcomplete {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in (_demo, _fetch, _ingest, _fit, _evaluate, _predict, _recommend, _fill, _derive):
        add(commands)
    _jobs(commands)
    _info(commands)
    return parser


def _command(commands: Any, name: str, handler: str, text: str, /, **positional: str) -> Parser:
    """`handler` is "module:function" within this package."""
    usage = " ".join(["%(prog)s", *map(str.upper, positional), "[options]"])
    description = f"{text[0].upper()}{text[1:]}."
    parser = commands.add_parser(name, help=text, description=description, usage=usage)
    parser.set_defaults(handler=handler)
    for argument, meaning in positional.items():
        parser.add_argument(argument, metavar=argument.upper(), help=meaning)
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    return parser


def _demo(commands: Any) -> None:
    parser = _command(commands, "demo", "demo:demo", "run the whole pipeline on generated ratings")
    parser.add_argument("--keep", metavar="FOLDER", help="leave its files in this new folder")
    add_cluster_flags(parser)


def _fetch(commands: Any) -> None:
    text = "download a public data set from its publisher"
    parser = _command(commands, "fetch", "data:fetch", text, name=" or ".join(CATALOGUE))
    parser.add_argument("--to", metavar="FOLDER", help="default: the user's cache folder")
    parser.add_argument("--mirror", metavar="URL", help="a folder to download from instead")


def _ingest(commands: Any) -> None:
    text, store = "read entries into a Zarr store", "the store's path or URL"
    parser = _command(commands, "ingest", "data:ingest", text, source=SOURCE, store=store)
    add_read_flags(parser)
    add_cluster_flags(parser)


def _fit(commands: Any) -> None:
    parser = _command(commands, "fit", "fitting:fit", "fit a model", source=SOURCE, model=MODEL)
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


def _evaluate(commands: Any) -> None:
    text = "score a model on entries"
    parser = _command(commands, "evaluate", "models:evaluate", text, model=MODEL, source=SOURCE)
    add = parser.add_argument
    add("--holdout", type=float, metavar="SHARE", help="only those that fit --holdout left out")
    add("--interval", type=float, metavar="LEVEL", default=0.9, help="for coverage (default: 0.9)")
    add("--top", type=int, metavar="N", help="also precision, recall and NDCG at N")
    add("--relevant", type=float, metavar="VALUE", help="the least value that they count as a hit")
    add_read_flags(parser)
    add_cluster_flags(parser)


def _predict(commands: Any) -> None:
    text, pairs = "predict the entries at pairs of ids", "a file of row and column ids"
    parser = _command(commands, "predict", "models:predict", text, model=MODEL, pairs=pairs)
    parser.add_argument("--out", metavar="FILE", required=True, help=OUT)
    parser.add_argument("--interval", type=float, metavar="LEVEL", help="add bounds, such as 0.9")
    add_read_flags(parser)


def _recommend(commands: Any) -> None:
    text = "list the best columns that each row has not rated"
    parser = _command(commands, "recommend", "models:recommend", text, model=MODEL)
    add = parser.add_argument
    add("--out", metavar="FILE", required=True, help=OUT)
    add("--top", type=int, metavar="N", default=10, help="how many for each row (default: 10)")
    add("--row", action="append", metavar="ID", help="only this row (may be repeated)")
    add("--rows", metavar="FILE", help="only the rows in this file, one id on each line")
    add_cluster_flags(parser)


def _fill(commands: Any) -> None:
    text, table = "fill the holes in a table", "a table with a line for each row"
    parser = _command(commands, "fill", "fitting:fill", text, table=table)
    parser.add_argument("--out", metavar="FILE", required=True, help=OUT)
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_fit_flags(parser, without=("holdout",))
    add_read_flags(parser)
    add_cluster_flags(parser)


def _derive(commands: Any) -> None:
    text = "add new rows to a model without a refit"
    parser = _command(commands, "fold-in", "models:fold_in", text, model=MODEL, source=SOURCE)
    parser.add_argument("--out", metavar="MODEL", required=True, help="where the new model goes")
    add_read_flags(parser)

    text = "cut a model to a lower rank"
    parser = _command(commands, "truncate", "models:truncate", text, model=MODEL)
    parser.add_argument("--rank", type=int, metavar="K", required=True, help="the rank to keep")
    parser.add_argument("--out", metavar="MODEL", required=True, help="where the new model goes")

    text = "write a model's factors and biases with their ids"
    parser = _command(commands, "export", "models:export", text, model=MODEL)
    parser.add_argument("--side", choices=("rows", "columns"), required=True, help="whose")
    parser.add_argument("--out", metavar="FILE", required=True, help=OUT)


def _jobs(commands: Any) -> None:
    text, job = "run a scheduled job: ingest, fit, gate and publish", "the job's TOML file"
    parser = _command(commands, "run", "jobs:run", text, job=job)
    parser.add_argument("--dry-run", action="store_true", help="show the plan, and change nothing")
    parser.add_argument("--force", action="store_true", help="fit anew; publish despite the gate")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_cluster_flags(parser)

    text = "point a job's latest model back at an earlier version"
    parser = _command(commands, "rollback", "jobs:rollback", text, job=job)
    parser.add_argument("--to", metavar="VERSION", help="default: the one that the latest replaced")
    add_cluster_flags(parser)


def _info(commands: Any) -> None:
    text, path = "describe a store or a model", "its path or URL"
    parser = _command(commands, "info", "data:info", text, store_or_model=path)
    parser.add_argument("--verify", action="store_true", help="read and check every chunk")
