"""The station fits of a run, saved batch by batch so that a killed run can resume."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from spatialev._version import __version__
from spatialev.data.formats.cf_files import load_dataset, save_dataset
from spatialev.data.sources import find_files
from spatialev.inference.seasonal.exceedances import SeasonalFitSpec
from spatialev.inference.seasonal.network import chunks, fit_chunk
from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.options import FitOptions, ReadOptions, ScreenOptions, names_of
from spatialev.parallel import ParallelMap, in_threads
from spatialev.study.options import PATHS, RunOptions
from spatialev.study.progress import Progress


def checksums(options: RunOptions, names: Sequence[str] = PATHS) -> dict[str, dict[str, str]]:
    """The SHA-256 of every input file, by the option that names it and then by its path."""
    # All are found before any is read, so that a missing file is reported at once.
    files = {}
    for name in names:
        given = list(options.covariates.values()) if name == "covariates" else getattr(options, name)
        if given:
            files[name] = [path.resolve() for path, _ in find_files(given)]

    sums = {}
    for name, paths in files.items():
        digests = in_threads(_sha256, paths)
        sums[name] = {str(path): digest for path, digest in zip(paths, digests, strict=True)}
    return sums


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(options: RunOptions, sums: dict[str, dict[str, str]]) -> str:
    """A hash that changes whenever anything that the station fits depend on does."""
    files = []
    for name in ("data", "stations", "trend"):
        by_path = sums.get(name, {})
        # A file's name counts, because a lone series is named after it; its folder does not.
        files.append([(Path(path).name, digest) for path, digest in by_path.items()])

    names = [*names_of(ReadOptions), *names_of(FitOptions), *names_of(ScreenOptions), "durations"]
    # The option trend is a path, and its file is counted above.
    settings = {name: getattr(options, name) for name in names if name != "trend"}
    text = json.dumps([__version__, files, settings], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def fit_in_batches(
    rain: xr.DataArray, spec: SeasonalFitSpec, parallel_map: ParallelMap, progress: Progress, folder: Path | None = None
) -> NetworkFit:
    """The fits of :func:`spatialev.fit_network`, each batch saved in ``folder``. Those there are not fitted again."""
    batches = {f"{chunk.start}-{chunk.stop}": chunk for chunk in chunks(rain)}
    progress.stage("Fitting stations", rain.sizes["station"])
    parts = _saved_batches(folder, list(batches), progress) if folder else {}
    if parts:
        progress.note(f"resuming: {len(parts)} of {len(batches)} batches were fitted by an earlier run")

    waiting = [name for name in batches if name not in parts]
    rain_by_batch = (rain.isel(station=batches[name]) for name in waiting)
    fitted = parallel_map(partial(fit_chunk, spec), rain_by_batch)
    for name, part in zip(waiting, fitted, strict=True):
        parts[name] = part
        if folder:
            save_dataset(NetworkFit(spec.timeline, part).to_dataset(), folder / f"{name}.nc")
        progress.advance(part.sizes["station"])
    table = xr.concat([parts.pop(name) for name in batches], "station")
    return NetworkFit(spec.timeline, table)


def _saved_batches(folder: Path, names: list[str], progress: Progress) -> dict[str, xr.Dataset]:
    """The tables of those batches that an earlier run finished."""
    parts = {}
    for name in names:
        path = folder / f"{name}.nc"
        if path.exists():
            part = NetworkFit.from_dataset(load_dataset(path)).table
            parts[name] = part
            progress.advance(part.sizes["station"])
    return parts
