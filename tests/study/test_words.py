import re
from dataclasses import replace

import numpy as np
import xarray as xr

import spatialev as sev


def test_a_regional_study_shows_its_answer_and_only_its_own_regions(study_folder):
    study = sev.open_study(study_folder)
    own = study.regions.dropna(subset="change")
    assert len(study.regions) == 20 and 1 < len(own) < 10
    for text in (repr(study), study._repr_html_()):
        assert all(place in text for place in own["place"]) and "Florida" not in text
        low, high = map(float, re.search(r"is (\d+) to (\d+) mm", text).groups())
        np.testing.assert_allclose([low, high], study.maps["level"].quantile([0.01, 0.99]), atol=0.5)
    assert len(study.regional_table().splitlines()) == 2 + len(own)


def test_regions_with_a_few_stations_are_named_under_the_table_and_names_stay_text(study_folder):
    study = sev.open_study(study_folder)
    regions = study.regions.rename(index={"A": "<img src=x>"})
    regions.loc["<img src=x>", "n_stations"] = 3
    html = replace(study, regions=regions)._repr_html_()
    assert "Too few stations for a change of their own: &lt;img src=x&gt;" in html and "<img" not in html


def test_the_maps_have_a_title_and_a_history_without_paths(study_folder):
    attributes = xr.load_dataset(study_folder / "maps.nc").attrs
    assert attributes["title"] == "The 25-year level of 1-day rainfall, 1980-1999"
    assert re.match(rf"\d{{4}}-\d\d-\d\dT[\d:]+Z spatialev {sev.__version__} run", attributes["history"])
    assert "/" not in attributes["history"]
