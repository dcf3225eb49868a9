"""The arguments of the commands that use a fitted model."""

from __future__ import annotations

from argparse import ArgumentTypeError
from typing import Any

from distcomplete.cli.arguments.command import MODEL, OUT, SOURCE, add_feature_flags, command
from distcomplete.cli.flags import add_cluster_flags, add_read_flags
from distcomplete.solvers.options import SPLITS

ORDERS = "relevance", "prediction"
DESCRIBE = "a table of the listed ids, whose other columns, such as a title, join the lines"


def declare(commands: Any) -> None:
    for add in (_evaluate, _predict, _complete, _recommend, _similar, _outliers, _derive):
        add(commands)


def _evaluate(commands: Any) -> None:
    text = "score a model on entries"
    parser = command(commands, "evaluate", "models:evaluate", text, model=MODEL, source=SOURCE)
    add = parser.add_argument
    add("--holdout", type=float, metavar="SHARE", help="only those that fit --holdout left out")
    add("--split", choices=SPLITS, help="the kind of that hold-out (default: the fit's)")
    add("--repeats", action="store_true", help="score lists with repeats")
    add("--interval", type=float, metavar="LEVEL", help="for coverage (default: 0.9)")
    add("--top", type=int, metavar="N", help="also precision, recall and NDCG at N")
    add("--by", choices=ORDERS, help="the order of those lists, as for recommend")
    add("--relevant", type=float, metavar="VALUE", help="the least value that they count as a hit")
    add_read_flags(parser)
    add_cluster_flags(parser)


def _predict(commands: Any) -> None:
    text, pairs = "predict the entries at pairs of ids", "a file of row and column ids"
    parser = command(commands, "predict", "models:predict", text, model=MODEL, pairs=pairs)
    parser.add_argument("--out", metavar="FILE", required=True, help=OUT)
    parser.add_argument("--interval", type=float, metavar="LEVEL", help="add bounds, such as 0.9")
    add_read_flags(parser)


def _complete(commands: Any) -> None:
    text = "write the whole matrix with its ids"
    parser = command(commands, "complete", "models:complete", text, model=MODEL)
    add = parser.add_argument
    add("--out", metavar="FILE", required=True, help=f"{OUT}; or a folder named .zarr, for xarray")
    add("--interval", type=float, metavar="LEVEL", help="add bounds, such as 0.9")
    add("--keep", metavar="SOURCE", help="put these observed values in their cells")
    add_read_flags(parser)
    add_cluster_flags(parser)


def _recommend(commands: Any) -> None:
    text = "list the best columns that each row has no entry in"
    parser = command(commands, "recommend", "models:recommend", text, model=MODEL)
    add = parser.add_argument
    add("--out", metavar="FILE", required=True, help=f"{OUT}; or FOLDER/, for Parquet parts")
    add("--top", type=int, metavar="N", default=10, help="how many for each row (default: 10)")
    add("--row", action="append", metavar="ID", help="only this row (may be repeated)")
    add("--rows", metavar="FILE", help="only the rows in this file, one id on each line")
    add(
        "--by",
        choices=ORDERS,
        help="relevance: what the row is likely to take, and to like; prediction: the highest "
        "values (default: prediction for ratings, relevance for implicit feedback)",
    )
    listed = "column ids, one on each line; or pairs of a row id and a column id"
    add("--allow", metavar="FILE", help=f"list only these: {listed}")
    add("--deny", metavar="FILE", help="never list these, given likewise")
    visitor = parser.add_mutually_exclusive_group().add_argument
    visitor("--click", action="append", metavar="ID", help="a visitor's column (may be repeated)")
    visitor("--clicks", metavar="FILE", help="list for visitors with these columns, given likewise")
    add("--explain", type=int, metavar="N", default=0, help="add the N entries that did most")
    add("--repeats", action="store_true", help="also list what a row has had, for buying again")
    add("--describe", metavar="FILE", help=DESCRIBE)
    text = "no list has more than N lines with one value of that column (may be repeated)"
    add("--at-most", type=_cap, action="append", metavar="NAME=N", help=text)
    add_cluster_flags(parser)


def _cap(text: str) -> tuple[str, int]:
    name, _, limit = text.rpartition("=")
    if not (name and limit.isdecimal()):
        raise ArgumentTypeError(
            f"give a column of --describe and a number, as in genre=2, not {text!r}"
        )
    return name, int(limit)


def _similar(commands: Any) -> None:
    text = "list the columns, or the rows, that are most like each one"
    parser = command(commands, "similar", "models:similar", text, model=MODEL)
    add = parser.add_argument
    add("--out", metavar="FILE", required=True, help=OUT)
    add("--top", type=int, metavar="N", default=10, help="how many for each (default: 10)")
    add("--side", choices=("rows", "columns"), default="columns", help="default: columns")
    add("--id", action="append", metavar="ID", help="only this one (may be repeated)")
    add("--ids", metavar="FILE", help="only those in this file, one id on each line")
    add("--by", choices=ORDERS, help="alike in who takes them, or in their predicted values")
    add("--describe", metavar="FILE", help=DESCRIBE)
    add("--allow", metavar="FILE", help="list only these, given as for recommend")
    add("--deny", metavar="FILE", help="never list these")
    add_cluster_flags(parser)


def _outliers(commands: Any) -> None:
    text = "list the entries that a model finds most surprising"
    parser = command(commands, "outliers", "models:outliers", text, model=MODEL, source=SOURCE)
    parser.add_argument("--out", metavar="FILE", required=True, help=OUT)
    parser.add_argument("--top", type=int, metavar="N", default=100, help="how many (default: 100)")
    add_read_flags(parser)
    add_cluster_flags(parser)


def _derive(commands: Any) -> None:
    text = "add new rows, or ids with features, to a model without a refit"
    parser = command(
        commands, "fold-in", "models:fold_in", text, "source", model=MODEL, source=SOURCE
    )
    add_feature_flags(parser)
    parser.add_argument("--out", metavar="MODEL", required=True, help="where the new model goes")
    add_read_flags(parser)

    text = "cut a model to a lower rank"
    parser = command(commands, "truncate", "models:truncate", text, model=MODEL)
    parser.add_argument("--rank", type=int, metavar="K", required=True, help="the rank to keep")
    parser.add_argument("--out", metavar="MODEL", required=True, help="where the new model goes")

    text = "write a model's factors and biases with their ids"
    parser = command(commands, "export", "models:export", text, model=MODEL)
    parser.add_argument("--side", choices=("rows", "columns"), required=True, help="whose")
    text = "vectors for an inner-product index instead, as always for implicit feedback"
    parser.add_argument("--vectors", action="store_true", help=text)
    parser.add_argument("--by", choices=ORDERS, help="the order that the vectors keep")
    parser.add_argument("--out", metavar="FILE", required=True, help=OUT)
