"""Which files spatialev wrote. Only those may be replaced, and none is input unless it is named."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

RECORD = "run.json"
# Results that were derived from a study, and leave with it.
DERIVED = ("validation", "sensitivity")
# The list of what ``validate`` and ``sensitivity`` wrote in a folder.
CHECKS = ".checks.json"


def read_record(folder: Path) -> dict[str, Any] | None:
    """The content of ``run.json``; None if there is none, or it is another program's."""
    record = _read_json(folder / RECORD)
    is_ours = isinstance(record, dict) and "format_version" in record and "spatialev_version" in record
    return record if is_ours else None


def written_checks(folder: Path) -> list[str] | None:
    """The names of the files that checks wrote in a folder; None if it has no such list."""
    names = _read_json(folder / CHECKS)
    return names if isinstance(names, list) else None


def without_own(files: Iterable[Path]) -> list[Path]:
    """The files that belong to no study, and to none of its checks."""
    own_by_folder: dict[Path, list[str]] = {}

    def is_own(path: Path) -> bool:
        if path.parent not in own_by_folder:
            own_by_folder[path.parent] = _own_names(path.parent)
        return path.name in own_by_folder[path.parent]

    # A file is ours too if it lies in a folder that is.
    return [file for file in files if not any(map(is_own, (file, file.parent)))]


def _own_names(folder: Path) -> list[str]:
    names = written_checks(folder) or []
    record = read_record(folder)
    if record is not None:
        names += [RECORD, *DERIVED, *record.get("files", [])]
    return names


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
