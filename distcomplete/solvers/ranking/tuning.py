"""The blend that ranks the validation entries highest."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import minimize

from distcomplete.iteration.driver import CONVERGED, Step
from distcomplete.kernels.implicit import smooth_dcg
from distcomplete.lists.ranker import Blend
from distcomplete.lists.top import NONE
from distcomplete.solvers.ranking.candidates import TOP, Sample, sample
from distcomplete.solvers.ranking.interactions import Embedding, Interactions

FADING = 25.0  # the rank about which the smooth gain fades
SOFTNESS = 0.1  # of a row's spread of scores: candidates closer than that share their ranks
CAUTION = 1e-2  # the weight of the squared distance from the default blend
FEW_HITS = 500  # below which that weight grows
# Popularity keeps some weight, to order the columns that nothing else tells apart.
LOWEST, HIGHEST = Blend(-2, -2, 0, 0.01, 0, -1, -2), Blend(4, 4, 4, 20, 4, 1, 2)


class Tuning:
    """One step. Its state is the embedding, whose blend it changes."""

    def __init__(self, data: Interactions, embedding: Embedding, seed: int) -> None:
        self.data, self.problem, self.embedding, self.seed = data, data.problem, embedding, seed

    def start(self) -> Embedding:
        return self.embedding

    def step(self, state: Embedding) -> Step[Embedding]:
        ranker, drawn = state.ranker, sample(self.data, state, self.seed)
        record: dict[str, Any] = {"stage": "blend", "rank": ranker.rank, "objective": 1.0}
        if drawn is None or not drawn.hits.any():
            return Step(state, record, CONVERGED)
        blend = best_blend(drawn)
        found = ndcg(drawn, blend)
        popular = float((drawn.popular_hits @ _discounts() / _ideal(drawn)).mean())
        details = {
            "validation_ndcg": found,
            "validation_popular_ndcg": popular,
            "tuned_on": self.problem.entries,
        }
        record |= {"objective": 1 - found, "validation_ndcg": found}
        tuned = state._replace(ranker=ranker._replace(blend=blend), details=details)
        return Step(tuned, record, CONVERGED)

    def solution(self, state: Embedding) -> Embedding:
        return state


def best_blend(drawn: Sample) -> Blend:
    """L-BFGS on a smooth NDCG, which is far steadier than a search on the true one."""
    useful = drawn.hits.any(axis=1)
    features = np.ascontiguousarray(drawn.candidates.features[:, useful])
    rows, places = np.nonzero(drawn.hits[useful])
    hits = np.ascontiguousarray(rows), np.ascontiguousarray(places), 1 / _ideal(drawn)[useful][rows]
    listed = drawn.candidates.columns[useful] != NONE
    default, caution = np.array(Blend()), CAUTION * max(FEW_HITS / len(rows), 1)

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        gain, gradient = smooth_gain(weights, features, listed, hits)
        away = weights - default
        return caution * away @ away - np.log(gain), 2 * caution * away - gradient / gain

    bounds, options = list(zip(LOWEST, HIGHEST, strict=True)), {"maxiter": 30, "ftol": 1e-5}
    found = minimize(
        objective, default, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return Blend(*found.x.tolist())


def smooth_gain(
    weights: np.ndarray, features: np.ndarray, listed: np.ndarray, hits: tuple[np.ndarray, ...]
) -> tuple[float, np.ndarray]:
    """With its gradient. Each row's scores are standardised, so that their size is no matter."""
    scores, scales = _scores(weights, features)
    counts = listed.sum(axis=1, keepdims=True, dtype=np.float32)
    centred = (scores - scores.sum(axis=1, keepdims=True) / counts) * listed
    spreads = np.sqrt((centred**2).sum(axis=1, keepdims=True) / counts + 1e-30)
    standard = centred / spreads
    pulls, room = np.zeros_like(scores), np.empty(scores.shape[1], np.float32)
    gain = smooth_dcg(np.where(listed, standard / SOFTNESS, -1e4), hits, FADING, room, pulls)
    pulls -= standard * (pulls * standard).sum(axis=1, keepdims=True) / counts
    pulls /= SOFTNESS * spreads
    slopes = (
        np.tensordot(features[1:-2], pulls * scales),
        np.tensordot(features[-2:], pulls * scores),
    )
    return gain, np.concatenate(slopes, dtype=np.float64)


def ndcg(drawn: Sample, blend: Blend) -> float:
    scores, _ = _scores(np.array(blend), drawn.candidates.features)
    scores[drawn.candidates.columns == NONE] = -np.inf
    order = np.argsort(-scores, axis=1, kind="stable")[:, :TOP]
    gains = np.take_along_axis(drawn.hits, order, 1) @ _discounts()[: order.shape[1]]
    return float((gains / _ideal(drawn)).mean())


def _scores(weights: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And the scales in them."""
    weights = np.r_[1, weights].astype(np.float32)
    scales = np.exp(np.tensordot(weights[-2:], features[-2:], 1))
    return scales * np.tensordot(weights[:-2], features[:-2], 1), scales


def _discounts() -> np.ndarray:
    return 1 / np.log2(np.arange(TOP) + 2)


def _ideal(drawn: Sample) -> np.ndarray:
    return np.cumsum(_discounts())[np.minimum(drawn.held, TOP) - 1]
