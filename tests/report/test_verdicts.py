import numpy as np
import pandas as pd
import pytest

import spatialev as sev
from spatialev.report.verdicts import verdicts


@pytest.fixture(scope="module")
def study(study_folder):
    return sev.open_study(study_folder)


def cross_validation(n_gauges, rate=0.04, plain=0.045, coverage=0.95, suspects=()):
    scores = {"stations": n_gauges, "exceedance_rate": [plain, rate, 0.05], "coverage": coverage}
    methods = ["spatialev", "spatialev, predictive", "regional L-moments"]
    return {
        "cross_validation": pd.DataFrame(scores | {"quantile_score": [0.9, 0.9, 1]}, methods),
        "left_out": pd.DataFrame({"years": np.full(n_gauges, 30)}),
        "suspects": pd.DataFrame({"z": 5}, list(suspects)),
    }


def shuffles(n_shuffles, n_significant, own=0.01):
    index = pd.MultiIndex.from_product([range(n_shuffles), ["A", "all"]], names=["shuffle", "region"])
    stars = np.where(np.arange(len(index)) < 2 * n_significant, "*", "")
    return {
        "shuffles": pd.DataFrame({"stars": stars, "stars_independent": "*"}, index),
        "permutation_test": pd.DataFrame({"permutation_p_value": 1 / (n_shuffles + 1), "p_value": own}, ["all"]),
    }


def fits(n_gauges, n_sizes, n_times):
    ranks = np.arange(n_gauges)
    return {
        "goodness_of_fit": pd.DataFrame({"w_p_value": 1.0 * (ranks >= n_sizes), "z_p_value": 1.0 * (ranks >= n_times)})
    }


@pytest.mark.parametrize(
    ("tables", "position", "outcome", "words"),
    [
        (cross_validation(500), 0, "Yes.", "10% better than"),
        (cross_validation(500, plain=0.1), 0, "Yes.", "the level itself is too low"),
        (cross_validation(500, rate=0.06), 0, "Take care.", "too low"),
        (cross_validation(500, rate=0.02), 0, "Take care.", "too high"),
        (cross_validation(8, rate=0.06), 0, "Unclear.", "may be chance"),
        (cross_validation(500, coverage=0.99), 1, "Yes.", "99% of 500"),
        (cross_validation(500, coverage=0.88), 1, "Take care.", "too narrow"),
        (cross_validation(16, coverage=0.88), 1, "Unclear.", "may be chance"),
        (cross_validation(50), 2, "Yes.", "No gauge"),
        (cross_validation(50, suspects=["G7"]), 2, "Take care.", "G7"),
        (shuffles(40, 2), 0, "Yes.", "5% of the changes"),
        (shuffles(40, 2, own=0.2), 0, "Yes.", "not established"),
        (shuffles(10, 1), 0, "Unclear.", "p = 0.091, the least"),
        (shuffles(40, 16), 0, "Take care.", "too small"),
        (fits(200, 10, 10), 0, "Yes.", "5% of the gauges"),
        (fits(200, 40, 10), 0, "Take care.", "higher threshold"),
        (fits(200, 10, 40), 0, "Take care.", "spells"),
        (fits(8, 1, 0), 0, "Unclear.", "may be chance"),
    ],
)
def test_a_check_passes_fails_or_has_too_little_to_tell(study, tables, position, outcome, words):
    verdict = verdicts(study, tables)[position]
    assert verdict.outcome == outcome and words in verdict.reasons


@pytest.mark.parametrize(
    ("shift", "p_value", "outcome"), [(0, 0.01, "Yes."), (0, 0.2, "Take care."), (1, 0.01, "Take care.")]
)
def test_a_finding_holds_if_other_models_agree_in_size_and_significance(study, shift, p_value, outcome):
    change = study.regions["change"]["all"]
    models = pd.DataFrame({"change": [change, change + shift], "p_value": [0.01, p_value]})
    assert [verdict.outcome for verdict in verdicts(study, {"models": models})] == [outcome]
