"""What a person needs to judge a model's lists, as JSON: from the lists of some watched rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from distcomplete.core.errors import InputError, unwarned
from distcomplete.core.ids import UNKNOWN, as_ids, hash_ids
from distcomplete.lists.descriptions import Descriptions
from distcomplete.model.model import Model, parts_of
from distcomplete.report.sections import Facts
from distcomplete.training.ids import KnownIds
from distcomplete.training.training_set import TrainingSet

WATCHED = 1000  # rows, which tell a share of all lists to within 3 points
SHOWN = 10  # of a sample's columns, and of the most listed
ACTIVITIES = 0.2, 0.6, 0.8, 0.9, 0.98  # the quantiles of the samples' numbers of entries


def sampled_lists(
    model: Model, titles: object = None, earlier: Facts | None = None, **options: Any
) -> Facts:
    """`titles` describes the columns, and `earlier` is what this gave for the version before."""
    training = parts_of(model).training
    ids = training.rows.vocabulary.take(_watched(training.rows))
    with unwarned():  # All is said where all lists are made.
        lines, named = model.recommend(ids, **options), _naming(titles, training.columns)
    lists: dict[int | str, list[int | str]] = {}
    for row, column in zip(lines["row"].tolist(), lines["column"].tolist(), strict=True):
        lists.setdefault(row, []).append(column)
    counts = Counter(column for own in lists.values() for column in own)
    most = [column for column, _ in counts.most_common(SHOWN)]
    entries = training.columns.counts_at(training.columns.locate(as_ids(most))).tolist()
    return {
        "by": parts_of(model).order(options.get("by")),
        "watched": [{"row": row, "columns": own} for row, own in lists.items()],
        "samples": _samples(training, lists, named),
        "distinct": len(counts),
        "most_listed": [
            {"name": name, "share": counts[column] / len(lists), "entries": own}
            for column, name, own in zip(most, named(most), entries, strict=True)
        ],
        "new": _share_new(lists, earlier["watched"] if earlier else []),
    }


def _watched(rows: KnownIds) -> np.ndarray:
    """Those with the least hashes, which are mostly the same from night to night."""
    ids, counts = rows.vocabulary.paged_ids, rows.vocabulary.paged_counts
    indices, hashes = np.empty(0, np.int64), np.empty(0, np.uint64)
    for start, page in zip(ids.bounds, (load() for load in ids.pages), strict=False):
        own = np.flatnonzero(counts.span(start, start + len(page)))
        indices, hashes = np.r_[indices, start + own], np.r_[hashes, hash_ids(page)[own]]
        least = np.argsort(hashes)[:WATCHED]
        indices, hashes = indices[least], hashes[least]
    return indices


def _naming(titles: object, columns: KnownIds) -> Callable[[list[Any]], list[str]]:
    """A title is the text that tells most ids apart. Where it tells few, the id is kept."""
    texts, lines, plain = pa.nulls(0, pa.string()), None, True
    with suppress(InputError):  # Features need not describe anything to a person.
        if titles is not None:
            table, lines = Descriptions.read(titles, "columns", columns.vocabulary)
            own = [each for each in table.columns if pa.types.is_string(each.type)]
            texts = max(own, key=lambda each: len(each.unique()), default=texts)
            plain = 2 * len(texts.unique()) <= len(texts)

    def name(column: object, index: int) -> str:
        line = UNKNOWN if lines is None or not len(texts) else lines[index]
        text = line != UNKNOWN and texts[line].as_py()
        return (f"{column} ({text})" if plain else text) if text else str(column)

    return lambda ids: list(map(name, ids, columns.vocabulary.indices(as_ids(ids))))


def _samples(
    training: TrainingSet, lists: dict[Any, list[Any]], named: Callable[[list[Any]], list[str]]
) -> list[Facts]:
    ids, samples = list(lists), []
    rows = training.rows.vocabulary.indices(as_ids(ids))
    counts = training.rows.counts_at(rows)
    places = np.unique((len(ids) * np.array(ACTIVITIES)).astype(int))
    for at in np.argsort(counts, kind="stable")[places] if ids else ():
        row, histories = rows[at : at + 1], training.histories
        had = histories.take(row).columns[::-1] if histories else training.seen.lines(row).indices
        latest = np.array(list(dict.fromkeys(had.tolist()))[:SHOWN], np.int64)
        samples.append(
            {
                "row": ids[at],
                "entries": int(counts[at]),
                "had": named(training.columns.vocabulary.take(latest).to_pylist()),
                "list": named(lists[ids[at]][:SHOWN]),
            }
        )
    return samples


def _share_new(lists: dict[Any, list[Any]], earlier: list[Facts]) -> float | None:
    """Of the lines of the rows that had a list then. 7 and "7" are one id."""
    before = {str(each["row"]): set(map(str, each["columns"])) for each in earlier}
    both = ((before[str(row)], own) for row, own in lists.items() if str(row) in before)
    new = [str(column) not in old for old, own in both for column in own]
    return sum(new) / len(new) if new else None
