"""The functions that spell the options out agree with their one declaration."""

import inspect
import pydoc

import pytest

import spatialev as sev
from spatialev.options import DurationOptions, FitOptions, MapOptions, ReadOptions, ScreenOptions, names_of
from tests.helpers import gev_sample


@pytest.mark.parametrize(
    ("function", "group", "lacking"),
    [
        (sev.read, ReadOptions, []),
        (sev.fit_station, FitOptions, ["min_span"]),
        (sev.fit_network, FitOptions, []),
        *((sev.run, group, []) for group in (ReadOptions, FitOptions, DurationOptions, ScreenOptions, MapOptions)),
    ],
)
def test_signatures_have_every_option_with_its_default(function, group, lacking):
    parameters = inspect.signature(function).parameters
    declared = {name: getattr(group, name, None) for name in names_of(group) if name not in lacking}
    assert {name: parameters[name].default for name in declared} == declared


@pytest.mark.parametrize(
    ("function", "option"),
    [(sev.run, "min_stations"), (sev.fit_network, "season"), (sev.fit_pp, "grid"), (sev.Fit.return_level, "interval")],
)
def test_help_shows_the_real_options(function, option):
    signature = pydoc.render_doc(function, renderer=pydoc.plaintext).partition(" -> ")[0]
    assert f"{option}: " in signature
    assert "**" not in signature


def test_a_misspelt_option_of_run_is_named(tmp_path):
    with pytest.raises(sev.InputError, match="no option 'treshold'; is 'threshold' meant"):
        sev.run("rain.csv", tmp_path, treshold="95%")


@pytest.mark.parametrize("options", [{"interval": "profile"}, {"size": 50}, {"seed": 1}])
def test_options_of_an_interval_that_a_result_lacks_are_refused(options):
    with pytest.raises(sev.InputError, match="given parameters"):
        sev.fit_lmoments(gev_sample(50)).return_level(10, **options)
