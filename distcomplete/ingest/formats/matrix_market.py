"""Matrix Market files. Their indices count from 1, and become positions from 0."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcomplete.core.errors import InputError
from distcomplete.core.ids import to_arrow
from distcomplete.ingest.batch import Batch, Part, Source
from distcomplete.ingest.files import limits
from distcomplete.ingest.formats.arrays import positions
from distcomplete.ingest.formats.cells import Notation, parse_numbers
from distcomplete.ingest.formats.delimited import Delimited, Dialect
from distcomplete.ingest.formats.lines import Lines
from distcomplete.ingest.formats.tabular import Checks
from distcomplete.ingest.options import ReadOptions

_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_BANNER = re.compile(
    r"%%matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|(?:unsigned-)?integer|pattern)"
    rf"\s+({'|'.join(_MIRRORS)})"
)


class _Fortran(Dialect):
    """Fortran writes 1.5e3 as 1.5D3."""

    def normalise(self, data: bytes) -> bytes:
        return super().normalise(data.replace(b"D", b"E").replace(b"d", b"e"))


class MatrixMarket(NamedTuple):
    text: Delimited
    shape: tuple[int, int]
    declared: int  # lines of data
    mirror: int  # the sign of an entry's image across the diagonal, or 0
    base: int  # the id of the first row and column
    notation: Notation

    def batches(self) -> Iterator[Batch]:
        fields, count = range(self.text.width), 0
        for chunk in self.text.chunks(fields, fields):
            checks = Checks(chunk, self.notation)
            pattern = self.text.width == 2
            values = np.ones(len(checks.bad)) if pattern else checks.numbers(fields[-1])
            if self.text.width == 1:
                rows, columns = self._dense_positions(np.arange(count, count + len(values)))
            else:
                rows, columns = self._indices(checks, 0), self._indices(checks, 1)
            skipped = checks.settle(self.text.skip_bad)
            count += len(values) + chunk.skipped
            if count > self.declared:
                break
            keep = ~checks.bad & ~np.isnan(values)
            batch = self._batch(rows[keep], columns[keep], values[keep])
            yield batch._replace(skipped=skipped, missing=int((~checks.bad & ~keep).sum()))
        if count != self.declared:
            found = "more" if count > self.declared else f"{count:,}"
            name = self.text.lines.file.name
            raise InputError(f"{name}: it declares {self.declared:,} entries and has {found}")

    def _indices(self, checks: Checks, axis: int) -> np.ndarray:
        indices, size = parse_numbers(checks.chunk.columns[axis], Notation())[0], self.shape[axis]
        valid = (indices >= 1) & (indices <= size) & (indices == np.trunc(indices))
        checks.add(
            ~valid, axis, lambda cell: f"the index {str(cell)[:60]} is not one of 1 to {size}"
        )
        return np.where(valid, indices, 1).astype(np.int64) - 1

    def _dense_positions(self, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values run down the columns; of a symmetric matrix, down its lower triangle."""
        height = max(self.shape[0], 1)
        if not self.mirror:
            return order % height, order // height
        below = int(self.mirror < 0)
        starts = np.append(0, np.arange(height - below, 0, -1).cumsum())
        columns = np.searchsorted(starts, order, "right") - 1
        return order - starts[columns] + columns + below, columns

    def _batch(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> Batch:
        if self.mirror:
            off = rows != columns
            rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
            values = np.append(values, self.mirror * values[off])
        return Batch(to_arrow(rows + self.base), to_arrow(columns + self.base), values)


def open_matrix_market(lines: Lines, options: ReadOptions) -> Source:
    name = lines.file.name
    head = lines.sample(10_000).decode().split("\n")
    banner = _BANNER.fullmatch(next(filter(None, map(str.strip, head))).lower())
    if not banner or banner.group(1, 2) == ("array", "pattern"):
        raise InputError(f"{name}, line 1: only real, integer and pattern matrices can be read")
    dense, mirror = banner[1] == "array", _MIRRORS[banner[3]]
    at = next((i for i, line in enumerate(head) if line.strip()[:1] not in ("", "%")), 0)
    if not re.fullmatch(rf"(\s+[0-9]{{1,18}}){{{2 if dense else 3}}}\s*", " " + head[at]):
        raise InputError(f"{name}, line {at + 1}: expected the size of the matrix")
    height, width, *declared = map(int, head[at].split())
    if mirror and height != width:
        raise InputError(f"{name}, line {at + 1}: a symmetric matrix must be square")
    count = declared[0] if declared else height * (width + mirror) // (2 if mirror else 1)
    possible = min(count, lines.file.size * (8 if lines.file.packing else 1))
    limits.check_shape(name, (height, width), possible)
    fields = 1 if dense else 2 if banner[2] == "pattern" else 3
    text = Delimited(lines, _Fortran(" "), fields, at + 1, ".", options.bad_lines == "skip")
    base = int(options.layout == "long")
    reader = MatrixMarket(
        text, (height, width), count, mirror, base, Notation(codes=options.missing)
    )
    summary = {"layout": "long", "format": "matrix market", "first_id": base}
    summary |= {"pairs": True} if fields == 2 else {}
    part = Part(reader.batches, possible * (1 + abs(mirror)), lines.file.path)
    return Source(name, [part], summary, positions(height, base), positions(width, base))
