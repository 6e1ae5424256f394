"""Kills `realitysim ingest` at random times, and checks the store after each kill.

python -m benchmarks.kills [--kills 100] [--seed 0] [--storage sqlite|postgres+s3|...]

Most of an ingest is image processing, so the kills target its phases in turn, each at a random time
within the phase. The table says where they landed. The kill is an unhandled timer signal: as with
SIGKILL, the system ends the process at once, in whatever call it is. POSIX only.
"""

import argparse
import gc
import multiprocessing
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from io import StringIO
from pathlib import Path
from typing import Any

from benchmarks.common import show
from realitysim_server.app.cli import run
from realitysim_server.app.flags.common import open_store
from realitysim_server.db.claims import Claims
from realitysim_server.db.database import Database
from realitysim_server.db.image_storage.bucket import ImageBucket
from realitysim_server.db.image_storage.folder import ImageFiles
from realitysim_server.db.ownership import Ownership
from realitysim_server.db.store import Store
from realitysim_server.db.verifying import verify
from realitysim_server.errors import NotFoundError
from tests.backends import new_storage, using
from tests.db.short_walks import RECORDINGS, write_recordings

ELSEWHERE = "reading and preprocessing"
PHASES = {
    "writing images": [(ImageFiles, "write"), (ImageBucket, "write")],
    "writing rows": [(Store, "add_recording")],
    "making the store": [(Database, "_migrate"), (Ownership, "establish")],
    "claiming images": [(Claims, "claim")],
    "tidying up": [(Claims, "release"), (Claims, "remove_unused")],
    ELSEWHERE: [(sys.modules[__name__], "ingest")],
}
NAMES = list(PHASES)
_FORK = multiprocessing.get_context("fork")


def ingest(root: Path, data: Path, *more: str) -> None:
    words = ["ingest", *(str(root / name) for name in RECORDINGS), "--venue", "lab", *more]
    with redirect_stdout(StringIO()), redirect_stderr(StringIO()) as complaints:
        status = run([*words, "--workers", "1", "--data", str(data)])
    assert status == 0, complaints.getvalue()


class Watch:
    """Memory shared with a child: its phase, its count of stored recordings, each phase's time."""

    def __init__(self) -> None:
        self.phase, self.stored = _FORK.RawValue("i", len(NAMES) - 1), _FORK.RawValue("i", 0)
        self.seconds = _FORK.RawArray("d", len(NAMES))

    def ingest(self, aim: int | None, delay: float, *arguments: Any) -> None:
        """Ingest, and die after `delay` seconds. The timer runs only in the phase `aim`."""
        since = time.perf_counter()

        def switch(phase: int) -> int:
            nonlocal since, delay
            if (before := self.phase.value) == aim:
                delay = signal.setitimer(signal.ITIMER_REAL, 0)[0] or delay
            self.seconds[before] += time.perf_counter() - since
            self.phase.value, since = phase, time.perf_counter()
            if phase == aim:
                signal.setitimer(signal.ITIMER_REAL, max(delay, 1e-6))
            return before

        def watched(phase: int, function: Callable[..., Any]) -> Callable[..., Any]:
            def call(*values: Any, **named: Any) -> Any:
                if NAMES[self.phase.value] == "making the store":
                    return function(*values, **named)
                if NAMES[phase] == "tidying up" and NAMES[self.phase.value] == "writing rows":
                    self.stored.value = max(self.stored.value, added + 1)
                before = switch(phase)
                try:
                    return function(*values, **named)
                finally:
                    switch(before)

            return call

        def counted(*values: Any, **named: Any) -> Any:
            nonlocal added
            stored = add(*values, **named)
            self.stored.value = added = added + 1
            return stored

        added, add = 0, Store.add_recording
        Store.add_recording = counted
        for phase, functions in enumerate(PHASES.values()):
            for owner, name in functions:
                setattr(owner, name, watched(phase, getattr(owner, name)))
        ingest(*arguments)


def forked(function: Callable[..., object], *arguments: Any) -> int:
    """Run a function in a child, and return its exit status.

    The parent opens no connection, because a child could not share it.
    """
    child = _FORK.Process(target=function, args=arguments)
    child.start()
    child.join()
    return child.exitcode or 0


def content(store: Store) -> dict[str, list[Any]]:
    frames: dict[str, list[Any]] = {}
    for each in store.frames("lab") if store.venues() else ():
        frames.setdefault(each.recording_name, []).append(
            (each.tag, store.read_image(each.image_hash))
        )
    return frames


def check(data: Path, expected: dict[str, list[Any]], minimum: int, sweep: bool, left: Any) -> None:
    """Assert that at least `minimum` recordings are stored, and that each is complete."""
    found: dict[str, list[Any]] = {}
    with suppress(NotFoundError), open_store(data) as store:
        report, found = verify(store, sweep=sweep), content(store)
        assert not report.damage, report.damage
        left[:] = report.partial_files, report.orphan_images, report.dead_claims
        after = verify(store, quick=True)
        assert not (sweep and (after.partial_files or after.orphan_images or after.dead_claims))
    assert len(found) >= minimum, f"{minimum} recordings were stored, and {list(found)} are there"
    assert found == dict(list(expected.items())[: len(found)]), "the frames differ"


def kill_many(
    root: Path, kills: int, seed: int, kind: str
) -> tuple[Counter[str], Counter[str], int]:
    """Return the kills by phase, the kills by kind of leftover, and the number of failures."""
    write_recordings(root)
    with using({}):
        ingest(root, root / "undisturbed")
    with Store(root / "undisturbed") as store:
        expected = content(store)
    gc.freeze()

    rng, left, failures = random.Random(seed), _FORK.RawArray("i", 3), 0
    landed, leftovers = Counter[str](), Counter[str]()
    timing = Watch()
    with using(new_storage(kind)):
        assert forked(timing.ingest, None, 0.0, root, root / "timed") == 0
    seconds = list(timing.seconds)
    while landed.total() < kills:
        data = Path(tempfile.mkdtemp(dir=root))
        with using(new_storage(kind)):
            # Ingest first into a new store, and then replace the recordings that it has.
            for more in ([], ["--replace"]):
                aim, watch = landed.total() % len(NAMES), Watch()
                if landed.total() == kills or (more and NAMES[aim] == "making the store"):
                    break
                status = forked(watch.ingest, aim, rng.uniform(0, seconds[aim]), root, data, *more)
                if status == 0:
                    seconds[aim] = watch.seconds[aim]  # It was quicker this time.
                    continue
                landed[NAMES[watch.phase.value]] += 1
                minimum, left[:] = 2 if more else watch.stored.value, (0, 0, 0)
                steps = [forked(check, data, expected, minimum, rng.random() < 0.5, left)]
                kinds = "partial files", "images of no frame", "dead claims"
                leftovers.update(name for name, count in zip(kinds, left, strict=True) if count)
                steps += [forked(ingest, root, data), forked(check, data, expected, 2, True, left)]
                failures += status != -signal.SIGALRM or any(steps)
    return landed, leftovers, failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    kinds = "sqlite", "postgres", "sqlite+s3", "postgres+s3"
    parser.add_argument("--storage", choices=kinds, default="sqlite")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        landed, leftovers, failures = kill_many(
            Path(scratch), options.kills, options.seed, options.storage
        )
    show("Where the kills landed", ["phase", "kills"], [(name, landed[name]) for name in NAMES])
    show("What they left, for a sweep", ["leftover", "kills"], leftovers.items())
    print(f"\n{failures} of {landed.total()} kills lost a frame, left damage or spoiled the rerun")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
