"""How the latest version's lists fared on what has arrived since. No other figure is as true."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

from distcomplete.api import load
from distcomplete.core.errors import InputError, unwarned
from distcomplete.core.ids import UNKNOWN
from distcomplete.ingest.batch import Batch, Part, Source
from distcomplete.ingest.pipeline import ingest
from distcomplete.jobs.arrivals import Arrivals, changed, where
from distcomplete.jobs.folder import Record
from distcomplete.jobs.parsing import PlanReader
from distcomplete.model.model import parts_of


def hindsight(version: str, arrivals: Arrivals, parser: PlanReader) -> Record:
    """The figures for the manifest; none if the job is not about lists, or no known row came."""
    job, location, client = parser.job, parser.folder.model(version), parser.client
    asked = job.exports.get("recommend", {})
    parts = [
        part._replace(batches=partial(_of_known_rows, location, part))
        for part in chain(*arrivals.values())
    ]
    # Whatever keeps the lists from being scored is no reason to publish no new ones.
    with suppress(InputError), unwarned():
        model = load(location)
        if not (parts and (asked or parts_of(model).scorer) and (whole := parser.reading().whole)):
            return {}
        source = Source("the arrivals", parts, whole.summary)
        store = parser.folder.work / "arrivals"
        new = ingest(source, store.location, duplicates=job.reading.duplicates, client=client)
        options = {key: asked[key] for key in ("top", "by", "repeats") if asked.get(key)}
        if published := (parser.folder.facts(version) or {}).get("lists"):
            options["by"] = published["by"]  # The job may ask for another order tonight.
        scores = model.evaluate(new, client=client, **options)
        if scores.get("ranked_rows"):
            rival = "trending" if "trending_ndcg" in scores else "popular"
            return {
                "realised_rows": scores["ranked_rows"],
                "realised_ndcg": scores["ndcg"],
                "realised_baseline_ndcg": scores[f"{rival}_ndcg"],
                "realised_baseline": rival,
                "realised_top": scores["top"],
            }
    return {}


def _of_known_rows(location: str, part: Part) -> Iterator[Batch]:
    """Only those had a list."""
    rows = parts_of(load(location)).training.rows
    return changed(part, lambda batch: where(batch, rows.locate(batch.rows) != UNKNOWN)).batches()
