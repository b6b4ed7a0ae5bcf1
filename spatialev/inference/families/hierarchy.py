"""Smith's hierarchical point process for claims of several types, with year effects.

Type j in year k has the location ``location[j] + effect[k]``, and its own scale and shape. The three parameters
come from a normal law that the types share, in which location and log scale are correlated. The effects follow an
AR(1) process from 0.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import optimize

from spatialev.aliases import SeriesLike
from spatialev.checks import as_list, check_flag, check_mapping, check_number, number_or_nan
from spatialev.errors import FitError, InputError, some
from spatialev.inference.bayes.demc import Run, first_archive
from spatialev.inference.bayes.traced_likelihood import negative_log_likelihood, padded
from spatialev.inference.families.hierarchy_result import PARAMETERS, Hierarchy
from spatialev.inference.pairing import paired_rows
from spatialev.inference.records import as_series
from spatialev.inference.results.chains import check_sampling, run_chains
from spatialev.models.autodiff.programs import compiled
from spatialev.models.autodiff.series import expm1_ratio
from spatialev.models.calendars import YearRange, parse_years
from spatialev.models.design_matrix import Design, Values
from spatialev.models.likelihood import Likelihood
from spatialev.models.sample import Sample
from spatialev.models.thresholds import exceeds

# Each type adds three dimensions and each year one, and the chains' steps grow in number and in cost with them.
_MOST_TYPES = 40
_MOST_YEARS = 150
# With fewer claims the posterior is mostly the priors, and some of those are flat.
_LEAST_CLAIMS = 20
# A positive shape has no upper end point, so every claim is possible at the start.
_START_SHAPE = 0.3
# The seed's stream for the shared means and variances. The sampler has the lowest numbers.
_TOP_LEVEL_STREAM = 9
# Stands for an impossible point in the search for the mode, whose line search needs finite values to back away from.
_IMPOSSIBLE = 1e10
# For differences of the exact gradient: small beside coordinates of order 1, and far above their rounding.
_HESSIAN_STEP = 1e-6


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Target:
    """The posterior density, in units of the median excess and above a threshold of 0.

    The chains move in each type's log rate, log scale of the excesses and shape, which the data fix almost
    independently; then come the effects, and the inverse tanh of their correlation. The shared means (flat priors) and
    variances (flat but for a floor) are integrated out, which removes their funnel.

    Attributes:
        floors: The least standard deviations ``(4,)``: of the three parameters between types, and of a year's step.
        is_correlated: Whether location and log scale have a covariance, under an inverse Wishart prior.
    """

    likelihood: Likelihood
    floors: Values
    n_types: int = field(metadata={"static": True})
    is_correlated: bool = field(default=True, metadata={"static": True})
    sketch = None

    @property
    def pair_dof(self) -> int:
        """The degrees of freedom of the inverse Wishart law of that covariance, given the types' parameters.

        Each one less is a prior that is flatter in the standard deviations, which pools a few types less (Gelman
        2006). Two less make it flat in what is left of either given the other. Three leave the draws a usable law.
        """
        return max(self.n_types - 2, min(self.n_types, 3))

    def parts(self, x: Array) -> tuple[Array, Array, Array]:
        """The types' parameters ``(..., 3, types)``, the effects ``(..., years)``, and their correlation ``(...)``."""
        n_by_type = 3 * self.n_types
        log_rate, log_excess_scale, shape = jnp.split(x[..., :n_by_type], 3, axis=-1)
        first_effect = jnp.zeros_like(x[..., :1])
        later_effects = x[..., n_by_type:-1]
        effects = jnp.concatenate([first_effect, later_effects], axis=-1)

        # The rates are those of a year with the mean effect, which the data fix better than the first year's.
        mean_location = jnp.exp(log_excess_scale) * log_rate * expm1_ratio(shape * log_rate)
        location = mean_location - effects.mean(axis=-1, keepdims=True)
        log_scale = log_excess_scale + shape * log_rate
        by_type = jnp.stack([location, log_scale, shape], axis=-2)
        rho = jnp.tanh(x[..., -1])
        return by_type, effects, rho

    def variance_laws(self, x: Array) -> tuple[Array, np.ndarray]:
        """The scales ``(..., 4)`` and shapes ``(4,)`` of the inverse gamma laws of the variances, given all else."""
        by_type, effects, rho = self.parts(x)
        later_effects = effects[..., 1:]
        carried_over = rho[..., None] * effects[..., :-1]
        steps = later_effects - carried_over
        squares_of_steps = (steps**2).sum(axis=-1, keepdims=True)
        squares_of_types = self.n_types * by_type.var(axis=-1)
        squares = jnp.concatenate([squares_of_types, squares_of_steps], axis=-1)

        # Each shared mean takes a degree of freedom. Without year effects, a count of 1 keeps the idle law proper.
        type_dof = self.n_types - 1
        step_dof = max(steps.shape[-1], 1)
        dof = np.array([type_dof, type_dof, type_dof, step_dof])
        if self.is_correlated:
            dof[:2] = self.pair_dof - 1
            # Likewise flat in the shape's standard deviation, since a high location hangs on its type's shape.
            dof[2] = max(type_dof - 1, min(type_dof, 2))
        return (self.floors**2 + squares) / 2, dof / 2

    def cross_scale(self, x: Array) -> Array:
        """Half the sum of the products of the types' centred locations and log scales, ``(...)``."""
        by_type, _, _ = self.parts(x)
        centred = by_type - by_type.mean(axis=-1, keepdims=True)
        return (centred[..., 0, :] * centred[..., 1, :]).sum(axis=-1) / 2

    def log_density(self, x: Array) -> Array:
        """The log density ``(points,)`` at ``(points, size)``, without its constant."""
        by_type, effects, rho = self.parts(x)
        scales, shapes = self.variance_laws(x)
        location = by_type[:, 0]
        later_effects = effects[:, 1:]
        log_scale = by_type[:, 1]
        shape = by_type[:, 2]
        theta = jnp.concatenate([location, later_effects, log_scale, shape], axis=-1)

        # The Jacobian of the location and log scale is the scale of the excesses, and that of tanh is 1 - rho^2.
        log_excess_scale = x[:, self.n_types : 2 * self.n_types]
        log_jacobian = log_excess_scale.sum(axis=-1) + jnp.log1p(-(rho**2))
        # Integrating a variance out leaves the constant of its inverse gamma law, scale ** -shape.
        log_prior = log_jacobian - (shapes * jnp.log(scales)).sum(axis=-1)
        if self.is_correlated:
            # For the pair, the constant of their inverse Wishart law takes the place of those two.
            product = scales[:, 0] * scales[:, 1]
            determinant = product - self.cross_scale(x) ** 2
            log_prior += shapes[0] * jnp.log(product) - self.pair_dof / 2 * jnp.log(determinant)
        return log_prior - negative_log_likelihood(self.likelihood, theta)


class _ClaimRecord(NamedTuple):
    """The checked claims above the threshold.

    Attributes:
        table: Each claim's ``excess``, and the positions of its ``type`` and ``year`` in the two lists.
        types: The names of the types.
        years: Every year of observation.
    """

    table: pd.DataFrame
    types: list[str]
    years: list[int]

    @property
    def unit(self) -> float:
        """The median excess, in which the chains measure sizes. A heavy tail may have no mean."""
        return float(self.table["excess"].median())


def fit_hierarchy(
    sizes: SeriesLike,
    types: SeriesLike,
    years: SeriesLike,
    threshold: float,
    *,
    year_effects: bool = False,
    span: YearRange = None,
    spreads: dict[str, float] | None = None,
    draws: int = 8000,
    seed: int = 0,
    correlated: bool = True,
) -> Hierarchy:
    """Sample the posterior of a Bayesian hierarchical point process for claims of several types.

    Each type's claims above the threshold are a Poisson process with the GEV parameters of its annual maximum. The
    locations, log scales and shapes come from one normal law, through which the types borrow strength from each
    other. The priors are flat on that law's means. Above a soft floor they are about flat on its standard
    deviations, or with few types on their logs.

    Args:
        sizes: The size of each claim.
        types: The type of each claim. There may be 2 to 40 types.
        years: The year of each claim. They may span up to 150 years.
        threshold: The size above which claims are fitted.
        year_effects: Add to every location an effect of the year, which is 0 in the first and then follows the AR(1)
            process ``effect[k] = rho effect[k - 1] + step``, with a uniform prior on ``rho``.
        span: The first and last year of observation, if either had no claim.
        spreads: Standard deviations below which the priors fall away: of ``location``, ``log_scale`` and ``shape``
            between types, and of a ``year``'s step. Defaults: a median excess, 0.3, 0.1, and a tenth of the first.
        draws: The number of draws to keep, over all eight chains.
        seed: The seed of the sampler.
        correlated: Let location and log scale rise together between types. False makes them independent, as in the
            talk, which pools the types too much.

    Returns:
        The draws, with the ``effects`` of types and years, and the predictive ``losses``.

    Raises:
        InputError: If the three columns differ in length, a claim lacks a size, a type or a whole year, or lies
            outside ``span``, there are too many types or years, or an option is invalid.
        FitError: If fewer than 20 claims, or claims of only one type, pass the threshold.

    Warns:
        SpatialevWarning: If the chains have not converged.

    References:
        Smith (2007), Risk analysis and extremes, talk at the SAMSI opening workshop, part III.

    Example:
        >>> import numpy as np, spatialev as sev
        >>> sizes = 1 + np.random.default_rng(0).exponential([1, 8] * 100)  # simulated; floods cost more
        >>> found = sev.fit_hierarchy(sizes, ["fire", "flood"] * 100, np.repeat(range(10), 20), 1, draws=800)
        >>> found.status, found.rate, round(found.draws["location[fire]"].median())
        ('converged', 20.0, 4)
    """
    check_sampling(draws, seed)
    claims = _claims(sizes, types, years, threshold, span)
    floors = _floors(claims.unit, spreads)
    n_claims = len(claims.table)
    n_types = len(claims.types)
    n_years = len(claims.years)
    n_effects = n_years if year_effects else 1
    sample = _sample(claims.table, n_types, n_years, n_effects, claims.unit)
    target = _Target(padded(sample.likelihood()), floors, n_types, check_flag(correlated, "correlated"))

    def as_hierarchy(_: int, run: Run) -> Hierarchy:
        named = _named_draws(target, run.theta[0], claims, threshold, year_effects, seed)
        return Hierarchy(
            names=list(named),
            values=np.stack(list(named.values()), axis=-1),
            description=f"Hierarchical point process: {n_claims} claims of {n_types} types in {n_years} years",
            types=claims.types,
            years=claims.years,
            threshold=float(threshold),
            rate=n_claims / n_years,
        )

    mode, root = _laplace(target, _start(claims, n_effects))
    archive = first_archive(target, mode, root, seed)
    # A random walk's steps grow more alike in proportion to its dimension.
    thin = 2 * len(mode)
    (found,) = run_chains([target], archive[None], draws, thin, seed, as_hierarchy)
    return found.checked()


def _claims(sizes: SeriesLike, types: SeriesLike, years: SeriesLike, threshold: float, span: YearRange) -> _ClaimRecord:
    """The claims above the threshold. Those below it still count toward the types and the years observed."""
    table = _claim_table(sizes, types, years)
    threshold = check_number(threshold, "threshold")
    is_above = exceeds(table["size"].to_numpy(), float(threshold))
    codes, labels = pd.factorize(table["type"].astype(str), sort=True)
    n_above = is_above.sum()
    n_types_above = len(np.unique(codes[is_above]))
    if n_above < _LEAST_CLAIMS or n_types_above < 2:
        reason = f"at least {_LEAST_CLAIMS} claims of 2 types must pass the threshold; {n_above} claims do"
        raise FitError(reason, "few_exceedances")

    year = table["year"]
    if span is None:
        first, last = int(year.min()), int(year.max())
    else:
        first, last = parse_years(span)
    if not year.between(first, last).all():
        raise InputError(f"some claims lie outside the span {first}:{last}")
    n_years = last - first + 1
    if len(labels) > _MOST_TYPES or n_years > _MOST_YEARS:
        raise InputError(f"the limits are {_MOST_TYPES} types and {_MOST_YEARS} years, not {len(labels)} and {n_years}")

    excess = table["size"] - threshold
    year_codes = year.astype(int) - first
    coded = pd.DataFrame({"excess": excess, "type": codes, "year": year_codes})
    observed_years = list(range(first, last + 1))
    return _ClaimRecord(coded[is_above], types=list(labels), years=observed_years)


def _claim_table(sizes: SeriesLike, types: SeriesLike, years: SeriesLike) -> pd.DataFrame:
    """The ``size``, ``type`` and ``year`` of every claim, checked to be complete."""
    columns = {
        "size": as_series(sizes, "sizes").to_numpy(),
        "type": pd.Series(types if np.ma.isMaskedArray(types) else as_list(types, "types"), dtype=object).to_numpy(),
        "year": as_series(years, "years").to_numpy(),
    }
    lengths = {np.shape(column) for column in columns.values()}
    if len(lengths) > 1:
        raise InputError("sizes, types and years must have one entry for each claim")
    table = pd.DataFrame(columns)
    for name, given in (("type", types), ("year", years)):
        if isinstance(given, pd.Series) and isinstance(sizes, pd.Series):
            column = table[[name]].set_axis(given.index)
            table[name] = column[name].to_numpy()[
                paired_rows(column, sizes.index, np.ones(len(table), bool), f"{name}s")
            ]
    has_gap = table.isna().any(axis=1)
    has_broken_year = table["year"] % 1 != 0
    is_incomplete = has_gap | has_broken_year
    if is_incomplete.any():
        raise InputError(f"the claims {some(table.index[is_incomplete])} lack a size, a type or a whole year")
    return table


def _units_of_spreads(unit: float) -> np.ndarray:
    """What 1 stands for in the chains' standard deviations of location, log scale, shape and a year's step."""
    return np.array([unit, 1, 1, unit])


def _floors(unit: float, spreads: dict[str, float] | None) -> np.ndarray:
    """The floors ``(4,)`` of the standard deviations, in the chains' units."""
    # A prior that is flat on a log variance all the way down gives an improper posterior, in which the types collapse
    # into one. Higher floors pool the types less.
    defaults = {"location": unit, "log_scale": 0.3, "shape": 0.1, "year": unit / 10}
    given = {name: number_or_nan(value) for name, value in check_mapping(spreads, "spreads").items()}
    invalid = [name for name, value in given.items() if name not in defaults or not 0 < value < np.inf]
    if invalid:
        raise InputError(f"spreads: {some(invalid)} must be a positive value of one of {some(defaults)}")
    floors = defaults | given
    return np.array(list(floors.values())) / _units_of_spreads(unit)


def _sample(claims: pd.DataFrame, n_types: int, n_years: int, n_effects: int, unit: float) -> Sample:
    """The point process, with a row for each type under each year effect. ``n_effects`` is 1 if years are alike."""
    type_columns = np.repeat(np.eye(n_types), n_effects, axis=0)
    # The first year has no column: its effect is 0, or the locations could not be told from the effects.
    later_years = np.eye(n_effects)[:, 1:]
    year_columns = np.tile(later_years, (n_types, 1))
    location_columns = np.hstack([type_columns, year_columns])
    n_rows = len(type_columns)

    effect_of_claim = claims["year"] % n_effects
    rows = (claims["type"] * n_effects + effect_of_claim).to_numpy()
    order = rows.argsort(kind="stable")
    return Sample(
        kind="process",
        design=Design((location_columns, type_columns, type_columns)),
        rows=rows[order],
        values=claims["excess"].to_numpy()[order] / unit,
        time=np.arange(n_rows),
        threshold=np.zeros(n_rows),
        exposure=np.full(n_rows, n_years / n_effects),
    )


def _start(claims: _ClaimRecord, n_effects: int) -> np.ndarray:
    """Where the search for the mode begins: the observed rates, a scale of one median excess, and no year effects."""
    n_types = len(claims.types)
    # Half a claim more keeps the log finite for a type that never passes the threshold.
    counts = np.bincount(claims.table["type"], minlength=n_types) + 0.5
    log_rates = np.log(counts / len(claims.years))
    log_excess_scales = np.zeros(n_types)
    shapes = np.full(n_types, _START_SHAPE)
    later_effects_and_correlation = np.zeros(n_effects)
    return np.r_[log_rates, log_excess_scales, shapes, later_effects_and_correlation]


_parts = compiled(_Target.parts)
_variance_laws = compiled(_Target.variance_laws)
_cross_scale = compiled(_Target.cross_scale)


@compiled
def _downhill(target: _Target, x: Array) -> tuple[Array, Array]:
    """The negative log density at one point, and its gradient."""

    def negative_log_density(point: Array) -> Array:
        batch_of_one = target.log_density(point[None])
        return -batch_of_one[0]

    return jax.value_and_grad(negative_log_density)(x)


def _laplace(target: _Target, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mode, and a root of the inverse curvature there. They need only be near, for the warm-up does the rest."""

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = _downhill(target, x)
        if not np.isfinite(value):
            return _IMPOSSIBLE, np.zeros(len(x))
        return float(value), np.asarray(slope)

    def gradient(x: np.ndarray) -> np.ndarray:
        _, slope = objective(x)
        return slope

    mode = optimize.minimize(objective, start, jac=True, method="BFGS").x
    hessian = optimize.approx_fprime(mode, gradient, _HESSIAN_STEP)
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    # A direction that is flat, or curves the wrong way, gets a standard deviation of 1.
    return mode, directions / np.sqrt(curvatures.clip(1))


def _named_draws(
    target: _Target, points: Values, claims: _ClaimRecord, threshold: float, has_year_effects: bool, seed: int
) -> dict[str, np.ndarray]:
    """Each parameter's draws ``(chains, draws)`` in the units of the claims, from points ``(chains, draws, size)``."""
    unit = claims.unit
    by_type, effects, rho = map(np.array, _parts(target, points))
    # These are views, so the change of units reaches ``by_type``.
    location, log_scale, _ = np.moveaxis(by_type, -2, 0)
    location *= unit
    location += threshold
    log_scale += np.log(unit)

    # The variances and means that were integrated out are drawn from their laws given each point.
    scales, shapes = _variance_laws(target, points)
    random = np.random.default_rng([seed, _TOP_LEVEL_STREAM])
    variances = np.asarray(scales) / random.gamma(shapes, size=scales.shape)
    noise = random.standard_normal(by_type.shape[:-1])
    if target.is_correlated:
        # The log scale is drawn as a regression on the location, whose variance keeps its law.
        slope, residual_variance = _draw_regression(scales, _cross_scale(target, points), target.pair_dof, random)
        variances[..., 1] = residual_variance + slope**2 * variances[..., 0]
        correlation = slope * np.sqrt(variances[..., 0] / variances[..., 1])
        noise[..., 1] = correlation * noise[..., 0] + np.sqrt(1 - correlation**2) * noise[..., 1]
    deviations = np.sqrt(variances) * _units_of_spreads(unit)
    means = by_type.mean(axis=-1) + noise * deviations[..., :3] / target.n_types**0.5

    named = {}
    for row, parameter in enumerate(PARAMETERS):
        for column, label in enumerate(claims.types):
            named[f"{parameter}[{label}]"] = by_type[..., row, column]
    for row, parameter in enumerate(PARAMETERS):
        named[f"{parameter}_mean"] = means[..., row]
        named[f"{parameter}_sd"] = deviations[..., row]
    if has_year_effects:
        for position, year in enumerate(claims.years[1:], start=1):
            named[f"year[{year}]"] = unit * effects[..., position]
        named["year_sd"] = deviations[..., 3]
        named["rho"] = rho
    if target.is_correlated:
        named["correlation"] = correlation
    return named


def _draw_regression(
    scales: np.ndarray, cross_scale: np.ndarray, dof: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The slope of the log scale on the location and the variance about it, under their inverse Wishart law."""
    of_location, of_log_scale = scales[..., 0], scales[..., 1]
    residual_scale = of_log_scale - cross_scale**2 / of_location
    residual_variance = residual_scale / random.gamma(dof / 2, size=residual_scale.shape)
    slope = random.normal(cross_scale / of_location, np.sqrt(residual_variance / (2 * of_location)))
    return slope, residual_variance
