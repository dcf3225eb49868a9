import subprocess
import sys
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pytest

import distcomplete as dc
from benchmarks.processes import LOOPBACK, wait_until
from distcomplete.cli import main
from distcomplete.ingest.formats import queries
from distcomplete.store.outputs import open_writer
from distcomplete.store.sql import query
from distcomplete.store.sql.destination import destination
from tests.ingest.helpers import entries_of
from tests.services.daemons import PostgreSQL, free_ports, sql

RATINGS = {(u, f"i{i}"): 1 + (u * i) % 5 for u in range(20) for i in range(12) if (u + i) % 3}
ALL = "select * from ratings"


@pytest.fixture
def shop(database):
    lines = ", ".join(f"({u}, '{i}', {value})" for (u, i), value in RATINGS.items())
    create = "create table ratings (user_id integer, item text, rating numeric)"
    sql(database, create, f"insert into ratings values {lines}")
    return database


def write(url, name, **columns):
    with open_writer(destination(url, name)) as writer:
        writer.write(pa.table(columns))


def test_from_a_query_to_tables_and_no_password_anywhere(shop, tmp_path, capsys):
    model, report, file = (str(tmp_path / name) for name in ("model", "fit.html", "top.csv"))
    features = f"{shop}#select distinct item, length(item) as size from ratings"
    fit = ["fit", shop, model, "--query", f"{ALL}; -- all", "--column-features", features]
    assert main([*fit, "--report", report, "--json"]) == 0
    assert main(["ingest", shop, str(tmp_path / "store"), "--query", ALL]) == 0
    assert entries_of(dc.read(tmp_path / "store")) == RATINGS
    for name, *more in (["recommend"], ["similar"], ["predict", shop, "--query", ALL]):
        assert main([name, model, *more, "--out", shop, "--table", name]) == 0
        assert main([name, model, *more, "--out", file]) == 0
        lines = [line.split(",")[:2] for line in Path(file).read_text().splitlines()[1:]]
        assert [list(map(str, row[:2])) for row in sql(shop, f'select * from "{name}"')] == lines
    kept = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert PostgreSQL.PASSWORD not in "".join(capsys.readouterr()) + kept.decode("latin1")


def test_a_long_result_waits_on_disk_for_the_workers(shop, client, tmp_path, monkeypatch):
    monkeypatch.setattr(queries, "BATCH_ENTRIES", 0)
    monkeypatch.setattr(query, "_SQLITE_ROWS", 50)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert entries_of(dc.read(shop, query=ALL, store=tmp_path / "s", client=client)) == RATINGS
    wait_until(lambda: not list(tmp_path.glob("distcomplete-*")), 10)


def test_sqlite_columns_may_change_their_type_late(tmp_path, monkeypatch):
    pytest.importorskip("adbc_driver_sqlite")
    monkeypatch.setattr(query, "_SQLITE_ROWS", 2)
    rows = [(1, 1, 5), (1, 2, 4), (2, 1, 3), (2, 2, 3.5), (3, 1, 2), ("x", 2, 1)]
    lines = ", ".join(map(repr, rows))
    sql(f"sqlite:///{tmp_path}/a.db", "create table t (a, b, c)", f"insert into t values {lines}")
    found = entries_of(dc.read(tmp_path / "a.db", query="select a user, b item, c rating from t"))
    assert found == {(str(u), i): value for u, i, value in rows}


def test_a_query_can_be_filled(database):
    lines = ", ".join(f"({k}.5, {'null' if k == 9 else 2 * k + 1})" for k in range(20))
    sql(database, "create table t (x real, y real)", f"insert into t values {lines}")
    assert dc.fill(database, query="select * from t")["y"][9] == pytest.approx(19, rel=0.05)


def test_the_types_of_postgresql(postgres):
    found = dc.read(
        postgres,
        query="""select md5(n::text)::uuid as user_id, n::numeric(5, 2) as item, n / 2.0 as rating,
            to_timestamp(1.6e9 + n) as time, '{}'::jsonb as more from generate_series(1, 2) n""",
    )
    users = [str(uuid.UUID(one)) for (one,) in sql(postgres, "values (md5('1')), (md5('2'))")]
    assert entries_of(found) == {(users[0], 1): 0.5, (users[1], 2): 1}
    assert found.summary["events"]["last"] == 1.6e9 + 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("select * from nowhere", "nowhere"),
        ("selec 1", "syntax"),
        ("delete from ratings returning *", "read-only|syntax"),
        (f"{ALL} where rating > 9", "it is empty"),
        (None, "--query"),
    ],
)
def test_a_bad_query_is_bad_input(shop, text, message):
    with pytest.raises(dc.InputError, match=message):
        dc.read(shop, query=text)
    assert len(sql(shop, ALL)) == len(RATINGS)


def test_a_query_that_fails_midway_is_bad_input(postgres):
    with pytest.raises(dc.InputError, match="division by zero"):
        dc.read(postgres, query="select n, n, 1 / (n - 900000) from generate_series(1, 999999) n")


@pytest.mark.parametrize(
    "form", ["me:{}@{}/db", "me:a@{}/%z#@{}/db", "me:1/{}@{}/db", "{1}/db?password={0}"]
)
def test_a_server_that_is_down_is_a_failure(form, tmp_path, capsys):
    pytest.importorskip("adbc_driver_postgresql")
    url = "postgresql://" + form.format("hunter2", f"{LOOPBACK}:{free_ports(1)[0]}")
    assert main(["ingest", url, str(tmp_path / "s"), "--query", ALL]) == 1
    error = capsys.readouterr().err
    assert "refused" in error and "hunter2" not in error and error.count("\n") == 1


def test_a_wrong_password_is_bad_input(postgres):
    with pytest.raises(dc.InputError, match="authentication failed"):
        dc.read(postgres.replace(PostgreSQL.PASSWORD, "wrong"), query=ALL)


def test_only_our_own_table_is_replaced_and_none_that_is_read(shop, tmp_path, capsys):
    dc.fit(shop, query=ALL).save(model := str(tmp_path / "model"))
    assert main(["recommend", model, "--out", shop, "--table", "top"]) == 0
    before = sql(shop, "create view best as select * from top", "select * from best")
    for arguments, message in [
        (["recommend", model, "--table", "ratings"], "did not make it"),
        (["recommend", model, "--table", "best"], "did not make it"),
        (["recommend", model], "--table"),
        (["predict", model, shop, "--query", "select * from best", "--table", "top"], "reads it"),
        (["recommend", model, "--deny", f"{shop}#select * from top", "--table", "top"], "reads it"),
    ]:
        assert main([*arguments, "--out", shop]) == 2
        assert message in capsys.readouterr().err
    assert sql(shop, "select * from best") == before and len(sql(shop, ALL)) == len(RATINGS)


def test_odd_names_and_ids_that_turn_to_text(database):
    with open_writer(destination(database, """Top "1"; drop 'x""")) as writer:
        for ids in ([1], ["'); --"]):
            writer.write(pa.table({'a "b"': ids}))
    rows = sql(database, '''select "a ""b""" from "Top ""1""; drop 'x"''')
    assert rows == [("1",), ("'); --",)]


def test_views_and_grants_outlive_new_rows_and_columns(database):
    write(database, "top", a=[1], b=[0.5])
    sql(database, "create view best as select a from top")
    if server := database.startswith("postgres"):
        sql(database, "grant select on top to public")
    for columns in ({"a": [2], "b": [0.5]}, {"a": [3], "c": ["x"], "d": [True]}):
        write(database, "top", **columns)
        assert sql(database, "select * from best") == [tuple(columns["a"])]
        assert sql(database, "select * from top") == list(zip(*columns.values(), strict=True))
    if server:
        assert sql(database, "select has_table_privilege('public', 'top', 'select')") == [(True,)]
        with pytest.raises(dc.InputError, match="view best depends"):
            write(database, "top", a=["text"])
        assert sql(database, "select * from best") == [(3,)]


STALLING = """
import sys, pyarrow as pa
from distcomplete.store.sql.destination import destination
batch = pa.record_batch({"night": [2] * 100_000})
def batches():
    yield from [batch] * 3
    print(flush=True)
    sys.stdin.read()
destination(sys.argv[1], "top").replace(batch.schema, batches())
"""


def test_a_reader_sees_whole_tables_through_a_kill_and_rival_writers(database):
    def seen():
        return tuple(sql(database, "select min(night), max(night), count(*) from top")[0])

    write(database, "top", night=[1] * 1000)
    command, pipe = [sys.executable, "-c", STALLING, database], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe) as writer:
        assert writer.stdout.readline() and seen() == (1, 1, 1000)
        writer.kill()
    states = {seen()}
    assert states == {(1, 1, 1000)}
    with ThreadPoolExecutor() as pool:
        writes = [pool.submit(write, database, "top", night=[n] * n * 1000) for n in (30, 40, 50)]
        while not all(each.done() for each in writes):
            states.add(seen())
    assert [each.result() for each in writes] == [None] * 3 and seen()[0] > 1
    assert states | {seen()} <= {(n, n, n * 1000) for n in (1, 30, 40, 50)}
