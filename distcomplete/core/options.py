"""The one check of options, whether they come as keywords, flags or keys of a job file.

Only the standard library is imported here, so that `--help` answers at once.
"""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import field, fields
from numbers import Integral, Real
from typing import Any, NamedTuple

from distcomplete.core.errors import InputError


class Rule(NamedTuple):
    """What a value must be. `plain` turns it into one that JSON can hold."""

    wanted: str
    accepts: Callable[[Any], bool]
    plain: Callable[[Any], Any] = str
    choices: tuple[str, ...] = ()
    repeat: bool = False  # it is a list of such values

    def checked(self, name: str, value: Any) -> Any:
        if self.repeat:
            many = isinstance(value, Iterable) and not isinstance(value, str)
            single = self._replace(repeat=False)
            return tuple(single.checked(name, item) for item in (value if many else [value]))
        if not self.accepts(value):
            raise InputError(f"{name} must be {self.wanted}, not {value!r}")
        return self.plain(value)

    def repeated(self) -> Rule:
        return self._replace(repeat=True)


def _is(kind: type, value: Any) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def one_of(*choices: str) -> Rule:
    return Rule("one of " + ", ".join(map(repr, choices)), choices.__contains__, str, choices)


def whole(least: int) -> Rule:
    return Rule(f"a whole number, at least {least}", lambda n: _is(Integral, n) and n >= least, int)


def number(wanted: str, accepts: Callable[[float], bool]) -> Rule:
    return Rule(wanted, lambda x: _is(Real, x) and accepts(x), float)


BOOLEAN = Rule("true or false", (True, False).__contains__, bool)
TEXT = Rule("text or a number", lambda x: isinstance(x, str) or _is(Real, x))
POSITIVE = number("a finite, positive number", lambda x: 0 < x < math.inf)
NOT_NEGATIVE = number("a finite number, at least 0", lambda x: 0 <= x < math.inf)
LEVEL = number("a number between 0 and 1", lambda x: 0 < x < 1)


def option(default: Any, rule: Rule, help: str, **metadata: Any) -> Any:
    """A field of a dataclass of options. It is a keyword, a flag and a job key of that name."""
    return field(default=default, metadata={"rule": rule, "help": help, **metadata})


def check_fields(options: Any) -> None:
    """For the `__post_init__` of such a dataclass. None stands for the default."""
    for each in fields(options):
        value, rule = getattr(options, each.name), each.metadata["rule"]
        value = each.default if value is None else rule.checked(each.name, value)
        object.__setattr__(options, each.name, value)


def names(*kinds: Any) -> frozenset[str]:
    return frozenset(each.name for kind in kinds for each in fields(kind))


def among(given: Mapping[str, Any], kind: Any) -> dict[str, Any]:
    """The items that are options of this dataclass."""
    return {name: given[name] for name in names(kind) & given.keys()}


def chosen(options: Any) -> dict[str, Any]:
    """What differs from the defaults. Fingerprints use this, so a new option changes none."""
    values = {each: getattr(options, each.name) for each in fields(options)}
    return {each.name: value for each, value in values.items() if value != each.default}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def suggestion(name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(name.lower(), known, n=1)
    return f"; did you mean {close[0]!r}?" if close else f"; use {', '.join(sorted(known))}"


def refuse_unknown(given: Iterable[str], known: Collection[str]) -> None:
    for name in sorted(set(given) - set(known)):
        raise InputError(f"unknown option {name!r}{suggestion(name, known)}")
