"""Files, folders, patterns and archives, as a list of things that can be read."""

from __future__ import annotations

import glob
import gzip
import io
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath
from typing import IO

from spatialev.data import limits
from spatialev.errors import InputError

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, tarfile.TarError, NotImplementedError, RuntimeError)
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"


@dataclass(frozen=True)
class Source:
    """One file, on disk or in an archive. Nothing is ever unpacked onto the disk.

    Attributes:
        name: For messages.
        path: Set for an uncompressed file on disk, which a library can read in pieces.
        named: Whether the user named it, or it was only found in a folder or an archive.
        groups: For a part of a Parquet file, its row groups.
    """

    name: str
    opener: Callable[[], IO[bytes]]
    path: Path | None = None
    named: bool = True
    groups: tuple[int, ...] | None = None

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name.replace("\\", "/").removesuffix(".gz")).stem

    def read(self, size: int | None = None) -> bytes:
        """The unpacked content, or its first ``size`` bytes."""
        try:
            with self.opener() as packed:
                compressed = packed.read(2) == _GZIP
                packed.seek(0)
                stream = gzip.GzipFile(fileobj=packed) if compressed else packed
                if size is not None:
                    return stream.read(size)
                pieces, total = [], 0
                while piece := stream.read(2**24):
                    pieces.append(piece)
                    limits.check("unpacked bytes in a file", total := total + len(piece), self.name, "split the file")
                return b"".join(pieces)
        except _DAMAGE as error:
            raise InputError(f"{self.name} cannot be read; it may be damaged or cut short ({error})") from None


def find_files(paths: Paths) -> list[tuple[Path, bool]]:
    """The files that paths, folders and patterns stand for, each once, and whether each was named."""
    found: dict[Path, tuple[Path, bool]] = {}
    if not isinstance(paths, str | os.PathLike | Iterable):
        raise InputError(f"expected a path or a list of paths, not {type(paths).__name__}")
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(given).expanduser()
        matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not matches:
            raise InputError(f"there is no file or folder {given}")
        for match in matches:
            inner = sorted(file for file in match.rglob("*") if file.is_file() and _visible(file.relative_to(match)))
            if match.is_dir() and not inner:
                raise InputError(f"the folder {match} holds no files")
            for file in inner or [match]:
                found.setdefault(file.resolve(), (file, not inner))
            limits.check("files", len(found), str(given))
    if not found:
        raise InputError("no input was given")
    return list(found.values())


def find_sources(paths: Paths) -> list[Source]:
    """As :func:`find_files`, with archives replaced by their members."""
    sources = [source for file, named in find_files(paths) for source in _sources_in(file, named)]
    limits.check("files", len(sources), "the input")
    return sources


def _visible(path: Path | PurePosixPath) -> bool:
    """Not one of the files that operating systems and spreadsheets leave lying about."""
    return not any(part.startswith(("~$", "__MACOSX")) or (part[0] == "." and part != "..") for part in path.parts)


def _sources_in(file: Path, named: bool) -> Iterator[Source]:
    try:
        with file.open("rb") as stream:
            magic = stream.read(4)
        full = file.resolve()
        whole = Source(str(file), partial(_open, full), None if magic[:2] == _GZIP else full, named)
        if magic == _ZIP:
            yield from _zip_members(file, whole)
        elif whole.read(262)[257:] == b"ustar":
            yield from _tar_members(file)
        else:
            yield whole
    except _DAMAGE as error:
        raise InputError(f"{file} cannot be read; it may be damaged or cut short ({error})") from None


@lru_cache(maxsize=4)
def _opened_zip(file: Path, modified: int) -> zipfile.ZipFile:
    """Its directory is parsed once for all members, and again only if the file changes."""
    return zipfile.ZipFile(file)


def _open_member(file: Path, member: str) -> IO[bytes]:
    return _opened_zip(file, file.stat().st_mtime_ns).open(member)


def _zip_members(file: Path, whole: Source) -> Iterator[Source]:
    archive = _opened_zip(file, file.stat().st_mtime_ns)
    members = [each for each in archive.infolist() if not each.is_dir() and _visible(PurePosixPath(each.filename))]
    limits.check("unpacked bytes in an archive", sum(member.file_size for member in members), str(file))
    for member in members:
        limits.check("unpacked bytes in a file", member.file_size, f"{file}/{member.filename}", "split the file")
    if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()):
        yield whole  # A workbook.
    elif not members:
        raise InputError(f"the archive {file} holds no files")
    else:
        yield from (
            Source(f"{file}/{each.filename}", partial(_open_member, file.resolve(), each.filename), named=False)
            for each in members
        )


def _tar_members(file: Path) -> Iterator[Source]:
    """A compressed tar file can only be read from its start, so its members are kept in memory, compressed."""
    total = 0
    with tarfile.open(file) as archive:
        for member in archive:
            limits.check("unpacked bytes in a file", member.size, f"{file}/{member.name}", "split the file")
            limits.check("unpacked bytes in an archive", total := total + member.size, str(file))
            if member.isfile() and _visible(PurePosixPath(member.name)) and (stream := archive.extractfile(member)):
                content = stream.read()
                packed = content if content[:2] == _GZIP else gzip.compress(content, 1)
                yield Source(f"{file}/{member.name}", partial(io.BytesIO, packed), named=False)


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")
