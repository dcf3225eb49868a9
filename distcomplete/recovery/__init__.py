"""Sparse and low-rank recovery from linear measurements, in memory.

A is an array, a sparse matrix, a SciPy LinearOperator, a Dask array or a pair (map, adjoint). Every
problem and method also takes `tol`, `max_iter`, `max_seconds` and `callback`.
"""

from distcomplete.recovery import methods, prox
from distcomplete.recovery.problems.matrices import joint_sparsity, nuclear_norm, robust_pca
from distcomplete.recovery.problems.phase import phase_lift
from distcomplete.recovery.problems.sparse import basis_pursuit, elastic_net, lasso
from distcomplete.recovery.running import Result

__all__ = [
    "Result",
    "basis_pursuit",
    "elastic_net",
    "joint_sparsity",
    "lasso",
    "methods",
    "nuclear_norm",
    "phase_lift",
    "prox",
    "robust_pca",
]
