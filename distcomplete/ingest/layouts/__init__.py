"""From named columns to entries: a file for each layout. Start at detect.py."""

from collections.abc import Mapping
from typing import Any

_FEW_NUMBERS = 20  # columns


def may_be_event_log(detected: Mapping[str, Any]) -> bool:
    """An export of orders looks like a wide table with an id, some numbers and some text."""
    narrow = detected.get("layout") == "wide" and detected.get("value_columns", 0) <= _FEW_NUMBERS
    return narrow and bool(detected.get("ignored_columns"))
