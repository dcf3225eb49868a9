import numpy as np
import pytest
from scipy.sparse import csr_array

from distcomplete.blocked import dense
from distcomplete.blocked.sampling import Entries, Pattern
from distcomplete.linalg.inference import Posterior, Prior
from distcomplete.solvers.variational.row_sweep import solve_rows


@pytest.mark.parametrize(("share", "full"), [(0.15, False), (0.85, True)])
def test_the_columns_are_shown_the_sums_of_their_rows_posteriors(share, full):
    random, (height, width, size), noise = np.random.default_rng(0), (90, 12, 9), 0.5
    seen = random.random((height, width)) < share
    values = random.normal(size=seen.shape) * seen
    weights = random.uniform(0.5, 2, seen.shape) * seen
    block = csr_array(values)
    pattern = Pattern.of(block.indptr, block.indices, width)
    entries = Entries(pattern, block.data, np.zeros(block.nnz, bool), np.float32(weights[seen]))
    columns = Posterior.certain(np.float32(random.normal(size=(width, size))))
    assert dense.pays(pattern, len(columns.layout.rows)) == full

    _, (_, (moments, linear)) = solve_rows(
        entries,
        columns=columns,
        prior=Prior(np.zeros(size), np.eye(size)),
        noise=noise,
        holding_out=False,
    )

    design = np.column_stack([columns.means[:, :-1], np.ones(width)])
    precisions = np.eye(size) + np.einsum("ij,ja,jb->iab", weights / noise, design, design)
    covariances = np.linalg.inv(precisions)
    pulls = (weights * (values - columns.means[:, -1])) @ design / noise
    features = np.insert(np.einsum("iab,ib->ia", covariances, pulls), -1, 1, axis=1)
    spreads = np.insert(np.insert(covariances, -1, 0, axis=1), -1, 0, axis=2)
    squares = spreads + features[:, :, None] * features[:, None, :]
    found = moments.dense(width)[:, columns.layout.places]
    np.testing.assert_allclose(found, np.einsum("ij,iab->jab", weights, squares), 1e-3, 1e-3)
    found = linear.dense(width)[:, : size + 1]
    np.testing.assert_allclose(found, (weights * values).T @ features, 1e-3, 1e-3)
