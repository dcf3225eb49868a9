"""Runs jobs in forks of one process that has done the imports, and kills them where asked.

It reads a request from each line of its input, and answers with the exit codes of the forks.
"""

import json
import os
import signal
import sys
import time

import distcomplete as dc
from distcomplete.cli import main
from distcomplete.jobs import stages  # noqa: F401
from distcomplete.lists import recommend  # noqa: F401
from distcomplete.runtime import checkpointer
from tests.helpers import low_rank, observe


def die_at(ending, count, after):
    """At the count-th time that a file whose path has this in it is put in place."""
    replace, left = os.replace, [count]

    def replacing(source, target):
        left[0] -= ending in str(target)
        if left[0] or after:
            replace(source, target)
        if not left[0]:
            os.kill(os.getpid(), signal.SIGKILL)

    os.replace = replacing


def die_copying():
    """When a table has been emptied, and half of its new rows are in."""
    from adbc_driver_manager.dbapi import Cursor

    ingest = Cursor.adbc_ingest

    def ingesting(cursor, table, rows, *details, **named):
        ingest(cursor, table, (every := rows.read_all())[: len(every) // 2], *details, **named)
        time.sleep(0.3)  # for a reader to look
        os.kill(os.getpid(), signal.SIGKILL)

    Cursor.adbc_ingest = ingesting


def start(job, death, words=("run", "--quiet")):
    if child := os.fork():
        return child
    os.dup2(2, 1)
    checkpointer.EVERY_SECONDS = 0 if death and "checkpoint" in death[0] else 30
    if death == "copying":
        die_copying()
    elif death:
        die_at(*death)
    os._exit(main([*words, job]))


def load_kernels():
    table = observe(low_rank(60, 30, 2), 0.8, noise=0.3)
    dc.fit(table).evaluate(table, top=3)


if __name__ == "__main__":
    load_kernels()
    for line in sys.stdin:
        children = [start(*request) for request in json.loads(line)]
        print(
            [os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) for child in children], flush=True
        )
