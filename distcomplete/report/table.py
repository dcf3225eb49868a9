"""The report of one `fill`: where the holes were, and how good their fills are."""

from __future__ import annotations

from statistics import median
from typing import Any

import numpy as np

from distcomplete.core.locations import Location
from distcomplete.report.charts import bars
from distcomplete.report.page import write_page
from distcomplete.report.sections import section, table, text

BANDS, STRIPES, SHADES = 150, 200, 8  # the picture's resolution in rows, columns and darkness
LEFT, TOP, WIDTH, HEIGHT = 70, 96, 830, 300
LABELS = 50  # the most columns that are named above the picture


def write_table_report(
    path: Location, name: str, summary: dict[str, Any], holes: np.ndarray, positions: np.ndarray
) -> None:
    """`holes` marks those of some rows, at these positions, in the summary's columns."""
    columns, (verdict, ok) = summary["by_column"], _verdict(summary)
    heading, *lines = column_lines(columns)
    meaning = (
        "<p>Known cells were hidden and filled again. The error is the root mean square of the "
        "misses, in the column's units; for a category it is the share of wrong fills. Beside it "
        "stands the error of filling with the column's mean, or its commonest level.</p>"
    )
    shares = [(name, round(share, 2), "main") for name, share in summary["learners"].items()]
    parts = [
        section("Holes", _picture(holes, positions, [each["column"] for each in columns])),
        section("Columns", meaning, table(heading, lines)),
    ]
    if len(shares := [each for each in shares if each[1]]) > 1:
        parts.append(section("Learners", bars("Mean weight in the blend", shares)))
    write_page(
        path, parts, title=f"Fill of {name}", verdict=verdict, ok=ok, reasons=summary["notes"]
    )


def column_lines(columns: list[dict[str, Any]]) -> list[list[str]]:
    """A heading, and a line of text for each of a summary's columns."""
    lines = [["column", "filled", "error", "error of the mean", "gain"]]
    for each in columns:
        form = "{:.1%} wrong" if each["kind"] == "category" else "{:.4g}"
        errors = ["-" if each[k] is None else form.format(each[k]) for k in ("error", "mean_error")]
        gain = "-" if (found := _gain(each)) is None else f"{round(100 * found)}%"
        count = f"{each['filled']:,}" + f" of {each['holes']:,}" * (each["filled"] < each["holes"])
        name = each["column"] if each["column"].isprintable() else repr(each["column"])
        lines.append([name, count, *errors, gain])
    return lines


def _gain(column: dict[str, Any]) -> float | None:
    error, baseline = column["error"], column["mean_error"]
    return 1 - error / baseline if error is not None and baseline else None


def _verdict(summary: dict[str, Any]) -> tuple[str, bool]:
    filled = f"Filled {summary['filled']:,} cells"
    gains = [_gain(each) for each in summary["by_column"] if each["filled"]]
    if not (known := [gain for gain in gains if gain is not None]):
        return filled, not summary["unfilled"]
    if (gain := median(known)) < 0.01:
        return f"{filled}, in most columns no better than with the mean", False
    return f"{filled}; in the median column the error is {gain:.0%} below that of the mean", True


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
