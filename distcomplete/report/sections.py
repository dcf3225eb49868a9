"""The sections of the page, in their order. Whatever comes from the data is escaped."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from itertools import cycle
from typing import Any

from distcomplete.core.locations import redact
from distcomplete.report.charts import Series, bars, chart

Facts = dict[str, Any]
RUNS_LISTED = 14
_STAGE_STYLES = ("main", "second", "rival", "good", "bad")


def data(facts: Facts) -> str:
    summary = facts["data"]
    density = summary["entries"] / (summary["rows"] * summary["columns"])
    left_out = "{duplicates:,} duplicates, {skipped:,} bad lines, {missing:,} without a value"
    return section(
        "Data",
        definitions(
            ("Source", summary["source"]),
            *([("Dates", " to ".join(facts["period"]))] if facts.get("period") else []),
            ("Size", "{rows:,} rows × {columns:,} columns".format(**summary)),
            ("Entries", f"{summary['entries']:,} ({100 * density:.3g}% of the matrix)"),
            ("Values", "{minimum:g} to {maximum:g}, mean {mean:.4g}".format(**summary)),
            ("Left out", left_out.format(**summary)),
        ),
    )


def convergence(facts: Facts) -> str:
    fit, history = facts["fit"], facts["history"]
    ending = "converged" if fit["converged"] else f"stopped by {fit['stop_reason']}"
    run = (
        f"{fit['solver']}, {ending} after {fit['iterations']:,} iterations, {fit['seconds']:.1f} s"
    )
    rank = f"{fit['rank']}{', the cap' if fit.get('at_rank_cap') else ''}"
    if fit.get("feedback") == "implicit":  # Its stages have objectives that do not compare.
        run = run.replace(fit["solver"], "implicit feedback", 1)
        return section("The fit", definitions(("Solver", run), ("Rank", rank)))
    candidates = {
        "validation_rmse": "Validation RMSE",
        "residual": "Residual",
        "objective": "Objective",
    }
    key = next((key for key in candidates if any(key in record for record in history)), "objective")
    items = [("Solver", run), ("Rank", rank)]
    if fit.get("warm_started") and key == "validation_rmse":
        items.append(("Start", "warm, which flatters the first validation errors"))
    return section(
        "Convergence and rank",
        definitions(*items),
        chart(candidates[key], _by_stage(history, key), "iteration"),
        chart("Rank", _by_stage(history, "rank"), "iteration", from_zero=True),
    )


def spectrum(facts: Facts) -> str:
    points = list(enumerate(facts["singular_values"], 1))
    figure = chart("Of the low-rank part", [Series("", points)], "component")
    return section("Singular values", figure or "<p>The model has rank 0: biases alone.</p>")


def errors(facts: Facts) -> str:
    scores, baselines = facts.get("scores"), facts.get("baselines")
    if not scores or not baselines:
        return ""
    rivals = [
        ("this model", scores["rmse"], "main"),
        ("row and column biases alone", baselines["biases"], "rival"),
        ("the mean alone", baselines["mean"], "rival"),
    ]
    bands = scores["by_activity"]
    curves = [
        Series(name, [(place, band["rmse"]) for place, band in enumerate(found)], style)
        for name, found, style in (
            ("this model", bands, "main"),
            ("biases alone", baselines["biases_by_activity"], "rival"),
        )
    ]
    after = f", from after {scores['after']}" if "after" in scores else ""
    held = "{entries:,} entries that the fit never saw{0}; {cold:,} are cold".format(
        after, **scores
    )
    return section(
        "Error against baselines",
        definitions(("Scored on", held), ("MAE", "{mae:.4g} (NMAE {nmae:.4g})".format(**scores))),
        bars("RMSE", rivals),
        chart(
            "RMSE by row activity",
            curves,
            "training entries in the row",
            x_ticks=[*enumerate(map(_band, bands))],
        ),
    )


def calibration(facts: Facts) -> str:
    if not facts.get("scores"):
        return ""
    levels = facts["scores"]["by_level"]
    if not levels:
        return section("Interval calibration", "<p>This model has no intervals.</p>")
    curves = [
        Series("promised", [(100 * at["level"], 100 * at["level"]) for at in levels], "rival"),
        Series("held", [(100 * at["level"], 100 * at["coverage"]) for at in levels]),
    ]
    rows = [(f"{at['level']:.0%}", f"{at['coverage']:.1%}", f"{at['width']:.3g}") for at in levels]
    return section(
        "Interval calibration",
        chart("Held-out entries inside their interval, %", curves, "level, %"),
        table(("Level", "Held", "Mean width"), rows, "narrow"),
        _by_group(facts["scores"]),
    )


def _by_group(scores: Facts) -> str:
    """Intervals that are right on average may still be wrong for some. Older facts do not say."""
    groups = [
        (f"the tenth with the {end}est predictions", scores.get(f"coverage_{end}"))
        for end in ("low", "high")
    ]
    groups += [(f"rows with {_band(b)} entries", b.get("coverage")) for b in scores["by_activity"]]
    rows = [(name, f"{held:.1%}") for name, held in groups if held is not None]
    return table(("Of the entries of", "The 90% interval held"), rows) if rows else ""


def _band(band: Facts) -> str:
    return f"{band['least']}–{band['most']}" if band["most"] > 1 else str(band["most"])


def trend(runs: Sequence[Facts]) -> str:
    if not runs:
        return ""
    runs = sorted(runs, key=lambda run: run["time"])

    def points(key: str, status: str | None = None) -> list[tuple[float, float]]:
        chosen = [(k, run) for k, run in enumerate(runs) if status in (None, run["status"])]
        return [(k, run[key]) for k, run in chosen if run.get(key) is not None]

    ranking = any(run.get("ndcg") is not None for run in runs)
    score, rival = ("ndcg", "most popular") if ranking else ("rmse", "biases alone")
    if any(run.get("after") for run in runs):  # Figures of a random hold-out do not compare.
        rival, unjudged = "trending", {"ndcg": None, "baseline_ndcg": None}
        runs = [run if run.get("after") else run | unjudged for run in runs]
    curves = [
        Series(rival, points(f"baseline_{score}"), "rival"),
        Series("published", points(score, "published")),
        Series("rejected", points(score, "rejected"), "bad", joined=False),
    ]
    days = [(k, run["time"][5:10]) for k, run in enumerate(runs)]
    columns = {
        "version": "",
        "entries": ",",
        score: ".4g",
        f"baseline_{score}": ".4g",
        "seconds": ".1f",
    }
    rows = [
        (
            run["time"][:19].replace("T", " "),
            run["status"],
            *(
                "–" if run.get(key) is None else format(run[key], form)
                for key, form in columns.items()
            ),
        )
        for run in runs[::-1][:RUNS_LISTED]
    ]
    return section(
        "Trend over runs",
        chart(f"Held-out {score.upper()}", curves, "run", x_ticks=days),
        chart("Entries", [Series("", points("entries"))], "run", x_ticks=days, from_zero=True),
        table(
            ("Time", "Status", "Version", "Entries", score.upper(), rival.capitalize(), "Seconds"),
            rows,
        ),
    )


def text(value: Any) -> str:
    return escape(redact(str(value)))


def _by_stage(history: Sequence[Facts], key: str) -> list[Series]:
    stages: dict[str, list[tuple[float, float]]] = {}
    for record in history:
        if key in record:
            stages.setdefault(record["stage"], []).append((record["iteration"], record[key]))
    return [Series(*stage, style) for stage, style in zip(stages.items(), cycle(_STAGE_STYLES))]


def section(title: str, *parts: str) -> str:
    return f"<section><h2>{title}</h2>{''.join(parts)}</section>"


def definitions(*items: tuple[str, str]) -> str:
    return f"<dl>{''.join(f'<dt>{name}</dt><dd>{text(value)}</dd>' for name, value in items)}</dl>"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], style: str = "") -> str:
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(f'<td>{text(cell)}</td>' for cell in row)}</tr>" for row in rows)
    return f'<div class="table {style}"><table><tr>{head}</tr>{body}</table></div>'
