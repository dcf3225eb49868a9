"""With both factors in panels, a solver takes the course that it takes with one on the driver."""

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.linalg.lowrank import Factors
from distcomplete.runtime import checkpoint
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.states import Pieces
from distcomplete.solvers.exact import solver as exact
from distcomplete.solvers.options import FitOptions
from distcomplete.solvers.reference import Compared
from distcomplete.solvers.registry import create_solver
from distcomplete.solvers.solver import Route, WarmStart
from tests.runtime.cluster.helpers import in_blocks
from tests.solvers.exact.helpers import EXACT, error, fit_quietly, low_rank

FAMILIES = ("admm", "accelerated-bregman", "accelerated-lagrangian")


@pytest.fixture(autouse=True)
def every_side_is_long(monkeypatch):
    monkeypatch.setattr(exact, "PANEL_IDS", 1)


class Run:
    def __init__(self, holes, client=None, one_pass=False, warm=None, reference=None, **options):
        observations, options = in_blocks(holes, 3), FitOptions(**options)
        self.problem = problem = exact.pose(
            observations, Engine(client), options, Route(not one_pass)
        )
        assert problem.one_pass == one_pass
        if warm:
            panels = (side.spread(each) for side, each in zip(problem.sides, warm, strict=True))
            warm = WarmStart(Factors(*panels, warm[0].shape[1] - 1), {})
        self.solver = create_solver(problem, options, warm)
        if reference is not None:
            self.solver = Compared(self.solver, observations, reference)
        self.state, self.history = self.solver.start(), []

    def steps(self, count):
        for _ in range(count):
            self.state, record, self.stop_reason = self.solver.step(self.state)
            self.history.append(record)
            if self.stop_reason:
                break
        return self

    def figures(self, name):
        return [record[name] for record in self.history]

    def completed(self):
        problem, factors = self.problem, self.solver.solution(self.state).factors
        left, right = (
            np.vstack(side.collect(np.asarray, panels))
            for side, panels in zip(problem.sides, factors, strict=False)
        )
        assert factors.rank == left.shape[1] - 1
        fitted = left[:, :-1] @ right[:, :-1].T + left[:, -1:] + right[:, -1]
        return fitted * problem.scale + problem.offset


@pytest.mark.parametrize("solver", EXACT)
def test_the_iterates_are_those_of_one_pass(solver):
    """With 8 columns the sketch spans them all, so the random draws make no difference."""
    matrix, holes = low_rank(40, 8, 2, 0.7, noise=0.1)
    options = {"solver": solver, "biases": True, "balance": True, "reference": matrix}
    panels, whole = (Run(holes + 3, one_pass=way, **options).steps(25) for way in (False, True))
    assert panels.history[-1]["rank"] > 0
    for name in ("objective", "residual", "error"):
        np.testing.assert_allclose(panels.figures(name), whole.figures(name), 1e-7)
    np.testing.assert_allclose(panels.completed(), whole.completed(), atol=1e-8)


def test_every_digit_is_found_and_a_pair_of_factors_measures_it():
    random = np.random.default_rng(0)
    left, right = random.standard_normal((90, 3)) * [1, 0.5, 0.1], random.standard_normal((70, 3))
    matrix = left @ right.T
    holes = np.where(random.random(matrix.shape) < 0.8, matrix, np.nan)
    run = Run(holes, solver="proppa", tol=1e-14, reference=(left, right)).steps(300)
    assert run.stop_reason == "converged" and run.history[-1]["rank"] == 3
    assert np.linalg.norm(run.completed() - matrix) < 1e-13 * np.linalg.norm(matrix)
    assert run.history[-1]["error"] < 1e-13 < run.history[-20]["error"]


def test_a_warm_start_at_the_solution_is_its_first_iterate():
    random = np.random.default_rng(0)
    left, right = random.standard_normal((50, 3)), random.standard_normal((40, 3))
    matrix = left[:, :2] @ right[:, :2].T + left[:, 2:] + right[:, 2]
    holes = np.where(random.random(matrix.shape) < 0.6, matrix, np.nan)
    run = Run(holes, solver="admm", balance=True, warm=(left, right))
    np.testing.assert_allclose(run.completed(), matrix * run.problem.scale, atol=1e-10)


@pytest.mark.parametrize("solver", FAMILIES)
def test_workers_and_a_checkpoint_change_nothing(solver, client, tmp_path):
    holes = low_rank(200, 150, 2, 0.2)[1]
    threads = Run(holes, solver=solver, biases=True).steps(8)
    workers = Run(holes, client, solver=solver, biases=True).steps(5)
    engine = workers.problem.engine
    workers.state = checkpoint.read(checkpoint.write(tmp_path, engine, workers.state, {}), engine)
    assert threads.history[-1]["rank"] > 0
    np.testing.assert_allclose(workers.steps(3).completed(), threads.completed(), atol=1e-11)


@pytest.mark.parametrize("solver", FAMILIES)
def test_the_driver_holds_nothing_that_grows_with_a_side(solver):
    run = Run(low_rank(900, 800, 2, 0.05)[1], solver=solver).steps(12)
    state = run.state, run.solver.solution(run.state)
    assert 0 < Pieces(state).arrays()["float64"].size < 800


def test_a_fit_gives_a_model_that_can_start_the_next():
    matrix, holes = low_rank(40, 60)
    model = dc.fit(holes, "accelerated-lagrangian")
    assert model.rank == 2 and error(model, matrix) < 1e-5
    warm = fit_quietly(holes, "admm", warm_start=model, max_iter=1)
    assert error(warm, matrix) < 0.05


def test_refinement_goes_on_from_the_panels():
    matrix, holes = low_rank(noise=0.3)
    plain, refined = (dc.fit(holes, "admm", tol=1e-3, refine=way) for way in (False, True))
    assert refined.history[-1]["stage"] == "refine"
    assert error(refined, matrix) < 0.7 * error(plain, matrix)
