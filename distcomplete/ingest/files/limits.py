"""Limits on what a file may ask for, far above real data, so that a damaged one fails quickly."""

from distcomplete.core.errors import InputError

LINE_BYTES = 16 * 2**20
TABLE_COLUMNS = 200_000
FREE_DIMENSION = 10_000_000  # a longer side needs an entry for every ten rows or columns
SHEET_CELLS = 100_000_000
EXPANSION = 200  # times the packed size, for what unpacks to more than FREE_BYTES
FREE_BYTES = 256 * 2**20


def check_expansion(name: str, packed: int, unpacked: int) -> None:
    if unpacked > max(FREE_BYTES, EXPANSION * packed):
        raise InputError(
            f"{name}: it unpacks to more than {EXPANSION} times its size; "
            "if that is as it should be, unpack it first"
        )


def check_shape(name: str, shape: tuple[int, ...], entries: int) -> None:
    if len(shape) != 2:
        raise InputError(f"{name}: a matrix has two dimensions, and this has the shape {shape}")
    if max(shape) > max(FREE_DIMENSION, 10 * entries):
        raise InputError(
            f"{name}: it declares {shape[0]:,} × {shape[1]:,}, which is over the limit for so few "
            "entries; give them as a long table, where only the ids that occur take room"
        )
