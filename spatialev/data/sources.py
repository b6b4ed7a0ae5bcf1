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
from typing import IO, NamedTuple

from spatialev.data import limits
from spatialev.data.own_files import without_own
from spatialev.errors import InputError

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# zipfile raises the last two for a compression that it lacks and for an encrypted member.
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, tarfile.TarError, NotImplementedError, RuntimeError)
_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
# A tar file's mark follows the first member's name and attributes.
_TAR = b"ustar"
_TAR_OFFSET = 257
# Excel and OpenDocument workbooks are zip archives with one of these members.
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "META-INF/manifest.xml"}
# A file is unpacked 16 MiB at a time, so that one past the limit is refused before all of it is in memory.
_PIECE_BYTES = 2**24


@dataclass(frozen=True)
class Source:
    """One file, on disk or in an archive. Nothing is ever unpacked onto the disk.

    Attributes:
        name: Its name in messages.
        opener: Opens its bytes, which may be gzipped. It must pickle if workers are to read the file.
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
        """The file's name without its folder, its ending and ``.gz``."""
        name = self.name.replace("\\", "/").removesuffix(".gz")
        return PurePosixPath(name).stem

    def read(self, size: int | None = None) -> bytes:
        """The unpacked content, or its first ``size`` bytes."""
        try:
            with self.opener() as packed:
                is_gzipped = packed.read(len(_GZIP)) == _GZIP
                packed.seek(0)
                stream = gzip.GzipFile(fileobj=packed) if is_gzipped else packed
                if size is not None:
                    return stream.read(size)
                return self._read_to_end(stream)
        except _DAMAGE as error:
            raise InputError(f"{self.name} cannot be read; it may be damaged or cut short ({error})") from None

    def _read_to_end(self, stream: IO[bytes] | gzip.GzipFile) -> bytes:
        pieces: list[bytes] = []
        n_bytes = 0
        while True:
            piece = stream.read(_PIECE_BYTES)
            if not piece:
                return b"".join(pieces)
            pieces.append(piece)
            n_bytes += len(piece)
            limits.check("unpacked bytes in a file", n_bytes, self.name, "split the file")


class FoundFile(NamedTuple):
    """A file on disk, and whether the user named it (if only by a pattern) or it was found in a folder."""

    path: Path
    is_named: bool


def find_files(paths: Paths) -> list[FoundFile]:
    """The files that paths, folders and patterns stand for, each once."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    if not isinstance(paths, Iterable):
        raise InputError(f"expected a path or a list of paths, not {type(paths).__name__}")
    found: dict[Path, FoundFile] = {}
    for given in paths:
        for match in _matches(given):
            for file in _files_at(match):
                found.setdefault(file.path.resolve(), file)
            limits.check("files", len(found), str(given))
    if not found:
        raise InputError("no input was given")
    return list(found.values())


def _matches(given: str | os.PathLike[str]) -> list[Path]:
    """The path itself if it exists, and otherwise what it matches as a pattern."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"input is given as paths or patterns, and not as a {type(given).__name__}")
    path = Path(given).expanduser()
    if path.exists():
        return [path]
    # ``Path.glob`` takes no absolute patterns.
    names = glob.glob(str(path), recursive=True)  # noqa: PTH207
    if not names:
        raise InputError(f"there is no file or folder {given}")
    matches = without_own(sorted(map(Path, names)))
    if not matches:
        raise InputError(f"{given} matches only the files of a saved study; name the input, or one of those by itself")
    return matches


def _files_at(path: Path) -> list[FoundFile]:
    """A file itself, or the visible files at any depth of a folder, but for those of a study."""
    if not path.is_dir():
        return [FoundFile(path, is_named=True)]
    visible = [file for file in path.rglob("*") if file.is_file() and _is_visible(file.relative_to(path))]
    files = without_own(visible)
    if not files:
        raise InputError(f"the folder {path} holds no files" + (" but those of a saved study" if visible else ""))
    return [FoundFile(file, is_named=False) for file in sorted(files)]


def find_sources(paths: Paths) -> list[Source]:
    """The files of :func:`find_files`, with archives replaced by their members."""
    sources: list[Source] = []
    for file, is_named in find_files(paths):
        sources += _sources_in(file, is_named)
    limits.check("files", len(sources), "the input")
    return sources


def _is_visible(path: Path | PurePosixPath) -> bool:
    """Whether a file is none of those that operating systems and spreadsheets leave lying about."""
    for part in path.parts:
        is_hidden = part.startswith(".") and part != ".."
        if is_hidden or part.startswith(("~$", "__MACOSX")):
            return False
    return True


def _sources_in(file: Path, is_named: bool) -> Iterator[Source]:
    """The members of an archive, or else the file itself."""
    try:
        with file.open("rb") as stream:
            magic = stream.read(len(_ZIP))
        resolved = file.resolve()
        plain_path = None if magic.startswith(_GZIP) else resolved
        whole = Source(name=str(file), opener=partial(_open, resolved), path=plain_path, named=is_named)
        if magic == _ZIP:
            yield from _zip_members(file, whole)
        elif _is_tar(whole):
            yield from _tar_members(file)
        else:
            yield whole
    except _DAMAGE as error:
        raise InputError(f"{file} cannot be read; it may be damaged or cut short ({error})") from None


def _is_tar(source: Source) -> bool:
    header = source.read(_TAR_OFFSET + len(_TAR))
    return header[_TAR_OFFSET:] == _TAR


# Members are read archive by archive, so a few are enough, and each one that is kept holds a file open.
@lru_cache(maxsize=4)
def _opened_zip(file: Path, modified: int) -> zipfile.ZipFile:
    """An open archive, whose directory is parsed once for all members, and again only if the file changes."""
    return zipfile.ZipFile(file)


def _open_member(file: Path, member: str) -> IO[bytes]:
    archive = _opened_zip(file, file.stat().st_mtime_ns)
    return archive.open(member)


def _zip_members(file: Path, whole: Source) -> Iterator[Source]:
    """The visible files in a zip archive; or the ``whole`` of it, if it is a workbook."""
    archive = _opened_zip(file, file.stat().st_mtime_ns)
    files = [member for member in archive.infolist() if not member.is_dir()]
    members = [member for member in files if _is_visible(PurePosixPath(member.filename))]
    n_bytes = sum(member.file_size for member in members)
    limits.check("unpacked bytes in an archive", n_bytes, str(file))
    for member in members:
        limits.check("unpacked bytes in a file", member.file_size, f"{file}/{member.filename}", "split the file")

    if _WORKBOOK_MEMBERS & set(archive.namelist()):
        yield whole
        return
    if not members:
        raise InputError(f"the archive {file} holds no files")
    for member in members:
        opener = partial(_open_member, file.resolve(), member.filename)
        yield Source(f"{file}/{member.filename}", opener, named=False)


def _tar_members(file: Path) -> Iterator[Source]:
    """The visible files in a tar file. A compressed one can only be read from its start, so they are kept in memory."""
    n_bytes = 0
    with tarfile.open(file) as archive:
        for member in archive:
            name = f"{file}/{member.name}"
            limits.check("unpacked bytes in a file", member.size, name, "split the file")
            n_bytes += member.size
            limits.check("unpacked bytes in an archive", n_bytes, str(file))
            if not member.isfile() or not _is_visible(PurePosixPath(member.name)):
                continue
            stream = archive.extractfile(member)
            if stream is None:
                continue
            content = stream.read()
            if not content.startswith(_GZIP):
                # The quickest level, since this only saves memory.
                content = gzip.compress(content, compresslevel=1)
            yield Source(name, partial(io.BytesIO, content), named=False)


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")
