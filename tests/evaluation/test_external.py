import json
import os
import shlex
import socket
import sys
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from realitysim_server.errors import InputError, ProgramFailure
from realitysim_server.evaluation.external.program import ExternalProgram

IMAGE = b"\xff\xd8\xff pixels"
# Runs each frame's "do", and then answers.
OBEDIENT = """
import json, os, subprocess, sys, time
for line in sys.stdin:
    frame = json.loads(line)
    reply = {**frame, "pid": os.getpid(), "size": os.path.getsize(frame["path"])}
    exec(frame.get("do", ""))
    print(json.dumps(reply), flush=True)
"""
HANG = "time.sleep(60)"


def python(code):
    return shlex.join([sys.executable, "-S", "-c", code])


def test_a_command_gets_the_image_and_the_details():
    name = "../é $(echo x)\n.jpg"
    with ExternalProgram(python(OBEDIENT), 20, 20) as program:
        first = program.ask(IMAGE, {"file": name, "t": 1.5})
        second = program.ask(IMAGE, {"do": "print(); sys.stderr.write('x' * 10**6)"})
    assert (first["file"], first["t"], first["size"]) == (name, 1.5, len(IMAGE))
    assert first["pid"] == second["pid"]
    assert first["path"].endswith(".jpg") and not Path(first["path"]).parent.exists()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (HANG, "no answer within 1 s"),
        ("raise KeyError('no model')", "exited with status 1 .*KeyError: 'no model'"),
        ("sys.exit('\\x1b[31mred\\x07')", r"stderr ends: red\?\)"),
        (f"print('hello'); {HANG}", "answered 'hello'; not valid JSON"),
        ("reply = [1]", "not a JSON object"),
        ("while True: sys.stdout.write('x' * 10**5)", "longer than 8 MB"),
        ("while True: os.write(1, b'{}\\n' * 99)", "more than one line"),
        ("reply['file'] = 'b.jpg'", "answered for 'b.jpg' when asked for 'a.jpg'"),
        (f"os.close(1); {HANG}", "closed its standard output"),
        (
            f"subprocess.Popen([sys.executable, '-c', 'import time; {HANG}']); os._exit(3)",
            "exited with status 3",
        ),
    ],
)
def test_a_failure_is_explained_and_the_program_restarted(action, message):
    with ExternalProgram(python(OBEDIENT), 1 if action == HANG else 20, 20) as program:
        before = program.ask(IMAGE, {})["pid"]
        with pytest.raises(ProgramFailure, match=message):
            program.ask(IMAGE, {"file": "a.jpg", "do": action})
        assert program.ask(IMAGE, {})["pid"] != before


def test_a_program_that_never_reads_cannot_block_us():
    with (
        ExternalProgram(python(f"import time; {HANG}"), 0.5, 0.5) as program,
        pytest.raises(ProgramFailure, match="does not read its standard input"),
    ):
        program.ask(IMAGE, {"filler": "x" * 10**6})


def test_a_slow_start_is_allowed():
    with ExternalProgram(python("import time; time.sleep(0.3)" + OBEDIENT), 0.01, 20) as program:
        assert program.ask(IMAGE, {})["size"] == len(IMAGE)


def test_only_three_failures_in_a_row_end_the_asking():
    with ExternalProgram(python(OBEDIENT), 20, 20) as program:
        for failures in (2, 3):
            program.ask(IMAGE, {})
            for _ in range(failures):
                with pytest.raises(ProgramFailure, match=r"^it exited"):
                    program.ask(IMAGE, {"do": "sys.exit(4)"})
        with pytest.raises(ProgramFailure, match=r"3 failures in a row.*status 4"):
            program.ask(IMAGE, {})


def test_children_end_with_the_program():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        child = f"import socket, time; s = socket.create_connection({server.getsockname()}); {HANG}"
        with ExternalProgram(python(OBEDIENT), 20, 20) as program:
            program.ask(IMAGE, {"do": f"subprocess.Popen([sys.executable, '-c', {child!r}])"})
            lifeline, _ = server.accept()
        with lifeline, suppress(ConnectionResetError):
            lifeline.settimeout(20)
            assert lifeline.recv(1) == b""


@pytest.mark.parametrize(
    ("command", "timeout", "message"),
    [
        ("no-such-detector --fast", 1, "cannot start 'no-such-detector'"),
        ("localhost:9000/detect", 1, "a URL starts with http://"),
        ("python 'open", 1, "no closing quotation"),
        (" ", 1, "is empty"),
        ("http://", 1, "names no host"),
        ("http://127.0.0.1:port/", 1, "not a valid URL"),
        ("http://me:word@127.0.0.1/", 1, "password"),
        ("python", float("nan"), "the timeout is nan"),
    ],
)
def test_what_cannot_start_is_bad_input(command, timeout, message):
    with pytest.raises(InputError, match=message), ExternalProgram(command, timeout, 1):
        pass


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        size = len(self.rfile.read(int(self.headers["Content-Length"])))
        echo = {"size": size, **json.loads(self.headers["X-RealitySim-Frame"].encode("ascii"))}
        head = b"HTTP/1.0 200 OK\r\n\r\n"
        with suppress(OSError):
            self.wfile.write(
                {
                    "/moved": b"HTTP/1.0 307 Moved\r\nLocation: /\r\n\r\n",
                    "/broken": b"HTTP/1.0 500 Oops\r\n\r\nno model",
                    "/page": head + b"<html>",
                    "/junk": b"hello\r\n",
                    "/closed": b"",
                }.get(self.path, head + json.dumps(echo).encode())
            )
            while self.path in ("/drip", "/flood"):
                self.wfile.write(b" " * (1 if self.path == "/drip" else 2**22))
                time.sleep(0.02)


@pytest.fixture(scope="module")
def url():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def deaf_url():
    """A port of ours on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


def test_a_url_gets_the_image_and_the_details_without_a_proxy(url, deaf_url, monkeypatch):
    monkeypatch.setattr(os, "environ", {"http_proxy": deaf_url})
    details = {"file": "é\r\nX: 球.jpg"}
    with ExternalProgram(url + "/é b?c=d", 20, 20) as program:
        assert program.ask(IMAGE, details) == {"size": len(IMAGE), **details}


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("/moved", "redirects to '/'"),
        ("/broken", "status 500: 'no model'"),
        ("/page", "answered '<html>'"),
        ("/junk", "broken HTTP"),
        ("/closed", "connection to 127.0.0.1, port .* failed"),
        ("/drip", "no whole answer within 0.3 s"),
        ("/flood", "longer than 8 MB"),
    ],
)
def test_a_failing_url_is_explained(url, path, message):
    timeout = 0.3 if path == "/drip" else 20
    with (
        ExternalProgram(url + path, timeout, timeout) as program,
        pytest.raises(ProgramFailure, match=message),
    ):
        program.ask(IMAGE, {})


def test_a_url_that_nobody_serves_is_a_failure(deaf_url):
    with ExternalProgram(deaf_url, 3, 3) as program, pytest.raises(ProgramFailure):
        program.ask(IMAGE, {})
