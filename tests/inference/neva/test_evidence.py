import pytest

from spatialev.inference.neva.evidence import trend_evidence


def words(bridge, harmonic, model="trend"):
    tests = {"mann_kendall_p": 0.02, "likelihood_ratio": 5.0, "likelihood_ratio_p": 0.03, "model": model}
    return "\n".join(trend_evidence(tests | {"bayes_factor": bridge, "bayes_factor_harmonic": harmonic}, 0.05))


@pytest.mark.parametrize(
    ("bridge", "harmonic", "is_advised"),
    [(3, 0.06, True), (1.1, 0.9, True), (0.01, 0.1, True), (6, 1.4, True), (6, 4, False), (0, 0, False)],
)
def test_bridge_sampling_is_recommended_where_the_two_disagree(bridge, harmonic, is_advised):
    text = words(bridge, harmonic)
    assert (f"Trust that, and not the {harmonic:g} by the harmonic mean" in text) == is_advised
    assert ("agrees" in text) != is_advised


@pytest.mark.parametrize(
    ("factor", "verdict"),
    [
        (0, "very strong evidence for the trend"),
        (1 / 25, ": strong evidence for the trend"),
        (0.5, "barely any evidence for the trend"),
        (2, "barely any evidence for the stationary"),
        (4, "moderate evidence for the stationary"),
        (200, "very strong evidence for the stationary"),
    ],
)
def test_the_evidence_is_graded_alike_in_both_directions(factor, verdict):
    assert verdict in words(factor, factor)


def test_a_conflict_with_the_mann_kendall_test_is_named():
    assert "favour different models" in words(4, 4, "trend")
    assert "favour different models" not in words(4, 4, "stationary")
