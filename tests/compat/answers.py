"""What is asked of the models and imputers in `fixtures/format-*/kinds`, by the public API alone.

The release that wrote them also wrote its answers, in `answers.json`.
"""

import pickle

import numpy as np
import pandas as pd

import distcomplete as dc

EVENTS = {"view": 1, "buy": 5}  # with which `events.csv` was read


def opened(path, folder):
    """The stored thing, and what this release stores of it."""
    if path.suffix == ".pickle":
        old = pickle.loads(path.read_bytes())
        return old, pickle.loads(pickle.dumps(old))
    dc.load(path).save(folder / path.name)
    return dc.load(path), dc.load(folder / path.name)


def of_model(model):
    """Columns of numbers or ids, by name."""
    rows, columns = model.row_ids[[0, 3, 17, -1]], model.column_ids[[0, 5, 11, -1]]
    found = {"predict": model.predict(rows, columns), "cold": model.is_cold(rows, columns)}
    if model.summary["feedback"] == "implicit":
        found["lists"] = model.recommend(model.row_ids[::3], top=5)["column"]
    else:
        found["best"] = model.recommend(rows, top=5, deny=columns[:1])["column"]
        found["similar"] = model.similar(columns[1], top=3)["score"]
        grown = model.fold_in((["new"] * 3, columns[:3], [1.0, 4.0, 2.0]))
        found["folded"] = grown.predict("new", columns)
        if model.summary["intervals"]:
            found["lower"], found["upper"] = model.interval(rows, columns)
    found["shape"] = [*model.shape, model.summary["entries"]]
    return {name: np.asarray(each).tolist() for name, each in found.items()}


def of_lists(model):
    """Of a model that holds its scorer. From format 3 on."""
    if "signals" not in model.summary:
        return {}
    rows, asked = model.row_ids[::9], {"top": 3, "by": "relevance"}
    new, any_ = (model.recommend(rows, repeats=again, **asked) for again in (False, True))
    found = {"new": new["column"], "scores": new["score"], "repeats": any_["column"]}
    found["alike"] = model.similar(model.column_ids[1], **asked)["similar"]
    found["last"] = model.score(rows, model.column_ids[-1])  # which may have only features
    return {name: each.tolist() for name, each in found.items()}


def table(kind):
    """With holes. "series" has a column for each month, and "mixed" has a category."""
    random = np.random.default_rng(0)
    if kind == "series":
        walks = random.normal(size=(40, 14)).cumsum(axis=1)
        frame = pd.DataFrame(walks, columns=pd.period_range("2020-01", periods=14, freq="M"))
        frame.columns = frame.columns.astype(str)
    else:
        a, b = random.normal(size=(2, 80))
        numbers = {"a": a, "b": b, "curve": np.exp(a + b / 2), "count": np.round(9 + 3 * a * b)}
        frame = pd.DataFrame(numbers | {"kind": np.where(a > 0, "high", "low")})
    return frame.mask(random.random(frame.shape) < 0.15)


def of_imputer(imputer, kind):
    filled = pd.DataFrame(imputer.transform(table(kind)))
    return {str(name): filled[name].tolist() for name in filled}


def of_draws(imputer, kind):
    """From format 3 on. A later release may draw other numbers, but with the same spread."""
    holes = table(kind).select_dtypes("number")
    draws = [pd.DataFrame(each).iloc[:, : holes.shape[1]] for each in imputer.draw(table(kind), 20)]
    return {"spread": float(np.array(draws, float).std(axis=0)[holes.isna()].mean())}
