"""Results in words."""

from __future__ import annotations

import math
import shlex
from typing import Any, NamedTuple

from distcomplete.core.locations import redact
from distcomplete.ingest.layouts import may_be_event_log
from distcomplete.model.splitting import moment

_USUAL = {"encoding": "utf-8", "decimal": ".", "title_rows": 0}  # not worth a mention
_SAID_APART = ("pairs", "by_position", "margins")
_PAIRS = "implicit: pairs of ids without values, each read as 1"
_EVENTS = (
    "read as a table with a line for each row. If each line is a rating or a purchase, add "
    "--row-column WHO --column-column WHAT --value-column VALUE (or none)"
)


class CommandResult(NamedTuple):
    facts: dict[str, Any]  # for --json
    text: str
    status: int = 0


def lines(*labelled: tuple[str, str | None]) -> str:
    """One line for each label that has a text, aligned."""
    return "\n".join(f"{label:<11} {redact(text)}" for label, text in labelled if text)


def size(facts: dict[str, Any]) -> str:
    return (
        f"{facts['rows']:,} rows × {facts['columns']:,} columns, {facts['entries']:,} entries "
        f"from {facts['minimum']:g} to {facts['maximum']:g}, mean {facts['mean']:.4g}"
    )


def observations(summary: dict[str, Any]) -> str:
    found, examples = summary["detected"], summary.get("examples") or {}
    detected = [
        f"{name.replace('_', ' ')}: {_plain(value)}"
        for name, value in found.items()
        if value not in (None, [], "") and name not in _SAID_APART and _USUAL.get(name) != value
    ]
    left_out = [
        f"{summary[name]:,} {meaning}"
        for name, meaning in (
            ("skipped", "bad lines"),
            ("missing", "lines without a value"),
            ("guests", "lines of guests"),
            ("returned", "lines of returns and returned goods"),
        )
        if summary.get(name)
    ]
    if found.get("margins"):
        left_out.append(f"the totals in {' and '.join(found['margins'])}")
    repeats = f"{summary['duplicates']:,} duplicates (kept: {summary['duplicate_rule']})"
    return lines(
        ("source", summary["source"]),
        ("read as", "; ".join(detected)),
        ("data", size(summary)),
        ("row ids", _examples(examples.get("rows"), summary["rows"])),
        ("column ids", _examples(examples.get("columns"), summary["columns"])),
        ("values", None if found.get("pairs") else _examples(examples.get("values"), math.inf)),
        ("feedback", _PAIRS if found.get("pairs") else None),
        ("order", _swap(found)),
        ("check", _EVENTS if may_be_event_log(found) else None),
        ("events", _events(summary.get("events"))),
        ("repeats", repeats if summary["duplicates"] else None),
        ("left out", ", ".join(left_out)),
    )


def _events(events: dict[str, Any] | None) -> str | None:
    if not events:
        return None
    text = f"{events['count']:,}" + " in order" * (events["ordered"] > events["timed"])
    if events["timed"]:
        text += " from {} to {}".format(
            *(moment(events[k], events["dated"]) for k in ("first", "last"))
        )
    notes = {"without_time": "without a sound time", "outside_window": "before the window"}
    return "; ".join([text, *(f"{events[k]:,} {note}" for k, note in notes.items() if events[k])])


def _examples(examples: list[Any] | None, count: float) -> str | None:
    """Text is quoted, so that 7, '007' and ' 7' look as different as they are."""
    if not examples:
        return None
    shown = [
        f"{each:.6g}" if isinstance(each, float) else _shortened(each) for each in examples[:5]
    ]
    return ", ".join(shown) + (", …" if count > len(shown) else "")


def _shortened(label: Any) -> str:
    return repr(f"{label[:23]}…" if isinstance(label, str) and len(label) > 24 else label)


def _swap(found: dict[str, Any]) -> str | None:
    """Where only their order says which ids are the rows, nothing else would show a mistake."""
    if not found.get("by_position"):
        return None
    row, column = (shlex.quote(found[key]) for key in ("column_column", "row_column"))
    return f"the first ids are the rows; --row-column {row} --column-column {column} swaps them"


def model(summary: dict[str, Any]) -> str:
    traits = [f"rank {summary['rank']}" + (" (the cap)" if summary.get("at_rank_cap") else "")]
    if summary.get("penalty"):
        traits.append(f"λ {summary['penalty']:.4g}")
    if summary.get("refined"):
        traits.append("refined")
    if summary.get("gap") is not None:
        traits.append(f"estimated duality gap {summary['gap']:.3g}")
    ending = "converged" if summary["converged"] else f"stopped by {summary['stop_reason']}"
    run = f"{ending} after {summary['iterations']:,} iterations in {summary['seconds']:.1f} s"
    if summary.get("feedback") == "implicit":
        traits.insert(0, "of implicit feedback, to rank columns by relevance")
        return lines(("model", ", ".join(traits)), ("solver", run))
    described = (("features", _features(summary, side)) for side in ("row", "column"))
    return lines(
        ("model", ", ".join(traits)), *described, ("solver", f"{summary['solver']}, {run}")
    )


def _features(summary: dict[str, Any], side: str) -> str | None:
    if not (found := summary.get(f"{side}_features")):
        return None
    shares = [
        f"{each['name']} {each['share']:.0%}" for each in found["columns"][:3] if each["share"]
    ]
    mattered = f"what mattered: {', '.join(shares)}" if shares else "none mattered"
    return f"of {found['ids']:,} {side}s, {found['without_entries']:,} without entries; {mattered}"


def scores(found: dict[str, Any], label: str = "error") -> str:
    errors = ", ".join(
        f"{name.upper()} {found[name]:.4g}"
        for name in ("rmse", "mae", "nmae")
        if found.get(name) is not None
    )
    cold = f" ({found['cold']:,} cold)" if found["cold"] else ""
    coverage = None
    if found.get("coverage") is not None:
        coverage = (
            f"{found['coverage']:.1%} of them lie in their {found['level'] * 100:g}% interval"
        )
    split = {"time": f"the events after {found.get('after')}", "last": "each row's last event"}
    scored = ("scored on", split.get(found.get("split", "")))
    if found.get("ranked_rows") and found["relevant"] is None:  # implicit feedback
        return lines(scored, *_list_scores(found))
    return lines(
        scored,
        (label, f"{errors} on {found['entries']:,} entries{cold}"),
        ("intervals", coverage),
        *(_list_scores(found) if found.get("ranked_rows") else ()),
    )


def _list_scores(found: dict[str, Any]) -> list[tuple[str, str]]:
    def figures(prefix: str) -> str:
        names = "precision", "recall", "ndcg"
        means = ", ".join(f"{name} {found[prefix + name]:.4f}" for name in names)
        return f"{means}; {found[prefix + 'catalogue_coverage']:.1%} of the columns are listed"

    return [
        ("lists", f"the top {found['top']} of {found['ranked_rows']:,} rows"),
        ("ranking", figures("")),
        *(
            (name, figures(f"{name}_"))
            for name in ("popular", "trending")
            if f"{name}_ndcg" in found
        ),
    ]


def _plain(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_plain, value[:6])) + (", …" if len(value) > 6 else "")
    text = {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)
    return text if text.isprintable() and any(map(str.isalnum, text)) else repr(text)
