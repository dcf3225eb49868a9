"""The commands and their arguments. Nothing heavy is imported, so `--help` answers at once."""

from __future__ import annotations

from distcomplete.cli.arguments import data, fill, fit, jobs, models
from distcomplete.cli.arguments.command import Parser
from distcomplete.core.version import __version__

_WRITE_NO_TABLE = {"demo", "fetch", "ingest", "info", "fit", "evaluate", "fold-in", "truncate"}
_NAMES = "--row-column --column-column --value-column"
_COMMON = {
    "fit": f"--holdout --report --feedback {_NAMES} --workers",
    "fill": "--out --categories --whole-numbers --missing --ignore-column --report",
    "recommend": "--out --top --by --row",
    "ingest": f"{_NAMES} --workers",
}
_START = "New here? Try `distcomplete demo`, then `distcomplete fit ratings.csv model.zarr`."


def build_parser() -> Parser:
    parser = Parser(
        prog="distcomplete",
        description="Predict ratings, recommend from clicks, and fill the holes in tables.",
        epilog=_START,
    )
    parser.add_argument("--version", action="version", version=f"distcomplete {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (fit, models, fill, jobs, data):
        module.declare(commands)
    for name in commands.choices.keys() - _WRITE_NO_TABLE:
        commands.choices[name].add_argument(
            "--escape-formulas",
            action="store_true",
            help="in CSV output, put ' before text such as =1+1, so that no spreadsheet runs it",
        )
    for name in ("predict", "recommend", "similar", "outliers", "export"):
        text = "replace this table of the database whose URL --out gives"
        commands.choices[name].add_argument("--table", dest="out_table", metavar="NAME", help=text)
    for name, flags in _COMMON.items():
        commands.choices[name].show_first(flags.split())
    return parser
