"""Choosing between fits to the same data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from spatialev.checks import as_list, check_kind
from spatialev.errors import InputError
from spatialev.inference.results.fit import Fit
from spatialev.models.design_matrix import Design
from spatialev.signatures import typed

# Data that agree this closely differ only by rounding, as when a threshold was computed in two ways.
_SAME_DATA = 1e-12
# A column lies in the span of others if this little of it is left over: far more than rounding leaves, even of
# ill-conditioned columns, and far less than a term that is really missing.
_IN_SPAN = 1e-7


class RatioTest(NamedTuple):
    """The result of a likelihood ratio test.

    Attributes:
        statistic: Twice the larger model's gain in log-likelihood.
        dof: The degrees of freedom: how many more parameters it has.
        p_value: The chance of so large a statistic under the smaller model, by the chi-squared distribution.
    """

    statistic: float
    dof: int
    p_value: float


@typed
def likelihood_ratio(smaller: Fit, larger: Fit) -> RatioTest:
    """The likelihood ratio test of a model against one that contains it.

    If the smaller model holds, twice the difference of the log-likelihoods is nearly chi-squared, with a degree of
    freedom for each further parameter. The two fits may be given in either order.

    Args:
        smaller: The fit with fewer parameters.
        larger: A fit to the same data, with the same threshold, whose model contains the other.

    Returns:
        The ``statistic``, its ``dof`` and the ``p_value``. A small p-value speaks for the larger model.

    Raises:
        InputError: If the fits are not of the same data, the models are not nested, or either fit is penalized.

    References:
        Coles (2001), An Introduction to Statistical Modeling of Extreme Values, Springer.

    Example:
        >>> import spatialev as sev
        >>> maxima = [3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]
        >>> test = sev.likelihood_ratio(sev.fit_gumbel(maxima), sev.fit_gev(maxima))
        >>> test.dof, round(test.p_value, 2)
        (1, 0.34)
    """
    smaller, larger = sorted((smaller, larger), key=lambda fit: len(fit.params))
    _check_same_data(smaller, larger)
    if _has_penalty(smaller) or _has_penalty(larger):
        raise InputError(
            "a penalized fit, or one with a prior, is not at the maximum of its likelihood, so the test does not apply"
        )
    dof = len(larger.params) - len(smaller.params)
    if not dof:
        raise InputError(
            "the models have equally many parameters, so neither is nested in the other; compare their AIC"
        )
    unnested = _unnested_parameter(smaller.sample.design, larger.sample.design)
    if unnested:
        raise InputError(
            f"the models are not nested: the larger one's {unnested} lacks terms of the smaller; compare their AIC"
        )
    # Within the solver's tolerance, the larger model may come out a hair worse.
    statistic = max(2 * (smaller.nllh - larger.nllh), 0.0)
    p_value = float(scipy.stats.chi2.sf(statistic, dof))
    return RatioTest(statistic, dof, p_value)


def compare_fits(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """A table of fits to the same data, with AIC, BIC and likelihood ratio tests.

    Each fit is tested against the last one before it that it contains, so give the simpler models first. Penalized
    fits are listed, but take no part in the tests.

    Args:
        fits: The fits by name, or a list of them, which are then named ``"0"``, ``"1"`` and so on.

    Returns:
        A row for each ``model``, in the given order: its number of ``parameters``, ``status``, ``nllh``, ``aic``,
        ``bic``, the model that it was tested ``against`` (or ``""``), that test's ``p_value`` (or NaN), and
        ``delta_aic``, its AIC less the lowest.

    Raises:
        InputError: If there are no fits, or they differ in their data, threshold or kind of likelihood.

    References:
        Akaike (1974), A new look at the statistical model identification, IEEE Transactions on Automatic Control.

    Example:
        >>> import spatialev as sev
        >>> maxima = [3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]
        >>> table = sev.compare_fits({"gumbel": sev.fit_gumbel(maxima), "gev": sev.fit_gev(maxima)})
        >>> table["delta_aic"].round(1).to_dict(), table.loc["gev", "against"]
        ({'gumbel': 0.0, 'gev': 1.1}, 'gumbel')
    """
    named = (
        dict(fits)
        if isinstance(fits, Mapping)
        else {str(number): fit for number, fit in enumerate(as_list(fits, "fits"))}
    )
    for fit in named.values():
        check_kind(fit, Fit, "each of the fits")
    if not named:
        raise InputError("fits is empty")
    first = next(iter(named.values()))
    rows: dict[str, dict[str, object]] = {}
    for name, fit in named.items():
        _check_same_data(first, fit)
        against = ""
        p_value = np.nan
        contained = [earlier for earlier in rows if _can_test(named[earlier], fit)]
        if contained:
            against = contained[-1]
            p_value = likelihood_ratio(named[against], fit).p_value
        rows[name] = {
            "parameters": len(fit.params),
            "status": fit.status,
            "nllh": fit.nllh,
            "aic": fit.aic,
            "bic": fit.bic,
            "against": against,
            "p_value": p_value,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    return table.assign(delta_aic=table["aic"] - table["aic"].min())


def _has_penalty(fit: Fit) -> bool:
    """Whether it has a penalty, or the prior that a station's smaller model carries even when it has converged."""
    return bool(fit.optimum.precision.any())


def _can_test(smaller: Fit, larger: Fit) -> bool:
    """Whether the likelihood ratio test applies to two fits to the same data, in this order."""
    if len(smaller.params) >= len(larger.params):
        return False
    if _has_penalty(smaller) or _has_penalty(larger):
        return False
    return _unnested_parameter(smaller.sample.design, larger.sample.design) is None


def _check_same_data(first: Fit, second: Fit) -> None:
    one, other = first.sample, second.sample
    pairs = [(one.values, other.values), (one.rows, other.rows)]
    if one.kind != "blocks":
        pairs.append((one.threshold, other.threshold))
        pairs.append((one.exposure, other.exposure))
    if one.kind != other.kind or not all(_are_same(*pair) for pair in pairs):
        raise InputError(
            "the fits are not of the same data, threshold and kind of likelihood, so they cannot be compared"
        )


def _are_same(one: np.ndarray, other: np.ndarray) -> bool:
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=_SAME_DATA, atol=0)


def _unnested_parameter(small: Design, large: Design) -> str | None:
    """The first parameter that the small model can vary in a way that the large one cannot."""
    for index, name in enumerate(("location", "scale", "shape")):
        small_columns = small.matrices[index]
        small_offset = _offset(small, index)
        # The large model must reproduce the small one's terms, and whatever that holds fixed.
        wanted = np.column_stack([small_columns, small_offset - _offset(large, index)])
        if name == "scale" and small.log_scale != large.log_scale:
            # Two links agree only on a constant.
            small_terms = np.column_stack([small_columns, small_offset])
            if np.ptp(small_terms, axis=0).max() > 0:
                return name
            wanted = np.ones((len(wanted), 1))
        if _leaves_span(wanted, large.matrices[index]):
            return name
    return None


def _offset(design: Design, index: int) -> np.ndarray:
    """The fixed part ``(rows,)`` of one parameter's linear predictor."""
    if design.offset is None:
        return np.zeros(len(design.matrices[index]))
    return design.offset[:, index]


def _leaves_span(wanted: np.ndarray, columns: np.ndarray) -> bool:
    """Whether any column of ``wanted`` is not a linear combination of the ``columns``."""
    # Brought to one size, since covariates come in any units.
    balanced = columns / np.abs(columns).max(axis=0)
    basis, _ = np.linalg.qr(balanced)
    left_over = wanted - basis @ (basis.T @ wanted)
    allowed = _IN_SPAN * np.linalg.norm(wanted, axis=0)
    return bool((np.linalg.norm(left_over, axis=0) > allowed).any())
