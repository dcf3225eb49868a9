"""The stages of a scorer's fit: embed the past of each cut, learn the blend, and embed all."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any, cast

from distcomplete.blocked.problem import Problem
from distcomplete.iteration.driver import CONVERGED, Step
from distcomplete.solvers.chain import Chain
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.ranking.examples import Examples, examples_of
from distcomplete.solvers.ranking.interactions import Embedding, Interactions
from distcomplete.solvers.ranking.learning import Lesson, learn
from distcomplete.solvers.ranking.least_squares import WeightedLeastSquares
from distcomplete.solvers.ranking.log import AtTime, Log
from distcomplete.solvers.ranking.neighbours import columns_of
from distcomplete.solvers.ranking.spectrum import Spectrum

RANK = 192  # two thirds for the singular vectors, and one for least squares
TOL = 0.02
Stages = Generator[Any, Embedding, Embedding]


class Ranking:
    """A warm start has seen the future of every cut, so only the last stages may start from it.

    If it brings its blend, nothing is cut.
    """

    one_pass, robust, divided = False, False, True  # as a checkpoint notes of any problem

    def __init__(self, log: Log, options: FitOptions, warm: Embedding | None) -> None:
        self.log, self.options, self.warm = log, options, warm
        self.whole = Interactions(log)
        self.cuts = [] if warm and warm.blends else log.cuts(options.seed)
        self.pasts = [Interactions(log, cut) for cut in self.cuts]

    def chain(self, stages: Callable[[], Any] | None = None) -> Chain:
        return Chain(cast(Problem, self), stages or self.stages)

    def stages(self) -> Any:
        earlier = yield from self.learning()
        if earlier and self.warm:
            earlier = self.warm._replace(blends=earlier.blends, details=earlier.details)
        yield from self._embed(self.whole, earlier or self.warm)

    def learning(self) -> Generator[Any, Embedding, Embedding | None]:
        embeddings: list[Embedding] = []
        for past in self.pasts:
            earlier = embeddings[-1] if embeddings and self.log.timed else None  # which saw less
            embeddings.append((yield from self._embed(past, earlier)))
        return (yield Blending(self, embeddings)) if embeddings else None

    def _embed(self, data: Interactions, earlier: Embedding | None) -> Stages:
        options = self.options
        most = RANK if options.max_rank is None else options.max_rank
        tol = TOL if options.tol is None else options.tol
        # λ follows the last singular value, which must lie well inside the spectrum.
        rank = min(most - most // 3, max(min(data.shape) // 4, 1))
        embedding = yield Spectrum(data, rank, tol, options.seed, earlier)
        if options.refine is not False and (factors := min(most // 3, embedding.ranker.rank // 2)):
            embedding = yield WeightedLeastSquares(data, factors, tol, embedding, earlier)
        return embedding


class Blending:
    """One step. Its state is the last cut's embedding, to which it adds the blends."""

    def __init__(self, ranking: Ranking, embeddings: list[Embedding]) -> None:
        self.ranking, self.embeddings = ranking, embeddings

    def start(self) -> Embedding:
        return self.embeddings[-1]

    def step(self, state: Embedding) -> Step[Embedding]:
        ranking, log, seed = self.ranking, self.ranking.log, self.ranking.options.seed
        repeats = log.ordered and log.events > log.entries
        by_cut = [
            examples_of(log, cut, own.ranker, columns_of(past, own, seed), repeats, seed)
            for cut, past, own in zip(ranking.cuts, ranking.pasts, self.embeddings, strict=True)
        ]
        ranking.pasts = [Interactions(log, cut) for cut in ranking.cuts]  # frees their blocks
        learnt = [
            learn(list(examples), state.ranker, bool(again), seed)
            for again, examples in enumerate(zip(*by_cut, strict=True))
        ]
        details = self._details(by_cut[-1], learnt)
        details["signals"] = learnt[0].weights or {}
        found = {name: details[name] for name in details.keys() & {"validation_ndcg"}}
        record = {"stage": "blend", "rank": state.ranker.rank, "objective": 1 - sum(found.values())}
        blends = tuple(lesson.blend for lesson in learnt)
        return Step(state._replace(blends=blends, details=details), record | found, CONVERGED)

    def solution(self, state: Embedding) -> Embedding:
        return state

    def _details(self, latest: tuple[Examples, ...], lessons: list[Lesson]) -> dict[str, Any]:
        log, cut = self.ranking.log, self.ranking.cuts[-1]
        details: dict[str, Any] = {"tuned_on": log.entries}
        for name, examples, lesson in zip(("", "_repeats"), latest, lessons, strict=False):
            rows, _, *rivals = examples.tally.tolist()
            names = "ndcg", "recall", "popular_ndcg", "trending_ndcg"
            figures = zip(names, (lesson.gain, lesson.recall, *rivals), strict=False)
            if rows:
                details |= {f"validation{name}_{k}": each / rows for k, each in figures}
        if rows := int(latest[0].tally[0]):
            split = "time" if log.timed else "last" if log.ordered else "random"
            details |= {"validation_rows": rows, "validation_split": split}
        if isinstance(cut, AtTime):
            details["validation_cut"] = cut.moment
        if pairs := latest[-1].tally[1] * (len(latest) > 1):
            details["repeat_share"] = float(1 - latest[0].tally[1] / pairs)
        return details
