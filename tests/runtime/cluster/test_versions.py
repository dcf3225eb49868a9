"""A cluster in this process, whose machines claim other versions or have other insides."""

import pytest
from distributed import Client, LocalCluster
from distributed.versions import get_versions

import distcomplete as dc
from distcomplete.runtime.engine import Engine
from distcomplete.runtime.monitor import monitor_of


@pytest.fixture
def own():
    places = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    places["worker_dashboard_address"] = "127.0.0.1:0"
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **places) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def claim(client, role, **packages):
    """Returns the list of the code that the machine is asked to run."""
    machine = client.cluster.scheduler if role == "scheduler" else client.cluster.workers[0]
    versions, sent = get_versions(["pyarrow", "scipy"])["packages"] | packages, []
    machine.handlers["versions"] = lambda packages=None: {"packages": versions}
    if "python" in packages:
        for name in ("run", "run_function"):
            machine.handlers[name] = lambda **message: sent.append(message)
    return sent


@pytest.mark.parametrize("role", ["scheduler", "worker"])
def test_no_code_is_sent_to_another_python(own, role):
    sent = claim(own, role, python="3.99.0.final.0")
    with pytest.raises(dc.ClusterError, match=f"the {role} .*runs Python 3.99, and the driver 3"):
        Engine(own).run(lambda: None, [()])
    assert not sent and not own.cluster.scheduler.task_prefixes


def test_other_packages_get_one_warning(own):
    claim(own, "scheduler", numpy="1.0"), claim(own, "worker", numpy="1.0")
    with pytest.warns(dc.DistcompleteWarning, match=r"has numpy 1.0 \(here 2") as caught:
        monitor_of(own).check()
    assert len(caught) == 1 and Engine(own).run(abs, [(-1,)]) == [1]


def test_tasks_are_not_placed_if_the_scheduler_could_strand_them(own, monkeypatch):
    scheduler, engine = own.cluster.scheduler, Engine(own)
    transitions = scheduler.transitions

    def changed(recommendations, stimulus_id):
        if stimulus_id == "distcomplete":
            raise TypeError
        return transitions(recommendations, stimulus_id)

    monkeypatch.setattr(scheduler, "transitions", changed)
    values = engine.spread([1, 2])
    assert engine.sum(abs, values) == 3
    assert {bool(task.worker_restrictions) for task in scheduler.tasks.values()} == {False}
