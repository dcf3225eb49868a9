import copy
import math
from itertools import count

import numpy as np
import pytest

from distcomplete.core.errors import InputError
from distcomplete.iteration import driver
from distcomplete.iteration.driver import Limits, Step, iterate


def halve(x):
    return Step(x / 2, {"x": x / 2}, driver.CONVERGED if x / 2 < 1 else None)


@pytest.fixture
def clock(monkeypatch):
    """One second passes at each look at the clock."""
    ticks = count(100.0)
    monkeypatch.setattr(driver, "time", type("Clock", (), {"perf_counter": ticks.__next__}))


def test_a_step_stops_the_run_and_is_recorded(clock):
    state, history, reason = iterate(halve, 4.0, Limits(10))
    assert (state, reason) == (0.5, "converged")
    assert history == [
        {"iteration": k, "x": x, "seconds": k} for k, x in enumerate([2.0, 1.0, 0.5], 1)
    ]


def test_the_iteration_limit():
    state, history, reason = iterate(halve, 64.0, Limits(2))
    assert (state, len(history), reason) == (16.0, 2, "max_iter")


def test_converging_on_the_last_iteration_is_converging():
    assert iterate(halve, 4.0, Limits(3)).stop_reason == "converged"


@pytest.mark.parametrize(("seconds", "iterations"), [(2.5, 3), (1e-9, 1)])
def test_the_time_limit_allows_at_least_one_iteration(clock, seconds, iterations):
    _, history, reason = iterate(halve, 1e9, Limits(100, seconds))
    assert (len(history), reason) == (iterations, "max_seconds")


@pytest.mark.parametrize("limits", [(0,), (-1,), (5, 0.0), (5, -1.0), (5, math.nan)])
def test_limits_must_be_positive(limits):
    with pytest.raises(InputError, match="max_"):
        Limits(*limits)


@pytest.mark.parametrize(
    ("answer", "stops"),
    [(True, True), (np.True_, True), (False, False), (np.False_, False), (None, False), (1, False)],
)
def test_only_a_true_boolean_from_a_callback_stops(answer, stops):
    outcome = iterate(halve, 64.0, Limits(3), [lambda record: answer])
    assert (len(outcome.history), outcome.stop_reason) == (
        (1, "callback") if stops else (3, "max_iter")
    )


def test_every_callback_sees_the_last_record_and_the_steps_reason_wins():
    seen = []
    outcome = iterate(halve, 1.0, Limits(3), [lambda record: True, seen.append])
    assert (seen, outcome.stop_reason) == (outcome.history, "converged")


@pytest.mark.parametrize(
    "bad",
    [
        Step(-1, {"x": math.nan}),
        Step(-1, {"x": np.float64("inf")}, driver.CONVERGED),
        Step(-1, {}, driver.DIVERGED),
    ],
)
def test_divergence_keeps_the_last_good_state(bad):
    seen = []
    outcome = iterate(lambda x: halve(x) if x > 16 else bad, 64.0, Limits(9), [seen.append])
    assert (outcome.state, outcome.stop_reason) == (16.0, "diverged")
    assert len(outcome.history) == len(seen) == 2


def test_a_resumed_run_counts_the_earlier_iterations_and_seconds(clock):
    whole = iterate(halve, 64.0, Limits(5))
    first = iterate(halve, 64.0, Limits(2))
    before = copy.deepcopy(first.history)
    assert iterate(halve, first.state, Limits(5), history=first.history) == whole
    assert first.history == before


def test_a_resumed_run_at_its_limit_takes_no_step():
    first = iterate(halve, 64.0, Limits(2))
    assert iterate(pytest.fail, first.state, Limits(2), history=first.history) == first


def test_between_steps_swaps_the_state_except_after_the_step_that_stops():
    lengths = []

    def swap(state, history):
        lengths.append(len(history))
        return np.float64(state)

    outcome = iterate(halve, 4.0, Limits(9), between_steps=swap)
    assert lengths == [1, 2]
    assert isinstance(outcome.state, np.float64)
