"""The manual's Python examples print what it shows, and its links and names lead somewhere."""

import doctest
import re
import shlex
from pathlib import Path

import pytest
import typer

from spatialev.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "regions/README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXTS = {page: page.read_text("utf-8") for page in PAGES}


@pytest.mark.parametrize("page", [page for page in PAGES if ">>> " in TEXTS[page]], ids=lambda page: page.name)
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A blank line in place of each fence ends the output there, and keeps the page's line numbers.
    text = re.sub(r"^```.*", "", TEXTS[page], flags=re.MULTILINE)
    session = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert any(re.search(r"\d", example.want) for example in session.examples)

    differences = []
    doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE).run(session, out=differences.append)
    assert not differences, "".join(differences)


def test_no_python_example_escapes_that_test():
    assert [page.name for page, text in TEXTS.items() if re.search(r"^```py(thon)?$", text, re.MULTILINE)] == []


def test_the_commands_shown_have_the_flags_shown():
    commands = typer.main.get_command(app).commands
    lines = re.findall(r"^(?:\$ )?(?:spatialev|scripts/run) (\w+ .*--.*)", "\n".join(TEXTS.values()), re.MULTILINE)
    assert lines
    for line in lines:
        name, *words = shlex.split(line, comments=True)
        known = {flag for option in commands[name].params for flag in (*option.opts, *option.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= known, line


def test_links_lead_somewhere_in_the_repository():
    """The build of the site checks their anchors."""
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", TEXTS[page])]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def test_the_modules_that_the_architecture_names_exist():
    named = re.findall(r"`([\w/]+\.py)`", TEXTS[ROOT / "docs/architecture.md"])
    missing = [name for name in named if not (ROOT / "spatialev" / name).exists() and not (ROOT / name).exists()]
    assert named
    assert missing == []
