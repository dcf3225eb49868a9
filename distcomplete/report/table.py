"""The report of one `fill`: where the holes were, and how good their fills are."""

from __future__ import annotations

from statistics import median
from typing import Any

import numpy as np

from distcomplete.core.locations import Location
from distcomplete.report.charts import Series, bars, chart
from distcomplete.report.page import write_page
from distcomplete.report.sections import section, table, text

BANDS, STRIPES, SHADES = 150, 200, 8  # the picture's resolution in rows, columns and darkness
LEFT, TOP, WIDTH, HEIGHT = 70, 96, 830, 300
LABELS = 50  # the most columns that are named above the picture
_ERRORS = {"the mean": "mean_error", "interpolation": "interpolation_error"}
_MEANINGS = {
    "the mean": "filling with the column's mean, or its commonest level",
    "interpolation": "a straight line between the neighbours in time",
}


def write_table_report(
    path: Location,
    name: str,
    summary: dict[str, Any],
    holes: np.ndarray,
    positions: np.ndarray,
    excerpt: tuple[str, list[str], np.ndarray] | None,
) -> None:
    """`holes` marks those of some rows, at these positions, in the summary's columns."""
    columns, (verdict, ok) = summary["by_column"], _verdict(summary)
    heading, *lines = column_lines(columns)
    meaning = (
        "<p>Known cells were hidden, in the pattern of the holes, and filled again. The error is "
        "the root mean square of the misses, in the column's units; for a category it is the share "
        f"of wrong fills. Beside it stands the error of {_MEANINGS[_rival(columns)]}.</p>"
    )
    shares = [(name, round(share, 2), "main") for name, share in summary["learners"].items()]
    parts = [section("Holes", _picture(holes, positions, [each["column"] for each in columns]))]
    if summary["by_gap"]:
        parts.append(
            section("Gaps", _by_gap(summary["by_gap"]), _plot(*excerpt) if excerpt else "")
        )
    parts.append(section("Columns", meaning, table(heading, lines)))
    if len(shares := [each for each in shares if each[1]]) > 1:
        parts.append(section("Learners", bars("Mean weight in the blend", shares)))
    write_page(
        path, parts, title=f"Fill of {name}", verdict=verdict, ok=ok, reasons=summary["notes"]
    )


def column_lines(columns: list[dict[str, Any]]) -> list[list[str]]:
    """A heading, and a line of text for each of a summary's columns."""
    rival = _rival(columns)
    lines = [["column", "filled", "error", f"error of {rival}", "gain"]]
    for each in columns:
        form = "{:.1%} wrong" if each["kind"] == "category" else "{:.4g}"
        count = f"{each['filled']:,}" + f" of {each['holes']:,}" * (each["filled"] < each["holes"])
        name = each["column"] if each["column"].isprintable() else repr(each["column"])
        lines.append([name, count, *_errors(each, rival, form)])
    return lines


def _rival(columns: list[dict[str, Any]]) -> str:
    return (
        "interpolation"
        if any(each.get(_ERRORS["interpolation"]) for each in columns)
        else "the mean"
    )


def _gain(line: dict[str, Any], rival: str) -> float | None:
    error, baseline = line["error"], line[_ERRORS[rival]]
    return 1 - error / baseline if error is not None and baseline else None


def _errors(line: dict[str, Any], rival: str, form: str) -> list[str]:
    errors = ["-" if line[k] is None else form.format(line[k]) for k in ("error", _ERRORS[rival])]
    return [*errors, "-" if (gain := _gain(line, rival)) is None else f"{round(100 * gain)}%"]


def _verdict(summary: dict[str, Any]) -> tuple[str, bool]:
    filled, rival = f"Filled {summary['filled']:,} cells", _rival(summary["by_column"])
    gains = [_gain(each, rival) for each in summary["by_column"] if each["filled"]]
    if not (known := [gain for gain in gains if gain is not None]):
        return filled, not summary["unfilled"]
    if (gain := median(known)) < 0.01:  # For a random walk, nothing beats interpolation.
        return f"{filled}, in most columns no better than with {rival}", rival != "the mean"
    return f"{filled}; in the median column the error is {gain:.0%} below that of {rival}", True


def _by_gap(gaps: list[dict[str, Any]]) -> str:
    lines = []
    for each in gaps:
        ends = dict.fromkeys([each["shortest"], each["longest"]])
        length = " to ".join(map(str, ends)) if each["longest"] else f"{each['shortest']} or more"
        counts = f"{each['holes']:,}", f"{each['hidden']:,}"
        lines.append([length, *counts, *_errors(each, "interpolation", "{:.2f}")])
    heading = [
        "steps in the gap",
        "holes",
        "hidden cells",
        "error",
        "error of interpolation",
        "gain",
    ]
    return "<p>These errors are in standard deviations of the columns.</p>" + table(heading, lines)


def _plot(name: str, labels: list[str], lines: np.ndarray) -> str:
    times, known, fills, lower, upper = lines
    whole, filled = np.where(np.isnan(known), fills, known), ~np.isnan(fills)
    lower, upper = (np.where(np.isnan(end), whole, end) for end in (lower, upper))

    def points(values: np.ndarray, which: np.ndarray) -> list[tuple[float, float]]:
        return list(zip(times[which].tolist(), values[which].tolist(), strict=True))

    every, ends = ~np.isnan(whole), np.linspace(0, len(times) - 1, 5).astype(int)[1::2]
    outline = points(upper, every) + points(lower, every)[::-1]
    series = [
        Series("90% interval", outline, "rival", area=True),
        Series("known", points(known, ~np.isnan(known)), "main", joined=False),
        Series("filled", points(fills, filled), "second", joined=False),
    ]
    return chart(
        f"A filled gap in {name}", series, "", x_ticks=[(times[k], labels[k][:16]) for k in ends]
    )


def _picture(holes: np.ndarray, positions: np.ndarray, names: list[str]) -> str:
    """The table from afar. A patch is the darker, the more of its cells are holes."""
    shares = holes.astype(np.float32)
    for axis, most in ((1, STRIPES), (0, BANDS)):
        size = shares.shape[axis]
        bands = np.unique(np.linspace(0, size, min(size, most), endpoint=False).astype(int))
        counts = np.expand_dims(np.diff(np.r_[bands, size]), 1 - axis)
        shares = np.add.reduceat(shares, bands, axis) / counts
    shades, marks = np.ceil(shares * SHADES), []
    for shade in range(1, SHADES + 1):
        patches = "".join(f"M{x} {y}h1v1h-1z" for y, x in np.argwhere(shades == shade))
        marks.append(f'<path d="{patches}" fill-opacity="{shade / SHADES}"/>')
    scale = f"scale({WIDTH / shares.shape[1]} {HEIGHT / len(shares)})"
    labels = []
    for column in range(0, len(names), -(-len(names) // LABELS)):
        x = LEFT + WIDTH * (column + 0.5) / len(names)
        name = names[column] if len(names[column]) <= 16 else names[column][:15] + "…"
        labels.append(
            f'<text transform="translate({x:.0f} {TOP - 5}) rotate(-55)">{text(name)}</text>'
        )
    for share in np.linspace(0, 1, 5):
        y, row = TOP + 9 + share * (HEIGHT - 9), positions[round(share * (len(positions) - 1))] + 1
        labels.append(f'<text x="{LEFT - 6}" y="{y:.0f}" text-anchor="end">{row:,}</text>')
    title = "The table's rows from top to bottom: the darker, the more holes"
    return (
        f'<figure class="table"><figcaption>{text(title)}</figcaption>'
        f'<svg viewBox="0 0 {LEFT + WIDTH + 60} {TOP + HEIGHT + 4}" role="img" aria-label="Holes">'
        f'<g class="main" style="fill:var(--colour)" shape-rendering="crispEdges" '
        f'transform="translate({LEFT} {TOP}) {scale}">{"".join(marks)}</g>'
        f'<path class="grid" fill="none" d="M{LEFT} {TOP}h{WIDTH}v{HEIGHT}h-{WIDTH}z"/>'
        f"{''.join(labels)}</svg></figure>"
    )
