"""NEVA's tests for a trend in words, and which of its two Bayes factors to trust."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

# Kass and Raftery's (1995) bounds for the grades of evidence, with a word for each.
_GRADES = ((150, "very strong"), (20, "strong"), (3, "moderate"), (0, "barely any"))
# Two estimates of one Bayes factor that differ by less than this ratio would be read alike.
_MOST_RATIO = 2

WHY_BRIDGE = (
    "The harmonic mean, which NEVA's paper uses, hangs on a few draws, so it changes from run to run, "
    "and it all but ignores the priors."
)


def disagree(bridge: float, harmonic: float) -> bool:
    """Whether two estimates of a Bayes factor favour different models, or one is over twice the other."""
    are_opposed = (bridge < 1) != (harmonic < 1)
    return bool(are_opposed or max(bridge, harmonic) > _MOST_RATIO * min(bridge, harmonic))


def _favoured(factor: float) -> str:
    return "trend" if factor < 1 else "stationary"


def _evidence(factor: float) -> str:
    """What a Bayes factor of the stationary model over the one with trends says."""
    grades = (words for least, words in _GRADES if factor >= least or factor * least <= 1)
    return f"{next(grades, 'unknown')} evidence for the {_favoured(factor)} model"


def trend_evidence(tests: Mapping[str, Any], alpha: float) -> list[str]:
    """A line on each of ``Neva.tests()``, and on what to believe where they differ."""
    bridge = tests["bayes_factor"]
    harmonic = tests["bayes_factor_harmonic"]
    selected = tests["model"]
    lines = [
        f"Mann-Kendall p {tests['mann_kendall_p']:.3g} at level {alpha:g}: the {selected} model is selected",
        f"Likelihood ratio at the posterior modes {tests['likelihood_ratio']:.2f}, p {tests['likelihood_ratio_p']:.3g}",
        f"Bayes factor, stationary over trend, {bridge:.2g} by bridge sampling: {_evidence(bridge)}",
    ]
    if disagree(bridge, harmonic):
        lines.append(f"Trust that, and not the {harmonic:.2g} by the harmonic mean. {WHY_BRIDGE}")
    else:
        lines.append(f"The harmonic mean, a less reliable estimate of the same factor, agrees: {harmonic:.2g}")
    if _favoured(bridge) != selected:
        lines.append(
            "The Bayes factor and the Mann-Kendall test favour different models, so the record does not settle the "
            "trend. The levels follow the test, since the factor also depends on how wide the trend's prior is."
        )
    return lines
