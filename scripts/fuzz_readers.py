"""Damage the sample files at random. Each must be read or refused with an InputError, within limits of time and memory.

python scripts/fuzz_readers.py --seconds 300
"""

import argparse
import gzip
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import spatialev as sev

SAMPLES = Path(__file__).parents[1] / "tests/data"
JUNK = [b"", b",", b";", b"\t", b" ", b"\n", b'"', b"#", b"-", b"0", b"99999999999", b"1e999", b"\xff", b"date", b":"]
# Longer files only repeat their rows.
MOST_BYTES = 12_000


def samples() -> dict[str, bytes]:
    paths = [path for path in SAMPLES.glob("*/**/*") if path.is_file() and path.suffix not in (".py", ".pyc", ".zip")]
    contents = {}
    for path in paths:
        if "expected" not in path.name:
            content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
            is_binary = path.suffix in (".xlsx", ".parquet")
            contents[path.name] = content if is_binary else content[: content.rfind(b"\n", 0, MOST_BYTES) + 1]
    return contents


def damaged(content: bytes, chance: random.Random) -> bytes:
    """The content with a few of its cells or lines replaced, dropped, repeated or cut off."""
    for _ in range(chance.randint(1, 4)):
        pieces = content.splitlines(keepends=True) if chance.random() < 0.3 else re.split(rb"([,;\t\n ])", content)
        # Most of what is parsed lies near the top.
        at = int(len(pieces) * chance.random() ** 3)
        other = chance.choice(pieces or [b""])
        change = chance.choice([[], [chance.choice(JUNK)], [other], [other] * 3, None])
        pieces[at : None if change is None else at + 1] = change or []
        content = b"".join(pieces)
    return content


def too_slow(*_: object) -> None:
    raise TimeoutError


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="A folder for one input of each fault.")
    given = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_DATA, (4 << 30, 4 << 30))
    signal.signal(signal.SIGALRM, too_slow)
    warnings.simplefilter("error")
    chance, contents = random.Random(given.seed), samples()
    counts: Counter[str] = Counter()
    end = time.monotonic() + given.seconds
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < end:
            name = chance.choice(sorted(contents))
            path = Path(folder, name.removesuffix(".gz"))
            path.write_bytes(damaged(contents[name], chance))
            signal.alarm(10)
            try:
                sev.read(path, units=chance.choice([None, "mm"]), step=chance.choice(["day", "day", "native"]))
                outcome = "read"
            except sev.InputError:
                outcome = "refused"
            except Exception as error:
                *_, frame = (each for each in traceback.extract_tb(error.__traceback__) if "spatialev" in each.filename)
                outcome = f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}: {str(error)[:60]}"
                if given.keep and outcome not in counts:
                    (given.keep / f"{len(counts)}_{path.name}").write_bytes(path.read_bytes())
            signal.alarm(0)
            counts[outcome] += 1
    for outcome, count in counts.most_common():
        print(f"{count:7,} {outcome}")
    sys.exit(bool(set(counts) - {"read", "refused"}))


if __name__ == "__main__":
    main()
