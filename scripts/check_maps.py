"""Hold studies of the US gauges of 1970-1999 against other years, other gauges and NOAA Atlas 14.

python scripts/check_maps.py DATA STUDY [STUDY ...]

DATA is the folder of the reference data. Errors are standard deviations of log ratios.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import spatialev as sev

PERIODS = (25, 100)
# The front of the Rockies.
WESTERN_EDGE = -104
# The error of an independent gauge's own log level.
REFERENCE_ERROR = 0.07
# The customary factor from fixed days to any 24 hours.
TO_SLIDING_DAY = 1.13


def with_design_values(study: sev.Study, table: pd.DataFrame) -> pd.DataFrame:
    """A table of places with its ``side``, and the study's ``ours_25``, ``rmspe_25`` and so on."""
    with warnings.catch_warnings(action="ignore", category=sev.SpatialevWarning):
        values = study.design_values(table, periods=PERIODS)
    ours = values["level"].unstack().add_prefix("ours_")
    errors = values["log_rmspe"].unstack().add_prefix("rmspe_")
    joined = table.join([ours, errors]).rename(columns=lambda name: name.removesuffix(".0"))
    return joined.assign(side=np.where(table["lon"] < WESTERN_EDGE, "west", "east")).dropna(subset="ours_25")


def at_gauges(table: pd.DataFrame, method: str) -> dict[str, float]:
    """A method's error against the gauges' other years, less the noise of those."""
    scores = {}
    for side, gauges in table.groupby("side"):
        for period in PERIODS:
            log_ratio = np.log(gauges[f"{method}_{period}"] / gauges[f"level_{period}"])
            own_variance = log_ratio.var() - gauges[f"noise_{period}"].mean()
            scores[f"other years, {side}, {period}-year"] = own_variance**0.5
    return scores


def between_gauges(table: pd.DataFrame) -> dict[str, float]:
    """The error at gauges of another network. That network reads lower, so coverage is about the median difference."""
    scores = {}
    for side, gauges in table.groupby("side"):
        log_ratio = np.log(gauges["ours_25"] / gauges["level_25"])
        z = (log_ratio - log_ratio.median()) / np.sqrt(gauges["rmspe_25"] ** 2 + REFERENCE_ERROR**2)
        scores[f"other gauges, {side}"] = log_ratio.std()
        scores[f"other gauges, {side}, mean difference"] = log_ratio.mean()
        scores[f"other gauges, {side}, covered"] = z.between(-1.96, 1.96).mean()
    return scores


def against_the_atlas(table: pd.DataFrame) -> dict[str, float]:
    """The share of counties within 10% of NOAA Atlas 14."""
    scores = {}
    for period in PERIODS:
        ratio = TO_SLIDING_DAY * table[f"ours_{period}"] / table[f"depth_{period}"]
        scores[f"counties within 10%, {period}-year"] = ratio.between(1 / 1.1, 1.1).mean()
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("studies", type=Path, nargs="+")
    arguments = parser.parse_args()

    names = ("other_years", "independent_gauges", "atlas14_counties")
    tables = [pd.read_csv(arguments.data / "yardsticks" / f"{name}.csv") for name in names]
    columns = {}
    for folder in arguments.studies:
        study = sev.open_study(folder)
        years, gauges, counties = (with_design_values(study, table) for table in tables)
        columns[folder.name] = at_gauges(years, "ours") | between_gauges(gauges) | against_the_atlas(counties)
    columns["regional L-moments"] = at_gauges(years, "regional")
    print(pd.DataFrame(columns).round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
