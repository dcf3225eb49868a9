"""Each contender, as a context that prepares the training arrays and yields `fit`.

Only `fit()` is timed. It returns a function from (rows, columns) to predictions. Converting the
arrays to a peer's own form is not timed; all of distcomplete's ingest is.
"""

import os
import sys
import warnings
from contextlib import contextmanager

import numpy as np

RANK, THREADS = 32, 2


@contextmanager
def distcomplete(train, shape, workers=None, **options):
    import distcomplete as dc
    from distcomplete.runtime.cluster import connect

    warnings.simplefilter("ignore", dc.DistcompleteWarning)
    with connect(workers) as client:
        yield lambda: dc.fit(train, client=client, **options).predict


@contextmanager
def libmf(train, shape, penalty, iterations, eta=0.1, rank=RANK):
    from libmf import mf

    mean = train[2].mean()
    table = np.column_stack([train[0], train[1], train[2] - mean]).astype(np.float32)
    penalties = {"lambda_p1": 0, "lambda_q1": 0, "lambda_p2": penalty, "lambda_q2": penalty}

    def fit():
        model = mf.MF(
            k=rank, nr_threads=THREADS, nr_iters=iterations, eta=eta, quiet=True, **penalties
        )
        model.fit(table)

        def predict(rows, columns):
            left, right = _padded(model.p_factors(), shape[0]), _padded(model.q_factors(), shape[1])
            return mean + np.einsum("ij,ij->i", left[rows], right[columns])

        return predict

    yield fit


@contextmanager
def cmfrec(train, shape, penalty, scaled=False):
    from cmfrec import CMF
    from scipy.sparse import coo_matrix

    matrix = coo_matrix((train[2], train[:2]), shape)
    settings = {"k": RANK, "lambda_": penalty, "scale_lam": scaled, "nthreads": THREADS}
    yield lambda: CMF(verbose=False, **settings).fit(matrix).predict


@contextmanager
def myfm(train, shape, samples):
    from myfm import MyFMRegressor
    from scipy.sparse import csr_matrix

    def one_hot(rows, columns):
        indices = np.column_stack([rows, shape[0] + columns]).ravel()
        indptr = np.arange(0, len(indices) + 1, 2)
        return csr_matrix((np.ones(len(indices)), indices, indptr), (len(rows), sum(shape)))

    design = one_hot(*train[:2])

    def fit():
        model = MyFMRegressor(rank=RANK)
        model.fit(design, train[2], n_iter=samples, n_kept_samples=samples - 5, group_shapes=shape)
        return lambda rows, columns: model.predict(one_hot(rows, columns), n_workers=THREADS)

    yield fit


@contextmanager
def surprise(train, shape, penalty, rate, epochs):
    from surprise import SVD, Trainset

    by_row, by_column = {}, {}
    for row, column, value in zip(*(each.tolist() for each in train), strict=True):
        by_row.setdefault(row, []).append((column, value))
        by_column.setdefault(column, []).append((row, value))
    scale = train[2].min(), train[2].max()
    ratings = Trainset(by_row, by_column, *shape, len(train[2]), scale, {}, {})

    def fit():
        model = SVD(RANK, epochs, lr_all=rate, reg_all=penalty, random_state=0).fit(ratings)

        def predict(rows, columns):
            known = np.isin(rows, train[0]) & np.isin(columns, train[1])
            products = known * np.einsum("ij,ij->i", model.pu[rows], model.qi[columns])
            return ratings.global_mean + model.bu[rows] + model.bi[columns] + products

        return predict

    yield fit


@contextmanager
def spark(train, shape, penalty, iterations=10):
    import pandas as pd
    from pyspark.ml.recommendation import ALS

    mean = train[2].mean()
    frame = pd.DataFrame({"user": train[0], "item": train[1], "rating": train[2] - mean})
    session = _spark_session()
    ratings = session.createDataFrame(frame).repartition(THREADS).cache()
    ratings.count()
    blocks = {"numUserBlocks": THREADS, "numItemBlocks": THREADS}

    def fit():
        model = ALS(rank=RANK, maxIter=iterations, regParam=penalty, seed=0, **blocks).fit(ratings)

        def predict(rows, columns):
            left, right = (np.zeros((size, RANK)) for size in shape)
            for table, factors in ((left, model.userFactors), (right, model.itemFactors)):
                found = factors.toPandas()
                table[found.id] = np.stack(found.features)
            return mean + np.einsum("ij,ij->i", left[rows], right[columns])

        return predict

    yield fit


def _spark_session():
    from pyspark.sql import SparkSession

    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    settings = {
        "spark.master": f"local[{THREADS}]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": "6g",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": THREADS,
        "spark.sql.execution.arrow.pyspark.enabled": "true",
    }
    return SparkSession.builder.config(map=settings).getOrCreate()


def _padded(factors, height):
    """LIBMF leaves out ids beyond the last it saw, and gives NaN for others without entries."""
    return np.pad(np.nan_to_num(factors), ((0, height - len(factors)), (0, 0)))
