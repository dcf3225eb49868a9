import errno
import json
import os
import signal
import threading
import time
from contextlib import nullcontext
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest

import distcomplete as dc
from distcomplete.runtime import checkpoint, checkpointer
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.signals import Interrupted
from distcomplete.runtime.states import Pieces, put_together, state_type
from distcomplete.solvers.options import SOLVERS
from distcomplete.store.folder import Folder
from tests.helpers import low_rank, observe
from tests.runtime.cluster.helpers import (
    ENDLESS,
    assert_same,
    at,
    fit,
    in_blocks,
    ratings,
    saved_iterations,
)

pytestmark = pytest.mark.filterwarnings("error::distcomplete.DistcompleteWarning")


@state_type("sample")
class Sample(NamedTuple):
    first: object
    second: object = None


@pytest.fixture(scope="module")
def data():
    return in_blocks(ratings(), 2)


@pytest.fixture(scope="module")
def whole(data):
    return fit(data)


@pytest.fixture
def place(tmp_path):
    return tmp_path / "checkpoint"


def send(number):
    return lambda: signal.raise_signal(number)


def interrupt(data, place, iteration=4, number=signal.SIGINT, **options):
    with pytest.raises(Interrupted) as caught:
        fit(data, checkpoint=place, callbacks=[at(iteration, send(number))], **options)
    assert saved_iterations(place) == iteration
    return caught.value


def resume(data, place, **options):
    """The model, and the first iteration that was run."""
    records = []
    model = fit(data, checkpoint=place, callbacks=[records.append], **options)
    return model, records[0]["iteration"] if records else None


def test_a_state_keeps_its_types_and_layout(place):
    engine, table = Engine(), np.arange(12, dtype=np.float32).reshape(3, 4)
    plain = (
        None,
        True,
        2**70,
        "λ",
        float("inf"),
        0.1,
        np.float32(0.1),
        np.float64(2),
        np.True_,
        (),
        {"a": [1, {}]},
    )
    blocked = engine.spread([Sample(table.T, table[:, :0]), Sample(3)])
    archive = checkpoint.write(place, engine, Sample(plain, (blocked, blocked, table[:, 1:])), {})
    found, (first, second, cut) = checkpoint.read(archive, engine)
    assert [(type(item), item) for item in found] == [(type(item), item) for item in plain]
    assert first is second and np.array_equal(cut, table[:, 1:])
    (turned, empty), other = engine.collect(lambda value: value, first)
    assert np.array_equal(turned, table.T) and turned.flags.f_contiguous
    assert (empty.shape, empty.dtype, other) == ((3, 0), np.float32, Sample(3))


def test_a_state_holds_no_code():
    for value in (len, np.array([len]), NamedTuple("Unlisted", [])()):
        with pytest.raises(TypeError, match="cannot hold"):
            Pieces(Sample(value))
    with pytest.raises(KeyError):
        put_together({"type": "Popen", "fields": {}}, {})


@pytest.mark.parametrize("refine", [None, False])
def test_every_stage_of_the_default_solver_resumes(data, place, refine):
    expected = fit(data, refine=refine)
    stages = [record["stage"] for record in expected.history]
    changes = [k for k in range(1, len(stages)) if stages[k] != stages[k - 1]]
    assert changes
    for iteration in sorted({1, *changes, *(k + 1 for k in changes), len(stages)}):
        interrupt(data, place, iteration, refine=refine)
    model, first = resume(data, place, refine=refine)
    assert first is None
    assert_same(model, expected, 0)


@pytest.mark.parametrize("solver", SOLVERS[1:])
def test_every_other_solver_resumes(place, solver):
    data = in_blocks(observe(low_rank(60, 30, 2), 0.7), 2)
    options = {"solver": solver, "max_iter": 25}
    interrupt(data, place, 7, **options)
    model, first = resume(data, place, **options)
    assert first == 8
    assert_same(model, fit(data, **options), 0)


def test_resuming_says_so_and_keeps_the_history(data, whole, place, capsys):
    interrupt(data, place)
    model, first = resume(data, place, progress=True)
    assert first == 5 and f"resuming after iteration 4 from {place}" in capsys.readouterr().err
    assert [record["iteration"] for record in model.history] == [*range(1, len(whole.history) + 1)]
    seconds = [record["seconds"] for record in model.history]
    assert seconds == sorted(seconds)


def test_a_checkpoint_in_object_storage(data, whole, s3_path):
    interrupt(data, s3_path)
    model, first = resume(data, s3_path)
    assert first == 5
    assert_same(model, whole, 0)
    checkpoint.discard(s3_path)
    assert not saved_iterations(s3_path)


@pytest.mark.parametrize("other", ["data", "options", "warm start"])
def test_another_fit_is_never_resumed(data, whole, place, other):
    interrupt(data, place)
    source = in_blocks(ratings(seed=1), 2) if other == "data" else data
    options = {"options": {"seed": 1}, "warm start": {"warm_start": whole}}.get(other, {})
    with pytest.warns(dc.DistcompleteWarning, match=f"differs in {other}\\)"):
        model, first = resume(source, place, **options)
    assert first == 1
    assert_same(model, fit(source, **options), 0)


def test_warm_starts_are_told_apart(data, whole, place):
    interrupt(data, place, 2, warm_start=whole)
    assert resume(data, place, warm_start=whole)[1] == 3
    with pytest.warns(dc.DistcompleteWarning, match="differs in warm start"):
        assert resume(data, place, warm_start=fit(data, seed=1))[1] == 1


def test_a_run_that_met_a_limit_is_continued(data, whole, place):
    limited = fit(data, checkpoint=place, checkpoint_every=0, max_iter=2)
    checkpoint.discard(place, limited.stop_reason)
    for expected in (3, 4):  # each run has max_seconds to itself
        assert resume(data, place, max_seconds=1e-9)[1] == expected
    with pytest.warns(dc.DistcompleteWarning, match="beyond max_iter"):
        assert len(fit(data, checkpoint=place, max_iter=1).history) == 1
    model, first = resume(data, place)
    assert first == 5
    assert_same(model, whole, 0)
    assert place.exists()
    checkpoint.discard(place, model.stop_reason)
    assert not place.exists()


@pytest.mark.parametrize("file", ["zarr.json", "*/driver/*/c*", "*/blocked-0-00001/*/c*"])
def test_a_damaged_checkpoint_is_reported_and_replaced(data, whole, place, file):
    interrupt(data, place)
    damaged = next(place.glob(file))
    damaged.write_bytes(damaged.read_bytes()[:-3])
    with pytest.warns(dc.DistcompleteWarning, match="damaged.*starts afresh"):
        interrupt(data, place, 2)
    assert_same(fit(data, checkpoint=place), whole, 0)


def test_a_newer_format_is_refused_and_left_alone(data, place):
    with mock.patch.object(checkpoint, "VERSION", checkpoint.VERSION + 1):
        fit(data, checkpoint=place, checkpoint_every=0, max_iter=1)
    before = json.loads((place / "zarr.json").read_text())
    with pytest.raises(dc.StoreError, match="newer"):
        fit(data, checkpoint=place, checkpoint_every=0)
    checkpoint.discard(place)
    assert json.loads((place / "zarr.json").read_text()) == before


@pytest.mark.parametrize("trouble", ["unrelated folder", "below a file", "full disk"])
def test_a_place_that_cannot_be_written_warns_once(data, whole, tmp_path, trouble):
    (tmp_path / "notes.txt").write_text("mine")
    place = tmp_path / {"below a file": "notes.txt/c", "full disk": "c"}.get(trouble, "")
    full = mock.patch.object(Folder, "write", side_effect=OSError(errno.ENOSPC, "No space left"))
    with (
        full if trouble == "full disk" else nullcontext(),
        pytest.warns(dc.DistcompleteWarning, match="no checkpoint in") as caught,
    ):
        model = fit(data, checkpoint=place, checkpoint_every=0)
    checkpoint.discard(place)
    assert len(caught) == 1 and os.listdir(tmp_path) == ["notes.txt"]
    assert_same(model, whole, 0)


def test_a_short_run_pays_nothing(place):
    data = dc.read(ratings())
    fit(data, checkpoint=place, max_iter=5)
    assert not place.exists() and "digest" not in vars(data)


def test_checkpoints_take_a_tenth_of_the_time_at_most(data, place):
    clock, written = mock.Mock(now=0), []
    clock.monotonic = lambda: clock.now

    def write(location, engine, state, facts):
        clock.now += 5
        written.append(len(facts["history"]))

    def tick(record):
        clock.now += 1

    with (
        mock.patch.object(checkpointer, "time", clock),
        mock.patch.object(checkpoint, "write", write),
    ):
        fit(data, checkpoint=place, callbacks=[tick], max_iter=130, **ENDLESS)
    assert written == [30, 75, 120, 130]


@pytest.mark.parametrize(
    "options", [{"checkpoint_every": -1}, {"checkpoint": True}, {"client": "a"}]
)
def test_bad_arguments(data, options):
    with pytest.raises(dc.InputError, match=next(iter(options))):
        fit(data, **options)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_cleanly(data, place, number):
    before = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    stop = interrupt(data, place, 3, number)
    assert isinstance(stop, KeyboardInterrupt) and stop.signal == number
    assert str(stop).startswith(f"stopped by {number.name} after iteration 3; run it again")
    assert (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)) == before


def test_a_second_signal_stops_at_once(data, place):
    steps = [send(signal.SIGINT), lambda: time.sleep(0.1), send(signal.SIGINT)]
    with pytest.raises(Interrupted, match="at once"):
        fit(data, checkpoint=place, callbacks=[at(2, step) for step in steps])
    assert not place.exists()


def test_a_fit_runs_off_the_main_thread(data, place):
    options = {"checkpoint": place, "checkpoint_every": 0, "max_iter": 2}
    thread = threading.Thread(target=fit, args=[data], kwargs=options)
    thread.start()
    thread.join()
    assert saved_iterations(place) == 2
