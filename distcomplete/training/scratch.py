"""Where the long sides of a model wait, between a fit on a cluster and `Model.save`.

The workers write them beside the store, which they all see. So the model outlives the cluster,
and the driver never holds them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distcomplete.core.errors import StoreError
from distcomplete.core.forks import clean_up_after
from distcomplete.store import generations
from distcomplete.store.archive import Archive, ArchiveWriter
from distcomplete.store.folder import Folder, folder_at

KIND, VERSION = "model-pages", 2
SUFFIX = ".scratch-models"


class ScratchArchive(Archive):
    """Deleted once nothing in this process can read it any more."""

    def __init__(self, archive: Archive, lease: ScratchHold) -> None:
        vars(self).update(vars(archive))
        self._lease = lease

    def loader(
        self, name: str, only: Collection[str] | None = None
    ) -> Callable[[], dict[str, Any]]:
        return partial(self._lease.read, super().loader(name, only))


class ScratchHold:
    """Every reader holds it. The copies that go to workers delete nothing."""

    def read(self, loader: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        return loader()


@contextmanager
def writing_beside(store: str) -> Iterator[tuple[ArchiveWriter, ScratchHold]]:
    """A new archive, which lasts as long as the lease. Those of killed processes go first."""
    folder, name, lease = folder_at(store + SUFFIX), generations.new_name(KIND), ScratchHold()
    for orphan in filter(generations.writer_has_ended, folder.children()):
        _delete(folder, orphan)
    clean_up_after(lease, _delete, folder, name)
    with ArchiveWriter.begin((folder / name).location, KIND, VERSION) as writer:
        yield writer, lease


def _delete(folder: Folder, name: str) -> None:
    with suppress(OSError, StoreError):
        folder.delete(name)
        folder.delete_if_empty()
