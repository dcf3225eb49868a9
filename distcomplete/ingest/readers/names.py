"""What people call their columns."""

from __future__ import annotations

import re

_ID = r"(id|idx|index|key|no|nr|number|code)"
_ROLES = {
    "row": rf"(row|user|customer|cust|reviewer|member|visitor|rater|client|account){_ID}?"
    r"|uid|username",
    "column": r"(col|column|item|movie|film|product|book|joke|song|track|artist|anime|game"
    rf"|business|article|recipe|video|beer){_ID}?|iid|isbn|asin|parentasin|sku",
    "value": r"(book|movie|user|star|item)?ratings?|values?|val|score|stars|overall",
    "time": r"(unix|review|rating|event|unixreview)?(time|timestamp|date|datetime)|ts|tstamp"
    r"|(created|updated|rated)(at|on)?",
}


def _squeezed(name: str) -> str:
    # RecBole's headers carry a type, as in "user_id:token".
    return re.sub(r"[\W_]+", "", re.sub(r":(token|float)$", "", name.lower()))


def role_of(name: str) -> str | None:
    """ "row", "column", "value" or "time", if the name says so."""
    squeezed = _squeezed(name)
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, squeezed)), None)


def names_ids(name: str) -> bool:
    """Whether the name is that of a column of ids or labels: `id`, `MouseID`, but not `acid`."""
    return bool(
        role_of(name) in ("row", "column")
        or _squeezed(name) in ("id", "index", "name", "label", "sample", "subject", "key")
        or re.search(r"[\W_](?i:id)$|[a-z](Id|ID)$", name)
    )


def is_index(name: str) -> bool:
    """Whether it is what pandas and R write above the index."""
    return name in ("", "Unnamed: 0")
