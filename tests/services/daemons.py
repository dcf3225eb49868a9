"""Real servers, each with its configuration and state in a folder of the test's."""

import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from benchmarks.processes import LOOPBACK, kill, wait_until

ROOT = Path(__file__).parents[2]
BUCKET = "ratings"


def program(name):
    folders = ["/usr/sbin", ROOT / ".services/bin", *Path("/usr/lib/postgresql").glob("*/bin")]
    path = os.pathsep.join([os.environ["PATH"], *map(str, folders)])
    found = shutil.which(name, path=path)
    return found or pytest.skip(f"{name} is not installed: see tests/services/install")


def start(folder, name, *arguments, **environment):
    with open(folder / f"{name}.log", "a") as log:
        words = [program(name), *map(str, arguments)]
        return subprocess.Popen(
            words,
            cwd=folder,
            stdout=log,
            stderr=log,
            env=os.environ | environment,
            start_new_session=True,
        )


@contextmanager
def running(folder, name, *arguments):
    process = start(folder, name, *arguments)
    try:
        yield process
    finally:
        kill(process)


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


class SeaweedFS:
    """An S3 server on loopback. The key `team` may only touch ratings/team/."""

    def __init__(self, folder):
        self.folder, self.process = folder, None
        roles = ("master", "volume", "filer", "s3")
        names = [f"{role}.port{kind}" for role in roles for kind in ("", ".grpc")]
        self.ports = dict(zip(names, free_ports(len(names)), strict=True))
        self.endpoint = f"http://{LOOPBACK}:{self.ports['s3.port']}"
        rights = {
            "admin": ["Admin", "Read", "Write", "List"],
            "team": [f"{right}:{BUCKET}/team/*" for right in ("Read", "Write", "List")],
        }
        identities = [
            {"name": key, "credentials": [{"accessKey": key, "secretKey": "dummy"}], "actions": may}
            for key, may in rights.items()
        ]
        (folder / "s3.json").write_text(json.dumps({"identities": identities}))

    def client(self, key="admin"):
        import botocore.session
        from botocore.config import Config

        return botocore.session.get_session().create_client(
            "s3",
            endpoint_url=self.endpoint,
            aws_access_key_id=key,
            aws_secret_access_key="dummy",
            config=Config(retries={"total_max_attempts": 1}),
        )

    def start(self):
        settings = self.ports | {
            "dir": self.folder,
            "ip": LOOPBACK,
            "ip.bind": LOOPBACK,
            "master.peers": "none",
            "master.telemetry": "false",
            "master.volumeSizeLimitMB": 64,
            "volume.max": 20,
            "volume.minFreeSpace": 0,
            "filer.localSocket": "filer.socket",
            "s3": "true",
            "s3.config": "s3.json",
            "s3.localSocket": "s3.socket",
            "s3.port.iceberg": 0,
        }
        flags = [f"-{name}={value}" for name, value in settings.items()]
        one_volume = {"WEED_MASTER_VOLUME_GROWTH_COPY_1": "1"}  # Adding more would take seconds.
        self.process = start(self.folder, "weed", "server", *flags, **one_volume)
        client = self.client()
        wait_until(lambda: self._serves(client))

    def _serves(self, client):
        from botocore.exceptions import BotoCoreError, ClientError

        assert self.process.poll() is None, (self.folder / "weed.log").read_text()[-2000:]
        with suppress(BotoCoreError, ClientError):
            if not client.list_buckets()["Buckets"]:
                client.create_bucket(Bucket=BUCKET)
            return client.put_object(Bucket=BUCKET, Key="ready", Body=b"x" * 4096)
        return False

    def stop(self):
        if self.process:
            kill(self.process)
        for port in self.ports.values():
            for path in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                path.unlink()


class PostgreSQL:
    """A server on loopback, with no socket file. It will not run as root, so then it is nobody."""

    PASSWORD = "dummy-Pa55word"

    def __init__(self):
        initdb, self.process = program("initdb"), None
        self.folder, (self.port,) = Path(tempfile.mkdtemp(prefix="postgres-")), free_ports(1)
        self.user = {"user": "nobody"} if os.getuid() == 0 else {}
        (self.folder / "password").write_text(self.PASSWORD)
        if self.user:
            shutil.chown(self.folder, **self.user)
        flags = "-D data -U team -A scram-sha-256 --pwfile password -E UTF8 --no-locale --no-sync"
        subprocess.run(
            [initdb, *flags.split()], cwd=self.folder, check=True, capture_output=True, **self.user
        )

    def url(self, database="postgres"):
        return f"postgresql://team:{self.PASSWORD}@{LOOPBACK}:{self.port}/{database}"

    def start(self):
        flags = ["-D", "data", "-F", "-h", LOOPBACK, "-p", str(self.port), "-k", ""]
        with open(self.folder / "log", "a") as log:
            self.process = subprocess.Popen(
                [program("postgres"), *flags], cwd=self.folder, stderr=log, **self.user
            )
        wait_until(self._serves)

    def _serves(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()[-2000:]
        state = self.folder / "data/postmaster.pid"
        return state.exists() and "ready" in state.read_text()

    def stop(self):
        if self.process:
            self.process.send_signal(signal.SIGQUIT)  # at once, as in a crash
            self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()
        shutil.rmtree(self.folder)


def sql(url, *statements):
    """Runs them as another client would, each committed. The rows of the last."""
    kind = url.partition(":")[0]
    if kind == "sqlite":  # Not by sqlite3: two copies of SQLite in a process share no locks.
        statements = "pragma busy_timeout = 60000", *statements
    connect = pytest.importorskip(f"adbc_driver_{kind}.dbapi").connect
    with connect(url.removeprefix("sqlite:///"), autocommit=True) as link, link.cursor() as cursor:
        return [cursor.execute(statement).fetchall() for statement in statements][-1]


@contextmanager
def slurm(folder):
    """One node that claims 8 cores and 64 GB. SLURM_CONF must name slurm.conf in the folder."""
    (folder / "munge.key").write_bytes(os.urandom(64))
    (folder / "munge.key").chmod(0o600)
    settings = {
        "ClusterName": "test",
        "SlurmctldHost": "localhost",
        "SlurmUser": "root",
        "AuthInfo": "socket=/run/munge.socket",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool",
        "SlurmdParameters": "config_overrides",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
        "ReturnToService": 2,
        "MessageTimeout": 60,
        "NodeName": "localhost CPUs=8 RealMemory=64000",
        "PartitionName": "all Nodes=localhost Default=YES",
    }
    (folder / "slurm.conf").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
    files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    with running(folder, "munged", "--foreground", "--force", "--socket=/run/munge.socket", *files):
        wait_until(Path("/run/munge.socket").exists)
        with running(folder, "slurmctld", "-D"), running(folder, "slurmd", "-D"):
            state = [program("sinfo"), "--noheader", "--format=%t"]
            wait_until(lambda: subprocess.run(state, capture_output=True).stdout == b"idle\n", 60)
            yield
