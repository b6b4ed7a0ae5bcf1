import pytest

import spatialev as sev
from spatialev.study.options import years_to_read
from tests.helpers import showers


@pytest.mark.parametrize(("season", "first"), [(None, 1980), ("JJA", 1980), ("DJF", 1979), ("Feb-Jan", 1979)])
def test_the_year_before_is_read_only_for_a_season_that_begins_in_it(season, first):
    assert years_to_read((1980, 1999), season) == (first, 1999)


def test_an_array_in_the_place_of_the_files_is_refused(tmp_path):
    with pytest.raises(sev.InputError, match="data takes paths of files or folders, not a DataArray"):
        sev.run(showers(2), tmp_path / "study")
