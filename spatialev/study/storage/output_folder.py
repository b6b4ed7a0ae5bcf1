"""The output folder. A new study is built out of sight, and an earlier one is moved aside, never deleted."""

from __future__ import annotations

import json
import shutil
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from types import FrameType
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from spatialev._version import __version__
from spatialev.data.own_files import DERIVED, RECORD, read_record
from spatialev.data.write import first_in_use, in_use, replacing
from spatialev.errors import InputError, some
from spatialev.study.storage.study import FORMAT

_WORK = ".work"
_EARLIER = "earlier"
# The renames that put a study in place. This file exists only while they are under way.
_PLAN = "plan.json"
# The names that are checked before the long work begins. The rest are known only when the study is written.
_CERTAIN = ("stations.csv", "regions.csv", "regions.geojson", "maps.nc", "fits.nc", "report.html", RECORD)


class Folder:
    """An output folder that this process alone is writing to.

    Attributes:
        staging: Where the new study's files are written, until :meth:`publish` puts them in place.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._work = path / _WORK
        self.staging = self._work / "new"

    def batches(self, fingerprint: str) -> Path:
        """Where the finished batches of these fits lie. Those of other input or options are discarded."""
        own = self._work / f"fits-{fingerprint}"
        for other in self._work.glob("fits-*"):
            if other.name != own.name:
                shutil.rmtree(other)
        return own

    def check_free(self, names: Sequence[str] = _CERTAIN) -> None:
        """Refuse to write over a file that no earlier study wrote, such as the user's own ``stations.csv``."""
        ours = self._earlier_files()
        present = [name for name in names if (self.path / name).exists()]
        taken = [name for name in present if name not in ours]
        if taken:
            raise InputError(f"{self.path} already has {some(taken)}, which no study wrote; choose another --out")

    def _earlier_files(self) -> list[str]:
        """The names in the folder that belong to an earlier study, its record first."""
        record = read_record(self.path)
        if record is None:
            return []
        present = {entry.name for entry in self.path.iterdir()} - {_WORK, _EARLIER}
        claimed = dict.fromkeys([RECORD, *record.get("files", []), *DERIVED])
        return [name for name in claimed if name in present]

    def _aside(self, number: int) -> Path:
        """The folder of the earlier study with this number."""
        return self.path / _EARLIER / str(number)

    def publish(self, record: dict[str, Any]) -> tuple[dict[str, Any], Path | None]:
        """Put the staged files in place. Returns the whole record, and where an earlier study went."""
        names = sorted(entry.name for entry in self.staging.iterdir())
        self.check_free(names)
        header = {
            "format_version": FORMAT,
            "spatialev_version": __version__,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "files": names,
        }
        record = header | record
        (self.staging / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")

        number = 1
        while self._aside(number).exists():
            number += 1
        old_names = self._earlier_files()
        with _uninterrupted():
            with replacing(self._work / _PLAN) as temporary:
                temporary.write_text(json.dumps({"old": old_names, "number": number}))
            self._carry_out()
        aside = self._aside(number) if old_names else None
        return record, aside

    def _carry_out(self) -> None:
        """Make the planned renames. If the system refuses one, undo the others."""
        plan_file = self._work / _PLAN
        plan = json.loads(plan_file.read_text())
        aside = self._aside(int(plan["number"]))
        # The plan is read from disk, so no folder that it names is followed.
        old_names = [Path(listed).name for listed in plan["old"]]
        if old_names:
            aside.mkdir(parents=True, exist_ok=True)
        # In this order the renames can be taken up again, if the process is killed among them.
        moves = [(self.path / name, aside / name) for name in old_names if not (aside / name).exists()]
        # The record comes last, so that a folder which has one has the whole study.
        staged = sorted(self.staging.iterdir(), key=lambda entry: entry.name == RECORD)
        moves += [(entry, self.path / entry.name) for entry in staged]
        for source, target in moves:
            try:
                source.rename(target)
            except PermissionError:
                self._undo(old_names, aside)
                # A folder cannot be moved while any file in it is open.
                held = first_in_use(source.rglob("*")) or source
                raise in_use(held, "any earlier study is as it was, and the finished fits are kept") from None
        plan_file.unlink()
        # No fits have an empty fingerprint, so this discards every checkpoint.
        self.batches("")

    def _undo(self, old_names: list[str], aside: Path) -> None:
        """Take back the renames that were made, the last first, and give up their plan."""
        # The new record is the last to move, so it is still there to say what was staged.
        record = read_record(self.staging) or {}
        for listed in record.get("files", []):
            name = Path(listed).name
            if not (self.staging / name).exists():
                (self.path / name).rename(self.staging / name)
        for name in reversed(old_names):
            if (aside / name).exists():
                (aside / name).rename(self.path / name)
        (self._work / _PLAN).unlink()
        # Only empty folders go.
        with suppress(OSError):
            aside.rmdir()
            aside.parent.rmdir()

    def _begin(self) -> None:
        """Finish the renames of a run that was killed among them, and empty the staging folder."""
        if (self._work / _PLAN).exists():
            self._carry_out()
        shutil.rmtree(self.staging, ignore_errors=True)
        self.staging.mkdir()

    def _tidy(self) -> None:
        """Remove the work in progress, but for what a later run can take up: planned renames and finished batches."""
        if (self._work / _PLAN).exists():
            return
        has_batches = any(self._work.glob("fits-*"))
        shutil.rmtree(self.staging if has_batches else self._work, ignore_errors=True)


@contextmanager
def locked(out: str | Path) -> Iterator[Folder]:
    """The folder ``out``, locked against other jobs. If it is new and nothing comes to be kept in it, it is removed."""
    folder = Folder(Path(out))
    is_new = not folder.path.exists()
    lock = _acquire_lock(out)
    try:
        folder._begin()
        yield folder
    finally:
        lock.release()
        folder._tidy()
        if is_new and not any(folder.path.iterdir()):
            folder.path.rmdir()


@contextmanager
def writing_to(out: str | Path) -> Iterator[Folder]:
    """The locked folder of a new study."""
    with locked(out) as folder:
        folder.check_free()
        yield folder


def _acquire_lock(out: str | Path) -> BaseFileLock:
    work = Path(out) / _WORK
    try:
        work.mkdir(parents=True, exist_ok=True)
        # No waiting: the other run may take long, and this one would then move its study aside.
        lock = FileLock(work / "lock", timeout=0)
        lock.acquire()
    except Timeout:
        raise InputError(f"another run is writing to {out}; wait for it, or choose another --out") from None
    except OSError as error:
        raise InputError(f"cannot write to the folder {out}: {error.strerror}") from None
    return lock


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A block that Ctrl-C and a polite kill wait for."""
    # Python lets only the main thread set handlers, and runs them only there.
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []

    def postpone(number: int, _frame: FrameType | None) -> None:
        caught.append(number)

    earlier_handlers = {number: signal.signal(number, postpone) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
