"""The refusal of a source that can be read in several ways."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence

from distcomplete.core.errors import InputError
from distcomplete.core.locations import redact


class AmbiguousInput(InputError):
    readings: Mapping[str, Sequence[str]]  # what each would mean, and the flags that choose it

    @classmethod
    def of(cls, problem: str, readings: Mapping[str, Sequence[str]]) -> AmbiguousInput:
        ways = (f"{shlex.join(flags)} for {meaning}" for meaning, flags in readings.items())
        error = cls(f"{problem}; give {', or '.join(ways)}")
        error.readings = readings
        return error

    def commands(self, arguments: Sequence[str]) -> str:
        """The command that was refused, once for each reading."""
        from distcomplete.store.sql.database import Database, is_database  # It brings Arrow.

        safe = (Database.at(word).name if is_database(word) else redact(word) for word in arguments)
        given = ["distcomplete", *safe]
        return "\n".join(f"  {shlex.join([*given, *flags])}" for flags in self.readings.values())
