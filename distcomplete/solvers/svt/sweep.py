"""A block's half of an iteration of `svt`: the residual update and the sketch, in one pass."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcomplete.blocked.sampling import Entries
from distcomplete.kernels.descent import descend
from distcomplete.kernels.simd import aligned_zeros, as_table
from distcomplete.runtime.states import state_type
from distcomplete.solvers.biases import RIDGE

BIAS_DAMPING = 0.3  # both biases and Z chase the same residual at once


@state_type("DescentRows")
class DescentRows(NamedTuple):
    sketch: np.ndarray  # W, which the driver's transform turns into the proposal's left factor
    proposed_biases: np.ndarray
    left: np.ndarray  # U · diag(values) of the accepted point
    biases: np.ndarray
    fitted: np.ndarray  # Z/√(wv) of the accepted point, at the entries


class Terms(NamedTuple):
    """What the driver sends to every block."""

    right: np.ndarray  # Q/√v
    biases: np.ndarray
    transform: np.ndarray | None  # None: go back to the accepted point
    overlap: np.ndarray  # the accepted point's right vectors, in the basis Q
    momentum: float
    step: float
    holding_out: bool
    fit_biases: bool


class Reply(NamedTuple):
    gram: np.ndarray  # WᵀW
    product: np.ndarray  # the sparse part of YᵀW, before the columns are scaled
    left_product: np.ndarray  # (1 + β) · leftᵀW
    last_product: np.ndarray  # β · (the last left)ᵀW
    column_sums: np.ndarray
    row_sum_norm: float
    bias_norm: float
    squared_error: float
    validation_error: float
    moved: float
    bias_moved: float
    overlap: float
    energy: float


def sweep(
    entries: Entries, rows: DescentRows, scales: np.ndarray, terms: Terms
) -> tuple[DescentRows, Reply]:
    pattern, width = entries.pattern, terms.right.shape[1]
    left, biases = rows.left, rows.biases
    if terms.transform is not None:
        left, biases = rows.sketch @ terms.transform.astype(np.float32), rows.proposed_biases
    momentum = np.float32(terms.momentum)

    sketch = aligned_zeros(pattern.height, width, np.float32)
    sketch[:, :width] = rows.left @ (-momentum * terms.overlap)
    right = as_table(terms.right, np.float32)
    product = aligned_zeros(len(right), width, np.float32)
    fitted = np.empty_like(rows.fitted)
    counts = np.diff(pattern.indptr)
    row_sums, column_sums = np.empty(pattern.height, np.float32), np.zeros(len(right))
    squared_error, validation_error, moved, overlap, energy = descend(
        (pattern.indptr, pattern.indices, entries.values, entries.validation),
        entries.weights,
        terms.holding_out,
        (left, right, biases, terms.biases, scales),
        momentum,
        np.float32(terms.step),
        rows.fitted,
        fitted,
        sketch,
        (product, row_sums, column_sums),
        (aligned_zeros(1, width, np.float32), np.empty(counts.max(initial=0), np.float32)),
    )
    sketch = sketch[:, :width]
    reply = Reply(
        (sketch.T @ sketch).astype(np.float64),
        product[:, :width],
        (1 + momentum) * (left.T @ sketch),
        momentum * (rows.left.T @ sketch),
        column_sums,
        _squared_norm(row_sums),
        _squared_norm(biases),
        squared_error,
        validation_error,
        moved,
        float(counts @ (biases - rows.biases) ** 2),
        overlap,
        energy,
    )
    proposed = (
        bias_step(biases, row_sums, counts).astype(np.float32) if terms.fit_biases else biases
    )
    return DescentRows(sketch, proposed, left, biases, fitted), reply


def bias_step(biases: np.ndarray, residual_sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return biases + BIAS_DAMPING * (residual_sums - RIDGE * biases) / (counts + RIDGE)


def start(entries: Entries, factors: np.ndarray, scales: np.ndarray) -> DescentRows:
    left = (factors[:, :-1] / scales[:, None]).astype(np.float32)
    biases = factors[:, -1].astype(np.float32)
    return DescentRows(left, biases, left, biases, np.zeros_like(entries.values))


def sketch_in_double(rows: DescentRows) -> np.ndarray:
    return rows.sketch.astype(np.float64)


def accepted_factors(rows: DescentRows, scales: np.ndarray, roots: np.ndarray) -> np.ndarray:
    inverse = np.divide(1, roots, out=np.zeros_like(roots), where=roots > 0).astype(np.float32)
    return np.column_stack([rows.left * inverse * scales[:, None], rows.biases])


def _squared_norm(vector: np.ndarray) -> float:
    return float(np.square(vector, dtype=np.float64).sum())
