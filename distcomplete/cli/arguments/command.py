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

    def show_first(self, flags: list[str]) -> None:
        """Move these flags to a group at the top of the help. argparse has no public way."""
        actions = [self._option_string_actions[flag] for flag in flags]
        for group in self._action_groups:
            group._group_actions[:] = [a for a in group._group_actions if a not in actions]
        self.add_argument_group("common options")._group_actions.extend(actions)
        self._action_groups.insert(1, self._action_groups.pop())  # after the positional arguments
        self._optionals.title = "other options"

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def add_feature_flags(parser: Parser) -> None:
    for side in ("row", "column"):
        text = f"a table of {side} ids, then numbers, categories or lists such as a|b"
        parser.add_argument(f"--{side}-features", metavar="FILE", help=text)


def features(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("row_features", "column_features")}


def command(
    commands: Any, name: str, handler: str, text: str, /, optional: str = "", **positional: str
) -> Parser:
    """`handler` is "module:function" within this package. One argument may be `optional`."""
    shown = (f"[{name.upper()}]" if name == optional else name.upper() for name in positional)
    usage = " ".join(["%(prog)s", *shown, "[options]"])
    description = f"{text[0].upper()}{text[1:]}."
    parser = commands.add_parser(name, help=text, description=description, usage=usage)
    parser.set_defaults(handler=handler)
    for argument, meaning in positional.items():
        count = "?" if argument == optional else None
        parser.add_argument(argument, metavar=argument.upper(), nargs=count, help=meaning)
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    return parser
