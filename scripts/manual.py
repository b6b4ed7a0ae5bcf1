"""What MkDocs needs to build the manual: the READMEs as pages, and a reference from the docstrings.

pip install '.[docs]'
mkdocs build
"""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
# The record of the public interface decides what the reference shows, so that helpers stay out of it.
PROMISED = json.loads((ROOT / "tests/promises/interface.json").read_text())

# The pages of the reference, and the names on each. That of a module stands for all of its functions.
REFERENCE = {
    "Data": "read fetch simulate",
    "Studies": "run open_study Study compare validate sensitivity figures RunOptions",
    "Gauges and networks": "fit_station fit_network NetworkFit fit_idf IdfFit SeasonalModel",
    "Distributions": (
        "fit_gev fit_gumbel fit_rlargest fit_gpd fit_pp fit_lmoments lmoments from_parameters block_maxima decluster "
        "extremal_index gev_to_gpd gpd_to_gev"
    ),
    "Fits and tests": "Fit Estimate compare_fits likelihood_ratio RatioTest mann_kendall MannKendall",
    "Posteriors": "Posterior neva Neva neva_network fit_hierarchy Hierarchy Losses",
    "Time series": "dependent_bootstrap BootstrapLevel fit_farima FarimaFit Farima prepare_daily Preparation iaaft",
    "Kriging": "Kriging",
    "Diagnostics": "diagnostics",
    "Figures": "plot",
    "Errors": "InputError FitError SpatialevWarning",
}
MODULES = ("diagnostics", "plot")
# The classes that users are handed, but that spatialev does not export.
HOMES = {
    "BootstrapLevel": "inference.long_memory.bootstrap",
    "FarimaFit": "timeseries.whittle",
    "Hierarchy": "inference.families.hierarchy_result",
    "Losses": "risk.losses",
    "MannKendall": "timeseries.trend",
    "Neva": "inference.neva.neva_result",
    "Preparation": "timeseries.preparation",
    "RatioTest": "inference.results.model_selection",
    "RunOptions": "study.options",
}
# Files that the pages link to, and that lie outside docs/. The site holds a copy of each.
COPIED = {"LICENSE": "LICENSE.txt", "CITATION.cff": "CITATION.txt", "regions/LICENSES.txt": "LICENSES.txt"}


def path_of(title: str) -> str:
    return f"reference/{title.lower().replace(' ', '-')}.md"


def entry(name: str) -> str:
    """The instruction that has mkdocstrings document one name, with its promised members."""
    members = [key.partition(".")[2] for key in PROMISED if key.startswith(f"{name}.")]
    path = ".".join(filter(None, ["spatialev", HOMES.get(name), name]))
    if name in MODULES:
        return f"::: {path}\n"
    # Unlike a list of members, a filter leaves out the bare fields, which the class's own docstring describes.
    options = {"filters": [f"^({'|'.join(members)})$"]}
    # Results are not made by users, so the record has no arguments for them, and their constructors are not shown.
    options["merge_init_into_class"] = bool(PROMISED.get(name))
    return f"::: {path}\n    options: {json.dumps(options)}\n"


def reference_page(title: str) -> str:
    entries = "\n".join(map(entry, REFERENCE[title].split()))
    return f"# {title}\n\nThis page is made from the docstrings, which `help()` shows too.\n\n{entries}"


def on_config(config: MkDocsConfig) -> None:
    listed = {name for names in REFERENCE.values() for name in names.split()}
    promised = {key.partition(".")[0] for key in PROMISED if not key.startswith("spatialev ")}
    if promised - listed:
        raise PluginError(f"give these a page in REFERENCE of scripts/manual.py: {sorted(promised - listed)}")
    config.nav = [*config.nav, {"Python reference": [{title: path_of(title)} for title in REFERENCE]}]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {path_of(title): reference_page(title) for title in REFERENCE}
    pages["index.md"] = re.sub(r'(\]\(|src=")docs/', r"\1", (ROOT / "README.md").read_text("utf-8"))
    pages["regions.md"] = (ROOT / "regions/README.md").read_text("utf-8")
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
    for source, path in COPIED.items():
        files.append(File.generated(config, path, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links are written to work in the repository. Those that leave docs/ are turned to their places in the site."""
    markdown = re.sub(r"\]\((\.\./)?regions/README\.md", "](regions.md", markdown)
    markdown = re.sub(r"\[([^]]+)\]\((\.\./)?notebooks\)", r"\1", markdown)
    markdown = markdown.replace("](../README.md", "](index.md")
    for source, path in COPIED.items():
        markdown = markdown.replace(f"]({source})", f"]({path})")
    return markdown


class SphinxMarkup(griffe.Extension):
    """Rewrites the little reStructuredText that the docstrings use as Markdown."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        self.rewrite(pkg)

    def rewrite(self, owner: griffe.Object) -> None:
        if owner.docstring:
            text = re.sub(
                r":[a-z]+:`(~?)([\w.]+)`", lambda role: self.link(owner, *role.groups()), owner.docstring.value
            )
            text = re.sub(r"::$", ":", text, flags=re.MULTILINE)
            # Only under this heading does griffe take a session at the prompt for code.
            owner.docstring.value = re.sub(r"^Example:$", "Examples:", text, flags=re.MULTILINE)
            # Any parse from before the change is cached.
            vars(owner.docstring).pop("parsed", None)
        for member in owner.members.values():
            if not member.is_alias:
                self.rewrite(member)

    @staticmethod
    def link(owner: griffe.Object, tilde: str, name: str) -> str:
        """A link to the name's entry if the reference has one, and otherwise the name as code."""
        first, dot, rest = name.partition(".")
        scope = owner if owner.is_class else owner.parent
        target = name if first == "spatialev" else f"spatialev.{name}"
        if scope is not None and f"{scope.name}.{name}" in PROMISED and scope.name not in HOMES:
            target = f"spatialev.{scope.name}.{name}"
        elif first not in PROMISED or first in HOMES:
            with suppress(griffe.NameResolutionError):
                target = owner.resolve(first) + dot + rest
        shown = name.rpartition(".")[2] if tilde else name
        return f'<autoref identifier="{target}" optional><code>{shown}</code></autoref>'
