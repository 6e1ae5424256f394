"""Prints the commands' output. Results go to standard output, and all else to standard error."""

import json
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_STEPS_IN_A_LOG = 4


def plain(text: str) -> str:
    """Escape control characters, so that a file's name cannot control the terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def say(text: str) -> None:
    print(plain(text), flush=True)


def say_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False), flush=True)


def say_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    cells = [[plain(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def complain(kind: str, text: str) -> None:
    """Print a message to standard error. `kind` is `error`, `warning` or `note`."""
    print(f"{kind}: {plain(text)}", file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, unit: str = "frames") -> Iterator[Callable[[int, int], None]]:
    """Yield a callback `(done, total)` that draws a progress bar, or a few lines in a log."""
    if not sys.stderr.isatty():
        reached = 0

        def log(done: int, total: int) -> None:
            nonlocal reached
            done = min(done, total)
            if (step := done * _STEPS_IN_A_LOG // max(total, 1)) > reached:
                reached = step
                print(f"{label}: {done} of {total} {unit}", file=sys.stderr, flush=True)

        yield log
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=min(done, total), total=total)
