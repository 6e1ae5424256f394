"""docker-compose.yml and the Dockerfile, as far as they can be tried without a Docker engine."""

import csv
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import httpx
import pytest
import yaml

from realitysim_server.app.cli import run
from realitysim_server.app.serving import _GRACE
from realitysim_server.simulation.synthetic_recording import write_synthetic_recording
from tests import backends
from tests.conftest import missing
from tests.dask_processes import clean_environment, need_dask, started, wait_until
from tests.live_server import HANG_LIMIT
from tests.walks import LENS, POSES

ROOT = Path(__file__).parents[1]
TEXT = (ROOT / "docker-compose.yml").read_text()
SERVICES = yaml.safe_load(TEXT)["services"]
VARIABLE = re.compile(r"\$\{(\w+):([?-])([^}]*)\}")
SECRETS = {
    "REALITYSIM_TOKEN": 'a "token" with $igns\'',
    "POSTGRES_PASSWORD": "p@ss/w:o?r#d %41&=+ü",
    "S3_ACCESS_KEY": "the-access-key",
    "S3_SECRET_KEY": "se/cr+et=",
}
WITHOUT_PACKAGE = "import sys; sys.modules['realitysim_server'] = None"
FREEZE_AT_FIRST_FRAME = """
import os, signal
from realitysim_server.ingest.parallel.cluster_task import PROGRESS_TOPIC

def dask_setup(worker):
    def log_event(topic, message):
        if topic == PROGRESS_TOPIC:
            os.kill(os.getpid(), signal.SIGSTOP)

    worker.log_event = log_event
"""


def test_the_file_follows_the_compose_schema():
    if not find_spec("check_jsonschema"):
        missing("needs check-jsonschema, from the extra `all-tests`")
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*command, ROOT / "docker-compose.yml"], check=True)


def test_no_secret_has_a_default_and_the_example_lists_every_variable():
    variables = set(VARIABLE.findall(TEXT))
    assert TEXT.count("$") == len(VARIABLE.findall(TEXT))
    assert {name for name, kind, _ in variables if kind == "?"} == {*SECRETS, "RECORDINGS"}
    lines = {
        f"{name}=" if kind == "?" else f"#{name}={default}" for name, kind, default in variables
    }
    assert set(re.findall(r"^#?\w+=.*", (ROOT / ".env.example").read_text(), re.M)) == lines
    for service in SERVICES.values():
        for name, value in service.get("environment", {}).items():
            assert ":?" in value or not re.search("TOKEN|PASSWORD|KEY", name)


def test_only_the_api_is_published_and_dask_reaches_no_store():
    whole = yaml.safe_load(TEXT)
    assert [name for name, each in SERVICES.items() if "ports" in each] == ["api"]
    assert whole["networks"]["cluster"]["internal"]
    on_cluster = {name for name, each in SERVICES.items() if "cluster" in each["networks"]}
    assert on_cluster == {"scheduler", "worker", "cli"}
    assert SERVICES["scheduler"]["networks"] == SERVICES["worker"]["networks"] == ["cluster"]
    assert int(SERVICES["api"]["stop_grace_period"].removesuffix("s")) > _GRACE
    for name, service in SERVICES.items():
        assert name == "cli" or (service["healthcheck"]["test"] and service["restart"])
        assert "build" in service or re.fullmatch(r"(\w+/)?\w+:[\d.]+", service["image"])
        assert set(service.get("depends_on", ())) <= set(SERVICES)
        for volume in service.get("volumes", ()):
            is_named = isinstance(volume, str) and volume.split(":")[0] in whole["volumes"]
            assert is_named or volume["read_only"]


def test_the_image_copies_what_exists_installs_real_extras_and_is_not_root():
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    steps = [shlex.split(line) for line in text.splitlines() if line[:1].isupper()]
    copies = [step for step in steps if step[0] == "COPY" and not step[1].startswith("--from")]
    copied = {source for step in copies for source in step[1:-1]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert copied >= {"pyproject.toml", "constraints.txt", project["readme"], "src"}
    assert all((ROOT / source).exists() for source in copied)
    assert copied == set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M))
    extras = re.search(r"--constraint constraints.txt +'\.\[(.+)\]'", text)[1].split(",")
    assert set(extras) <= set(project["optional-dependencies"])
    last_stage = steps[max(n for n, step in enumerate(steps) if step[0] == "FROM") :]
    [user] = [step[1].split(":")[0] for step in last_stage if step[0] == "USER"]
    assert int(user) > 0
    assert f"useradd --uid {user} " in text


class Stack(ExitStack):
    """The services as plain processes, with their names and ports moved to loopback."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.variables = folder, SECRETS | {"RECORDINGS": str(folder / "recordings")}
        self.ports = {port: backends.free_port() for port in ("8000", "8786", "8787", "8790")}
        self.ports["5432"] = backends.cluster().port
        self.ports["8333"] = httpx.URL(backends.s3_endpoint()).port

    def filled(self, text):
        hosts = r"0\.0\.0\.0|\b(?:postgres|s3|scheduler)(?=:\d)"
        text = re.sub(
            r"\b\d{4}\b", lambda m: str(self.ports[m[0]]), re.sub(hosts, "127.0.0.1", text)
        )
        return VARIABLE.sub(lambda m: self.variables[m[1]] if m[2] == "?" else m[3], text)

    def settings(self, name):
        return {k: self.filled(v) for k, v in SERVICES[name].get("environment", {}).items()}

    def environment(self, name):
        # The image's own settings, but for the kernels, which the other tests have compiled.
        own = {"REALITYSIM_DATA": str(self.folder / name / "store"), "OPENBLAS_NUM_THREADS": "1"}
        own["DASK_TEMPORARY_DIRECTORY"] = str(self.folder / name)
        return clean_environment() | own | self.settings(name)

    def start(self, name, *more, command=None, **options):
        service = SERVICES[name]
        words = [*service.get("entrypoint", ()), *(command or service["command"]), *more]
        words = [
            "127.0.0.1" if before == "--host" else self.filled(word)
            for before, word in zip(["", *words], words, strict=False)
        ]
        mounts = {v["target"]: v["source"] for v in service.get("volumes", ()) if "target" in v}
        folder = Path(self.filled(mounts.get(service.get("working_dir"), "")) or self.folder / name)
        folder.mkdir(exist_ok=True)
        return self.enter_context(started(words, env=self.environment(name), cwd=folder, **options))

    def is_healthy(self, name):
        kind, *words = SERVICES[name]["healthcheck"]["test"]
        assert kind == "CMD"
        environment = self.environment(name)
        environment["PATH"] += f"{os.pathsep}{backends.cluster().programs}"
        command = [self.filled(word) for word in words]
        return subprocess.run(command, env=environment, capture_output=True).returncode == 0

    def wait_for(self, name, process):
        wait_until(lambda: process.poll() is not None or self.is_healthy(name), period=0.5)
        assert process.poll() is None

    def prepare_store(self):
        """What the images of PostgreSQL and SeaweedFS make of their settings."""
        admin, given = backends.cluster().admin, self.settings("postgres")
        user, database = given["POSTGRES_USER"], given["POSTGRES_DB"]
        admin.execute(f"CREATE USER {user} PASSWORD '{given['POSTGRES_PASSWORD']}'")
        admin.execute(f"CREATE DATABASE {database} OWNER {user}")
        with Path(admin.execute("SHOW hba_file").fetchone()[0]).open("a") as rules:
            rules.write(f"host {database} {user} 127.0.0.1/32 scram-sha-256\n")
        admin.execute("SELECT pg_reload_conf()")
        bucket = self.settings("s3")["S3_BUCKET"]
        httpx.put(f"{backends.s3_endpoint()}/{bucket}", trust_env=False).raise_for_status()


@pytest.mark.skipif(os.name != "posix", reason="stops a process with a signal")
def test_the_stack_loses_a_worker_and_serves_the_poses_of_a_local_run(tmp_path, monkeypatch):
    need_dask()
    from distributed import Client

    walks = {"walk": POSES[:24:3], "later": POSES[50:74:3]}
    for name, poses in walks.items():
        write_synthetic_recording(tmp_path / "recordings" / name, lens=LENS, poses=poses)
    ingest = ["ingest", *walks, "--venue", "lab"]
    export = ["export", "lab", "--format", "csv", "--out"]
    monkeypatch.chdir(tmp_path / "recordings")
    with backends.using({}):
        assert run([*ingest, "--workers", "1", "--data", "../local"]) == 0
        assert run([*export, "../local.csv", "--data", "../local"]) == 0

    with Stack(tmp_path) as stack:
        stack.prepare_store()
        assert stack.is_healthy("postgres")
        assert not any(map(stack.is_healthy, ("api", "scheduler", "worker")))
        api = stack.start("api")
        stack.wait_for("scheduler", stack.start("scheduler", "--preload", WITHOUT_PACKAGE))
        assert stack.filled(SERVICES["worker"]["deploy"]["replicas"]) == "2"
        stack.wait_for("worker", stack.start("worker", "--host", "127.0.0.1"))
        stack.ports["8790"] = backends.free_port()
        victim = stack.start("worker", "--host", "127.0.0.1", "--preload", FREEZE_AT_FIRST_FRAME)
        stack.wait_for("worker", victim)
        client = stack.enter_context(
            Client(stack.filled("tcp://scheduler:8786"), set_as_default=False)
        )
        client.wait_for_workers(2, HANG_LIMIT)
        [address] = [name for name, pid in client.run(os.getpid).items() if pid == victim.pid]

        command = [*ingest, "--scheduler", "scheduler:8786", "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        driver = stack.start("cli", command=command, **pipes)

        def is_frozen():
            assert driver.poll() is None, driver.communicate()
            return os.WIFSTOPPED(os.waitpid(victim.pid, os.WUNTRACED | os.WNOHANG)[1])

        wait_until(is_frozen)
        assert client.processing()[address]
        victim.kill()
        out, err = driver.communicate(timeout=HANG_LIMIT)
        assert driver.returncode == 0, err
        assert "Tagging: 16 of 16 frames" in err
        assert [each["tracked"] for each in json.loads(out)["recordings"]] == [8, 8]
        assert stack.start("cli", command=[*export, "../cluster.csv"]).wait(HANG_LIMIT) == 0
        table = (tmp_path / "cluster.csv").read_text()
        assert table == (tmp_path / "local.csv").read_text()

        stack.wait_for("api", api)
        row = next(csv.DictReader(table.splitlines()))
        url = stack.filled("http://127.0.0.1:8000/v1/venues/lab/image")
        get = partial(
            httpx.get, url, params={k: row[k] for k in ("x", "y", "yaw")}, trust_env=False
        )
        assert get().status_code == 401
        reply = get(headers={"authorization": f"Bearer {SECRETS['REALITYSIM_TOKEN']}"})
        assert reply.headers["x-realitysim-source"] == "stored"
        assert reply.content in {path.read_bytes() for path in Path().glob("*/images/*")}
        assert not (tmp_path / "api" / "store" / "images").exists()
        api.terminate()
        assert api.wait(HANG_LIMIT) in (0, -signal.SIGTERM)
