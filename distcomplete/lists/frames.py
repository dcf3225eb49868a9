"""Lines of lists, as a table or as a frame. pandas' usual ways take longer than a list does."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from distcomplete.core.ids import to_arrow, to_numpy

if TYPE_CHECKING:
    import pandas as pd

Fields = dict[str, np.ndarray | pa.Array]  # columns, by name
_PLAIN = {"row", "rank", "column", "prediction", "score", "id", "similar"}  # which have no holes
_PLACES = [np.array([place]) for place in range(len(_PLAIN))]


def as_table(fields: Fields) -> pa.Table:
    arrays = [to_arrow(each) if isinstance(each, np.ndarray) else each for each in fields.values()]
    return pa.Table.from_arrays(arrays, list(fields))


def as_frame(parts: list[Fields]) -> pd.DataFrame:
    if len(parts) > 1 or not parts[0].keys() <= _PLAIN or not _has_blocks():
        # Floats would round the ids beside a missing one.
        return pa.concat_tables(map(as_table, parts)).to_pandas(integer_object_nulls=True)
    import pandas as pd
    from pandas.api.internals import create_dataframe_from_blocks

    blocks = []
    for place, each in zip(_PLACES, parts[0].values(), strict=False):
        if isinstance(each, np.ndarray):
            blocks.append((each[None], place))
        elif pa.types.is_integer(each.type):
            blocks.append((to_numpy(each)[None].copy(), place))
        else:
            blocks.append((pd.arrays.ArrowStringArray(each, dtype=_text()), place))
    index = pd.RangeIndex.from_range(range(len(each)))
    return create_dataframe_from_blocks(blocks, index, _names(*parts[0]).view())


@cache
def _has_blocks() -> bool:
    import pandas as pd

    return int(pd.__version__.partition(".")[0]) >= 3


@cache
def _text() -> pd.StringDtype:
    import pandas as pd

    return pd.StringDtype("pyarrow", np.nan)


@cache
def _names(*names: str) -> pd.Index:
    import pandas as pd

    return pd.Index(names)
