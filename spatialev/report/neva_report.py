"""What the command ``neva`` prints of its table."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import pandas as pd

from spatialev.digits import with_error
from spatialev.display import error_of, in_units, interval_text, text_table
from spatialev.inference.neva.evidence import WHY_BRIDGE, disagree

# About a screenful. Of more stations, only those with the least, the middle and the greatest level are listed.
_MOST_STATIONS = 20
# In characters, of wrapped sentences.
_WIDTH = 100


def network_text(table: pd.DataFrame, periods: Sequence[float], quantile: float, units: str) -> str:
    """The levels of :func:`spatialev.neva_network`, then the trends and the statuses."""
    fitted = table.dropna(subset="model")
    counts = table["status"].value_counts()
    statuses = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    paragraphs = [_levels(fitted, periods, quantile, units), _trends(fitted), _bayes_factors(fitted), statuses]
    return "\n\n".join(filter(None, paragraphs))


def _levels(fitted: pd.DataFrame, periods: Sequence[float], quantile: float, units: str) -> str:
    title = in_units("Return levels", units or "the units of the data") + ", with 95% credible intervals"
    if (fitted["model"] == "trend").any():
        title += f"\nWith a trend, each is the {quantile:g} quantile over the years of the record"
    n_stations = len(fitted)
    if n_stations > _MOST_STATIONS:
        longest = max(periods)
        fitted = fitted.sort_values(f"level_{longest:g}").iloc[[0, n_stations // 2, -1]]
        title += (
            f"\nOf {n_stations:,} stations, those with the least, the middle and the greatest {longest:g}-year level"
        )

    columns = {f"{period:g}-year level": _cells(fitted, f"level_{period:g}") for period in periods}
    if "location_slope" in fitted:
        columns["trend of the location, a year"] = _cells(fitted, "location_slope")
    columns["model"] = fitted["model"].tolist()
    return f"{title}:\n\n{text_table(pd.DataFrame(columns, fitted.index.rename('station')))}"


def _cells(fitted: pd.DataFrame, name: str) -> list[str]:
    """A column's values with their intervals."""
    cells = []
    for value, lower, upper in fitted[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(float):
        error = error_of(value, float("nan"), lower, upper)
        cells.append(f"{with_error(value, error)} ({interval_text(lower, upper, error)})")
    return cells


def _trends(fitted: pd.DataFrame) -> str:
    """How many stations have a significant trend, by the sign of Kendall's tau."""
    tau = fitted["tau"][fitted["model"] == "trend"]
    n_rising = (tau > 0).sum()
    n_falling = (tau < 0).sum()
    return f"Significant trends: {n_rising:,} rising and {n_falling:,} falling, of {len(fitted):,} (Mann-Kendall test)"


def _bayes_factors(fitted: pd.DataFrame) -> str:
    """Which of the table's two Bayes factors to trust, if they disagree anywhere."""
    n_disagreeing = sum(map(disagree, fitted["bayes_factor"], fitted["bayes_factor_harmonic"]))
    if not n_disagreeing:
        return ""
    advice = (
        f"The table's two Bayes factors disagree at {n_disagreeing:,} of {len(fitted):,} stations. Trust bayes_factor, "
        f"which is by bridge sampling, and not bayes_factor_harmonic. {WHY_BRIDGE}"
    )
    return textwrap.fill(advice, _WIDTH)
