"""The SVD of a matrix in memory."""

from __future__ import annotations

import numpy as np


def small_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """LAPACK's fast method can fail where many values are all but zero. Its slow one then works."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        if not np.isfinite(matrix).all():
            raise
        from scipy.linalg import svd

        return svd(matrix, full_matrices=False, lapack_driver="gesvd")
