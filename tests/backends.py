"""A real PostgreSQL and moto's S3 server on loopback, each started once by a process that asks.

`any_store` makes a fixture that runs its tests on several kinds of store. It also sets the
environment, so that commands, `Settings(data=store.directory)` and child processes follow.
"""

import atexit
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote

import httpx
import pytest

from realitysim_server.app.storage_settings import PREFIX, StorageSettings
from tests.conftest import missing

PASSWORD, SECRET_KEY, BUCKET = "s3cr@t/ pass%word", "the-secret-key", "lab-images"
_HANG_LIMIT = 120.0


_PORTS_GIVEN = set()


def free_port():
    """No port is given twice, since its first taker may not have bound it yet."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            if (port := probe.getsockname()[1]) not in _PORTS_GIVEN:
                _PORTS_GIVEN.add(port)
                return port


class Cluster:
    """Its user `lab` has a password, and no more rights than to own the database `lab`."""

    def __init__(self):
        debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        initdb = shutil.which(
            "initdb", path=os.pathsep.join(map(str, [*debian, *os.get_exec_path()]))
        )
        if not (initdb and find_spec("psycopg")):
            missing("needs PostgreSQL's initdb, and psycopg from the extra `postgres`")
        self.programs, self.port = Path(initdb).resolve().parent, free_port()
        # Not in pytest's folder, which no other user may enter.
        folder = tempfile.mkdtemp(prefix="realitysim-postgres-")
        atexit.register(shutil.rmtree, folder)
        user = {"user": "nobody", "extra_groups": []} if os.geteuid() == 0 else {}
        if user:
            shutil.chown(folder, "nobody")
        quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, **user}
        options = ["--no-sync", "--no-locale", "-E", "UTF8", "-U", "admin", "-A", "trust"]
        subprocess.run([initdb, *options, folder], check=True, **quiet)
        rules = "host all admin 127.0.0.1/32 trust\nhost all lab 127.0.0.1/32 scram-sha-256\n"
        Path(folder, "pg_hba.conf").write_text(rules)
        command = [self.programs / "postgres", "-D", folder, "-h", "127.0.0.1", "-k", "", "-F"]
        command += ["-p", str(self.port), "-c", "autovacuum=off"]
        process = subprocess.Popen(command, stderr=subprocess.DEVNULL, **quiet)
        atexit.register(_stop, process, signal.SIGQUIT)
        import psycopg

        admin = f"host=127.0.0.1 port={self.port} user=admin dbname=postgres gssencmode=disable"
        self.admin = _once_up(
            process, lambda: psycopg.connect(admin, autocommit=True), psycopg.Error
        )
        self.admin.execute(f"CREATE USER lab PASSWORD '{PASSWORD}'")
        self.admin.execute("CREATE DATABASE lab OWNER lab")
        self.owner = psycopg.connect(self.url("public"), autocommit=True)

    def url(self, schema):
        server = f"lab:{quote(PASSWORD, safe='')}@127.0.0.1:{self.port}"
        return f"postgresql://{server}/lab?options=-csearch_path%3D{schema}"

    def new_url(self):
        """A schema serves as a database of its own, and is much quicker to make."""
        schema = f"store_{uuid.uuid4().hex}"
        self.owner.execute(f"CREATE SCHEMA {schema}")
        return self.url(schema)

    def drop_connections(self):
        ours = "FROM pg_stat_activity WHERE application_name = 'realitysim'"
        while self.admin.execute(f"SELECT pg_terminate_backend(pid) {ours}").fetchall():
            time.sleep(0.01)


cluster = cache(Cluster)


@cache
def s3_endpoint():
    if not all(map(find_spec, ("moto", "flask", "obstore"))):
        missing("needs moto[s3], flask, flask-cors, and obstore from the extra `s3`")
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("AWS_")}
    environment |= {"AWS_EC2_METADATA_DISABLED": "true"}
    process = subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    atexit.register(_stop, process, signal.SIGKILL)
    endpoint = f"http://127.0.0.1:{port}"
    with httpx.Client(trust_env=False, timeout=_HANG_LIMIT) as client:
        reply = _once_up(process, lambda: client.put(f"{endpoint}/{BUCKET}"), httpx.ConnectError)
    reply.raise_for_status()
    return endpoint


def new_storage(kind):
    """The settings of an empty store: `sqlite`, `postgres`, `sqlite+s3` or `postgres+s3`."""
    settings = {}
    if "postgres" in kind:
        settings["database_url"] = cluster().new_url()
    if "s3" in kind:
        settings["s3_url"] = f"s3://{BUCKET}/{uuid.uuid4().hex}"
        settings["s3_endpoint"] = s3_endpoint()
        settings |= {"s3_access_key": "the-access-key", "s3_secret_key": SECRET_KEY}
    return settings


@contextmanager
def using(settings):
    """These storage settings in the environment, and no others."""
    with pytest.MonkeyPatch.context() as patch:
        for name in StorageSettings.model_fields:
            patch.setenv(f"{PREFIX}{name}".upper(), settings.get(name, ""))
        patch.setenv("NO_PROXY", "127.0.0.1")
        yield


def reopened(store, **options):
    """The store of an `any_store` fixture, as another process would open it."""
    return StorageSettings(data=store.directory).open_store(**options)


def any_store(*kinds, fill=lambda store: None):
    @pytest.fixture(params=kinds)
    def store(request, tmp_path):
        settings, data = new_storage(request.param), tmp_path / "data"
        with using(settings), StorageSettings(data=data).open_store() as store:
            fill(store)
            yield store

    return store


def only_on(*kinds):
    """Gives one test other kinds of store than its `store` fixture has."""
    return pytest.mark.parametrize("store", kinds, indirect=True)


def _once_up(process, connect, refusal):
    deadline = time.monotonic() + _HANG_LIMIT
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(refusal):
            return connect()
        time.sleep(0.05)
    pytest.fail(f"{process.args} did not start")


def _stop(process, how):
    process.send_signal(how)
    process.wait()
