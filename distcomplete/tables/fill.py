"""`fill`: a table with holes comes back whole."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from distcomplete.core.errors import InputError
from distcomplete.core.locations import Location
from distcomplete.core.options import among, chosen, names, refuse_unknown
from distcomplete.ingest.options import NO_COLUMN, ReadOptions
from distcomplete.ingest.overwrite import check_outputs
from distcomplete.iteration.bar import stage
from distcomplete.runtime.engine import Engine
from distcomplete.solvers.options import FitOptions
from distcomplete.store.outputs import Writer, open_writer, output_format
from distcomplete.tables.layout.census import take_census
from distcomplete.tables.layout.codes import doubts
from distcomplete.tables.layout.layout import Layout
from distcomplete.tables.learners.low_rank import FitCall
from distcomplete.tables.method import Method, automatic, low_rank
from distcomplete.tables.options import FIT_ONLY, FillOptions
from distcomplete.tables.patches import Patcher
from distcomplete.tables.source.columns import read_table
from distcomplete.tables.source.in_place import writer
from distcomplete.tables.source.table import Patch
from distcomplete.tables.summary import summarise

if TYPE_CHECKING:
    from distributed import Client

    from distcomplete.iteration.driver import Callback

_KNOWN = names(FillOptions, FitOptions, ReadOptions) - set(FIT_ONLY) | {"callbacks"}


class FillOutcome(NamedTuple):
    table: object  # only if it was asked for
    summary: dict[str, Any]
    patcher: Patcher


def fill(
    table: Any,
    *,
    out: Location | None = None,
    method: str = "auto",
    categories: bool = False,
    category: str | int | Sequence[str | int] = (),
    whole_numbers: bool = False,
    cells: Location | None = None,
    interval: float | None = None,
    draws: int | None = None,
    return_summary: bool = False,
    time_column: str | int | None = None,
    ignore_column: str | int | Sequence[str | int] = (),
    missing: str | float | Sequence[str | float] = (),
    missing_in: Mapping[str, Any] | Sequence[str] | str = (),
    clip: bool | None = None,
    seed: int = 0,
    client: Client | None = None,
    progress: bool = False,
    callbacks: Sequence[Callback] = (),
    **options: Any,
) -> Any:
    """Fill the holes of a table, and leave all else as it is.

    Parameters
    ----------
    table : path, data frame, Arrow table or array
        A line for each row. NaN, null and empty cells are holes.
    out : path, optional
        Where to write the filled table too: .csv, .tsv, .csv.gz, .parquet or .xlsx.
    method : {"auto", "low-rank"}
        "auto" blends several learners by their errors on hidden cells. "low-rank" is the low-rank
        fit alone, which "auto" also takes for a very wide or very sparse table.
    categories : bool
        Fill text and boolean columns too. Otherwise they are only evidence.
    category : name or number from 1, or several
        Columns to fill as categories, even if they hold numbers.
    whole_numbers : bool
        Round the fills of the columns that hold only whole numbers.
    cells : path, optional
        Where to write a line for each cell that was filled.
    interval : float, optional
        A level such as 0.9. The lines of `cells` then have `lower` and `upper`.
    draws : int, optional
        Make this many tables for multiple imputation, each filled at random from what its holes
        may hold. In `out` they stand one under another, with a first column `draw`.
    return_summary : bool
        Also return what was filled and how well, as `distcomplete fill --json` prints it.
    time_column : name or number from 1, optional
        The column that orders the rows, if it is not found. "none" looks for no series.
    ignore_column : name or number from 1, or several
        Columns that are neither used nor filled.
    missing : text or number, or several
        Further codes for a hole, such as -999.
    missing_in : dict
        Such codes for one column alone, as in {"glucose": 0, "q1": [8, 9]}.
    clip : bool, optional
        True keeps the fills in their column's observed range, and False sets no limit. By default
        they leave it only where noise cannot explain that.
    seed : int
        Of the hidden cells and the learners.
    client : distributed.Client, optional
        The cluster that fills the rows. By default, threads in this process do.
    progress : bool
        Show progress on standard error.
    callbacks : sequence of callables
        As for `fit`.
    **options
        The other options of `read`, and those of `fit`, such as `max_rank` or `solver`. One of the
        latter, or a callback, asks for the low-rank fit alone, except with `categories` or `draws`.

    Returns
    -------
    table
        Of the kind that came in, or a data frame for a file. With `draws`, a list of them.
    summary : dict
        Only with `return_summary`. Its `by_column` has each column's error on hidden cells.

    Examples
    --------
    >>> frame = pd.DataFrame({"size": [1.0, 2.0, None, 4.0], "kind": ["a", None, "a", "b"]})
    >>> int(fill(frame, categories=True).isna().sum().sum())
    0
    """
    options |= {"method": method, "categories": categories, "whole_numbers": whole_numbers}
    options |= {"time_column": time_column, "ignore_column": ignore_column, "missing": missing}
    options |= {"interval": interval, "clip": clip, "seed": seed, "callbacks": callbacks}
    options |= {"category": category, "missing_in": missing_in}
    outcome = fill_table(
        table,
        out,
        cells,
        client,
        progress,
        keep=True,
        scored=return_summary,
        draws=draws,
        **options,
    )
    return (outcome.table, outcome.summary) if return_summary else outcome.table


def fill_table(
    source: object,
    out: Location | None = None,
    cells: Location | None = None,
    client: Client | None = None,
    progress: bool = False,
    *,
    keep: bool = False,
    scored: bool = False,
    **options: Any,
) -> FillOutcome:
    """Without `keep`, only a sample and a few stretches are in memory at once.

    `scored` asks for the errors even where they cost a second low-rank fit.
    """
    refuse_unknown(options, _KNOWN)
    settings = FillOptions(**among(options, FillOptions))
    reading = ReadOptions(**among(options, ReadOptions))
    fitting = FitCall(
        FitOptions(**among(options, FitOptions)), client, progress, options.get("callbacks", ())
    )
    if settings.interval and cells is None:
        raise InputError("intervals are written with the filled cells; name that file with --cells")
    for path in filter(None, (out, cells)):
        output_format(path)
    check_outputs(inputs=[], files=[out, cells])
    table = read_table(source, reading, settings.categories, settings.category)
    check_outputs(inputs=[file.path for file in table.files], files=[cells])
    write = None if out is None else writer(table, out, bool(settings.draws))
    tuned = chosen(fitting.options).keys() - {"seed", "clip"} or fitting.callbacks
    alone = settings.method == "low-rank" or (tuned and not settings.need_the_blend)
    reading = replace(reading, time_column=NO_COLUMN) if alone else reading
    with stage("reading", None, progress) as advance:
        found = take_census(table, reading, advance)
    layout = Layout.plain(table) if alone else Layout.find(table, found, reading)
    holes = found.holes[layout.columns][layout.wanted(settings.categories)]
    if (holes == found.rows).all():
        raise InputError("the table has no number to fill its holes from")
    if not holes.any():
        learned = Method("none", layout)
    elif alone:
        learned = low_rank(layout, found, fitting, scored or bool(settings.interval))
    else:
        learned = automatic(layout, found, fitting, settings)
    patcher = Patcher(found, learned, settings, fitting.options.seed)
    with ExitStack() as stack:
        lines = None if cells is None else stack.enter_context(open_writer(cells))
        advance = stack.enter_context(
            stage("filling", found.rows * (settings.draws or 1), progress)
        )
        patches: Iterable[Patch] = _patches(patcher, Engine(client), lines, advance)
        if write:
            write(patches := list(patches) if keep else patches)
        tables = [table.filled(own) for _, own in groupby(patches, attrgetter("draw")) if keep]
    result = tables if settings.draws or not keep else tables[0]
    summary = summarise(patcher, layout, doubts(table, found.sample, reading))
    return FillOutcome(result, summary, patcher)


def _patches(
    patcher: Patcher, engine: Engine, lines: Writer | None, advance: Callable[[int], None]
) -> Iterator[Patch]:
    for filled in patcher.stretches(engine):
        if lines:
            lines.write(patcher.cells(filled))
        advance(len(filled.fills))
        yield patcher.patch(filled)
