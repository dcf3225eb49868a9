"""What the arguments of every command share."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from distcomplete.core.errors import InputError

SOURCE = "a file, a glob, a folder of parts or a store"
MODEL = "a model's path or URL"
OUT = "the file to write: .csv, .tsv, .csv.gz, .parquet or .xlsx"


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation would stop working on the day that a similar flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def command(commands: Any, name: str, handler: str, text: str, /, **positional: str) -> Parser:
    """`handler` is "module:function" within this package."""
    usage = " ".join(["%(prog)s", *map(str.upper, positional), "[options]"])
    description = f"{text[0].upper()}{text[1:]}."
    parser = commands.add_parser(name, help=text, description=description, usage=usage)
    parser.set_defaults(handler=handler)
    for argument, meaning in positional.items():
        parser.add_argument(argument, metavar=argument.upper(), help=meaning)
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    return parser
