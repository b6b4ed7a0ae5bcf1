"""The folder of the tables and figures of ``validate`` or ``sensitivity``."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import pandas as pd

from spatialev.data.own_files import CHECKS, DERIVED, written_checks
from spatialev.data.write import first_in_use, in_use, read_table, replacing
from spatialev.errors import InputError, some
from spatialev.study.storage.output_folder import locked
from spatialev.study.storage.study import checked_record

# The columns of the checks that stay text, even where they look like numbers.
_TEXT = (
    "station", "name", "region", "method", "scope", "model", "threshold", "hint", "lr_against", "stars",
    "stars_independent", "gwa_stars",
)  # fmt: skip
# The number of columns that make each table's index.
_INDEX_SIZES = {
    "goodness_of_fit": 1, "residual_quantiles": 0, "cross_validation": 1, "cross_validation_by_period": 2,
    "cross_validation_by_duration": 2, "left_out": 1, "suspects": 1, "shuffles": 2, "shuffle_summary": 2,
    "permutation_test": 1, "permutation_test_by_duration": 2, "models": 1, "model_regions": 2, "thresholds": 1,
    "threshold_regions": 2,
}  # fmt: skip


@dataclass(frozen=True)
class CheckFolder:
    """Where a check may write.

    Attributes:
        is_usual: Whether it is the folder within the study's, from which the report takes its tables and figures.
        writer: What the messages call the job.
    """

    path: Path
    is_usual: bool
    writer: str = "check"

    def check_free(self, names: Collection[str]) -> None:
        """Refuse to write over a file that no check wrote, or to begin on files of which one cannot be replaced."""
        paths = [self.path / name for name in names]
        if self.is_usual:
            paths.append(self.path.parent / "report.html")
        held = first_in_use(paths)
        if held:
            raise in_use(held, "the earlier results are as they were")

        ours = written_checks(self.path)
        # In its usual place, a check of release 0.1 left no list.
        if ours is None and self.is_usual:
            return
        taken = [name for name in names if (self.path / name).exists() and name not in (ours or [])]
        if taken:
            raise InputError(
                f"{self.path} already has {some(taken)}, which no {self.writer} wrote; choose another --out"
            )

    def claim(self, names: Collection[str]) -> None:
        """Enter files that are about to be written in the list of ours."""
        self.check_free(names)
        ours = written_checks(self.path)
        if ours is None:
            ours = [path.name for path in self.path.glob("*")] if self.is_usual else []
        with replacing(self.path / CHECKS) as temporary:
            temporary.write_text(json.dumps(sorted({*ours, *names})), encoding="utf-8")


@contextmanager
def checking(study: str | Path, kind: str, out: str | Path | None) -> Iterator[CheckFolder]:
    """The folder for a check, locked. In the usual place the whole study is locked, since its report is renewed."""
    checked_record(study)
    usual = Path(study) / kind
    path = Path(out or usual)
    is_usual = path.resolve() == usual.resolve()
    with locked(study if is_usual else path):
        yield CheckFolder(path, is_usual)


def saved_checks(study: Path) -> dict[str, pd.DataFrame]:
    """The tables of ``validate`` and ``sensitivity`` in their usual places, as those returned them."""
    tables = {}
    for kind, (name, n_index) in product(DERIVED, _INDEX_SIZES.items()):
        path = study / kind / f"{name}.csv"
        if path.exists():
            table = read_table(path, _TEXT).reset_index()
            tables[name] = table.set_index(list(table.columns[:n_index])) if n_index else table
    return tables
