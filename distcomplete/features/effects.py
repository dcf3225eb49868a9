"""Which features mattered, as JSON for a model's summary and its report."""

from __future__ import annotations

from typing import Any

import numpy as np

from distcomplete.features.encoding import FeatureEncoding
from distcomplete.features.regression import Regression

STRONGEST = 10


def effects(
    encoding: FeatureEncoding, found: Regression, metric: np.ndarray, average: np.ndarray | None
) -> dict[str, Any]:
    """A feature's share is of the variance that all give the predictions, each taken alone.

    A change d in an id's numbers moves its predictions by √(d · metric · d), and their mean by
    d · `average`.
    """
    coefficients = found.centred.coefficients[1:]  # The first is of being in the table.
    sizes = found.variances[1:, 0] * np.einsum("jk,jk->j", coefficients @ metric, coefficients)
    shares = sizes / (sizes.sum() or 1)
    labels = [label for part in encoding.parts for label in part.labels]
    columns: dict[str, dict[str, Any]] = {}
    edges = np.cumsum([len(part.labels) for part in encoding.parts])
    for part, own in zip(encoding.parts, np.split(shares, edges), strict=False):
        entry = columns.setdefault(part.column, {"name": part.column, "kind": part.kind})
        entry["share"] = entry.get("share", 0.0) + float(own.sum())
    strongest = [
        {
            "name": labels[j],
            "share": float(shares[j]),
            "effect": None if average is None else float(coefficients[j] @ average),
        }
        for j in np.argsort(-shares, kind="stable")[:STRONGEST]
        if shares[j] > 0
    ]
    ranked = sorted(columns.values(), key=lambda entry: -entry["share"])
    return {"encoded": len(labels), "columns": ranked, "strongest": strongest}
