"""Both sides in blocks: the copy by columns, half-sweeps and the randomized SVD on panels."""

from itertools import pairwise
from operator import attrgetter
from unittest import mock

import numpy as np
import pytest
from scipy.sparse import coo_array, csr_array, vstack

import distcomplete as dc
from distcomplete.blocked.problem import load_problem
from distcomplete.linalg import panels
from distcomplete.runtime import exchange, spill
from distcomplete.runtime.engine import Engine, TaskGroup
from tests.helpers import low_rank, observe
from tests.runtime.cluster.helpers import in_blocks


@pytest.fixture(params=["threads", "spilling", "cluster"])
def engine(request, monkeypatch):
    monkeypatch.setattr(exchange, "SHUFFLE_BLOCKS", 1)
    if request.param == "spilling":
        monkeypatch.setattr(spill, "LEAST_BYTES", 0)
        monkeypatch.setattr(spill, "MEMORY_SHARE", 0)
    return Engine(request.getfixturevalue("client") if request.param == "cluster" else None)


def posed(matrix, engine, **settings):
    observations = in_blocks(matrix, 5)
    return load_problem(observations, engine, dtype=np.float32, **settings)


def whole(side, panels):
    return np.concatenate(side.collect(np.asarray, panels))


def sparse(side, field):
    def block(entries):
        (indptr, indices, columns), values = entries.pattern, getattr(entries, field)
        return csr_array((values, indices, indptr), (len(indptr) - 1, len(columns)))

    return vstack(side.collect(block, side.blocks)).toarray()


def scattered(entries=700, shape=(900, 800)):
    """So few that a worker touches only some of the other side."""
    random = np.random.default_rng(0)
    places = np.divmod(random.choice(shape[0] * shape[1], entries, replace=False), shape[1])
    return coo_array((random.standard_normal(entries), places), shape)


def test_the_columns_hold_what_the_rows_do(engine):
    problem = posed(scattered(), engine, validation_share=lambda entries: 0.2)
    for field in ("values", "validation"):
        by_rows = sparse(problem.rows, field)
        assert by_rows.any() and np.array_equal(by_rows, sparse(problem.columns, field).T)


def test_a_half_sweep_multiplies_from_either_side(engine):
    matrix = scattered()
    problem = posed(matrix, engine)
    for (side, other), dense in zip(
        (problem.sides, problem.sides[::-1]), (matrix, matrix.T), strict=True
    ):
        factor = panels.gaussian(other, 3, 0)
        product, heights = side.half_sweep(
            lambda entries, table: (entries.pattern.times(entries.values, table), len(table)),
            factor,
        )
        expected = dense @ whole(other, factor) / problem.scale
        np.testing.assert_allclose(whole(side, product)[:, :3], expected, atol=1e-5)
        assert (heights < 2.5 * len(other)) == bool(engine.client)


def test_the_singular_triplets_are_a_dense_svds(engine):
    table = observe(low_rank(120, 90, 3), 0.6)
    problem = posed(table, engine)
    scales = [np.linspace(1, 2, len(side), dtype=np.float32) for side in problem.sides]
    matrix = panels.Sparse(
        tuple(side.map(attrgetter("values"), side.blocks) for side in problem.sides),
        tuple(side.spread(each) for side, each in zip(problem.sides, scales, strict=True)),
    )
    start = panels.gaussian(problem.columns, 8, 0), np.eye(8)
    for _ in range(6):
        svd = panels.power_step(problem, matrix, *start)
        start = svd.right, svd.right_rotation
    left, values, right = np.linalg.svd(np.nan_to_num(table) / problem.scale * np.outer(*scales))
    found = whole(problem.rows, svd.left) @ svd.left_rotation[:, :3] * svd.values[:3]
    found = found @ (whole(problem.columns, svd.right) @ svd.right_rotation[:, :3]).T
    np.testing.assert_allclose(found, left[:, :3] * values[:3] @ right[:3], atol=2e-3)


@pytest.mark.parametrize("workers", [1, 2, 5, 9])
def test_the_grid_brings_each_worker_its_rows_in_few_tasks(workers, monkeypatch):
    """On threads, which are told that they are so many workers."""
    matrix, engine = scattered(), Engine()
    with monkeypatch.context() as patch:
        patch.setattr("distcomplete.blocked.side.LEAST_ENTRIES", 30)
        problem = load_problem(dc.read(matrix), engine, dtype=np.float32)
    factor = panels.gaussian(problem.columns, 3, 0)
    expected = matrix @ problem.columns.whole(factor) / problem.scale

    def groups(blocks):
        edges = pairwise(blocks * k // workers for k in range(workers + 1))
        return [TaskGroup(f"worker {k}", range(*run)) for k, run in enumerate(edges)]

    monkeypatch.setattr(engine, "groups", groups)
    monkeypatch.setattr(engine, "client", True)
    with mock.patch.object(engine, "submit", wraps=engine.submit) as graphs:
        product, _ = problem.rows.half_sweep(
            lambda entries, table: (entries.pattern.times(entries.values, table), 0), factor
        )
    assert len(graphs.call_args.args[0].tasks) <= 5 * workers
    np.testing.assert_allclose(problem.rows.whole(product)[:, :3], expected, atol=1e-5)
