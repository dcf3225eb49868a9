import cvxpy as cp
import numpy as np
import pytest

from distcomplete.core.errors import InputError
from distcomplete.recovery import prox
from distcomplete.recovery.operators import linear_system
from distcomplete.recovery.prox.calculus import Restricted, Scaled, Stacked
from distcomplete.recovery.prox.norms import NonnegativeL1
from distcomplete.recovery.prox.sets import ResidualBall
from tests.recovery.helpers import by_cvxpy, gaussian

A, b, c = gaussian(3, 6), gaussian(3), gaussian(6, seed=1)
TALL, TALL_B = gaussian(9, 6), gaussian(9)
VECTOR, MATRIX, SQUARE = (6,), (5, 3), (4, 4)

# Our function, its argument's shape, and the same for CVXPY: an objective and constraints.
PUBLIC = {
    "L1": (prox.L1(0.7), VECTOR, lambda z: [0.7 * cp.norm1(z)]),
    "L12": (prox.L12(2), MATRIX, lambda z: [2 * cp.sum(cp.norm(z, 2, axis=1))]),
    "Nuclear": (prox.Nuclear(2), MATRIX, lambda z: [2 * cp.normNuc(z)]),
    "PSDTrace": (prox.PSDTrace(0.5), SQUARE, lambda z: [0.5 * cp.trace(z), z >> 0, z == z.T]),
    "ElasticNet": (prox.ElasticNet(1, 4), VECTOR, lambda z: [cp.norm1(z) + 2 * cp.sum_squares(z)]),
    "Huber": (prox.Huber(0.5, weight=2), VECTOR, lambda z: [2 * cp.sum(cp.huber(z, 0.5))]),
    "SquaredNorm": (prox.SquaredNorm(3), VECTOR, lambda z: [1.5 * cp.sum_squares(z)]),
    "Quadratic": (
        prox.Quadratic(A.T @ A, c),
        VECTOR,
        lambda z: [cp.sum_squares(A @ z) / 2 + c @ z],
    ),
    "LeastSquares": (prox.LeastSquares(A, b), VECTOR, lambda z: [cp.sum_squares(A @ z - b) / 2]),
    "LeastSquares tall": (
        prox.LeastSquares(TALL, TALL_B),
        VECTOR,
        lambda z: [cp.sum_squares(TALL @ z - TALL_B) / 2],
    ),
    "L1Ball": (prox.L1Ball(1.5), VECTOR, lambda z: [0, cp.norm1(z) <= 1.5]),
    "L1Ball loose": (prox.L1Ball(99), VECTOR, lambda z: [0, cp.norm1(z) <= 99]),
    "L2Ball": (prox.L2Ball(0.5, centre=c), VECTOR, lambda z: [0, cp.norm2(z - c) <= 0.5]),
    "Box": (prox.Box(c - 1, c), VECTOR, lambda z: [0, z >= c - 1, z <= c]),
    "Box open": (prox.Box(0), VECTOR, lambda z: [0, z >= 0]),
    "AffineSet": (prox.AffineSet(A, b), VECTOR, lambda z: [0, A @ z == b]),
    "AffineSet redundant": (
        prox.AffineSet(np.vstack([A, A]), np.r_[b, b]),
        VECTOR,
        lambda z: [0, A @ z == b],
    ),
    "Conjugate": (prox.Conjugate(prox.L1Ball(2)), VECTOR, lambda z: [2 * cp.norm_inf(z)]),
    "Envelope": (prox.Envelope(prox.Box(0), 2), VECTOR, lambda z: [cp.sum_squares(cp.neg(z)) / 4]),
}
PRIVATE = {
    "NonnegativeL1": (NonnegativeL1(0.3), VECTOR, lambda z: [0.3 * cp.sum(z), z >= 0]),
    "Scaled": (Scaled(prox.L1(), 3), VECTOR, lambda z: [3 * cp.norm1(z)]),
    "Stacked": (
        Stacked(prox.L1(), prox.Box(0)),
        (2, 4),
        lambda z: [cp.norm1(z[0]), z[1] >= 0],
    ),
    "ResidualBall": (
        ResidualBall(*linear_system(TALL, TALL_B), 4.0),
        VECTOR,
        lambda z: [0, cp.norm2(TALL @ z - TALL_B) <= 4],
    ),
    "Restricted": (
        Restricted(prox.Nuclear(), prox.Box(0)),
        MATRIX,
        lambda z: [cp.normNuc(z), z >= 0],
    ),
}
COMPLEX = [
    (prox.L1(), VECTOR),
    (prox.L12(), MATRIX),
    (prox.Nuclear(), MATRIX),
    (prox.PSDTrace(), SQUARE),
    (prox.Huber(), VECTOR),
    (prox.L1Ball(), VECTOR),
    (prox.Quadratic(np.cov(gaussian(6, 9, complex_=True)), 1j * c), VECTOR),
    (prox.LeastSquares(gaussian(3, 6, complex_=True), b), VECTOR),
    (prox.AffineSet(gaussian(3, 6, complex_=True), b), VECTOR),
]


def test_every_public_function_has_a_case_and_states_its_formula():
    assert {name.split()[0] for name in PUBLIC} == set(prox.__all__) - {"Prox"}
    for f, _, _ in PUBLIC.values():
        assert "prox(" in type(f).__doc__


@pytest.mark.parametrize("name", PUBLIC | PRIVATE)
def test_the_prox_and_its_value_agree_with_cvxpy(name):
    f, shape, model = (PUBLIC | PRIVATE)[name]
    x, z = 2 * gaussian(*shape, seed=2), cp.Variable(shape)
    objective, *constraints = model(z)
    least = by_cvxpy(objective + cp.sum_squares(z - x) / 1.6, *constraints)
    ours = f.prox(x, 0.8)
    assert ours == pytest.approx(z.value, abs=5e-4)
    assert f(ours) + np.sum((ours - x) ** 2) / 1.6 == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize(
    ("f", "x"),
    [(f, gaussian(*shape, seed=3)) for f, shape, _ in PUBLIC.values()]
    + [(f, gaussian(*shape, complex_=True)) for f, shape in COMPLEX],
)
@pytest.mark.parametrize("t", [0.3, 4.0])
def test_moreaus_decomposition_meets_fenchels_equality(f, x, t):
    """f(p) + f*(u) = ⟨p, u⟩ holds only where u is a subgradient at p, so only for the true prox."""
    conjugate = prox.Conjugate(f)
    p, u = f.prox(x, t), conjugate.prox(x / t, 1 / t)
    assert p + t * u == pytest.approx(x)
    assert f(p) + conjugate(u) == pytest.approx(np.vdot(p, u).real, abs=1e-9)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_envelope_of_any_function_has_its_gradient_and_prox(name):
    f, shape, _ = PUBLIC[name]
    smooth, x, d = prox.Envelope(f, 0.6), gaussian(*shape, seed=4), gaussian(*shape, seed=5)
    slope = (smooth(x + 1e-6 * d) - smooth(x - 1e-6 * d)) / 2e-6
    assert slope == pytest.approx(np.vdot(smooth.gradient(x), d), abs=1e-6)
    p = smooth.prox(x, 2.0)
    assert smooth.gradient(p) == pytest.approx((x - p) / 2, abs=1e-9)


@pytest.mark.parametrize("name", ["PSDTrace", "L1Ball", "L2Ball", "Box", "AffineSet"])
def test_a_point_off_the_domain_has_infinite_value(name):
    f, shape, _ = PUBLIC[name]
    assert f(5 * gaussian(*shape)) == np.inf


@pytest.mark.parametrize("name", ["L1", "Quadratic", "LeastSquares", "AffineSet", "Box open"])
def test_a_conjugate_is_infinite_off_its_domain(name):
    assert prox.Conjugate(PUBLIC[name][0])(np.arange(6)) == np.inf


def test_lists_integers_and_a_ball_of_radius_zero():
    assert prox.L1().prox([3, 0, -1], 2).tolist() == [1, 0, 0]
    assert prox.L1Ball(0).prox([3, -1]).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: prox.L1(-1), "weight must be a positive number"),
        (lambda: prox.L1().prox(c, 0), "step must be a positive number"),
        (lambda: prox.Nuclear().prox(c), r"needs a matrix, not shape \(6,\)"),
        (lambda: prox.PSDTrace().prox(A), "square"),
        (lambda: prox.Box(1, 0), "empty"),
        (lambda: prox.Box(b, c), "shapes"),
        (lambda: prox.Box(b).prox(c), "x has shape"),
        (lambda: prox.Box(0).prox(1j * c), "real numbers"),
        (lambda: prox.Quadratic(-np.eye(2)), "semidefinite"),
        (lambda: prox.Quadratic([[1, 1], [0, 1]]), "symmetric"),
        (lambda: prox.Quadratic(np.eye(2), c), "but p has"),
        (lambda: prox.ElasticNet(0, 0), "both zero"),
        (lambda: prox.AffineSet(TALL, TALL_B), "no solution"),
        (lambda: prox.LeastSquares(A, b).gradient(b), "acts on shape"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
