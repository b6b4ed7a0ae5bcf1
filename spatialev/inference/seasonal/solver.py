"""Maximum likelihood for a batch of stations that share a timeline.

Each station is standardised by its threshold and mean excess, which makes the path of the solver independent of
units. Steps are taken on quadrature nodes first, and always end on the exact daily sum.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from spatialev.inference.mle.newton import Solution, minimize
from spatialev.inference.seasonal.exceedances import Exceedances
from spatialev.inference.seasonal.start_values import gumbel_start, seasonal_offsets
from spatialev.models.basis import Basis
from spatialev.models.design_matrix import Values, pad
from spatialev.models.likelihood import Derivatives, Likelihood, Terms
from spatialev.models.quadrature import Quadrature
from spatialev.models.seasonal import Timeline
from spatialev.parallel import one_blas_thread

NOT_CONVERGED = (
    "the likelihood has no regular maximum, even with the weak penalty; "
    "check the record for errors, lower the threshold or choose a smaller model"
)

# Of the decrement on the nodes. One more step from there usually meets the tolerance on the exact sum at once.
_NEAR = 1e-4
# A fit takes about seven steps. These limits only bound the time that is spent on one without a maximum.
_STEPS_ON_NODES = 40
_STEPS_TO_FINISH = 30
_STEPS_AFRESH = 60
# Far from the maximum a full Newton step can leave the support, so a search from a start value begins damped.
_FIRST_DAMPING = 0.01
# With fewer peaks for each coefficient, a likelihood may have two maxima, and a guess must not choose between them.
_PEAKS_FOR_GUESS = 15
# A search whose shape has fallen below this is running off toward -1, beyond which the likelihood is unbounded.
_RUNAWAY_SHAPE = -0.9

# Standard deviations of the penalty on a fit without a regular maximum, in standard units. Those of the location and
# scale are wide, and only give the likelihood a curvature. That of the mean shape is NEVA's default prior, and the
# shape's other terms get half of it, since they add up on a day.
_LOCATION_SD = 10
_LOG_SCALE_SD = 1
_MEAN_SHAPE_SD = 0.3
_OTHER_SHAPE_SD = 0.15
# Of the small model's prior on the shape's harmonics. From ten years, a constant shape gives levels 5% too low, and a
# free one 6% too high.
_SHAPE_CYCLE_SD = 0.3


@dataclass(frozen=True)
class Submodels:
    """Likelihoods of which each member has only some of the coefficients. The others stay where they start, at 0.

    So stations with smaller models share the batches and the table of the full model.

    Attributes:
        likelihood: Of the full model.
        free: ``(batch, size)``, whether a member has a coefficient.
    """

    likelihood: Likelihood
    free: Values

    @property
    def groups(self) -> int:
        """The number of years that have scores."""
        return self.likelihood.groups

    def take(self, members: np.ndarray) -> Submodels:
        """The likelihoods of some members of the batch."""
        return Submodels(self.likelihood.take(members), self.free[members])

    def derivatives(self, theta: np.ndarray) -> Derivatives:
        """The derivatives at ``(batch, size)``. An absent coefficient has no slope and a curvature of 1."""
        value, gradient, hessian, scores = self.likelihood.derivatives(theta)
        both_free = self.free[:, :, None] & self.free[:, None, :]
        identity = np.eye(theta.shape[-1])
        hessian = np.where(both_free, hessian, identity)
        gradient = gradient * self.free
        scores = scores * self.free[:, None]
        return Derivatives(value, gradient, hessian, scores)

    def penalised(self, precision: np.ndarray, centre: np.ndarray) -> Submodels:
        """The same likelihoods with another normal penalty. Both arrays are ``(batch, size)``."""
        likelihood = replace(self.likelihood, precision=precision, centre=centre)
        return replace(self, likelihood=likelihood)


@dataclass(frozen=True, eq=False)
class StationFits:
    """Estimates in standard units, and the way back to the units of the data: ``shift + factor * theta``.

    Attributes:
        status: ``converged``, ``penalized`` or ``not_converged``, for each station.
        likelihood: The exact daily likelihoods, with the penalty where it was needed.
        solution: Their minima ``theta``, with the derivatives there.
        shift: ``(stations, size)``.
        factor: ``(stations, size)``.
        constant: What to add to a standardised negative log-likelihood.
        free: ``(stations, size)``, which of the timeline's coefficients each station's model has.
    """

    status: np.ndarray
    likelihood: Likelihood
    solution: Solution
    shift: np.ndarray
    factor: np.ndarray
    constant: np.ndarray
    free: np.ndarray

    @property
    def is_fitted(self) -> np.ndarray:
        """Which stations have a regular maximum, with the penalty or without."""
        return self.status != "not_converged"

    @property
    def params(self) -> np.ndarray:
        """The coefficients in the units of the data, ``(stations, size)``."""
        return self.shift + self.factor * self.solution.theta

    @property
    def nllh(self) -> np.ndarray:
        """The negative log-likelihoods in the units of the data, without the penalty."""
        penalty = self.likelihood.penalty(self.solution.theta)
        return self.solution.value - penalty + self.constant

    @cached_property
    def cov(self) -> np.ndarray:
        """The inverse Hessians in the units of the data, ``(stations, size, size)``; NaN where there is no fit."""
        hessian = self.solution.hessian
        is_fitted = self.is_fitted
        inverse = np.full_like(hessian, np.nan)
        inverse[is_fitted] = np.linalg.inv(hessian[is_fitted])
        # Rounding leaves an inverse not quite symmetric.
        symmetric = (inverse + inverse.mT) / 2
        factor = self.factor * self.free
        return symmetric * factor[:, :, None] * factor[:, None, :]


class StationSolver:
    """Fits records on one timeline, and keeps what they all share.

    ``batched`` prepares for thousands of stations, at a cost that a single one would not repay.
    """

    def __init__(self, timeline: Timeline, *, batched: bool) -> None:
        self.timeline = timeline
        self._names = np.array(timeline.model.names)
        self._quadrature = Quadrature.of(timeline)
        self._design = timeline.design
        days = timeline.days

        # The three kinds of term, as yet without any station's values.
        self._density = self._daily = Terms(self._design, value=None, weight=None)
        self._nodes = Terms(self._quadrature.design, value=None, weight=None)
        # The day of each daily term. In a batch they are grouped as ``(years, 366)``, with -1 for no day.
        self._days = days.by_year if batched else np.arange(len(days))
        if batched:
            # The solver is kept for later runs, so its last digits must not depend on the first caller's threads.
            with one_blas_thread():
                basis = Basis.of(self._design)
                self._nodes = self._nodes.with_basis()
            self._density = replace(self._density, basis=basis, group=days.year - days.first)
            basis_by_year = replace(basis, columns=basis.columns[self._days])
            self._daily = replace(self._daily, basis=basis_by_year)

    def fit(self, stations: Sequence[Exceedances], guess: np.ndarray | None = None) -> StationFits:
        """Maximise each station's likelihood, with a weak penalty where it has no regular maximum without one.

        Args:
            guess: ``(stations, size)`` in the units of the data, to start from; NaN where there is none.
        """
        centre = np.array([station.mean_threshold for station in stations])
        spread = np.array([station.excesses.mean() for station in stations])
        n_peaks = np.array([len(station.peaks) for station in stations])
        observed = np.stack([station.observed for station in stations])
        threshold = np.stack([station.threshold for station in stations])
        threshold = _standardised(threshold, centre, spread)

        free = self._free_coefficients(stations)
        rates = n_peaks * self.timeline.days.year_length / observed.sum(axis=1)
        start = free * gumbel_start(self.timeline, threshold, rates)
        is_small = [station.is_small for station in stations]
        precision = np.outer(is_small, self._small_precision)

        density = self._density_terms(stations, n_peaks, centre, spread)
        on_days = Likelihood(self._daily_terms(threshold, observed), density, precision, centre=start)
        # Only the exact sum gives the yearly scores.
        ungrouped = replace(density, group=None)
        on_nodes = Likelihood(self._node_terms(threshold, observed), ungrouped, precision, centre=start)
        exact, coarse = Submodels(on_days, free), Submodels(on_nodes, free)
        shift, factor = self._to_data_units(centre, spread)
        rough = Solution.before(start, groups=0)
        warm = np.flatnonzero(n_peaks >= _PEAKS_FOR_GUESS * free.sum(axis=1))
        if guess is not None and warm.size:
            standard_guess = free * (guess - shift) / factor
            rough.put(warm, self._on_nodes(coarse.take(warm), standard_guess[warm]))
        cold = np.flatnonzero(~(rough.decrement < _NEAR))
        if cold.size:
            offsets = seasonal_offsets(self.timeline, [stations[row] for row in cold.tolist()])
            rough.put(cold, self._on_nodes(coarse.take(cold), start[cold] + free[cold] * offsets))
        status, likelihood, solution = self._solve(exact, coarse, start, rough)

        # Each peak's density is divided by the spread on the way back to the units of the data.
        constant = n_peaks * np.log(spread)
        return StationFits(status, likelihood, solution, shift=shift, factor=factor, constant=constant, free=free)

    def _free_coefficients(self, stations: Sequence[Exceedances]) -> np.ndarray:
        """Which of the timeline's coefficients each station's model has, ``(stations, size)``."""
        models = {station.model for station in stations}
        by_model = {model: np.isin(self._names, model.names) for model in models}
        return np.array([by_model[station.model] for station in stations])

    def _density_terms(
        self, stations: Sequence[Exceedances], n_peaks: np.ndarray, centre: np.ndarray, spread: np.ndarray
    ) -> Terms:
        """The terms of the peaks, ``(stations, width)``. The padding has a weight of 0."""
        width = n_peaks.max()
        heights = np.stack([pad(station.heights, width, repeat=True) for station in stations])
        rows = np.stack([pad(station.peaks, width, repeat=True) for station in stations])
        is_peak = np.arange(width) < n_peaks[:, None]
        value = _standardised(heights, centre, spread)
        return replace(self._density, value=value, weight=is_peak.astype(float), rows=rows)

    def _daily_terms(self, threshold: np.ndarray, observed: np.ndarray) -> Terms:
        """The exact intensity terms, ``(stations, *days)``. Their weights are the exposure in years."""
        if threshold.shape[1] == 1:
            value = threshold.reshape(-1, *(1,) * self._days.ndim)
        else:
            value = threshold.take(self._days, axis=1)
        is_exposed = observed.take(self._days, axis=1) & (self._days >= 0)
        return replace(self._daily, value=value, weight=is_exposed / self.timeline.days.year_length)

    def _node_terms(self, threshold: np.ndarray, observed: np.ndarray) -> Terms:
        """The intensity terms on the quadrature nodes, ``(stations, nodes)``."""
        value = self._quadrature.thresholds(threshold)
        exposure = self._quadrature.weights(observed) / self.timeline.days.year_length
        return replace(self._nodes, value=value, weight=exposure)

    def _to_data_units(self, centre: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shift and the factor ``(stations, size)`` that undo the standardisation of the coefficients."""
        location, log_scale, _ = self._design.blocks
        shift = np.zeros((len(centre), self._design.size))
        shift[:, location.start] = centre
        shift[:, log_scale.start] = np.log(spread)
        factor = np.ones_like(shift)
        factor[:, location] = spread[:, None]
        return shift, factor

    def _solve(
        self, exact: Submodels, coarse: Submodels, start: np.ndarray, rough: Solution
    ) -> tuple[np.ndarray, Likelihood, Solution]:
        """Each station's status, the likelihoods with the penalties that they ended with, and their minima.

        Args:
            exact: The likelihoods on all days.
            coarse: Those on the nodes.
            start: The Gumbel start, which is also the centre of the penalty.
            rough: The first attempt on the nodes, from a nearer but less safe start.
        """
        solution = self._on_days(exact, rough, start, is_last_attempt=False)
        status = np.full(len(start), "converged", dtype=object)
        hard = np.flatnonzero(~self._is_regular(solution))
        if not hard.size:
            return status, exact.likelihood, solution

        precision = exact.likelihood.precision.copy()
        precision[hard] = np.maximum(precision[hard], self._penalty_precision)
        exact = exact.penalised(precision, start)
        coarse = coarse.penalised(precision, start)
        rough = self._on_nodes(coarse.take(hard), start[hard])
        penalised = self._on_days(exact.take(hard), rough, start[hard], is_last_attempt=True)
        solution.put(hard, penalised)
        status[hard] = np.where(self._is_regular(penalised), "penalized", "not_converged")
        return status, exact.likelihood, solution

    def _on_nodes(self, coarse: Submodels, start: np.ndarray) -> Solution:
        """Come near to the minima on the quadrature nodes, where a step is cheap."""
        return minimize(coarse, start, steps=_STEPS_ON_NODES, damping=_FIRST_DAMPING, tolerance=_NEAR)

    def _on_days(self, exact: Submodels, rough: Solution, start: np.ndarray, *, is_last_attempt: bool) -> Solution:
        """Finish on the exact daily sum: from the solution on the nodes, or from ``start`` where that misled."""
        is_near = rough.decrement < _NEAR
        solution = Solution.before(rough.theta, exact.groups)
        # The last step on the nodes needs no evaluation there: the exact sum judges it.
        hessian = rough.hessian[is_near]
        gradient = rough.gradient[is_near]
        last_step = np.linalg.solve(hessian, gradient[..., None])
        solution.theta[is_near] -= last_step[..., 0]
        near = np.flatnonzero(is_near)
        if near.size:
            finished = minimize(exact.take(near), solution.theta[near], steps=_STEPS_TO_FINISH)
            solution.put(near, finished)

        # The nodes can mislead where the exact sum does not: with a rough threshold, or with long gaps. Where
        # they run off toward a shape of -1 they do not, and the time of a second attempt is saved.
        has_sound_shape = self._least_shape(solution.theta) > _RUNAWAY_SHAPE
        is_worth_retrying = is_last_attempt | is_near | has_sound_shape
        misled = np.flatnonzero(~solution.converged & is_worth_retrying)
        if misled.size:
            afresh = minimize(exact.take(misled), start[misled], steps=_STEPS_AFRESH, damping=_FIRST_DAMPING)
            solution.put(misled, afresh)
        return solution

    def _least_shape(self, theta: np.ndarray) -> np.ndarray:
        """Each station's lowest shape on any day of the season."""
        _, _, shape = self._design.blocks
        daily_shapes = theta[:, shape] @ self._shape_rows.T
        return daily_shapes.min(axis=1)

    @cached_property
    def _shape_rows(self) -> np.ndarray:
        """The rows of the shape's design, without those that repeat from year to year."""
        _, _, shape_design = self.timeline.design.matrices
        # The harmonics of the same time of year differ in their last bits.
        rows = shape_design[self.timeline.in_season].round(9)
        return np.unique(rows, axis=0)

    def _is_regular(self, solution: Solution) -> np.ndarray:
        """Which stations converged with a shape above -1 on every day: below it the likelihood is unbounded."""
        return solution.converged & (self._least_shape(solution.theta) > -1)

    @cached_property
    def _penalty_precision(self) -> np.ndarray:
        """The inverse variances of the weak penalty, ``(size,)``."""
        location, log_scale, shape = self._design.blocks
        deviation = np.empty(self._design.size)
        deviation[location] = _LOCATION_SD
        deviation[log_scale] = _LOG_SCALE_SD
        deviation[shape] = _OTHER_SHAPE_SD
        deviation[shape.start] = _MEAN_SHAPE_SD
        return deviation**-2

    @property
    def _small_precision(self) -> np.ndarray:
        """The inverse variances of the prior that holds the harmonics of a small sample's shape toward 0."""
        is_shape_cycle = np.char.startswith(self._names, "shape_")
        return is_shape_cycle / _SHAPE_CYCLE_SD**2


def _standardised(values: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Values ``(stations, n)`` in mean excesses above each station's mean threshold."""
    return (values - centre[:, None]) / spread[:, None]


# A solver holds some 40 MB, so only the last few are kept.
@lru_cache(maxsize=3)
def solver_for(timeline: Timeline, *, batched: bool) -> StationSolver:
    """The solver of a timeline, whose shared matrices each batch and each worker would otherwise build again."""
    return StationSolver(timeline, batched=batched)
