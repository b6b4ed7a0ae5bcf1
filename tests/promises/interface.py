"""The public interface as data. After adding to it, record the additions: python -m tests.promises.interface"""

import dataclasses
import inspect
import json
from pathlib import Path

import typer

import spatialev as sev
from spatialev.cli.app import app
from spatialev.inference.families.hierarchy_result import Hierarchy
from spatialev.inference.long_memory.bootstrap import BootstrapLevel
from spatialev.inference.neva.neva_result import Neva
from spatialev.inference.results.model_selection import RatioTest
from spatialev.risk.losses import Losses
from spatialev.study.options import RunOptions
from spatialev.timeseries.preparation import Preparation
from spatialev.timeseries.trend import MannKendall
from spatialev.timeseries.whittle import FarimaFit

RECORDED = Path(__file__).with_name("interface.json")
RESULTS = [BootstrapLevel, FarimaFit, Hierarchy, Losses, MannKendall, Neva, Preparation, RatioTest]
MADE_BY_USERS = [sev.Farima, sev.Kriging, sev.SeasonalModel, RunOptions]
# What results share with the rest of the package, which no document offers to users.
INTERNAL = {
    "answer", "checked", "curves", "end_point_estimand", "frame_of", "from_draws",
    "from_samples", "influence", "layout", "level_and_trend", "level_estimand", "levels", "likelihood", "meets",
    "members", "model", "normal", "of", "only", "optimum", "parameter_estimand", "refit", "run", "sample",
    "standard_sample", "table", "target", "through", "timeline", "variance", "wait_estimand", "write",
    "doubts", "ends", "period_factor", "typical_levels", "unadjusted", "within", "covariance_of", "quick_levels",
}  # fmt: skip
# The classes in which such a name is offered after all.
OFFERED = {"Farima.variance", "IdfFit.table"}
# The keywords that release 015e228 took through a catch-all.
_FITTING = "years season duration trend min_coverage min_years"
CATCH_ALLS = {
    "Fit": ("**how", "interval confidence size seed"),
    "Posterior": ("**how", "confidence"),
    "fit_network": ("**options", _FITTING),
    "run": (
        "**options",
        "stations units variable date_column station_column date_format decimal encoding sheet wide missing duplicates "
        f"presumed_zero model threshold decluster {_FITTING} period covariates regions resolution covariance "
        "smoothness nugget slopes errors min_stations cells label",
    ),
}
RISK_MEASURES = {
    "design_life_level", "end_point", "exceedance_probability", "lifetime_level", "log_ratio", "parameter",
    "return_level", "return_period", "waiting_time", "yearly_risk",
}  # fmt: skip


def arguments(function):
    """``name=default`` in order, with ``*`` before a name that can only be a keyword."""
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        marks.get(each.kind, "")
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}".split(" at 0x")[0])
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def public_names():
    """The functions and classes, by the names under which they are recorded."""
    named = {name: getattr(sev, name) for name in sev.__all__} | {each.__name__: each for each in RESULTS}
    for name in ("diagnostics", "plot"):
        module = named.pop(name)
        named |= {f"{name}.{each}": getattr(module, each) for each in module.__all__}
    return named


def public_members():
    """The fields, properties and methods of those classes."""
    found = {}
    for name, kind in public_names().items():
        if not inspect.isclass(kind):
            continue
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else []
        members = dict.fromkeys(each.name for each in fields)
        for base in reversed(kind.__mro__):
            if base.__module__.startswith("spatialev"):
                members |= vars(base)
        for key, member in members.items():
            if not key.startswith(("_", "set_")) and (key not in INTERNAL or f"{name}.{key}" in OFFERED):
                found[f"{name}.{key}"] = member
    return found


def _kept_catch_all(name, keywords):
    """A released ``**options`` that is now spelt out still holds, so long as every keyword that it took is there."""
    owner, _, member = name.partition(".")
    catch_all, taken = CATCH_ALLS.get(owner, ("", ""))
    if member and member not in RISK_MEASURES:
        return []
    spelt_out = {each.lstrip("*").partition("=")[0] for each in keywords}
    return [catch_all] if catch_all and spelt_out >= set(taken.split()) else []


def current():
    named = public_names() | public_members()
    found = {name: arguments(each) if inspect.isfunction(each) else [] for name, each in named.items()}
    found |= {each.__name__: arguments(each) for each in MADE_BY_USERS}
    for name, keywords in found.items():
        keywords += _kept_catch_all(name, keywords)
    for name, command in typer.main.get_command(app).commands.items():
        found[f"spatialev {name}"] = [
            "*" * flag.startswith("-") + flag + ("" if each.required else f"={each.default}")
            for each in command.params
            for flag in (*each.opts, *each.secondary_opts)
        ]
    return found


def breaks(recorded, now):
    """What a program that was written against the record could trip over."""
    for name, old in recorded.items():
        if (new := now.get(name)) is None:
            yield f"{name} is gone"
            continue
        positional = [each for each in old if not each.startswith("*")]
        if new[: len(positional)] != positional:
            yield f"{name} took {positional} by position"
        yield from (f"{name} has lost {each}" for each in old if each not in new and each[1:] not in new)
        yield from (
            f"{name} now needs {each}" for each in new if each not in old and "=" not in each and "**" not in each
        )


if __name__ == "__main__":
    if broken := list(breaks(json.loads(RECORDED.read_text()) if RECORDED.exists() else {}, current())):
        raise SystemExit("\n".join(broken))
    RECORDED.write_text(
        "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(current().items())) + "\n}\n"
    )
