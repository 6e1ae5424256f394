"""Schemathesis against a server of the tests' own."""

import os
import subprocess
import sys
from pathlib import Path

import httpx


def run_schemathesis(url, folder, examples, phases):
    """Most requests name the venue `lab`, its recording `walk` and a live localizer.

    Otherwise they would all end at 404.
    """
    localizer = httpx.post(f"{url}/v1/venues/lab/localizers", json={"team": "red"}, trust_env=False)
    known = {
        "venue": "lab",
        "recording": "walk",
        "team": "red",
        "localizer_id": localizer.json()["id"],
    }
    lines = [f'[dictionaries.{name}]\nvalues = ["{value}"]' for name, value in known.items()]
    lines.append("[parameters]")
    lines += [f'"path.{name}" = {{ dictionary = "{name}", probability = 0.85 }}' for name in known]
    (folder / "schemathesis.toml").write_text("\n".join(lines))
    command = [
        *(Path(sys.executable).with_name("schemathesis"), "run", f"{url}/openapi.json"),
        *("--checks", "not_a_server_error", "--phases", phases, "--seed", "0"),
        *("--max-examples", str(examples), "--request-timeout", "120", "--no-color"),
        *("--suppress-health-check", "all", "--generation-database", "none"),
    ]
    environment = os.environ | {"NO_PROXY": "127.0.0.1"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
