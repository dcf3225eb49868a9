"""The commands `fetch`, `ingest` and `info`."""

from __future__ import annotations

from argparse import Namespace

from distcomplete.cli import display
from distcomplete.cli.display import CommandResult
from distcomplete.cli.flags import read_options
from distcomplete.core.locations import Location, redact


def fetch(arguments: Namespace) -> CommandResult:
    from distcomplete.datasets.catalogue import lookup
    from distcomplete.datasets.fetch import fetch

    dataset = lookup(arguments.name)
    path = str(fetch(arguments.name, arguments.to, mirror=arguments.mirror))
    text = display.lines(
        ("file", path),
        ("data", dataset.description),
        ("cite", dataset.citation),
        ("terms", dataset.terms),
    )
    return CommandResult({"path": path, "citation": dataset.citation, "terms": dataset.terms}, text)


def ingest(arguments: Namespace) -> CommandResult:
    from distcomplete.ingest.reading import read
    from distcomplete.runtime.cluster import connect

    options = read_options(arguments)
    with connect(arguments.workers, arguments.cluster, arguments.memory_limit) as client:
        store, progress = arguments.store, not arguments.quiet
        summary = read(
            arguments.source, store=store, client=client, progress=progress, **options
        ).summary
    text = f"{display.observations(summary)}\n{display.lines(('store', arguments.store))}"
    return CommandResult({**summary, "store": redact(arguments.store)}, text)


def info(arguments: Namespace) -> CommandResult:
    from distcomplete.store.published import read_latest

    return read_latest(arguments.store_or_model, lambda location: _info(location, arguments))


def _info(location: Location, arguments: Namespace) -> CommandResult:
    from distcomplete.blocked import observations
    from distcomplete.store.archive import Archive, kind_at

    kind = kind_at(location)
    if kind == "checkpoint":
        from distcomplete.runtime import checkpoint

        archive = Archive.open(location, checkpoint.KIND, checkpoint.VERSION)
        summary = {"iterations": len(archive.attributes["history"])}
        text = display.lines(("iterations", str(summary["iterations"])))
    elif kind == observations.KIND:
        stored = observations.Observations.open(location)
        archive = Archive.open(location, observations.KIND, observations.VERSION)
        summary, text = stored.summary, display.observations(stored.summary)
    else:
        from distcomplete.api import load
        from distcomplete.model import storage

        archive = Archive.open(location, storage.KIND, storage.VERSION)
        summary = load(location).summary
        text = f"{display.lines(('fitted on', display.size(summary)))}\n{display.model(summary)}"
    if arguments.verify:
        archive.verify()
    state = "; every chunk is sound" if arguments.verify else ""
    heading = display.lines(("kind", f"{archive.kind}, format {archive.version}{state}"))
    facts = {"kind": archive.kind, "format": archive.version, "verified": arguments.verify}
    return CommandResult({**summary, **facts}, f"{heading}\n{text}")
