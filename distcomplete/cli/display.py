"""Results in words."""

from __future__ import annotations

from typing import Any, NamedTuple

from distcomplete.core.locations import redact

_PAIRS = "implicit: pairs of ids without values, each read as 1"


class Result(NamedTuple):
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
    detected = [
        f"{name.replace('_', ' ')}: {_plain(value)}"
        for name, value in summary["detected"].items()
        if value not in (None, [], "") and name != "pairs"
    ]
    left_out = [
        f"{summary[name]:,} {meaning}"
        for name, meaning in (
            ("duplicates", f"duplicates (kept: {summary['duplicate_rule']})"),
            ("skipped", "bad lines"),
            ("missing", "lines without a value"),
        )
        if summary[name]
    ]
    return lines(
        ("source", summary["source"]),
        ("read as", "; ".join(detected)),
        ("data", size(summary)),
        ("feedback", _PAIRS if summary["detected"].get("pairs") else None),
        ("left out", ", ".join(left_out)),
    )


def model(summary: dict[str, Any]) -> str:
    traits = [f"rank {summary['rank']}" + (" (the cap)" if summary.get("at_rank_cap") else "")]
    if summary.get("penalty") is not None:
        traits.append(f"λ {summary['penalty']:.4g}")
    if summary.get("refined"):
        traits.append("refined")
    if summary.get("gap") is not None:
        traits.append(f"estimated duality gap {summary['gap']:.3g}")
    ending = "converged" if summary["converged"] else f"stopped by {summary['stop_reason']}"
    run = f"{ending} after {summary['iterations']:,} iterations in {summary['seconds']:.1f} s"
    return lines(("model", ", ".join(traits)), ("solver", f"{summary['solver']}, {run}"))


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
    ranking = ", ".join(
        f"{name} {found[name]:.4f}"
        for name in ("precision", "recall", "ndcg")
        if found.get(name) is not None
    )
    return lines(
        (label, f"{errors} on {found['entries']:,} entries{cold}"),
        ("intervals", coverage),
        ("ranking", ranking),
    )


def _plain(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_plain, value[:6])) + (", …" if len(value) > 6 else "")
    text = str(value)
    return text if text.isprintable() and any(map(str.isalnum, text)) else repr(text)
