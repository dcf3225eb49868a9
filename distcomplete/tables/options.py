"""The options of `fill`: its keywords and its flags.

Only the standard library is imported here, so that `--help` answers at once.
"""

from __future__ import annotations

from dataclasses import dataclass

from distcomplete.core.errors import InputError
from distcomplete.core.options import BOOLEAN, LEVEL, TEXT, check_fields, one_of, option, whole

FIT_ONLY = ("feedback",)  # options of `fit` that mean nothing for a table


@dataclass(frozen=True, kw_only=True)
class FillOptions:
    method: str = option(
        "auto",
        one_of("auto", "low-rank"),
        "auto blends several learners; low-rank is the low-rank fit alone (default: auto)",
    )
    categories: bool = option(False, BOOLEAN, "fill text and boolean columns too")
    category: tuple[str, ...] = option(
        (), TEXT.repeated(), "a column to fill as a category, even if it holds numbers"
    )
    whole_numbers: bool = option(
        False, BOOLEAN, "round the fills of columns that hold only whole numbers"
    )
    interval: float | None = option(
        None, LEVEL, "give the filled cells intervals of this level, such as 0.9"
    )
    draws: int | None = option(
        None, whole(1), "write this many tables, filled at random, for multiple imputation"
    )

    def __post_init__(self) -> None:
        check_fields(self)
        if self.fills_levels and self.method == "low-rank":
            given = "--categories" if self.categories else "--category"
            raise InputError(f"--method low-rank fills numbers only; drop it, or {given}")
        if self.draws and self.method == "low-rank":
            raise InputError("--method low-rank makes no draws; drop it, or --draws")
        if self.draws and self.interval:
            raise InputError("an interval belongs to one best fill; drop --interval, or --draws")

    @property
    def fills_levels(self) -> bool:
        return bool(self.categories or self.category)

    @property
    def need_the_blend(self) -> bool:
        return bool(self.fills_levels or self.draws)
