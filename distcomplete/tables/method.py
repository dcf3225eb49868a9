"""Choosing between the blend and the low-rank fit alone, and learning the one chosen."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distcomplete.iteration.bar import stage
from distcomplete.model.model import Model
from distcomplete.tables.encoding import Cells
from distcomplete.tables.hidden.trial import is_sparse, is_wide
from distcomplete.tables.imputer import Imputer
from distcomplete.tables.layout.census import CellCounts
from distcomplete.tables.layout.layout import Layout
from distcomplete.tables.learners.low_rank import FitCall, LowRankFill
from distcomplete.tables.options import FillOptions

FEWEST_CELLS = 40  # known ones, for hidden cells to say anything


class Method(NamedTuple):
    name: str  # "blend", "low-rank", or "none" for a table without holes
    layout: Layout
    imputer: Imputer | None = None  # under "low-rank", it only knows the errors
    model: Model | None = None
    filled: np.ndarray | None = None  # all rows of data, where the low-rank fit has had them all


def low_rank(layout: Layout, census: CellCounts, fitting: FitCall, scored: bool) -> Method:
    """The low-rank fit of the whole table, in memory. A second, with cells hidden, scores it."""
    stretches = [census.sample] if census.complete else layout.table.stretches(census.height)
    values = np.concatenate([layout.cells(stretch).values for stretch in stretches])
    values, imputer = values[layout.are_data(np.arange(len(values)))], None
    if scored:
        cells = Cells(values)
        quiet = fitting._replace(progress=False, callbacks=())
        imputer = Imputer.tried(cells, layout.schema(cells, True), quiet, ["low-rank"])[0]
    fitted = LowRankFill.fit(values, fitting)
    values = fitted.completed(values)
    if not np.isnan(layout.periods).all():  # A row's mean is no guess at another year.
        values[:, fitted.columns.empty] = np.nan
    return Method("low-rank", layout, imputer, fitted.model, values)


def automatic(layout: Layout, census: CellCounts, fitting: FitCall, options: FillOptions) -> Method:
    sample = census.sample.take(np.flatnonzero(layout.are_data(census.positions)))
    cells, width = layout.cells(sample), len(layout.table.numeric)
    numbers, schema = cells.values[:, :width], layout.schema(cells, census.complete)
    # The low-rank fit alone knows nothing of series, categories or draws.
    plain = replace(layout, levels={})
    categories = (census.holes[layout.columns] * layout.wanted(options.categories))[width:].any()
    suffices = width > 0 and not (categories or options.draws)
    if suffices and not layout.is_series:
        tiny = census.complete and np.count_nonzero(~np.isnan(numbers)) < FEWEST_CELLS
        wide = census.complete and is_wide(numbers, schema.levels[:width])
        if tiny or wide or is_sparse(numbers):
            return low_rank(plain, census, fitting, scored=not tiny)
    with stage("learning", None, fitting.progress):
        local = fitting._replace(progress=False, client=None)  # The sample is small.
        imputer, rows = Imputer.tried(cells, schema, local)
        if not (suffices and census.complete and imputer.blend and imputer.blend.exact):
            imputer = imputer.fitted(rows, local)
            return Method("blend", layout, imputer, imputer.model)
    # A row that was in the fit is recovered more exactly than one that is folded in.
    exact = low_rank(plain, census, fitting, scored=bool(layout.levels))
    return exact._replace(imputer=exact.imputer or imputer)
