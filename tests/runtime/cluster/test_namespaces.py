"""A driver, a scheduler and two workers, each with a network of its own, over TLS."""

import datetime
import json
import subprocess
import uuid

import pytest

import distcomplete as dc
from benchmarks.processes import wait_until
from tests.runtime.cluster.helpers import assert_same, fit


def ip(command):
    subprocess.run(["ip", *command.split()], check=True, capture_output=True)


@pytest.fixture
def machines():
    """Four namespaces, joined by a bridge in the first. The host's network is not touched."""
    names = [f"distcomplete-{uuid.uuid4().hex[:12]}" for _ in range(4)]
    hub, made = names[0], []
    try:
        try:
            for name in names:
                ip(f"netns add {name}")
                made.append(name)
            ip(f"-n {hub} link add eth0 type bridge")
            for k, name in enumerate(names):
                if name != hub:
                    ip(f"-n {hub} link add port{k} type veth peer name eth0 netns {name}")
                    ip(f"-n {hub} link set port{k} master eth0 up")
                ip(f"-n {name} address add 192.0.2.{k + 1}/24 dev eth0")
                ip(f"-n {name} link set eth0 up")
                ip(f"-n {name} link set lo up")
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"cannot make network namespaces: {getattr(error, 'stderr', error)}")
        yield [
            {"host": f"192.0.2.{k + 1}", "prefix": ["ip", "netns", "exec", name]}
            for k, name in enumerate(names)
        ]
    finally:
        for name in made:
            ip(f"netns delete {name}")


def tls_settings(path):
    """Dask's configuration for a new self-signed certificate that every role uses."""
    x509 = pytest.importorskip("cryptography.x509")
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string(f"CN={path.stem}"), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    path.write_bytes(
        builder.sign(key, hashes.SHA256()).public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    files = ["CA_FILE", "SCHEDULER__CERT", "WORKER__CERT", "CLIENT__CERT"]
    return {
        "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
        **{f"DASK_DISTRIBUTED__COMM__TLS__{file}": str(path) for file in files},
    }


def test_a_fit_across_namespaces_over_tls(machines, processes, store, tmp_path):
    processes.environment |= tls_settings(tmp_path / "cluster.pem")
    scheduler = processes.scheduler("--protocol", "tls", **machines[0])
    for machine in machines[1:3]:
        processes.worker("--protocol", "tls", **machine)
    wait_until(lambda: scheduler.output().count("Starting worker compute stream, tls://") == 2)
    address = json.loads(processes.scheduler_file.read_text())["address"]
    assert address.startswith("tls://192.0.2.1:")

    command = ["distcomplete", "fit", store, tmp_path / "model", "--cluster", address]
    inside = machines[3]["prefix"]
    driver = processes.start(*command, prefix=inside)
    misconfigured = processes.start(*command, prefix=inside, **tls_settings(tmp_path / "other.pem"))
    assert driver.wait(120) == 0, driver.output()
    assert_same(dc.load(tmp_path / "model"), fit(store))
    assert misconfigured.wait(60) == 1
    assert "cannot reach a Dask scheduler" in misconfigured.output()
    assert "certificate" in misconfigured.output()
