"""The completed matrix, a tile at a time: as Zarr, or as a table with a line for each cell."""

from __future__ import annotations

import math
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from dask.utils import format_bytes

from distcomplete.blocked.entries import EntryList, EntryTile, entry_tiles
from distcomplete.blocked.observations import Observations
from distcomplete.blocked.paged import Paged
from distcomplete.core.errors import InputError, warn
from distcomplete.core.ids import UNKNOWN, to_arrow
from distcomplete.core.locations import Location, is_url, local_form, redact
from distcomplete.iteration.bar import stage
from distcomplete.ratings.export import dense_values
from distcomplete.ratings.intervals import check_intervals, intervals
from distcomplete.ratings.predictor import Predictor
from distcomplete.runtime.blas import single_threaded_blas
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.visibility import require_visible
from distcomplete.store import labelled
from distcomplete.store.folder import Folder
from distcomplete.store.labelled import DIMENSIONS, Variable
from distcomplete.store.outputs import open_writer, output_format
from distcomplete.training.tables import mapped

NAMES = "value", "lower", "upper"
TILE_CELLS, CHUNK_COLUMNS = 2**18, 2**11  # A chunk of Zarr is a tile, of 2 MB.
# The most that share a task, and so one reading of the entries to keep. Lines go to the driver.
ZARR_TILES, TABLE_TILES = 128, 8
ALL = range(sys.maxsize)  # indices, but for UNKNOWN
Tile = tuple[range, range]
Result = TypeVar("Result")


class Kept(NamedTuple):
    """Observed entries that stand in place of their predictions."""

    blocks: Sequence[tuple[EntryTile, Tile]]  # each with the part of the matrix that it falls in
    indices: tuple[Paged, ...]  # the model's, of their rows and their columns

    @classmethod
    def of(cls, model: Predictor, observations: Observations, engine: Engine) -> Kept:
        sides = zip((observations.rows, observations.columns), model.training.sides, strict=True)
        indices = tuple(mapped(own.paged_ids, known.vocabulary.indices) for own, known in sides)
        blocks = entry_tiles(observations)
        counts, extents = zip(
            *engine.collect(_extent, engine.spread(blocks), indices=indices), strict=True
        )
        if not sum(counts):
            raise InputError("keep: none of its entries has a row and a column that the model has")
        if outside := observations.entries - sum(counts):
            warn(f"keep: {outside:,} entries have an id that the model lacks, and are left out")
        return cls(list(zip(blocks, extents, strict=True)), indices)

    def among(self, tiles: Sequence[Tile]) -> list[EntryList]:
        """Those in the rows of these tiles."""
        band = range(tiles[0][0].start, tiles[-1][0].stop), ALL
        meeting = (block for block, own in self.blocks if any(_meet(own, t) for t in tiles))
        return [_within(_located(block, self.indices), band) for block in meeting]


class Completion(NamedTuple):
    model: Predictor
    level: float | None
    kept: Kept

    @property
    def names(self) -> Sequence[str]:
        return NAMES[: 1 if self.level is None else 3]

    def tiles(self, width: int) -> list[Tile]:
        """Row by row. Of a matrix that is wider, each is a part of one row or a few."""
        shape, width = self.model.training.shape, min(width, self.model.training.shape[1])
        sizes = zip(shape, (max(TILE_CELLS // width, 1), width), strict=True)
        rows, columns = ([range(n)[k : k + step] for k in range(0, n, step)] for n, step in sizes)
        return list(product(rows, columns))

    def cells(self, tiles: Sequence[Tile]) -> Iterator[tuple[Tile, list[np.ndarray]]]:
        """An array for each of the names."""
        model, kept = self.model, self.kept.among(tiles)
        for tile in tiles:
            sides = list(zip(model.sides, model.training.sides, tile, strict=True))
            left, right = (side.means.span(own.start, own.stop) for side, _, own in sides)
            cold = [ids.known.span(own.start, own.stop) == 0 for _, ids, own in sides]
            arrays = [dense_values(left, cold[0], right, cold[1], model.units._asdict())]
            if self.level is not None:
                rows, columns = (
                    np.where(c, UNKNOWN, own) for c, own in zip(cold, tile, strict=True)
                )
                pairs = rows.repeat(len(columns)), np.tile(columns, len(rows))
                arrays += [
                    each.reshape(len(rows), -1) for each in intervals(model, *pairs, self.level)
                ]
            for own, array in product((_within(each, tile) for each in kept), arrays):
                array[own.rows - tile[0].start, own.columns - tile[1].start] = own.values
            yield tile, arrays

    def lines(self, tiles: Sequence[Tile]) -> list[pa.Table]:
        tables, (rows, columns) = [], self.model.training.sides
        for (down, across), arrays in self.cells(tiles):
            ids = (
                rows.vocabulary.take(np.repeat(down, len(across))),
                columns.vocabulary.take(np.tile(across, len(down))),
            )
            numbers = (to_arrow(array.ravel()) for array in arrays)
            tables.append(pa.Table.from_arrays([*ids, *numbers], [*DIMENSIONS, *self.names]))
        return tables


def write_completed(
    model: Predictor,
    out: Location,
    level: float | None,
    keep: Observations | None,
    engine: Engine,
    progress: bool,
) -> int:
    """The number of cells."""
    if level is not None:
        check_intervals(model, level)
    kept = Kept([], ()) if keep is None else Kept.of(model, keep, engine)
    completion = Completion(model.for_tasks(level is not None), level, kept)
    cells, zarr = math.prod(model.training.shape), _is_zarr(out)
    size = cells * (8 * len(completion.names) if zarr else _line_bytes(completion, out))
    if progress:
        print(
            f"{cells:,} cells will take about {format_bytes(round(size))}",
            file=sys.stderr,
            flush=True,
        )
    _require_room(out, size)
    with single_threaded_blas(), stage("writing", cells, progress, "cells") as advance:
        (_write_zarr if zarr else _write_table)(completion, out, engine, advance)
    return cells


def _is_zarr(out: Location) -> bool:
    """Raises now if it is neither that nor a table, or may not be replaced."""
    if redact(out).rstrip("/").lower().endswith(".zarr"):
        labelled.check_group(out, NAMES)
        return True
    try:
        output_format(out)
    except InputError as error:
        raise InputError(f"{error}, or .zarr") from None
    return False


def _write_zarr(
    completion: Completion, out: Location, engine: Engine, advance: Callable[[int], None]
) -> None:
    training, tiles = completion.model.training, completion.tiles(CHUNK_COLUMNS)
    chunks = tuple(map(len, tiles[0]))
    matrices = [Variable(name, "float64", training.shape, chunks) for name in completion.names]
    ids = [side.vocabulary.paged_ids for side in training.sides]
    labels = [
        Variable(name, str(own.span(0, 1).type), (len(own),), (min(len(own), TILE_CELLS),))
        for name, own in zip(DIMENSIONS, ids, strict=True)
    ]
    attributes = {} if completion.level is None else {"level": completion.level}
    with labelled.labelled_group(out, [*labels, *matrices], attributes) as folder:
        if engine.client and not is_url(folder.location):
            require_visible(engine.client, [folder.location], "write where all workers can")
        for label, own in zip(labels, ids, strict=True):
            for start in range(0, len(own), TILE_CELLS):
                label.put(folder, [start], own.span(start, start + TILE_CELLS).to_numpy(False))
        shared = {"completion": completion, "matrices": matrices, "folder": folder}
        for cells in _in_waves(_put, tiles, ZARR_TILES, engine, **shared):
            advance(cells)


def _write_table(
    completion: Completion, out: Location, engine: Engine, advance: Callable[[int], None]
) -> None:
    tiles = completion.tiles(TILE_CELLS)
    with open_writer(out) as writer:
        for tables in _in_waves(_lines, tiles, TABLE_TILES, engine, completion=completion):
            for table in tables:
                writer.write(table)
                advance(len(table))


def _in_waves(
    function: Callable[..., Result], tiles: list[Tile], most: int, engine: Engine, **shared: object
) -> Iterator[Result]:
    """Of runs of tiles, in their order, with one run for each thread at a time."""
    threads = max(engine.threads(), 1)
    length = min(math.ceil(len(tiles) / threads), most)
    runs = [tiles[start : start + length] for start in range(0, len(tiles), length)]
    for start in range(0, len(runs), threads):
        yield from engine.collect(function, engine.spread(runs[start : start + threads]), **shared)


def _put(
    tiles: list[Tile], completion: Completion, matrices: list[Variable], folder: Folder
) -> int:
    for (rows, columns), arrays in completion.cells(tiles):
        for matrix, array in zip(matrices, arrays, strict=True):
            matrix.put(folder, (rows.start, columns.start), array)
    return sum(len(rows) * len(columns) for rows, columns in tiles)


def _lines(tiles: list[Tile], completion: Completion) -> list[pa.Table]:
    return completion.lines(tiles)


def _line_bytes(completion: Completion, out: Location) -> float:
    """As a sample from the middle of the matrix has them."""
    tiles = completion.tiles(TILE_CELLS)
    (table,) = completion._replace(kept=Kept([], ())).lines([tiles[len(tiles) // 2]])
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        with open_writer(sample := os.path.join(folder, f"a{output_format(out)}")) as writer:
            writer.write(table := table[: 2**14])
        return os.path.getsize(sample) / len(table)


def _require_room(out: Location, size: float) -> None:
    if not is_url(place := local_form(out)):
        nearest = next(each for each in Path(place).absolute().parents if each.exists())
        if size > (free := shutil.disk_usage(nearest).free):
            needed, there = format_bytes(round(size)), format_bytes(free)
            raise InputError(
                f"{redact(out)}: the matrix needs about {needed}, and the disk has {there} free; "
                "write it elsewhere, or `predict` the pairs that you need"
            )


def _located(block: EntryTile, indices: tuple[Paged, ...]) -> EntryList:
    rows, columns, values, _ = block.load()
    return EntryList(indices[0].take(rows), indices[1].take(columns), values, None)


def _within(entries: EntryList, tile: Tile) -> EntryList:
    (rows, columns, values, _), (down, across) = entries, tile
    own = (down.start <= rows) & (rows < down.stop)
    own &= (across.start <= columns) & (columns < across.stop)
    return EntryList(rows[own], columns[own], values[own], None)


def _extent(block: EntryTile, indices: tuple[Paged, ...]) -> tuple[int, Tile]:
    """The number of its entries that are in the matrix, and where they lie."""
    known = _within(_located(block, indices), (ALL, ALL))
    rows, columns = (range(own.min(), own.max() + 1) if len(own) else range(0) for own in known[:2])
    return len(known.values), (rows, columns)


def _meet(first: Tile, second: Tile) -> bool:
    return all(a.start < b.stop and b.start < a.stop for a, b in zip(first, second, strict=True))
