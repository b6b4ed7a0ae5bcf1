"""The manual as a site, opened from its files. SPATIALEV_SITE names one that is built already."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import spatialev as sev

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    if built := os.environ.get("SPATIALEV_SITE"):
        return Path(built).resolve()
    pytest.importorskip("mkdocs", reason="needs the extra docs")
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder], cwd=ROOT, check=True)
    return folder


def test_the_reference_has_every_public_name_and_no_raw_markup(site):
    pages = "".join(path.read_text("utf-8") for path in (site / "reference").glob("*.html"))
    names = [*sev.__all__, *(f"plot.{name}" for name in sev.plot.__all__), "Fit.return_level", "Study.design_values"]
    assert [name for name in names if f'id="spatialev.{name}"' not in pages] == []
    assert re.findall(r":(?:class|func|meth|attr|mod|data):|<blockquote>|<autoref|&lt;autoref", pages) == []
    # The docstring of open_study says :class:`Study`.
    assert re.search(r'The <a [^>]*href="#spatialev\.Study"><code>Study</code></a>, with its tables', pages)


def test_the_search_works_without_a_server_or_a_network(site):
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := os.environ.get("SPATIALEV_BROWSER") or next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("needs Chromium: install it, or name it in SPATIALEV_BROWSER")
    trouble = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which(path) or path).new_page(offline=True)
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url))
        # A page in a subfolder, so that the paths to the script and the index must be relative.
        page.goto((site / "reference/studies.html").as_uri())
        page.locator("input[name=query]").press_sequentially("areal")
        page.locator(".md-search-result__link[href*='#point-or-areal']").first.click()
        page.wait_for_selector("h1:has-text('Which number to use for design')")
    assert trouble == []
