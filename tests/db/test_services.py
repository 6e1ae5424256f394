"""Servers that are set up, or that answer, otherwise than the usual ones."""

import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from realitysim_server.db.database import Database
from realitysim_server.db.image_storage.bucket import Bucket, ImageBucket
from realitysim_server.db.records import StoreError
from tests.backends import cluster
from tests.conftest import missing


class Answers404(BaseHTTPRequestHandler):
    def do_DELETE(self):
        code = "NoSuchKey" if self.path.startswith("/lab/") else "NoSuchBucket"
        body = f"<Error><Code>{code}</Code></Error>".encode()
        self.send_response(404)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def test_a_missing_key_is_no_error_on_delete_but_a_missing_bucket_is(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with ThreadingHTTPServer(("127.0.0.1", 0), Answers404) as server:
        endpoint = f"http://127.0.0.1:{server.server_port}"
        try:
            lab, other = (
                ImageBucket(Bucket(f"s3://{name}", "key", "secret", endpoint))
                for name in ("lab", "other")
            )
        except StoreError:
            missing("needs obstore from the extra `s3`")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            lab.remove(["ab/gone"])
            with pytest.raises(StoreError, match="no such bucket"):
                other.remove(["ab/gone"])
        finally:
            server.shutdown()


def test_an_owner_keeps_its_lock_when_the_server_ends_idle_sessions():
    url = cluster().new_url() + "%20-cidle_session_timeout%3D500"
    import psycopg

    database = Database(url)
    leave = database.backend.acquire_owner_lock("abc")
    try:
        # This session is younger than the owner's, so the timeout has passed once it has ended.
        with psycopg.connect(url) as witness:
            query = "SELECT 1 FROM pg_stat_activity WHERE pid = %s", [witness.info.backend_pid]
            while cluster().admin.execute(*query).fetchall():
                time.sleep(0.05)
        with database.writing() as connection:
            assert database.backend.is_owner_alive(connection, "abc")
    finally:
        leave()
        database.close()
