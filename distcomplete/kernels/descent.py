"""The fused pass of proximal gradient over a block's entries."""

from __future__ import annotations

import numpy as np
from numba import uint64

from distcomplete.kernels.jit import kernel
from distcomplete.kernels.sparse import gather_1, gather_2, sample_row, scatter_1, scatter_2

Array = np.ndarray


def descend_reference(
    values: Array,
    weights: Array,
    biases: Array,
    point: tuple[Array, ...],
    pace: tuple[float, float],
) -> tuple[Array, Array, Array]:
    """`descend` on dense arrays, with weights of 0 for holes: the sketch, Sᵀ · sketch, and R."""
    (left, right, scales, previous), (momentum, step) = point, pace
    fitted = scales[:, None] * left @ right.T
    residual = weights * (values - biases - fitted - momentum * (fitted - previous))
    sparse = step * scales[:, None] * residual
    sketch = (1 + momentum) * left + sparse @ right
    return sketch, sparse.T @ sketch, residual


@kernel
def descend(
    entries: tuple[Array, Array, Array, Array],
    weights: Array | None,
    holding_out: bool,
    point: tuple[Array, Array, Array, Array, Array],
    momentum: np.float32,
    step: np.float32,
    previous: Array,
    fitted: Array,
    sketch: Array,
    sums: tuple[Array, Array, Array],
    scratch: tuple[Array, Array],
) -> tuple[float, float, float, float, float]:
    """One pass of proximal gradient, fused so that a row's part of `right` is fetched once.

    fitted = P(diag(scales) · left · rightᵀ). R is the weighted residual at the extrapolated point
    fitted + momentum · (fitted − previous), and S = step · diag(scales) · R. Then
    sketch += (1 + momentum) · left + S · right, and `sums` gain Sᵀ · sketch and R's row and column
    sums. Returns the squared error on the training entries and on those held out,
    ‖fitted − previous‖², ⟨R, values⟩ and ⟨R, residual⟩.
    """
    indptr, indices, values, validation = entries
    left, right, row_biases, column_biases, scales = point
    product, row_sums, column_sums = sums
    factor, sparse = scratch
    width, zero, one = right.shape[1], np.float32(0), np.float32(1)
    loss = held = moved = overlap = energy = 0.0
    for row in range(len(indptr) - 1):
        first, count = uint64(indptr[row]), uint64(indptr[row + 1] - indptr[row])
        columns = indices[indptr[row] : indptr[row + 1]]
        bias, scale = row_biases[row], scales[row]
        for k in range(uint64(left.shape[1])):
            factor[0, k] = scale * left[row, k]
            sketch[row, k] += (one + momentum) * left[row, k]
        sample_row(columns, factor, 0, right, fitted, first)
        for k in range(count):
            sparse[k] = column_biases[columns[k]]
        row_loss = row_held = row_moved = row_overlap = row_energy = row_sum = zero
        for k in range(count):
            whole = one if weights is None else weights[first + k]
            weight = zero if validation[first + k] & holding_out else whole
            error = values[first + k] - bias - sparse[k] - fitted[first + k]
            change = fitted[first + k] - previous[first + k]
            residual = error - momentum * change
            sparse[k] = step * scale * weight * residual
            row_loss += weight * error * error
            row_held += (whole - weight) * error * error
            row_moved += weight * change * change
            row_overlap += weight * residual * values[first + k]
            row_energy += weight * residual * residual
            row_sum += weight * residual
        unscale = one / (step * scale)
        for k in range(count):
            column_sums[columns[k]] += unscale * sparse[k]
        for at in range(0, width - 16, 32):
            gather_2(columns, sparse, sketch, row, at, right, at)
            scatter_2(columns, sparse, sketch, row, at, product, at)
        if width % 32:
            gather_1(columns, sparse, sketch, row, width - 16, right, width - 16)
            scatter_1(columns, sparse, sketch, row, width - 16, product, width - 16)
        row_sums[row] = row_sum
        loss, held, moved = loss + float(row_loss), held + float(row_held), moved + float(row_moved)
        overlap, energy = overlap + float(row_overlap), energy + float(row_energy)
    return loss, held, moved, overlap, energy
