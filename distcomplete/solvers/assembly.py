"""From a solver's solution to a predictor, and from that back to a warm start.

Solvers call the longer side "rows". A model is in the user's orientation, and here the two meet.
"""

from __future__ import annotations

from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from distcomplete.blocked.block import BlockLoader
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.blocked.problem import Problem
from distcomplete.blocked.side import Panels, Side
from distcomplete.blocked.vocabulary import Span, Vocabulary
from distcomplete.core.errors import StoreError, warn
from distcomplete.features.designs import Designs
from distcomplete.linalg.inference import Posterior
from distcomplete.linalg.lowrank import Factors
from distcomplete.ratings.predictor import (
    NOISY,
    TABLES,
    FeaturePrior,
    Predictor,
    SideFactors,
    tables_of,
)
from distcomplete.runtime.engine import Engine
from distcomplete.solvers.solver import Solution, WarmStart
from distcomplete.solvers.variational.fit import Regressed
from distcomplete.store.archive import ArchiveWriter
from distcomplete.training import pages, scratch
from distcomplete.training.ids import KnownIds
from distcomplete.training.seen import Seen, SeenBlock
from distcomplete.training.tables import SideTables, lines_at
from distcomplete.training.training_set import TrainingSet, Units


class Fitted(NamedTuple):
    """One side of a solution."""

    vocabulary: Vocabulary
    side: Side
    numbers: Panels  # posteriors, or means alone
    implied: Panels | None = None

    @property
    def panels(self) -> list[Panels]:
        return [each for each in (self.numbers, self.side.counts, self.implied) if each]


def assemble(
    observations: Observations,
    problem: Problem,
    solution: Solution,
    clip: bool | None,
    designs: Designs,
) -> Predictor:
    if clip is None:
        # Ratings are bounded. A nearly exact table may well go beyond the part that was observed.
        clip = solution.error is not None and solution.error > NOISY
    units = Units(
        problem.offset, problem.scale, problem.mean, *problem.extremes, clip, problem.mean_weight
    )
    engine, fitted = problem.engine, _fitted(observations, problem, solution)
    k = int(observations.transposed)  # the problem's side that is the model's rows
    regressed = (solution.posterior and solution.posterior.regressed) or (None, None)
    row_features, implied = _of_rows(designs, k, regressed[k])
    fitted[1 - k] = fitted[1 - k]._replace(implied=implied)
    features = row_features, _prior_given_features(regressed[1 - k])
    rows, columns = (side_of(fitted[j], engine, observations.location) for j in (k, 1 - k))
    loaders = [partial(_without_values, each, problem.mean_weight) for each in problem.loaders]
    seen = Seen.of(observations, loaders)
    training = TrainingSet(KnownIds.of(rows), KnownIds.of(columns), problem.entries, units, seen)
    refined = solution.posterior
    priors = (refined.row_prior, refined.column_prior) if refined else (None, None)
    return Predictor(
        training if engine.client else training.held(),
        SideFactors.of(rows.tables, priors[k], features[0]),
        SideFactors.of(columns.tables, priors[1 - k], features[1]),
        solution.factors.rank,
        refined.noise if refined else solution.error,
        solution.calibration,
    )


def _prior_given_features(regressed: Regressed | None) -> FeaturePrior:
    if regressed is None:
        return FeaturePrior()
    mean = regressed.linear.intercept.astype(np.float64)
    return FeaturePrior(prior_mean=mean, prior_precision=regressed.prior.precision)


def _of_rows(designs: Designs, k: int, regressed: Regressed | None) -> tuple[FeaturePrior, Any]:
    """What fold-in needs, and what each column implies of the rows that have it."""
    features, implied = _prior_given_features(regressed), None
    if regressed is None:
        return features, implied
    coefficients = regressed.linear.coefficients
    if regressed.pattern:
        _, bases, width = designs.pattern[k]
        slopes, of_bases, coefficients = np.split(coefficients, [1, 1 + width])
        features = features._replace(count_slopes=slopes[0])
        implied = designs.problem.sides[1 - k].view(_times, bases, right=of_bases)
    if coefficients.any():
        features = features._replace(prior_coefficients=coefficients)
    return features, implied


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left @ right


def _fitted(observations: Observations, problem: Problem, solution: Solution) -> list[Fitted]:
    numbers = solution.posterior or solution.factors
    return [
        Fitted(observations.long, problem.rows, numbers.rows),
        Fitted(observations.short, problem.columns, numbers.columns),
    ]


def side_of(fitted: Fitted, engine: Engine, store: str | None) -> SideTables:
    """In memory, unless it is long and the workers share storage with the driver."""
    if store and _stays_on_workers(fitted.vocabulary, engine, store):
        try:
            return _written(fitted, engine, store)
        except (OSError, StoreError) as error:
            warn(f"{error}; the model cannot wait beside the store, so it is held in memory")
    tables = _joined(engine.collect(_tables, *fitted.panels))
    return SideTables.held(fitted.vocabulary.paged_ids.whole(), tables)


def _joined(panels: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([each[name] for each in panels]) for name in panels[0]}


def _stays_on_workers(vocabulary: Vocabulary, engine: Engine, store: str | None) -> bool:
    return bool(engine.client and store and len(vocabulary) > pages.SHORT)


def _written(fitted: Fitted, engine: Engine, store: str) -> SideTables:
    """A task joins its panels, since small pages are slow to write and to read."""
    groups = engine.groups(len(fitted.side.bounds) - 1)
    firsts = [group.blocks.start for group in groups]
    plans = dict(zip(firsts, pages.planned(fitted.side.bounds[[*firsts, -1]]), strict=True))
    with scratch.writing_beside(store) as (writer, lease):
        put = partial(_put, plans, fitted.vocabulary, writer)
        written = engine.collect_runs(put, engine.view(_tables, *fitted.panels), groups)
        receipts, listed = zip(*chain.from_iterable(written), strict=True)
        contents = pages.contents(listed, (name for name in TABLES if name in receipts[0].digests))
        archive = scratch.ScratchArchive(writer.commit(receipts, contents), lease)
    return pages.read_side(archive, "side", contents)


def _put(
    plans: dict[int, dict[int, range]],
    known: Vocabulary,
    writer: ArchiveWriter,
    blocks: range,
    panels: list[dict[str, np.ndarray]],
) -> list[pages.Written]:
    plan = plans[blocks.start]
    first = min((span.start for span in plan.values()), default=0)
    tables, written = _joined(panels), []
    for number, span in plan.items():
        own = {name: each[span.start - first : span.stop - first] for name, each in tables.items()}
        ids = Span(known.paged_ids.span(span.start, span.stop), own.pop("counts"))
        written.append(pages.put(writer, "side", number, ids, own))
    return written


def _tables(
    numbers: np.ndarray | Posterior, counts: Any, implied: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """An id without entries gets zeros."""
    rated, tables = (counts > 0)[:, None], {"counts": counts.astype(np.int64)}
    if implied is not None:
        tables["implied"] = implied
    if not isinstance(numbers, Posterior):
        return tables | {"means": numbers * rated}
    return tables | tables_of(numbers if rated.all() else numbers.moved_to(numbers.means * rated))


def _without_values(loader: BlockLoader, mean_weight: float) -> SeenBlock:
    block = loader()
    weights = None if block.weights is None else (block.weights / mean_weight).astype(np.float32)
    return SeenBlock(block.indptr, block.indices, weights)


def warm_start(
    earlier: Predictor,
    details: dict[str, Any],
    observations: Observations,
    problem: Problem,
    max_rank: int | None,
) -> WarmStart | None:
    """None if the earlier model has no row, or no column, in common with the observations."""
    earlier = earlier.truncated(min(*problem.shape, earlier.rank if max_rank is None else max_rank))
    ratio = earlier.units.scale / problem.scale
    scales = np.r_[np.full(earlier.rank, np.sqrt(ratio)), ratio]
    sides = list(zip(earlier.training.sides, (side.means for side in earlier.sides), strict=True))
    long, short = sides[:: -1 if observations.transposed else 1]
    shift = (earlier.units.offset - problem.offset) / problem.scale
    engine, store = problem.engine, observations.location
    rows = Earlier(*long, observations.long, scales, None)
    columns = Earlier(*short, observations.short, scales, shift)
    starts = rows.start(problem.rows, engine, store), columns.start(problem.columns, engine, store)
    if starts[0] is None or starts[1] is None:
        return None
    return WarmStart(Factors(starts[0], starts[1], earlier.rank), details)


class Earlier(NamedTuple):
    """A side of an earlier model, matched by id to a side of the problem."""

    known: KnownIds
    means: Paged
    vocabulary: Vocabulary  # the problem's
    scales: np.ndarray
    shift: float | None  # of the biases

    def start(self, side: Side, engine: Engine, store: str | None) -> Panels | None:
        """The means, in the panels of this side of the problem. None if no id is shared."""
        if _stays_on_workers(self.vocabulary, engine, store):
            spans = engine.spread(pairwise(side.bounds.tolist()))
            panels, matched = engine.sweep(_matched, spans, earlier=self)
            return panels if matched else None
        whole, matched = _matched((0, len(side)), self)
        return side.spread(whole) if matched else None


def _matched(span: tuple[int, int], earlier: Earlier) -> tuple[np.ndarray, int]:
    known, table, vocabulary, scales, shift = earlier
    means = lines_at(table, known.locate(vocabulary.paged_ids.span(*span))) * scales
    matched = int(means.any())
    if shift is not None:
        means[:, -1] += shift
    return means, matched
