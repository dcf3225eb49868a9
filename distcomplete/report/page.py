"""The page: the verdict first. It has no script and loads nothing."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from distcomplete.core.locations import Location
from distcomplete.core.version import __version__
from distcomplete.report import lists, sections
from distcomplete.report.features import features
from distcomplete.report.sections import text
from distcomplete.store.outputs import atomic_file

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{verdict} · {title}</title>
<style>{style}</style>
</head>
<body>
<header class="{mood}"><h1>{verdict}</h1><p class="title">{title}</p>{reasons}</header>
{sections}
<footer>distcomplete {version}</footer>
</body>
</html>
"""
_OF_THE_FIT = (
    sections.data,
    lists.overview,
    lists.samples,
    lists.by_prediction,
    lists.latest,
    sections.convergence,
    features,
    sections.spectrum,
    sections.errors,
    sections.calibration,
)
_OF_LISTS = (
    sections.data,
    lists.overview,
    lists.samples,
    lists.latest,
    lists.quality,
    features,
    sections.convergence,
)


def write_report(
    path: Location,
    facts: dict[str, Any] | None,
    *,
    title: str,
    verdict: str,
    ok: bool,
    reasons: Sequence[str],
    runs: Sequence[dict[str, Any]],
) -> None:
    """`facts` is what `facts.gather` returns, or None for a run that has no model to show."""
    implicit = facts and facts["fit"].get("feedback") == "implicit"
    parts = (
        [section(facts) for section in (_OF_LISTS if implicit else _OF_THE_FIT)] if facts else []
    )
    parts = [lists.realised(runs), *parts, sections.trend(runs)]
    write_page(path, parts, title=title, verdict=verdict, ok=ok, reasons=reasons)


def write_page(
    path: Location,
    parts: Sequence[str],
    *,
    title: str,
    verdict: str,
    ok: bool,
    reasons: Sequence[str],
) -> None:
    """The parts are sections, in HTML."""
    page = _PAGE.format(
        title=text(title),
        verdict=text(verdict),
        mood="good" if ok else "bad",
        reasons="".join(f"<p>{text(reason)}</p>" for reason in reasons),
        sections="\n".join(parts),
        style=files(__package__).joinpath("style.css").read_text("utf-8"),
        version=__version__,
    )
    with atomic_file(path) as file:
        file.write(page.encode("utf-8", "replace"))
