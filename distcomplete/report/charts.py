"""Small SVG charts. Drawing them here keeps a plotting library out of every night's job."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

WIDTH, HEIGHT = 460, 250
LEFT, RIGHT, TOP, BOTTOM = 62, 440, 14, 206
Ticks = Sequence[tuple[float, str]]


class Series(NamedTuple):
    name: str
    points: Sequence[tuple[float, float]]
    style: str = "main"  # a class of the style sheet
    joined: bool = True
    area: bool = False  # the points are the outline of a band


class _Axis(NamedTuple):
    low: float
    high: float
    ticks: Ticks

    def place(self, value: float, start: float, stop: float) -> float:
        return round(start + (value - self.low) / (self.high - self.low) * (stop - start), 1)


def chart(
    title: str,
    series: Sequence[Series],
    x_label: str,
    *,
    x_ticks: Ticks | None = None,
    from_zero: bool = False,
) -> str:
    """Lines and points. Positive values that span three decades get a logarithmic axis."""
    series = [each for each in series if each.points]
    if not series:
        return ""
    values = [y for each in series for _, y in each.points]
    logarithmic = not from_zero and 0 < 1000 * min(values) < max(values)
    lift = math.log10 if logarithmic else float
    y_axis = _axis([*map(lift, values), *[0.0] * from_zero], whole=logarithmic)
    if logarithmic:
        y_axis = y_axis._replace(ticks=[(at, f"{10**at:g}") for at, _ in y_axis.ticks])
    places = [x for each in series for x, _ in each.points]
    x_axis = _axis(places, whole=False) if x_ticks is None else _labelled(places, x_ticks)
    marks = _frame(x_axis, y_axis, x_label)
    for each in series:
        points = [
            (x_axis.place(x, LEFT, RIGHT), y_axis.place(lift(y), BOTTOM, TOP))
            for x, y in each.points
        ]
        marks.append(_marks(each, points))
    keys = "".join(f'<span class="key {each.style}">{escape(each.name)}</span>' for each in series)
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{escape(title)}">'
        f"{''.join(marks)}</svg>{keys if len(series) > 1 else ''}</figure>"
    )


def bars(title: str, values: Sequence[tuple[str, float, str]]) -> str:
    """One bar for each (name, value, style)."""
    largest = max(value for _, value, _ in values) or 1.0
    rows = "".join(
        f'<div class="bar"><span>{escape(name)}: <b>{value:.4g}</b></span>'
        f'<i class="{style}" style="width:{100 * value / largest:.1f}%"></i></div>'
        for name, value, style in values
    )
    return f"<figure><figcaption>{escape(title)}</figcaption>{rows}</figure>"


def _axis(values: Sequence[float], whole: bool) -> _Axis:
    low, high = min(values), max(values)
    whole = whole or all(float(value).is_integer() for value in values)
    if high - low <= 1e-6 * abs(high):
        margin = 1.0 if whole else abs(high) / 20
        low, high = (low - margin if low else low), high + margin
    decade = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(decade * k for k in (1, 2, 5, 10) if (high - low) / (decade * k) <= 6)
    step = max(step, 1) if whole else step
    steps = range(math.floor(low / step), math.ceil(high / step) + 1)
    return _Axis(steps[0] * step, steps[-1] * step, [(k * step, _number(k * step)) for k in steps])


def _labelled(places: Sequence[float], ticks: Ticks) -> _Axis:
    margin = (max(places) - min(places)) / 20 or 1
    return _Axis(min(places) - margin, max(places) + margin, ticks[:: -(-len(ticks) // 6)])


def _number(value: float) -> str:
    for size, suffix in ((1e12, None), (1e9, "G"), (1e6, "M"), (1e4, "k")):
        if abs(value) >= size:
            unit = 1e3 if suffix == "k" else size
            return f"{value / unit:.5g}{suffix}" if suffix else f"{value:.3g}"
    return f"{value:.5g}"


def _frame(x_axis: _Axis, y_axis: _Axis, x_label: str) -> list[str]:
    marks = [_text((LEFT + RIGHT) / 2, HEIGHT - 4, x_label, "middle")]
    for value, label in y_axis.ticks:
        y = y_axis.place(value, BOTTOM, TOP)
        marks.append(f'<path class="grid" d="M{LEFT} {y}H{RIGHT}"/>')
        marks.append(_text(LEFT - 6, y + 4, label, "end"))
    for value, label in x_axis.ticks:
        marks.append(_text(x_axis.place(value, LEFT, RIGHT), BOTTOM + 18, label, "middle"))
    return marks


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(text)}</text>'


def _marks(series: Series, points: Sequence[tuple[float, float]]) -> str:
    marks, path = [], " ".join(f"{x},{y}" for x, y in points)
    if series.area:
        marks.append(f'<polygon points="{path}" style="fill:var(--colour);opacity:.35"/>')
    elif series.joined:
        marks.append(f'<polyline points="{path}"/>')
    if not series.area and (len(points) <= 40 or not series.joined):
        radius = 3 if len(points) <= 40 else 1.8
        marks += [f'<circle cx="{x}" cy="{y}" r="{radius}"/>' for x, y in points]
    return f'<g class="{series.style}">{"".join(marks)}</g>'
