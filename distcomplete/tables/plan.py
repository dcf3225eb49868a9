"""Choosing between the blend and the low-rank fit alone, and learning the one chosen."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distcomplete.model.model import Model
from distcomplete.tables.encoding import Cells
from distcomplete.tables.filler import Filler
from distcomplete.tables.layout import Layout
from distcomplete.tables.low_rank import Imputation
from distcomplete.tables.progress import stage
from distcomplete.tables.survey import Survey
from distcomplete.tables.trial import is_sparse, is_wide

FEWEST_CELLS = 40  # known ones, for hidden cells to say anything


class Plan(NamedTuple):
    method: str  # "blend", "low-rank", or "none" for a table without holes
    layout: Layout
    filler: Filler | None = None  # under "low-rank", it only knows the errors
    model: Model | None = None
    filled: np.ndarray | None = None  # all rows, where the low-rank fit has had them all


def low_rank(layout: Layout, survey: Survey, options: dict[str, Any], scored: bool) -> Plan:
    """The low-rank fit of the whole table, in memory. A second, with cells hidden, scores it."""
    blocks = [survey.sample] if survey.complete else layout.table.blocks(survey.height)
    values = np.concatenate([layout.cells(block).values for block in blocks])
    data, filler = layout.are_data(np.arange(len(values))), None
    if scored:
        cells = Cells(values[data])
        quiet = options | {"progress": False, "callbacks": ()}
        filler = Filler.tried(cells, layout.schema(cells, True), quiet, ["low-rank"])[0]
    imputation = Imputation.fit(values[data], **options)
    values[data] = imputation.completed(values[data])
    if not np.isnan(layout.periods).all():  # A row's mean is no guess at another year.
        values[:, imputation.columns.empty] = np.nan
    return Plan("low-rank", layout, filler, imputation.model, values)


def automatic(layout: Layout, survey: Survey, options: dict[str, Any], categories: bool) -> Plan:
    sample = survey.sample.take(np.flatnonzero(layout.are_data(survey.positions)))
    cells, width = layout.cells(sample), len(layout.table.numeric)
    numbers, schema = cells.values[:, :width], layout.schema(cells, survey.complete)
    # The low-rank fit alone knows neither of series nor of categories.
    plain = replace(layout, levels={})
    suffices = not (categories and survey.holes[list(layout.levels)].any()) and width > 0
    if suffices and not layout.is_series:
        tiny = survey.complete and np.count_nonzero(~np.isnan(numbers)) < FEWEST_CELLS
        wide = survey.complete and is_wide(numbers, schema.levels[:width])
        if tiny or wide or is_sparse(numbers):
            return low_rank(plain, survey, options, scored=not tiny)
    with stage("learning", None, options["progress"]):
        local = options | {"progress": False, "client": None}  # The sample is small.
        filler, settings = Filler.tried(cells, schema, local)
        if not (suffices and survey.complete and filler.blend and filler.blend.exact):
            filler = filler.fitted(cells, settings, local)
            return Plan("blend", layout, filler, filler.model)
    # A row that was in the fit is recovered more exactly than one that is folded in.
    exact = low_rank(plain, survey, options, scored=bool(layout.levels))
    return exact._replace(filler=exact.filler or filler)
