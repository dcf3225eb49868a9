import os
from collections import Counter
from unittest import mock

import dask
import numpy as np
import pytest

from distcomplete.runtime.engine import Engine


@pytest.fixture(params=["threads", "cluster"])
def engine(request):
    return Engine(request.getfixturevalue("client") if request.param == "cluster" else None)


def by_halves(terms):
    middle = len(terms) // 2
    return by_halves(terms[:middle]) + by_halves(terms[middle:]) if middle else terms[0]


@pytest.mark.parametrize("blocks", [1, 2, 3, 7, 8, 9, 21])
def test_sums_have_one_order_everywhere(engine, blocks):
    random = np.random.default_rng(blocks)
    terms = (random.normal(size=(blocks, 50)) * 10 ** random.uniform(-4, 4, (blocks, 50))).astype(
        "f"
    )
    values = engine.spread(terms)
    states, total = engine.sweep(lambda value, times: (-value, value * times), values, times=2)
    assert np.array_equal(total, by_halves(terms * 2))
    assert np.array_equal(engine.sum(np.negative, states), by_halves(terms))
    assert np.array_equal(
        engine.collect(np.add, values, engine.map(abs, states)), terms + abs(terms)
    )


def test_a_view_is_worked_out_inside_the_task_that_reads_it(engine):
    values = engine.spread(range(40))
    with mock.patch.object(engine, "submit", wraps=engine.submit) as graphs:
        doubled = engine.view(lambda value, times: value * times, values, times=2)
        assert engine.sum(np.subtract, engine.view(np.add, doubled, values), values) == 40 * 39
    assert graphs.call_count == 1


@pytest.mark.parametrize(("threads", "tasks"), [(2, 4), (16, 16), (100, 64)])
def test_blocks_beyond_the_threads_cost_no_tasks(threads, tasks):
    with dask.config.set(num_workers=threads):
        groups = Engine().groups(64)
    assert len(groups) == tasks and [b for group in groups for b in group.blocks] == [*range(64)]


def test_values_that_look_like_tasks_are_left_alone(engine):
    values = [(len, "abc"), ["a", ("b", 1)], {"k": (1, 2)}, None]
    found = engine.collect(
        lambda value, other: (value, other), engine.spread(values), other=(abs, 1)
    )
    assert found == [(value, (abs, 1)) for value in values]


def test_an_error_in_a_task_reaches_the_caller(engine):
    with pytest.raises(ZeroDivisionError):
        engine.sum(abs, engine.map(lambda k: 1 / k, engine.spread(range(3))))


@pytest.mark.parametrize("blocks", [2, 4, 11])
def test_blocks_are_spread_evenly_and_stay(client, blocks):
    engine = Engine(client)
    visited = engine.create(lambda: (os.getpid(),) for _ in range(blocks))
    for _ in range(5):
        visited, _ = engine.sweep(lambda seen: ((*seen, os.getpid()), 0), visited)
    routes = Counter(engine.collect(frozenset, visited))
    assert all(len(route) == 1 for route in routes)
    assert sorted(routes.values()) == [blocks // 2, blocks - blocks // 2]
    assert all(
        len(holders) == 1
        for holders in client.who_has([part for part, _ in visited.places]).values()
    )
