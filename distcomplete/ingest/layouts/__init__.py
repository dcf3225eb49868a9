"""From named columns to entries: a file for each layout. Start at detect.py."""

from collections.abc import Mapping


def may_be_event_log(detected: Mapping[str, object]) -> bool:
    """An export of orders looks like a wide table with an id, some numbers and some text."""
    return detected.get("layout") == "wide" and bool(detected.get("ignored_columns"))
