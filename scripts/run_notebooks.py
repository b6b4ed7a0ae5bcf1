"""Run the notebooks in a real kernel, and store their outputs so that they show on the web.

    python scripts/run_notebooks.py [NOTEBOOK ...]

The outputs are committed, so a notebook may use only simulated data. Give the tag mcmc to a cell that displays a
posterior: the tests then compare its levels within their errors, and not digit by digit.
"""

from __future__ import annotations

import base64
import io
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nbformat
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = sorted((Path(__file__).resolve().parents[1] / "notebooks").glob("*.ipynb"))
# A figure has few colours, and with a palette takes far less room.
COLOURS = 128
# In pixels: the width of a notebook's column on the web. A wider image would only be shrunk by the browser.
MOST_WIDTH = 900
# In seconds.
LONGEST_CELL = 600


@contextmanager
def kernel() -> Iterator[KernelManager]:
    """A kernel of this very Python, whatever others are installed. Notebooks that share it import and compile once."""
    # Progress would depend on the time taken, and another backend would keep the figures out of the notebook.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment["SPATIALEV_PROGRESS"] = "0"
    with tempfile.TemporaryDirectory() as folder:
        # Sockets in a folder of our own need no port. Windows has none of that kind.
        address = {} if os.name == "nt" else {"transport": "ipc", "ip": f"{folder}/kernel"}
        manager = KernelManager(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
            **address,
        )
        manager.start_kernel(env=environment, extra_arguments=["--HistoryManager.enabled=False"])
        try:
            yield manager
        finally:
            manager.shutdown_kernel(now=True)


def executed(path: Path, manager: KernelManager) -> nbformat.NotebookNode:
    """A notebook with new outputs. It runs in an empty folder, and sees no name that an earlier one defined."""
    notebook = nbformat.read(path, as_version=4)
    metadata = nbformat.from_dict(notebook.metadata)
    with tempfile.TemporaryDirectory() as folder:
        start = nbformat.v4.new_code_cell(f"import os\nos.chdir({folder!r})\n%reset -f")
        # Windows cannot remove the folder that a process is in.
        end = nbformat.v4.new_code_cell("import os\nos.chdir(os.pardir)")
        notebook.cells = [start, *notebook.cells, end]
        client = NotebookClient(notebook, km=manager, timeout=LONGEST_CELL, record_timing=False, coalesce_streams=True)
        try:
            client.execute()
        finally:
            if client.kc is not None:
                client.kc.stop_channels()
    notebook.cells = notebook.cells[1:-1]
    # The kernel adds the versions of this machine.
    notebook.metadata = metadata
    code_cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for count, cell in enumerate(code_cells, start=1):
        cell.execution_count = count
        for output in cell.outputs:
            _tidy(output, count)
    return notebook


def _tidy(output: nbformat.NotebookNode, count: int) -> None:
    if "execution_count" in output:
        output.execution_count = count
    if "image/png" in output.get("data", {}):
        output.data["image/png"] = _smaller(output.data["image/png"])
        output.metadata = {}


def _smaller(encoded: str) -> str:
    """A PNG in base 64, at the width that it is shown at and with a palette."""
    image = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
    image.thumbnail((MOST_WIDTH, image.height), Image.Resampling.BOX)
    file = io.BytesIO()
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def main() -> None:
    with kernel() as manager:
        for path in map(Path, sys.argv[1:] or NOTEBOOKS):
            nbformat.write(executed(path, manager), path)
            print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB", flush=True)


if __name__ == "__main__":
    main()
