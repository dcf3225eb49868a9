"""Jobs from a query to a table, on SQLite and on a real PostgreSQL."""

import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.jobs.helpers import PARTS, causes, entries_of, shuffled, size, snapshot
from tests.services.daemons import free_ports, sql

CREATE = "create table ratings (person text, item bigint, rating double precision)"
QUERY = "select person as user_id, item as item_id, rating from ratings"
LISTS = 'select "row", "rank", "column", prediction from top order by 1, 2'


def insert(url, entries):
    rows = ", ".join(f"('u{row:.0f}', {column:.0f}, {value})" for row, column, value in entries)
    sql(url, f"insert into ratings values {rows}")


def shop(site, url):
    sql(url, CREATE)
    insert(url, np.concatenate(PARTS[:3]))
    site.set(
        input={"source": url, "query": QUERY},
        fit={"max_rank": 2},
        output={"log": "log.jsonl", "metrics": "run.prom"},
        recommend={"out": url, "table": "top", "top": 3},
    )


def test_three_nights_with_a_kill_during_the_write(site, postgres, postgres_server, launch):
    shop(site, postgres)
    site.publish()
    first = sql(postgres, LISTS)
    assert len(first) == 450
    sql(postgres, "update ratings set rating = rating where item < 9")  # The rows' order changes.
    assert site.run().status == "unchanged"

    insert(postgres, PARTS[3])
    seen = []
    with ThreadPoolExecutor() as pool:
        killed = pool.submit(launch, (site.file, "copying"))
        while not killed.done():
            seen.append(sql(postgres, LISTS) == first)
            time.sleep(0.2)
    assert killed.result() == [-signal.SIGKILL] and all(seen) and sql(postgres, LISTS) == first
    assert site.publish()["version"] == "000002"
    assert first != (second := sql(postgres, LISTS)) and len(second) == 450

    insert(postgres, PARTS[4])
    manifest = site.publish()
    assert manifest["recent_files"][-1]["entries"] == size(4)
    assert entries_of(site) == size(0, 1, 2, 3, 4)
    assert site.forget("u149").code == 0 and "u149" not in {row[0] for row in sql(postgres, LISTS)}
    assert site.rollback().code == 0
    assert sql(postgres, LISTS) == [row for row in second if row[0] != "u149"]
    written = snapshot(site.folder)
    del written[site.file]
    assert not any(postgres_server.PASSWORD.encode() in data for data in written.values())


def test_the_gate_judges_the_new_rows_alone(site):
    url = f"sqlite:///{site.folder}/shop.db"
    shop(site, url)
    sql(url, "create table stock as select distinct item, 'old' as title from ratings")
    beside = "sqlite:///shop.db"
    site.set(input={"source": beside}, recommend={"describe": f"{beside}#select * from stock"})
    site.publish()
    insert(url, shuffled(PARTS[3]))
    assert causes(site.run().result) == {"shop.db": "noise"}
    sql(url, "update stock set title = 'new'")
    assert site.run().result["wrote"] and sql(url, "select distinct title from top") == [("new",)]
    sql(url, "drop table top")
    assert site.run().result["wrote"] and entries_of(site) == size(0, 1, 2)
    site.set(recommend={"table": "stock"})
    outcome = site.run()
    assert outcome.code == 2 and "did not make it" in outcome.errors


def test_a_server_that_is_down_is_exit_1_and_its_password_is_not_told(site):
    pytest.importorskip("adbc_driver_postgresql")
    url = f"postgresql://team:se@cr et/word@127.0.0.1:{free_ports(1)[0]}/shop"
    site.set(input={"source": url, "query": QUERY}, recommend={"out": url, "table": "top"})
    outcome = site.run()
    (manifest,) = (json.loads(path.read_text()) for path in (site.output / "runs").iterdir())
    assert outcome.code == 1 and manifest["status"] == "failed"
    assert (
        "word@" not in (told := f"{manifest}{site.report}{outcome.errors}") and "cr et" not in told
    )
