"""The time and memory to read many .dly files, which are copies of one under other ids.

python scripts/benchmark_reading.py USC00050848.dly --files 1200
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import spatialev as sev
from spatialev.data.write import in_chunks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sample", type=Path)
    parser.add_argument("--files", type=int, default=1200)
    given, read = parser.parse_args(), sev.read
    content = given.sample.read_bytes()
    with tempfile.TemporaryDirectory() as folder:
        for number in range(given.files):
            Path(folder, f"{number}.dly").write_bytes(content.replace(content[:11], b"USC%08d" % number))
        start = time.perf_counter()
        size = sum(len(path.read_bytes()) for path in Path(folder).iterdir())
        bare = time.perf_counter() - start
        count = sum(int(chunk.count()) for chunk in in_chunks(read(folder)))
        seconds = time.perf_counter() - start - bare
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{size / 1e9:.1f} GB, {count:,} values: "
        f"{seconds:.1f} s ({seconds / bare:.0f} times bare reading), peak {peak:.2f} GB"
    )


if __name__ == "__main__":
    main()
