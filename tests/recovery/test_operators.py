import dask.array as da
import numpy as np
import pytest
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from distcomplete import recovery
from distcomplete.core.errors import DistcompleteWarning, InputError
from distcomplete.recovery import gram, operators
from distcomplete.recovery.operators import linear_system
from tests.recovery.helpers import as_functions, by_highs, error, gaussian, sparse_problem

A, b, x = sparse_problem()
FORMS = {
    "array": np.asarray,
    "lists": np.ndarray.tolist,
    "sparse array": sparse.csc_array,
    "sparse matrix": sparse.lil_matrix,
    "LinearOperator": aslinearoperator,
    "functions": as_functions,
    "Dask": lambda matrix: da.from_array(matrix, chunks=(10, 25)),
}


def spoiled(array, place):
    array = array.copy()
    array[place] = np.nan
    return array


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("complex_", [False, True])
def test_every_form_gives_the_same_answers(form, complex_):
    matrix, data, signal = sparse_problem(complex_=complex_)
    operator = FORMS[form](matrix)
    assert error(recovery.basis_pursuit(operator, data).x, signal) < 1e-6
    assert error(recovery.lasso(operator, data, 1).x, recovery.lasso(matrix, data, 1).x) < 1e-6
    signals = np.outer(signal, [1, -2])
    assert error(recovery.joint_sparsity(operator, matrix @ signals).x, signals) < 1e-6


def test_a_large_dask_array_is_never_loaded(monkeypatch):
    monkeypatch.setattr(operators, "DASK_ENTRIES_TO_LOAD", 10)
    lazy = da.from_array(A, chunks=(20, 20))
    assert linear_system(lazy, b)[0].matrix is None
    assert error(recovery.basis_pursuit(lazy, b, tol=1e-4).x, x) < 1e-3
    with pytest.raises(InputError, match="NaN"):
        recovery.basis_pursuit(da.from_array(spoiled(A, (1, 2))), b)


def test_integers_single_precision_and_one_row():
    assert recovery.basis_pursuit([[1, 2]], [4]).x == pytest.approx([0, 2])
    assert error(recovery.basis_pursuit(A.astype("f4"), b.astype("f4")).x, x) < 1e-5


def test_the_inputs_are_left_alone():
    matrix, data = A.copy(), b.copy()
    matrix.flags.writeable = data.flags.writeable = False
    assert recovery.basis_pursuit(matrix, data).converged


@pytest.mark.parametrize(
    ("method", "sigma"), [("auto", 0), ("auto", 1e-3), ("admm", 1e-3), ("proppa", 0)]
)
def test_a_transform_too_large_to_factor(method, sigma):
    kept = gaussian(3000) > 0
    signal = gaussian(3000, seed=1) * (gaussian(3000, seed=2) > 1.8)

    def adjoint(y):
        full = np.zeros(3000)
        full[kept] = y
        return fft.idct(full, norm="ortho")

    pair = (lambda v: fft.dct(v, norm="ortho")[kept], adjoint)
    assert not linear_system(pair, pair[0](signal))[0].cheap_to_factor
    result = recovery.basis_pursuit(pair, pair[0](signal), sigma=sigma, method=method, tol=1e-3)
    assert result.converged
    assert error(result.x, signal) < 3e-3


def test_a_real_signal_from_complex_measurements():
    matrix = gaussian(10, 40, complex_=True)
    result = recovery.basis_pursuit(
        (lambda v: matrix @ v, lambda y: (matrix.conj().T @ y).real), matrix @ x
    )
    assert result.x.dtype == float
    assert error(result.x, x) < 1e-6


def test_functions_on_matrices_complete_a_matrix():
    truth, seen = gaussian(20, 2) @ gaussian(2, 25), gaussian(20, 25) > -0.5
    pair = (lambda X: X * seen, lambda Y: Y * seen)
    assert error(recovery.nuclear_norm(pair, truth * seen).x, truth) < 1e-5


def test_badly_scaled_and_repeated_rows():
    weights = np.logspace(0, -6, 20)
    assert error(recovery.basis_pursuit(weights[:, None] * A, weights * b).x, x) < 1e-6
    assert error(recovery.basis_pursuit(np.vstack([A, A]), np.r_[b, b]).x, x) < 1e-6


def test_badly_scaled_and_repeated_columns():
    matrix = np.hstack([A, A]) * np.tile(np.logspace(0, 2, 40), 2)
    found = recovery.basis_pursuit(matrix, b)
    assert np.abs(found.x).sum() == pytest.approx(np.abs(by_highs(matrix, b)).sum(), rel=1e-6)


@pytest.mark.parametrize("shape", [(1, 3), (15, 4), (60, 90)])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_norm_is_a_tight_upper_bound(shape, scale):
    matrix = scale * gaussian(*shape, complex_=True)
    found = linear_system(matrix, np.ones(len(matrix)))[0].squared_norm
    assert 1 <= found / np.linalg.norm(matrix, 2) ** 2 < 1.002


@pytest.mark.parametrize("shift", [0, 0.7])
@pytest.mark.parametrize("rank", [4, 6])
def test_every_gram_solver_agrees_with_the_pseudoinverse(shift, rank):
    matrix = gaussian(6, rank, complex_=True) @ gaussian(rank, 9)
    product, r = matrix @ matrix.conj().T, gaussian(6, complex_=True)
    expected = np.linalg.pinv(product + shift * np.eye(6), rtol=1e-12) @ r
    for solver in (
        gram.Factored(lambda: product, matrix),
        gram.Factored(lambda: product),
        gram.Probed(product.__matmul__, r),
        gram.Iterative(product.__matmul__),
    ):
        for y in (solver.solve(r, shift), solver.solver(shift)(r)):
            assert error(matrix.conj().T @ y, matrix.conj().T @ expected) < 1e-6
        if shift:
            assert solver.leftover(r)(shift) == pytest.approx(
                np.linalg.norm(r - product @ expected)
            )


@pytest.mark.parametrize(
    ("operator", "data", "message"),
    [
        (A, b[:-1], r"A has 20 rows, but b has shape \(19,\)"),
        (A.T, b, "A has 40 rows"),
        (b, b, "A must be 2-dimensional"),
        (A[:, :0], b, "A is empty"),
        ("matrix", b, "A must be an array of numbers"),
        ([[1, 2], [3]], [1, 2], "A must be an array of numbers"),
        (A, np.ma.masked_less(b, 0), "b has masked entries"),
        (A, spoiled(b, 3), r"b holds NaN or an infinity, first at \[3\]"),
        (spoiled(A, (2, 5)), b, r"A holds NaN or an infinity, first at \[2, 5\]"),
        (sparse.csr_array(spoiled(A, (2, 5))), b, r"A holds NaN .* \[2, 5\]"),
        (aslinearoperator(spoiled(A, (2, 5))), b, "what A returns holds NaN"),
        (A.dot, b, r"pass the pair \(map, adjoint\)"),
        (LinearOperator(A.shape, A.dot), b, "the adjoint of A fails"),
        (as_functions(A), b[:-1], r"the adjoint of A fails on an array of shape \(19,\)"),
        ((A[:-1].dot, A.T.dot), b, r"A returns shape \(19,\)"),
        ((A.dot, (1.001 * A.T).dot), b, "not the adjoint"),
        ((A.dot, np.linalg.pinv(A).dot), b, "not the adjoint"),
        ((lambda v: A @ v + 1, A.T.dot), b, "not the adjoint"),
        (((1j * A).dot, (1j * A).T.dot), b, "not the adjoint"),
        (LinearOperator(A.shape, A.dot, A.T[::-1].dot), b, "not the adjoint"),
    ],
)
def test_bad_systems_are_named(operator, data, message):
    with pytest.raises(InputError, match=message):
        recovery.basis_pursuit(operator, data)


@pytest.mark.parametrize("solve", [recovery.basis_pursuit, recovery.nuclear_norm])
def test_an_operator_that_fails_midway_leaves_the_last_good_iterate(solve):
    calls = iter(range(10**6))
    pair = (lambda X: A @ X * (1 if next(calls) < 70 else np.nan), A.T.dot)
    with pytest.warns(DistcompleteWarning, match="NaN"):
        result = solve(pair, gaussian(20, 2), method="primal-dual")
    assert result.stop_reason == "diverged"
    assert np.isfinite(result.x).all()
