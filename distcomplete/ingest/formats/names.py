"""What people call their columns."""

from __future__ import annotations

import re

_ID = r"(id|idx|index|key|no|nr|number|code)"
_WHO = r"(row|user|customer|cust|reviewer|member|visitor|rater|client|account)"
_WHAT = (
    r"(col|column|item|movie|film|product|book|joke|song|track|artist|anime|game|business|article"
    r"|recipe|video|beer)"
)
_ROLES = {
    "row": rf"(id)?{_WHO}{_ID}?|uid|username",
    "column": rf"(id)?{_WHAT}{_ID}?|iid|isbn|asin|parentasin|sku",
    "value": r"(book|movie|user|star|item)?ratings?|values?|val|score|stars|overall",
    "time": r"(unix|review|rating|event|unixreview)?(time|timestamp|date|datetime)|ts|tstamp"
    r"|(created|updated|rated)(at|on)?",
}


_ROLE = re.compile("|".join(f"(?P<{role}>{words})" for role, words in _ROLES.items()))
_STAND_IN = re.compile(
    rf"(?P<row>{_WHO}?e?mail(address)?|{_WHO}(name|login|handle))"
    rf"|(?P<column>{_WHAT}(sku|asin|isbn|ean|upc|name|title))"
)
_LINE_ID = re.compile(rf"(review|rating|event|order|purchase|transaction|record|line)?{_ID}")
_HINT = re.compile(
    rf"(?P<row>{_WHO}|buyer|shopper|person|household)|(?P<column>{_WHAT}|stock|sku|goods)"
)
_QUANTITY = re.compile(r".*(quantity|qty).*|units(sold)?|pieces|pcs")
_EVENT = re.compile(
    r"(event|action|behaviou?r|interaction)(type|name|kind)?"
    r"|(page)?view|pv|click|(addto)?cart|buy|purchase"
)
_IDS = re.compile(f"{_ROLES['row']}|{_ROLES['column']}|id|index|name|label|sample|subject|key")
_ID_AFFIX = re.compile(r"[\W_](?i:id)$|[a-z](Id|ID)$|^(?i:id)[\W_]+[^\W\d]")
_LABELS = re.compile(
    r"(country|region|state|city|area|geo|station|site|gene|species|series|category|variable"
    r"|indicator|year|month)(name|code)?"
)
_DELIVERIES = (
    r"^(dt|ds|part|split|fold|run|version)$|year|month|week|day|hour|date|time|batch|shard|bucket"
)
# RecBole's headers carry a type, as in "user_id:token".
_NOISE = re.compile(r":(token|float)$|[\W_]")


def _squeezed(name: str) -> str:
    return name.lower() if name.isalnum() else _NOISE.sub("", name.lower())


def role_of(name: str) -> str | None:
    """ "row", "column", "value" or "time", if the name says so."""
    match = _ROLE.fullmatch(_squeezed(name))
    return match.lastgroup if match else None


def stands_in_for(name: str) -> str | None:
    """ "row" or "column", for a name such as `customer_email`, which may only describe the id."""
    match = _STAND_IN.fullmatch(_squeezed(name))
    return match.lastgroup if match else None


def hints_at(name: str) -> str | None:
    """ "row" or "column", if the name only begins like one, as `StockCode` does."""
    match = _HINT.match(_squeezed(name))
    return role_of(name) or (match.lastgroup if match else None)


def names_quantity(name: str) -> bool:
    return bool(_QUANTITY.fullmatch(_squeezed(name)))


def names_event(name: str) -> bool:
    """Whether it is a kind of event, or the name of a column of them."""
    return bool(_EVENT.fullmatch(_squeezed(name)))


def says_no(word: str) -> bool:
    return word.lower() in ("no", "n", "false", "dislike", "down", "bad", "negative")


def names_lines(name: str) -> bool:
    """Whether the name is that of an export's own id for each line."""
    return bool(_LINE_ID.fullmatch(_squeezed(name)))


def names_rating(name: str) -> bool:
    """Unlike "score" or "value", this is seldom one measurement among many."""
    return role_of(name) == "value" and bool(re.search("rating|stars", _squeezed(name)))


def names_labels(name: str) -> bool:
    """Whether the name is one that stands above the row labels of published tables."""
    return bool(_LABELS.fullmatch(_squeezed(name)))


def names_delivery(name: str) -> bool:
    """Whether a partition of this name says when or how its files came, and not what they hold."""
    return bool(re.search(_DELIVERIES, _squeezed(name)))


def names_ids(name: str) -> bool:
    """Whether the name is that of a column of ids or labels: `id`, `MouseID`, but not `acid`."""
    return bool(_IDS.fullmatch(_squeezed(name)) or _ID_AFFIX.search(name))


def is_index(name: str) -> bool:
    """Whether it is what pandas and R write above the index."""
    return name in ("", "Unnamed: 0")
