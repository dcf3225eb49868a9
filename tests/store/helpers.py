import errno
import itertools

import numpy as np

from distcomplete.store.archive import ArchiveWriter, read_consistently


def write_number(location, number):
    """A small archive in which everything is this number."""
    with ArchiveWriter.begin(location, "model") as writer:
        receipts = [writer.put(name, {"x": np.full(100, float(number))}) for name in "ab"]
        writer.commit(receipts, {"number": number})


def read_number(location):
    """The number of such an archive, which must be whole."""

    def read(archive):
        number = archive.attributes["number"]
        assert all((archive.get(name)["x"] == number).all() for name in "ab")
        return number

    return read_consistently(location, "model", read)


def sabotage(patch, target, names, step, fault):
    """Call `fault` before the given step. Returns a list that is not empty once it has."""
    counter, struck = itertools.count(), []

    def wrap(function):
        def wrapper(*args, **kwargs):
            if next(counter) == step:
                struck.append(step)
                fault()
            return function(*args, **kwargs)

        return wrapper

    for name in names:
        patch(target, name, wrap(getattr(target, name)))
    return struck


def full_disk():
    raise OSError(errno.ENOSPC, "No space left on device")
