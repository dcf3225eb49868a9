"""Does each field of a table of features still go with its ids?

A field that was sorted by itself keeps its values, but they have moved as if by chance. A sound
change brings new values, or moves few, or keeps their order. A version keeps its tables for this.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from distcomplete.core.ids import UNKNOWN, positions_in, to_arrow, to_numpy
from distcomplete.jobs.folder import JobFolder, Record
from distcomplete.store.folder import Folder
from distcomplete.store.outputs import open_writer

LEAST_MOVED = 30  # cells
AS_BY_CHANCE = 0.7  # of the cells that a shuffle would change
MOST_LOST = 0.2  # of the changed cells, whose old value is nowhere now
KEPT_ORDER = 0.9  # a rank correlation, as of ages a year later or of a chart's places


def keep(table: pa.Table, version: Folder, key: str) -> None:
    with open_writer(f"{version.location}/{key}.parquet") as writer:
        writer.write(table)


def kept(version: Folder, key: str) -> pa.Table | None:
    try:
        return pq.ParquetFile(pa.BufferReader(version.read(f"{key}.parquet"))).read()
    except (FileNotFoundError, pa.ArrowInvalid):
        return None


def mixed_up(table: pa.Table, folder: JobFolder, key: str) -> str | None:
    """A field that did not matter to the latest version may be drawn anew each night."""
    if not folder.latest or (earlier := kept(folder.version(folder.latest), key)) is None:
        return None
    found: Record = (folder.facts(folder.latest) or {"fit": {}})["fit"].get(key, {})
    mattered = {each["name"] for each in found.get("columns", ()) if each["share"] > 0}
    places = positions_in(table[0].combine_chunks(), earlier[0].combine_chunks())
    shared, names = places != UNKNOWN, []
    for name in (name for name in earlier.column_names[1:] if name in table.column_names):
        old, new = earlier[name].combine_chunks(), table[name].combine_chunks()
        telling = name in mattered or (_in_order(new) and not _in_order(old))
        if telling and _shuffled(old.filter(to_arrow(shared)), new, places[shared]):
            names.append(repr(name))
    if not names:
        return None
    return (
        f"the values of {', '.join(names)} are those of the last version, but beside other ids; "
        "one field may have been sorted by itself"
    )


def _in_order(cells: pa.Array) -> bool:
    """Nearly, since programs differ about case, accents and empty cells."""
    steps = np.diff(_ranks(cells.drop_null()))
    return bool(abs(np.sign(steps).sum()) > np.count_nonzero(steps) / 2)


def _ranks(cells: pa.Array) -> np.ndarray:
    return to_numpy(pc.rank(cells, tiebreaker="dense")).astype(np.int64)


def _shuffled(old: pa.Array, new: pa.Array, places: np.ndarray) -> bool:
    """`places` are those of the old cells' ids among the new cells."""
    if old.type != new.type or len(old) < LEAST_MOVED:
        return False
    ranks = _ranks(pa.concat_arrays([old, new]))
    before, now = np.split(ranks, [len(old)])
    had, has = (np.bincount(each, minlength=ranks.max() + 1) for each in (before, now))
    moved, by_chance = np.count_nonzero(before != now[places]), len(old) - had @ has / len(new)
    if moved < max(LEAST_MOVED, AS_BY_CHANCE * by_chance):
        return False
    if np.maximum(had - has, 0).sum() > MOST_LOST * moved or not np.ptp(before) * np.ptp(
        now[places]
    ):
        return False
    return bool(abs(np.corrcoef(before, now[places])[0, 1]) < KEPT_ORDER)
