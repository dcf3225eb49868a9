"""The inner loops of a fit to implicit feedback. There are no bounds checks."""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from distcomplete.kernels.jit import inlined, kernel

Array = np.ndarray
SETTLED = 1e-5  # of the squared residual at the start: conjugate gradients stop there


@inlined
def dot(first: Array, second: Array) -> np.float32:
    total = float32(0)
    for k in range(uint64(len(first))):
        total += first[k] * second[k]
    return total


@inlined
def add(target: Array, factor: np.float32, source: Array) -> None:
    for k in range(uint64(len(target))):
        target[k] += factor * source[k]


@kernel
def solve_weighted(
    entries: tuple[Array, ...], table: Array, base: Array, steps: int, work: Array, out: Array
) -> float:
    """For each row, (diag(base) + Σ extra·vvᵀ) u = Σ target·v, over its lines v of `table`.

    Conjugate gradients (Takács, Pilászy and Tikk, "Applications of the Conjugate Gradient Method
    for Implicit Feedback Collaborative Filtering"), scaled by the diagonal. `out` starts as zeros,
    and `work` has four lines. It returns by how much the rows' quadratics fell.
    """
    indptr, indices, extra, targets = entries
    residual, direction, product, diagonal = work[0], work[1], work[2], work[3]
    width, fall = uint64(len(base)), 0.0
    for row in range(len(out)):
        own = range(uint64(indptr[row]), uint64(indptr[row + 1]))
        for k in range(width):
            residual[k], direction[k], diagonal[k] = 0, 0, base[k]
        for entry in own:
            line, target, weight = table[indices[entry]], targets[entry], extra[entry]
            for k in range(width):
                residual[k] += target * line[k]
                diagonal[k] += weight * line[k] * line[k]
        first = last = float32(0)
        for step in range(steps):
            size = float32(0)
            for k in range(width):
                product[k] = residual[k] / diagonal[k]
                size += product[k] * residual[k]
            if size <= SETTLED * first + 1e-30:
                break
            first, turn = (first, size / last) if step else (size, float32(0))
            for k in range(width):
                direction[k] = product[k] + turn * direction[k]
                product[k] = base[k] * direction[k]
            for entry in own:
                line = table[indices[entry]]
                add(product, extra[entry] * dot(direction, line), line)
            length, last = size / dot(direction, product), size
            add(out[row], length, direction)
            add(residual, -length, product)
            fall += length * size
    return fall


def solve_weighted_reference(entries: tuple[Array, ...], table: Array, base: Array) -> Array:
    indptr, indices, extra, targets = entries
    solved = []
    for own in map(slice, indptr[:-1], indptr[1:]):
        lines = table[indices[own], : len(base)].astype(np.float64)
        normal = np.diag(base) + lines.T * extra[own] @ lines
        solved.append(np.linalg.solve(normal, targets[own] @ lines))
    return np.array(solved)
