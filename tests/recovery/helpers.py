import cvxpy as cp
import numpy as np
from scipy.optimize import linprog

# On problems this small, "auto" is "admm".
DENOISING_METHODS = ["auto", "primal-dual", "proppa"]
EQUALITY_METHODS = [*DENOISING_METHODS, "lb", "alb", "bregman", "mabm", "aalm"]
PENALISED_METHODS = ["auto", "fista", "proximal-gradient", "barzilai-borwein", "proppa"]


def gaussian(*shape, seed=0, complex_=False):
    real, imaginary = np.random.default_rng([seed, *shape]).standard_normal((2, *shape))
    return real + 1j * imaginary if complex_ else real


def sparse_problem(m=20, n=40, nonzeros=4, seed=0, complex_=False):
    A, x = gaussian(m, n, seed=seed, complex_=complex_), gaussian(n, seed=seed, complex_=complex_)
    x[np.random.default_rng(seed).permutation(n)[nonzeros:]] = 0
    return A, A @ x, x


def as_functions(A):
    return (lambda x: A @ x, lambda y: A.conj().T @ y)


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def by_cvxpy(objective, *constraints):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(solver=cp.CLARABEL)
    assert problem.status.startswith("optimal")
    return problem.value


def by_highs(A, b):
    """The x of least ℓ1 norm with Ax = b."""
    parts = linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([A, -A]), b_eq=b, method="highs").x
    return np.subtract(*np.split(parts, 2))
