import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
from realitysim import Client

from tests.conftest import missing


def needs(module):
    if not find_spec(module):
        missing(f"needs {module}: pip install {module}")
    return import_module(module)


@pytest.fixture(scope="session")
def client(live_server):
    with Client(live_server.url, timeout=120) as client:
        yield client


@pytest.fixture
def closed_url():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture
def scripted():
    """For what the real server does not do on demand.

    It gives its `replies` (status, content, headers) in turn, the last forever, and keeps what it
    has `seen`.
    """
    script = SimpleNamespace(replies=[(200, [], {})], seen=[])

    class Handler(BaseHTTPRequestHandler):
        protocol_version, wbufsize = "HTTP/1.1", -1

        def answer(self):
            sent = self.rfile.read(int(self.headers.get("content-length", 0)))
            port = self.client_address[1]
            request = SimpleNamespace(path=self.path, headers=self.headers, body=sent, port=port)
            status, content, headers = script.replies[: len(script.seen) + 1][-1]
            script.seen.append(request)
            body = content if isinstance(content, bytes) else json.dumps(content).encode()
            self.send_response_only(status)
            for name, value in ({"content-length": len(body)} | headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST = do_DELETE = answer

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        script.url = f"http://127.0.0.1:{server.server_port}"
        with Client(script.url) as script.client:
            yield script
        server.shutdown()
