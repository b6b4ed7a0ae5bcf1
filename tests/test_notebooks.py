"""The notebooks run in a real kernel, and show what they compute. To store new outputs: scripts/run_notebooks.py"""

import re
from decimal import Decimal

import nbformat
import numpy as np
import pytest

from scripts.run_notebooks import NOTEBOOKS, executed, kernel

NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def manager():
    with kernel() as running:
        yield running


def shown(output):
    """What a reader sees of an output, without the markup that pandas changes from one release to the next."""
    if output.output_type == "stream":
        return f"{output.name}: {output.text}"
    if "image/png" in output.data:
        return "a figure"
    text = output.data.get("text/html", output.data["text/plain"])
    return re.sub(
        r"(?s)<style.*?</style>|</?(div|p|strong|br|table|thead|tbody|t[rhd]|details|summary)\b.*?>", " ", text
    )


def differences(stored, computed):
    """Where two texts differ by more than one in a number's last digit, which another processor may round otherwise."""
    words = [NUMBER.sub("#", text).split() for text in (stored, computed)]
    if words[0] != words[1]:
        return [(stored, computed)]
    pairs = zip(NUMBER.findall(stored), NUMBER.findall(computed), strict=True)
    return [(old, new) for old, new in pairs if abs(Decimal(old) - Decimal(new)) > last_place(old, new)]


def last_place(*numbers):
    return max(Decimal(10) ** Decimal(number).as_tuple().exponent for number in numbers)


def levels_of(cell):
    """The rows of the first table that a cell displays: period, level, lower and upper limit, and standard error."""
    (output,) = cell.outputs
    table = output.data["text/html"].partition("<tbody>")[2].partition("</tbody>")[0]
    return np.array(NUMBER.findall(table), float).reshape(-1, 5)


def assert_same_levels(stored, computed):
    """Markov chains take another path on another processor, so their results agree only to the Monte Carlo error.

    With 2,000 effective draws, that of a skewed posterior's limit is up to a seventh of its standard deviation.
    """
    old, new = levels_of(stored), levels_of(computed)
    assert len(old) and old[:, 0].tolist() == new[:, 0].tolist()
    assert (np.abs(new - old) <= old[:, -1:]).all()
    assert "status converged" in shown(computed.outputs[0])


def test_only_the_last_digit_may_differ():
    assert differences("level  13.5 to 2e-07", "level 13.6 to 3e-07") == []
    assert differences("level 13.5 to 20", "level 13.7 to 20") == [("13.5", "13.7")]
    assert differences("status converged", "status penalized")


@each_notebook
def test_a_notebook_computes_what_it_shows(path, manager):
    stored = nbformat.read(path, 4)
    for old, new in zip(stored.cells, executed(path, manager).cells, strict=True):
        if "mcmc" in old.metadata.get("tags", []):
            assert_same_levels(old, new)
            continue
        texts = ["\n".join(map(shown, cell.get("outputs", []))) for cell in (old, new)]
        assert differences(*texts) == [], f"run scripts/run_notebooks.py if this is meant:\n{old.source}"


@each_notebook
def test_a_notebook_is_small_and_fit_to_publish(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert path.stat().st_size < 200_000
    assert "simulated" in notebook.cells[0].source.lower()
    assert all(set(cell.metadata) <= {"tags"} for cell in notebook.cells)
    texts = [shown(output) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert "a figure" in texts
    # Warnings, figures that were not drawn, and the paths or addresses of one machine.
    assert [text for text in texts if re.search(r"^stderr|<Figure|(?<![\w.])/\w+/|0x[0-9a-f]{6}", text)] == []
