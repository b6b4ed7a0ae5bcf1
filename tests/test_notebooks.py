from pathlib import Path

import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    """In this process, which has most of the compiled code already."""
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    notebook, names = nbformat.read(path, 4), {}
    nbformat.validate(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            assert not cell.outputs
            exec(cell.source, names)
    assert any(ax.has_data() for number in plt.get_fignums() for ax in plt.figure(number).axes)
