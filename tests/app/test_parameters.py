"""A parameter file reaches the algorithms through the commands and the server."""

import json
from dataclasses import fields
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from realitysim_server.app.server import create_app
from realitysim_server.app.settings import Settings
from realitysim_server.app.tuning import Tuning, load_tuning
from realitysim_server.parameters import Parameters
from tests.walks import POSES


def values_of(group):
    for each in fields(group):
        value = getattr(group, each.name)
        yield from values_of(value) if isinstance(value, Parameters) else [each.metadata["info"]]


def test_the_printed_values_are_a_file_that_gives_the_defaults(cli):
    Path("all.yaml").write_text(text := cli("parameters").out, "utf-8")
    assert load_tuning(Path("all.yaml")) == Tuning()
    assert text.count(" Source:") == len(list(values_of(Tuning()))) > 200


def test_a_file_changes_only_what_it_names(cli, monkeypatch):
    Path("own.yaml").write_text("interpolation:\n  Weights: {max sources: 2}\n")
    before = cli("parameters").out.splitlines()
    monkeypatch.setenv("REALITYSIM_PARAMETERS", "own.yaml")
    after = cli("parameters").out.splitlines()
    changed = [new.split() for old, new in zip(before, after, strict=True) if old != new]
    assert [words[:2] for words in changed] == [["max_sources:", "2"]]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fast_rat: 0.4", "did you mean 'fast_rate'"),
        ("fast_rate: quick", "fast_rate is 'quick'"),
        ("fast_rate: -1", "fast_rate is -1, but must be between"),
        ("slow_rate: 0.9", "must not exceed fast_rate"),
    ],
)
def test_a_bad_value_is_named_with_its_line(cli, line, cause):
    Path("own.yaml").write_text(f"online:\n  resetting:\n    fit_ratio: 0.5\n    {line}\n")
    for command in ("parameters", "tag walk --out poses.csv", "serve"):
        message = cli(f"{command} --parameters own.yaml", status=2).err
        assert "own.yaml, line 4" in message and cause in message


@pytest.mark.slow
def test_the_tagger_uses_the_file(cli):
    Path("own.yaml").write_text("tagging: {tracking: {measurement: {min_line_points: 5000}}}")
    report = json.loads(cli("tag walk --out poses.csv --json --parameters own.yaml").out)
    assert (
        report["tracked"] == 0 < json.loads(cli("tag walk --out poses.csv --json").out)["tracked"]
    )


def test_the_server_uses_the_file(cli):
    cli("ingest walk --venue lab --poses walk.csv --data store")
    Path("own.yaml").write_text("interpolation: {weights: {candidates: 1, max_sources: 1}}")
    between = {name: getattr(POSES[10], name) for name in ("x", "y", "yaw")}

    def frames_used(file):
        with TestClient(create_app(Settings(data=Path("store"), parameters=file))) as client:
            reply = client.get("/v1/venues/lab/image", params=between)
        return reply.headers["x-realitysim-frames"].split(",")

    assert len(frames_used(Path("own.yaml"))) == 1 < len(frames_used(None))
