"""Downloads that end either in a whole, checked file or in no file at all."""

from __future__ import annotations

import hashlib
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import requests
import urllib3

from spatialev._version import __version__
from spatialev.data import limits
from spatialev.errors import InputError

_LONGEST_WAIT = 60.0


class DownloadError(InputError):
    """No address gave the file."""


class _Refused(Exception):
    """Asking the same address again will not help."""


class _Busy(Exception):
    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


@dataclass(eq=False)
class Downloader:
    """A polite client for one archive and its mirrors.

    Attributes:
        tries: At each address.
        pause: Seconds before the second try; it doubles for each further one.
        timeout: Seconds of silence that end a try.
    """

    tries: int = 3
    pause: float = 1.0
    timeout: float = 30.0
    _local: threading.local = field(default_factory=threading.local)
    _sessions: list[requests.Session] = field(default_factory=list)

    def close(self) -> None:
        for session in self._sessions:
            session.close()

    def get(self, urls: Sequence[str], target: Path, check: Callable[[Path], None]) -> int:
        """Fetch from the first address that works, and return its position. ``check`` raises ``InputError``."""
        faults = []
        for position, url in enumerate(urls):
            # A part is only ever continued from the address that began it.
            part = target.with_name(f".{target.name}.{hashlib.sha256(url.encode()).hexdigest()[:8]}.part")
            if (fault := self._persist(url, part, check)) is None:
                part.replace(target)
                for leftover in target.parent.glob(f".{target.name}.*"):
                    leftover.unlink()
                return position
            faults.append(f"{url}: {fault}")
        raise DownloadError("; ".join(faults))

    def _persist(self, url: str, part: Path, check: Callable[[Path], None]) -> str | None:
        fault = None
        for attempt in range(self.tries):
            wait = self.pause * 2**attempt
            try:
                self._transfer(url, part)
                check(part)
                return None
            except _Refused as error:
                return str(error)
            except _Busy as error:
                fault, wait = str(error), max(wait, error.seconds)
            except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
                fault = f"the connection failed ({type(error).__name__})"
            except InputError:
                fault = "what came is not the file, but an error page or damaged data"
                part.unlink(missing_ok=True)
            if attempt + 1 < self.tries:
                time.sleep(min(wait, _LONGEST_WAIT))
        return fault

    def _transfer(self, url: str, part: Path) -> None:
        if not hasattr(self._local, "session"):
            self._local.session = requests.Session()
            self._sessions.append(self._local.session)
        tag = part.with_suffix(".tag")
        have = part.stat().st_size if part.exists() and tag.exists() else 0
        headers = {"User-Agent": f"spatialev/{__version__}", "Accept-Encoding": "identity"}
        if have:
            # The server sends the rest only if the file is still the same, and otherwise all of it.
            headers |= {"Range": f"bytes={have}-", "If-Range": tag.read_text()}
        with self._local.session.get(url, headers=headers, stream=True, timeout=self.timeout) as response:
            status = response.status_code
            continued = status == 206 and response.headers.get("Content-Range", "").startswith(f"bytes {have}-")
            if status in (206, 416) and not continued:
                part.unlink(missing_ok=True)
                raise _Busy(f"HTTP {status} for another range", 0)
            if status in (408, 429) or status >= 500:
                after = response.headers.get("Retry-After", "")
                raise _Busy(f"HTTP {status}", float(after) if after.isdecimal() else 0)
            if status not in (200, 206):
                raise _Refused(f"HTTP {status}")
            tag.unlink(missing_ok=True)
            if version := response.headers.get("ETag") or response.headers.get("Last-Modified"):
                tag.write_text(version)
            with part.open("ab" if continued else "wb") as file:
                for block in response.iter_content(2**12):
                    file.write(block)
                    limits.check("unpacked bytes in a file", file.tell(), url)
