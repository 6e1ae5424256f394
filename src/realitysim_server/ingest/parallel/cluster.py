"""Tags recordings on a Dask cluster. Dask assigns them, and repeats those of a lost worker."""

import asyncio
import logging
import pickle
import re
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from realitysim_server.db.records import missing_extra
from realitysim_server.errors import InputError
from realitysim_server.ingest.parallel.cluster_task import (
    PROGRESS_TOPIC,
    Task,
    packed,
    packed_probe,
)
from realitysim_server.ingest.parallel.workers import WAITING_PERIOD, Result, Running, Tick
from realitysim_server.ingest.recording.opening import Recording, SourceFrame
from realitysim_server.parsing.quantities import quoted

CONNECT_SECONDS = 10.0
NO_WORKER_SECONDS = 120.0
_FETCH_SECONDS = 60.0
_WORKER_COUNT_PERIOD = 1.0
_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})", re.ASCII)


@contextmanager
def connect(address: str, notify: Callable[[str], None]) -> Iterator["Cluster"]:
    """Connect to a Dask scheduler. `notify` receives messages for the user while tasks wait."""
    address = address.strip().removesuffix("/")
    if not (shape := _ADDRESS.fullmatch(address)) or not 0 < int(shape[1]) < 2**16:
        raise InputError(f"--scheduler {quoted(address)} is not an address like tcp://HOST:8786")
    try:
        from distributed import Client
    except ImportError as error:
        raise missing_extra("--scheduler", "cluster") from error
    # Dask logs tracebacks for errors that this module reports as plain messages.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        asyncio.run(asyncio.wait_for(_try_handshake(address), CONNECT_SECONDS))
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise InputError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS:g} s; "
            "give the address that `dask scheduler` prints, not its dashboard's"
        ) from error
    except Exception as error:  # Such as TLS without its files, or another version's handshake.
        raise InputError(f"cannot use the Dask scheduler at {address}: {error}") from error
    try:
        yield Cluster(client, address, notify)
    finally:
        with suppress(OSError):
            client.close()


async def _try_handshake(address: str) -> None:
    """Try the handshake first, since a client would wait forever for another kind of server."""
    from distributed import Security, comm

    arguments = Security().get_connection_args("client")
    await (await comm.connect(address, CONNECT_SECONDS, **arguments)).close()


class Cluster:
    """A connection to a Dask cluster."""

    def __init__(self, client: Any, address: str, notify: Callable[[str], None]) -> None:
        self._client, self._address, self._notify = client, address, notify

    @contextmanager
    def run(self, tasks: Sequence[Task]) -> Iterator[Running]:
        """Submit the tasks with falling priority. Leaving the block cancels unfinished tasks."""
        import dask

        keys = [f"ingest-{uuid.uuid4().hex}" for _ in tasks]
        counts, futures = dict.fromkeys(keys, 0), dict[int, Any]()

        def on_event(event: tuple[float, tuple[str, int]]) -> None:
            key, count = event[1]
            if key in counts:
                # A task that is repeated counts from zero again.
                counts[key] = max(counts[key], count)

        def take(number: int, on_wait: Tick) -> Result:
            recording = tasks[number].recording
            with self._explaining_loss():
                result: Result = pickle.loads(self._fetch(futures[number], recording, on_wait))
            futures.pop(number).release()
            _check_skipped(recording, result)
            return result

        try:
            # A long recording's names and sensor readings would trigger Dask's large-graph warning.
            quiet = dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})
            with self._explaining_loss(), quiet:
                self._client.subscribe_topic(PROGRESS_TOPIC, on_event)
                for number, (key, task) in enumerate(zip(keys, tasks, strict=True)):
                    futures[number] = self._client.submit(
                        pickle.loads, packed(task), key=key, priority=-number
                    )
            yield Running(take, lambda number: counts[keys[number]])
        finally:
            # Release the waiting tasks first, or a worker would start one as its own task ends.
            for future in reversed(futures.values()):
                future.release()

    def _fetch(self, future: Any, recording: Recording, on_wait: Tick) -> bytes:
        from distributed import KilledWorker

        while True:
            self._wait(future, recording, on_wait)
            try:
                return future.result(_FETCH_SECONDS)
            except TimeoutError:
                # Unless the task raised it, the worker was lost with the result in its memory.
                if future.status == "error":
                    raise
            except KilledWorker as error:
                deaths, last = error.allowed_failures + 1, error.last_worker.address
                raise InputError(
                    f"{recording.path}: every worker that took it died, {deaths} in all, "
                    f"perhaps for lack of memory; see the log of {last}"
                ) from error
            except ImportError as error:
                raise InputError(
                    f"{self._workers_without_package()} cannot import Reality Sim: {error}; "
                    "install the same version as here on every worker"
                ) from error

    def _wait(self, future: Any, recording: Recording, on_wait: Tick) -> None:
        next_count, deadline = 0.0, None
        while not future.done():
            if (now := time.monotonic()) >= next_count:
                next_count = now + _WORKER_COUNT_PERIOD
                if self._client.nthreads():
                    deadline = None
                elif deadline is None:
                    deadline = now + NO_WORKER_SECONDS
                    self._notify(
                        f"the cluster at {self._address} has no worker; "
                        f"waiting up to {NO_WORKER_SECONDS:g} s for one"
                    )
                elif now >= deadline:
                    raise InputError(
                        f"{recording.path}: the cluster had no worker for {NO_WORKER_SECONDS:g} s; "
                        f"start one with `dask worker {self._address}`. If there were some, "
                        "see in their logs whether this recording ended them"
                    )
            on_wait()
            time.sleep(WAITING_PERIOD)

    def _workers_without_package(self) -> str:
        replies = self._client.run(pickle.loads, packed_probe(), on_error="return")
        names = sorted(name for name, reply in replies.items() if isinstance(reply, ImportError))
        return f"the worker{'s' * (len(names) > 1)} {', '.join(names)}" if names else "a worker"

    @contextmanager
    def _explaining_loss(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not isinstance(error, CancelledError) and self._client.status == "running":
                raise
            raise InputError(
                f"the scheduler at {self._address} was lost, or dropped the work; "
                "run the command again, and it goes on after the recordings that are stored"
            ) from error


def _check_skipped(recording: Recording, result: Result) -> None:
    """Raise if the worker skipped a frame that can be read here.

    A network share that fails briefly does not change the fingerprint.
    """
    skipped = result[0].skipped
    for each, frame in zip(skipped, recording.frames(s.index for s in skipped), strict=True):
        if isinstance(frame, SourceFrame):
            raise InputError(
                f"{recording.path}: {each.name} can be read here, but not by the worker "
                f"({each.reason}); check its access to the files, and run the command again"
            )
