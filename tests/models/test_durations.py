import pytest

from spatialev.errors import InputError
from spatialev.models.durations import parse_durations, positions_among


@pytest.mark.parametrize(
    ("given", "hours"),
    [("1h,6h,24h,3d", [1, 6, 24, 72]), (["1d", 24, "30 min"], [0.5, 24]), (6, [6]), ("2 Days, 1.5hr", [1.5, 48])],
)
def test_spellings(given, hours):
    assert parse_durations(given) == pytest.approx(hours)


@pytest.mark.parametrize("given", ["", "1x", "-1h", 0, "91d", [], None, [True], "1h;2h"])
def test_what_is_no_duration_is_refused(given):
    with pytest.raises(InputError, match="duration"):
        parse_durations(given)


def test_five_minutes_are_found_however_they_were_rounded():
    assert positions_among([0.083, 5 / 60], [0.083333, 1], "it").tolist() == [0, 0]
    with pytest.raises(InputError, match="it has no duration of 6 min; it has 5 min, 1 h"):
        positions_among([0.1], [0.083333, 1], "it")
