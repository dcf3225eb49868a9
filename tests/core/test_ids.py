from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
import xxhash

from distcomplete.core.errors import InputError
from distcomplete.core.ids import as_ids, hash_ids, mix, to_arrow, to_numpy


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (np.int8([1, -2]), [1, -2]),
        (np.array([1, 2], ">i4"), [1, 2]),
        (np.uint64([2**63 + 1]), [2**63 + 1]),
        ([7.0], [7]),
        (pa.array([Decimal(-7)], pa.decimal128(38, 0)), [-7]),
        ([Decimal(2**63)], [2**63]),
        ([Decimal(10**20), Decimal(1)], [str(10**20), "1"]),
        ([7, "007"], ["7", "007"]),
        ([2**70], [str(2**70)]),
        (pa.array(["a", "a"]).dictionary_encode(), ["a", "a"]),
    ],
)
def test_ids_keep_their_value(given, expected):
    assert as_ids(given).to_pylist() == expected


@pytest.mark.parametrize("given", [[1, None], [1.5], [np.nan], [2.0**60], np.ones((2, 2))])
def test_what_is_no_id_is_refused(given):
    with pytest.raises(InputError, match="rows: "):
        as_ids(given, "rows")


def test_hashes_are_fixed_and_ignore_the_type():
    assert mix(np.uint64([0x9E3779B97F4A7C15]))[0] == 0xE220A8397B1DCDAF  # SplitMix64 from seed 0
    numbers = [0, -5, 7, 2**62]
    assert (hash_ids(as_ids(numbers)) == hash_ids(as_ids([str(n) for n in numbers]))).all()
    expected = mix(np.uint64([7, xxhash.xxh3_64_intdigest(b"007")]))
    assert (hash_ids(as_ids(["7", "007"])) == expected).all()


@pytest.mark.parametrize("dtype", ["bool", "uint8", "int32", "int64", "float32", "float64"])
def test_conversions_agree_with_arrow(dtype):
    values = (np.arange(40) % 3).astype(dtype)[::2]
    assert to_arrow(values).equals(pa.array(values))
    holed = pa.array(values, mask=np.arange(20) == 9)[3:]
    assert to_numpy(holed, 1).tolist() == [1 if v is None else v for v in holed.to_pylist()]
