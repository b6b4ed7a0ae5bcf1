"""A line on standard error that says what is going on, once a job has taken two seconds.

It is shown on a terminal and in a notebook, and wiped when the job ends. ``SPATIALEV_PROGRESS=0`` turns it off.
"""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

_DELAY_SECONDS = 2.0
_REFRESH_SECONDS = 0.5


@dataclass
class _Job:
    """The stage that a job is at, and how many of its steps are done."""

    stage: str
    total: int | None = None
    done: int = 0
    has_ended: threading.Event = field(default_factory=threading.Event)

    def show_on_screen(self) -> None:
        start = time.monotonic()
        width = 0
        pause = _DELAY_SECONDS
        while not self.has_ended.wait(pause):
            share = f" {self.done / self.total:.0%}" if self.total else ""
            line = f"{self.stage}...{share} ({time.monotonic() - start:.0f} s)"
            width = max(width, len(line))
            print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
            pause = _REFRESH_SECONDS
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)

    def show_in_log(self) -> None:
        shown = None
        pause = _DELAY_SECONDS
        while not self.has_ended.wait(pause):
            if self.stage != shown:
                shown = self.stage
                print(shown, file=sys.stderr, flush=True)
            pause = _REFRESH_SECONDS


# There is one line, and it belongs to the outermost job.
_line = threading.Lock()
_job = _Job("")


@contextmanager
def waiting(stage: str, *, is_shown: bool = True, in_log: bool = False) -> Iterator[None]:
    """A context that shows its stage if it lasts. Within another such context it does nothing.

    Args:
        is_shown: False for a job that tells of its progress in another way, and only keeps its parts quiet.
        in_log: Where standard error is no screen, write a plain line for each stage.
    """
    global _job
    if not _line.acquire(blocking=False):
        yield
        return
    _job = job = _Job(stage)
    is_screen = _has_screen()
    is_wanted = is_shown and os.environ.get("SPATIALEV_PROGRESS") != "0"
    showing = threading.Thread(target=job.show_on_screen if is_screen else job.show_in_log, daemon=True)
    try:
        if is_wanted and (is_screen or in_log):
            showing.start()
        yield
    finally:
        job.has_ended.set()
        if showing.is_alive():
            showing.join()
        _line.release()


def tell_stage(stage: str, total: int | None = None) -> None:
    """The job that is waited for begins a new stage, of ``total`` steps if that is known."""
    _job.stage, _job.total, _job.done = stage, total, 0


def tell_steps(steps: int = 1) -> None:
    """Some steps of its stage are done."""
    _job.done += steps


def _has_screen() -> bool:
    # Standard error may be missing, closed, or a logger that can only write.
    try:
        is_terminal = sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False
    # A notebook's kernel has a stream of its own. A script may import that library without being a notebook.
    return is_terminal or type(sys.stderr).__module__.startswith("ipykernel")
