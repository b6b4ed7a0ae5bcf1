"""Universal kriging of a field that is seen through errors of known covariance."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Literal, NamedTuple, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from spatialev.checks import check_flag
from spatialev.errors import InputError
from spatialev.parallel import in_threads, one_blas_thread
from spatialev.signatures import typed
from spatialev.spatial.covariance import USUAL_SMOOTHNESS, Matern, check_smoothness_applies, distances
from spatialev.spatial.kriging_input import (
    check_coincident,
    check_no_codes,
    check_not_collinear,
    check_not_constant,
    checked_covariates,
    checked_error,
    checked_numbers,
    checked_parameters,
    checked_points,
    checked_shares,
    in_fitted_order,
    paired_with,
)
from spatialev.spatial.reml import Reml

# Covariances between stations and new points are made this many at a time, 1 MB, to stay in the processor's cache.
_BLOCK = 128_000
# Matrix products slow down with few rows. So a block has at least this many, and a panel of the factor just so many.
_LEAST_ROWS = 64
_PANEL = 64
# With fewer, the separate BLAS threads of NumPy and SciPy only get in each other's way.
_MANY_STATIONS = 1500
# A matrix over so many takes 1.8 GB, and REML holds several.
_MOST_STATIONS = 15_000
# Enough to repay handing them to a thread, and few enough that a map has jobs for every core.
_POINTS_A_JOB = 4096


class BlockAverage(NamedTuple):
    """The kriged mean of the field over an area.

    Attributes:
        mean: In the units of ``z``.
        rmspe: Its root mean square prediction error.
        weights: ``(stations,)``, the kriging weights: ``mean = weights @ z``.
        field_variance: The part of the MSPE that would remain if these weights met error-free data.
    """

    mean: float
    rmspe: float
    weights: np.ndarray
    field_variance: float


class Kriging(RegressorMixin, BaseEstimator):
    """REML, GLS and universal kriging for ``z = X b + field + error``, where ``error ~ N(0, W)`` and W is known.

    Predictions are of ``X b + field``, without the error and without the nugget. Their errors include the
    uncertainty of ``b``, and take the covariance parameters as known. As in scikit-learn, the arguments are checked
    by :meth:`fit`, which also sets the attributes.

    Args:
        covariance: ``"exponential"``, ``sill exp(-distance / range)``; or ``"matern"``.
        nugget: Whether to fit independent variation at each station, beyond ``W``.
        distance: ``"euclidean"``, with the range in the units of the coordinates; or ``"geodesic"`` for longitude and
            latitude in degrees, with the range in km along chords of the WGS 84 ellipsoid.
        smoothness: Of the Matern covariance, from 0.1 to 10. At 0.5 it is the exponential.
        parameters: ``(sill, range, nugget)``, to take them as given and skip REML.

    Attributes:
        sill_: The variance of the field; 0 if the errors explain all the scatter.
        range_: The distance that scales the correlation. Millions of times the network's diameter if an exponential
            variogram never levels off. Only ``sill_ / range_`` then has a meaning.
        nugget_: The further variance at each station; 0 unless it was fitted or given.
        coef_: The intercept, then one coefficient for each covariate, per unit of it.
        coef_se_: Their standard errors.
        covariate_names_: A table's column names, or else their numbers, as text.
        log_likelihood_: The restricted log-likelihood, with its term ``log det(X'X) / 2``.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part V, "Spatial smoothing".

        Patterson and Thompson (1971), Recovery of inter-block information when block sizes are unequal,
        Biometrika 58, 545-554.

        Cressie (1993), Statistics for Spatial Data, Wiley.

    Example:
        >>> import numpy as np
        >>> import spatialev as sev
        >>> x = np.arange(12.0)[:, None]
        >>> model = sev.Kriging().fit(x, np.sin(x[:, 0] / 2), error=1e-6)
        >>> model.predict([[3.0]]).round(3).tolist()
        [0.997]
    """

    def __init__(
        self,
        covariance: str = "exponential",
        nugget: bool = False,
        distance: str = "euclidean",
        *,
        smoothness: float = USUAL_SMOOTHNESS,
        parameters: tuple[float, float, float] | None = None,
    ) -> None:
        self.covariance = covariance
        self.nugget = nugget
        self.distance = distance
        self.smoothness = smoothness
        self.parameters = parameters

    def fit(
        self, coordinates: ArrayLike, z: ArrayLike, error: ArrayLike | None = None, covariates: ArrayLike | None = None
    ) -> Kriging:
        """Estimate the covariance parameters by REML, and then the coefficients by generalised least squares (GLS).

        The model is ``z ~ N(X b, sill R(distance / range) + nugget I + W)``, with the correlation ``R``.

        Args:
            coordinates: ``(n, dimensions)``, of the stations. For geodesic distances, longitude and then latitude.
            z: ``(n,)``, the value at each station.
            error: ``W``, in the units of ``z`` squared: one variance, ``(n,)`` variances or an ``(n, n)`` covariance
                matrix. None for exact data.
            covariates: ``(n, k)``, as an array or a table. An intercept is always added.

        Returns:
            The estimator itself, with its attributes set.

        Raises:
            InputError: If an argument of the estimator is invalid; if an array has the wrong shape or a value that is
                not finite; if there are under ``k + 3`` stations, or ``k + 1`` with given parameters; if a covariate is
                constant or collinear; if ``error`` is not a covariance; if, without a nugget, error-free stations at
                one point differ; or if REML finds only singular covariances.

        References:
            Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part V, "Spatial smoothing".

        Example:
            >>> import spatialev as sev
            >>> places = [[0, 0], [10, 0], [0, 10], [10, 10], [5, 5]]
            >>> height = [0.1, 0.4, 0.2, 0.9, 0.6]
            >>> model = sev.Kriging().fit(places, [3.2, 3.9, 3.3, 4.8, 4.2], error=0.1, covariates=height)
            >>> model.coef_.round(2).tolist(), model.sill_  # The errors explain all that height does not.
            ([2.98, 2.05], 0.0)
        """
        self._correlation = Matern.named(self.covariance, self.smoothness)
        check_smoothness_applies(self.covariance, self.smoothness)
        z, error, covariates = paired_with(coordinates, z=z, error=error, covariates=covariates)
        problem = self._checked_problem(coordinates, z, error, covariates)
        given = None if self.parameters is None else checked_parameters(self.parameters)
        has_nugget = check_flag(self.nugget, "nugget") or (given is not None and given.nugget > 0)
        if not has_nugget:
            check_coincident(problem)

        with one_blas_thread() if len(problem.z) < _MANY_STATIONS else nullcontext():
            parameters = problem.estimate(nugget=self.nugget) if given is None else given
            self._gls = problem.gls(parameters)
            # The transpose is in Fortran's order, which LAPACK takes as it is.
            inverse_transpose, _ = linalg.lapack.dtrtri(self._gls.factor.T, lower=False)
        self._inverse_factor = inverse_transpose.T
        # Dual kriging: with these weights, a prediction is one product with its covariances.
        self._dual = self._inverse_factor.T @ self._gls.residual

        self.sill_, self.range_, self.nugget_ = parameters
        self.coef_, self.coef_se_ = self._coefficients()
        _, log_det_design = np.linalg.slogdet(problem.design.T @ problem.design)
        self.log_likelihood_ = float(log_det_design - self._gls.deviance) / 2
        return self

    @overload
    def predict(
        self, coordinates: ArrayLike, covariates: ArrayLike | None = ..., return_std: Literal[False] = ...
    ) -> np.ndarray: ...

    @overload
    def predict(
        self, coordinates: ArrayLike, covariates: ArrayLike | None = ..., *, return_std: Literal[True]
    ) -> tuple[np.ndarray, np.ndarray]: ...

    @overload
    def predict(
        self, coordinates: ArrayLike, covariates: ArrayLike | None = ..., return_std: bool = ...
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]: ...

    @typed
    def predict(
        self, coordinates: ArrayLike, covariates: ArrayLike | None = None, return_std: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The field at new points, by universal kriging.

        The prediction is ``x' b + c' S^-1 (z - X b)``, where ``x`` holds 1 and a point's covariates, ``c`` its
        covariances with the stations, and ``S`` is the covariance of the data. It smooths values that have errors.

        Args:
            coordinates: ``(m, dimensions)``, in the units of the fit's.
            covariates: ``(m, k)``, needed if the fit had any. If both are tables, columns are matched by name.
            return_std: Whether to give the root mean square prediction errors (RMSPE) too. They omit the nugget.

        Returns:
            The predictions ``(m,)``; with ``return_std``, a pair of them and their RMSPEs ``(m,)``.

        Raises:
            InputError: If the coordinates or covariates do not match those of the fit, or are not finite.
            NotFittedError: Scikit-learn's, before :meth:`fit`.

        References:
            Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part V, "Spatial smoothing".

        Example:
            >>> import spatialev as sev
            >>> model = sev.Kriging(parameters=(1.0, 10.0, 0.0)).fit([[0], [10]], [2.0, 4.0])
            >>> mean, rmspe = model.predict([[0], [5], [100]], return_std=True)
            >>> mean.round(2).tolist(), rmspe.round(2).tolist()  # At a station, between the two, and far off.
            ([2.0, 3.0, 3.0], [0.0, 0.69, 1.3])
        """
        points, design = self._checked_targets(coordinates, covariates)
        mean = design @ self._gls.coef
        variance = np.empty(len(points))

        def fill(job: slice) -> None:
            for rows, covariance in self._covariances(points[job]):
                mean[job][rows] += covariance @ self._dual
                if return_std:
                    variance[job][rows] = self._mspe(covariance, design[job][rows])

        firsts = range(0, len(points), _POINTS_A_JOB)
        jobs = [slice(first, first + _POINTS_A_JOB) for first in firsts]
        if len(jobs) > 1:
            list(in_threads(fill, jobs))
        elif jobs:
            fill(jobs[0])
        if not return_std:
            return mean
        # At an error-free station the variance is 0, and rounding can take it below.
        return mean, np.sqrt(np.maximum(variance, 0.0))

    def block_average(
        self, coordinates: ArrayLike, covariates: ArrayLike | None = None, weights: ArrayLike | None = None
    ) -> BlockAverage:
        """The mean of the field over an area, by block kriging.

        It equals the weighted mean of the predictions at points that fill the area. Its error allows for the
        correlation of theirs, and so takes a time that grows with the square of their number.

        Args:
            coordinates: ``(m, dimensions)``, points that fill the area, in the units of the fit's.
            covariates: ``(m, k)``, needed if the fit had any. If both are tables, columns are matched by name.
            weights: ``(m,)``, such as the area of each point's cell. Only their ratios count. Default: equal.

        Returns:
            A named tuple of the ``mean``; its root mean square prediction error ``rmspe``; the ``weights`` ``(n,)`` of
            the stations, with ``mean = weights @ z``; and ``field_variance``, the part of ``rmspe**2`` that is not
            due to ``W``.

        Raises:
            InputError: If the coordinates or covariates do not match those of the fit, or are not finite; or if the
                weights are not one finite number a point, or one is negative, or none is positive.
            NotFittedError: Scikit-learn's, before :meth:`fit`.

        References:
            Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part V, "Spatial heterogeneity".

            Cressie (1993), Statistics for Spatial Data, Wiley.

        Example:
            >>> import spatialev as sev
            >>> model = sev.Kriging(parameters=(1.0, 10.0, 0.0)).fit([[0], [10]], [2.0, 4.0])
            >>> block = model.block_average([[1], [2], [3], [4]])
            >>> round(block.mean, 2), round(block.rmspe, 2), block.weights.round(2).tolist()
            (2.51, 0.49, [0.74, 0.26])
        """
        points, design = self._checked_targets(coordinates, covariates)
        (weights,) = paired_with(coordinates, weights=weights)
        shares = checked_shares(weights, len(points))
        # The area's mean is kriged like one point, whose covariances and design are the means of the points'.
        to_stations = self._covariances(points)
        with_stations = np.sum([shares[rows] @ block for rows, block in to_stations], axis=0)
        among_points = self._covariances(points, points)
        with_itself = sum(shares[rows] @ block @ shares for rows, block in among_points)
        mean_design = shares @ design
        mean = float(mean_design @ self._gls.coef + with_stations @ self._dual)

        whitened, shortfall = self._whiten(with_stations[None], mean_design[None])
        explained = (whitened**2).sum()
        from_coefficients = (shortfall**2).sum()
        # Here and below, rounding can take a difference of variances under 0.
        mspe = max(float(with_itself - explained + from_coefficients), 0.0)

        station_weights = self._weights(whitened, shortfall)[:, 0]
        field_variance = max(mspe - self._error_variance(station_weights), 0.0)
        return BlockAverage(mean=mean, rmspe=mspe**0.5, weights=station_weights, field_variance=field_variance)

    def _checked_problem(
        self, coordinates: ArrayLike, z: ArrayLike, error: ArrayLike | None, covariates: ArrayLike | None
    ) -> Reml:
        """Check the data, keep what predictions need of them, and give their likelihood."""
        points = checked_points(coordinates, self.distance)
        n_stations = len(points)
        if n_stations > _MOST_STATIONS:
            raise InputError(
                f"kriging takes at most {_MOST_STATIONS:,} stations at once, not {n_stations:,}; krige parts of the "
                "area, as spatialev.run does"
            )
        values = checked_numbers(z, "z", n_stations, vector=True)
        columns, self.covariate_names_ = checked_covariates(covariates, n_stations)
        check_no_codes(values[:, None], "z")
        check_no_codes(columns, "covariates")
        n_covariates = columns.shape[1]
        # REML needs two stations more than the mean has coefficients.
        n_needed = n_covariates + (3 if self.parameters is None else 1)
        if n_stations < n_needed:
            raise InputError(f"kriging with {n_covariates} covariates needs {n_needed} stations, not {n_stations}")

        self._points = points
        self._axes = list(coordinates) if isinstance(coordinates, pd.DataFrame) else []
        self._error = checked_error(error, n_stations)
        self._centre = columns.mean(axis=0)
        self._spread = columns.std(axis=0)
        check_not_constant(self.covariate_names_, self._centre, self._spread)
        design = self._design(columns)
        check_not_collinear(self.covariate_names_, design)
        return Reml(
            distance=distances(points), design=design, z=values, error=self._error, correlation=self._correlation
        )

    def _checked_targets(self, coordinates: ArrayLike, covariates: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
        """The points at which to predict, and their design."""
        check_is_fitted(self)
        (covariates,) = paired_with(coordinates, covariates=covariates)
        points = checked_points(in_fitted_order(coordinates, self._axes), self.distance)
        n_given = points.shape[1]
        n_fitted = self._points.shape[1]
        if n_given != n_fitted:
            raise InputError(f"coordinates have {n_given} columns, and the fit had {n_fitted}")
        columns, _ = checked_covariates(covariates, len(points), self.covariate_names_)
        return points, self._design(columns)

    def _design(self, columns: np.ndarray) -> np.ndarray:
        """The intercept and the covariates, standardised so that their units do not harm the conditioning."""
        standardised = (columns - self._centre) / self._spread
        return np.column_stack([np.ones(len(columns)), standardised])

    def _coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and their standard errors, in the covariates' own units."""
        to_units = np.diag(np.r_[1.0, 1 / self._spread])
        to_units[0, 1:] = -self._centre / self._spread
        # The standardised coefficients have the covariance R^-1 R^-T.
        covariance_root = to_units @ np.linalg.inv(self._gls.triangle)
        return to_units @ self._gls.coef, np.linalg.norm(covariance_root, axis=1)

    def _covariances(self, points: np.ndarray, others: np.ndarray | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """Blocks of rows, and the field's covariance ``(rows, others)`` in each. By default, with the stations."""
        if others is None:
            others = self._points
        # To scale the points is less work than to scale their distances.
        others = others / self.range_
        n_rows = max(_BLOCK // len(others), _LEAST_ROWS)
        for first in range(0, len(points), n_rows):
            rows = slice(first, first + n_rows)
            covariance = self._correlation(distances(points[rows] / self.range_, others))
            covariance *= self.sill_
            yield rows, covariance

    def _whiten(self, covariance: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``L^-1 c``, ``(stations, m)``; and what simple kriging misses of the design, whitened likewise, ``(p, m)``.

        Args:
            covariance: ``c``, ``(m, stations)``, between ``m`` points and the stations.
            design: ``(m, p)``, of those points.
        """
        by_station = covariance.T
        whitened = np.empty(by_station.shape)
        # A few panels skip most of the zeros above the diagonal, and unlike SciPy's BLAS they let other threads run.
        for first in range(0, len(whitened), _PANEL):
            last = first + _PANEL
            panel = self._inverse_factor[first:last, :last]
            np.matmul(panel, by_station[:last], out=whitened[first:last])
        target = linalg.solve_triangular(self._gls.triangle, design.T, trans="T", check_finite=False)
        return whitened, target - self._gls.basis.T @ whitened

    def _mspe(self, covariance: np.ndarray, design: np.ndarray) -> np.ndarray:
        """The universal kriging variance ``(m,)``: simple kriging's, and what estimating the coefficients adds."""
        whitened, shortfall = self._whiten(covariance, design)
        explained = np.einsum("ij,ij->j", whitened, whitened)
        from_coefficients = (shortfall**2).sum(axis=0)
        return self.sill_ - (explained - from_coefficients)

    def _weights(self, whitened: np.ndarray, shortfall: np.ndarray) -> np.ndarray:
        """The universal kriging weights ``(stations, m)``, from what :meth:`_whiten` gives."""
        return self._inverse_factor.T @ (whitened + self._gls.basis @ shortfall)

    def _error_variance(self, weights: np.ndarray) -> float:
        """``weights' W weights``: what the stations' errors add to the variance of a weighted sum."""
        if self._error.ndim == 2:
            return float(weights @ (self._error @ weights))
        return float(weights @ (self._error * weights))
