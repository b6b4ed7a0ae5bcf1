"""Whittle's estimate of a FARIMA process, the choice of its orders, and a test of its fit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, optimize, stats

from spatialev.aliases import SeriesLike
from spatialev.checks import as_list
from spatialev.display import html_result, html_table, rounded
from spatialev.errors import InputError, warn
from spatialev.parallel import one_blas_thread
from spatialev.signatures import typed
from spatialev.timeseries.farima import Farima
from spatialev.timeseries.series_input import checked_series, varying

Order = tuple[int, int]

# Just inside the stationary range: at 1/2 the variance of the process is infinite.
_MOST_D = 0.499
# The bound on the inverse tanh of a partial autocorrelation. Any finite values give a stationary, invertible model,
# but here the correlation is within 2e-6 of 1 and the objective is all but flat.
_MOST_PARTIAL = 7.0
# A bound on p and q that keeps a mistyped order from a search without end.
_MOST_ORDER = 20
# The nodes of the midpoint rule for the information. More would trade time for digits that an error does not need.
_N_NODES = 4000
# The search among starts keeps the lowest frequencies apart, where long memory makes the spectrum steep. Above them
# it is smooth, and sums over neighbours are enough. Wider bins are quicker, but blur sharp peaks.
_N_UNBINNED = 256
_BIN_WIDTH = 16
# Pairs of d and the inverse tanh of the first AR partial autocorrelation (0.29 and 0.91). A large d and an AR root
# near 1 can stand in for each other, and each may have its own minimum.
_STARTS = ((0.4, 0.3), (0.0, 1.5))
# Far tighter than SciPy's defaults, since the valley between those two is flat and HIC multiplies the objective by n.
_OPTIMISER_OPTIONS = {"ftol": 1e-13, "gtol": 1e-8, "maxiter": 400}


@dataclass(frozen=True, repr=False, kw_only=True)
class FarimaFit(Farima):
    """A FARIMA process that was fitted by Whittle's method, with its standard errors and a test of its fit.

    It is what :func:`fit_farima` returns. As a :class:`Farima`, it has a ``spectrum`` and can ``simulate``.

    Attributes:
        d: The fractional difference parameter. Above 0 the process has long memory.
        ar: The autoregressive coefficients, from lag 1 on.
        ma: The moving-average coefficients, from lag 1 on.
        variance: The variance of the white noise.
        status: ``"converged"``; ``"boundary"`` at the edge of the stationary, invertible processes; or
            ``"not_converged"``.
        n: The number of values in the series.
        hic: The Hannan-Quinn information criterion, ``n log(variance) + 2 c log(log(n)) (p + q + 1)``.
        periodogram: The series' periodogram, indexed by angular frequency, on the scale of :meth:`spectrum`.
        candidates: The ``hic``, ``d`` and ``status`` of every order that was tried, indexed by ``p`` and ``q``.
    """

    status: str
    n: int
    hic: float
    periodogram: pd.Series = field(compare=False)
    candidates: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)

    @property
    def params(self) -> pd.Series:
        """The estimates, indexed by ``d``, then ``ar1``, ``ar2``, ..., then ``ma1``, ``ma2``, ..."""
        p, q = self.order
        ar_names = [f"ar{lag}" for lag in range(1, p + 1)]
        ma_names = [f"ma{lag}" for lag in range(1, q + 1)]
        names = ["d", *ar_names, *ma_names]
        return pd.Series([self.d, *self.ar, *self.ma], names, name="estimate")

    @property
    def se(self) -> pd.Series:
        """The standard errors of :attr:`params`, from the asymptotic information. They do not hold on the boundary."""
        # With frequency = pi u^4, nodes crowd toward 0, where the log spectrum and its derivatives are steep.
        u = (np.arange(_N_NODES) + 0.5) / _N_NODES
        weights = 4 * u**3 / _N_NODES
        log_spectrum = _LogSpectrum(np.pi * u**4, n_lags=max(self.order))
        _, scores = log_spectrum.with_scores(self.d, np.array(self.ar), np.array(self.ma))
        information = (scores * weights) @ scores.T * self.n / 2

        # AR and MA roots that cancel make the information singular. The floor then gives huge errors, and not NaN.
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        variances = eigenvectors**2 @ (1 / eigenvalues.clip(1e-300))
        return pd.Series(np.sqrt(variances), self.params.index, name="se")

    @property
    def p_value(self) -> float:
        """The p-value of Beran's goodness-of-fit test: small if the periodogram scatters too much about the spectrum.

        References:
            Beran (1994), Statistics for Long-Memory Processes, Chapman & Hall.
        """
        ratio = self.periodogram.to_numpy() / self.spectrum(self.periodogram.index)
        # Under the model the ratios are exponential, so their mean square is twice their squared mean.
        scatter = np.mean(ratio**2) / (2 * ratio.mean() ** 2)
        z = len(ratio) ** 0.5 * (scatter - 1)
        return float(stats.norm.sf(z))

    def __repr__(self) -> str:
        p, q = self.order
        estimates = pd.concat([self.params, self.se], axis=1)
        table = estimates.to_string(float_format="{:.4f}".format)
        return (
            f"FARIMA({p},d,{q}) of {self.n:,} values: status {self.status}, "
            f"noise variance {self.variance:.4g}, Beran's test p {self.p_value:.3g}\n{table}"
        )

    def _repr_html_(self) -> str:
        return html_result(about_farima(self), html_table(rounded_farima(self)))


def about_farima(fit: FarimaFit) -> str:
    """A line on the model, its status and the test of its fit."""
    p, q = fit.order
    return (
        f"FARIMA({p},d,{q}) of {fit.n:,} values: status {fit.status}, Beran's goodness-of-fit test p {fit.p_value:.2g}"
    )


def rounded_farima(fit: FarimaFit) -> pd.DataFrame:
    """The coefficients and their 95% intervals, with the digits that their errors support."""
    value, se = fit.params, fit.se
    half_width = stats.norm.ppf(0.975) * se
    table = pd.DataFrame({"value": value, "se": se, "lower": value - half_width, "upper": value + half_width})
    return rounded(table.rename_axis("coefficient"), "estimate")


class _LogSpectrum:
    """The log of a FARIMA spectrum without its constant, at fixed frequencies, for orders up to ``n_lags``."""

    def __init__(self, frequency: np.ndarray, n_lags: int) -> None:
        self._by_d = -2 * np.log(2 * np.sin(frequency / 2))
        angle = np.outer(np.arange(1, n_lags + 1), frequency)
        self._cos = np.cos(angle)
        self._sin = np.sin(angle)

    def _log_gain(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``log |1 + sum c_k exp(i k w)|^2``, and its derivatives ``(coefficients, frequencies)``."""
        n_lags = len(coefficients)
        cos = self._cos[:n_lags]
        sin = self._sin[:n_lags]
        real = 1 + coefficients @ cos
        imaginary = coefficients @ sin
        gain = real**2 + imaginary**2
        derivatives = (real * cos + imaginary * sin) * (2 / gain)
        return np.log(gain), derivatives

    def with_scores(self, d: float, ar: np.ndarray, ma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log spectrum ``(frequencies,)``, and its derivatives ``(1 + p + q, frequencies)`` in d, AR and MA."""
        # The AR gain divides, and its coefficients are negated: the two signs cancel in the derivative.
        log_ar_gain, by_ar = self._log_gain(-ar)
        log_ma_gain, by_ma = self._log_gain(ma)
        log_spectrum = d * self._by_d + log_ma_gain - log_ar_gain
        return log_spectrum, np.vstack([self._by_d, by_ar, by_ma])


class _Ordinates(NamedTuple):
    """A periodogram, or its sums over bins, with the model's log spectrum at the same frequencies."""

    power: np.ndarray
    log_spectrum: _LogSpectrum


def _from_partials(free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Autoregressive coefficients and their Jacobian, by the Durbin-Levinson recursion.

    Args:
        free: The inverse tanh of the partial autocorrelations, ``(lags,)``.
    """
    partials = np.tanh(free)
    coefficients = partials.copy()
    jacobian = np.diag(1 - partials**2)
    for k, partial in enumerate(partials):
        backwards = coefficients[:k][::-1]
        through_earlier = jacobian[:k] - partial * jacobian[:k][::-1]
        jacobian[:k] = through_earlier - np.outer(backwards, jacobian[k])
        coefficients[:k] = coefficients[:k] - partial * backwards
    return coefficients, jacobian


def _split(point: np.ndarray, p: int) -> tuple[float, np.ndarray, np.ndarray]:
    """The parts of a vector ``(1 + p + q,)`` that belong to d, to the AR terms and to the MA terms."""
    return point[0], point[1 : p + 1], point[p + 1 :]


def _periodogram(values: np.ndarray) -> pd.Series:
    """The periodogram at the Fourier frequencies strictly between 0 and pi."""
    n_values = len(values)
    n_frequencies = (n_values - 1) // 2
    frequency = 2 * np.pi * np.arange(1, n_frequencies + 1) / n_values
    centred = values - values.mean()
    coefficients = fft.rfft(centred)[1 : n_frequencies + 1]
    power = np.abs(coefficients) ** 2 / (2 * np.pi * n_values)
    # Then all the variance lies at the frequency pi, and what is here is rounding error.
    if power.sum() < 1e-20 * values.var():
        raise InputError("y only alternates between two values, which no FARIMA process describes")
    return pd.Series(power, pd.Index(frequency, name="frequency"), name="periodogram")


class _WhittleSearch:
    """Fits of one series. A point is d, then the inverse tanh of the AR and the MA partial autocorrelations."""

    def __init__(self, values: np.ndarray, n_lags: int, c: float, least_d: float) -> None:
        self._n_values = len(values)
        self._c = c
        self._least_d = least_d
        self._optima: dict[Order, np.ndarray] = {}

        self._periodogram = _periodogram(values)
        frequency = self._periodogram.index.to_numpy()
        power = self._periodogram.to_numpy()
        self._exact = _Ordinates(power, _LogSpectrum(frequency, n_lags))

        n_frequencies = len(frequency)
        bin_starts = np.r_[: min(n_frequencies, _N_UNBINNED), _N_UNBINNED:n_frequencies:_BIN_WIDTH]
        bin_widths = np.diff(bin_starts, append=n_frequencies)
        bin_middles = np.add.reduceat(frequency, bin_starts) / bin_widths
        bin_power = np.add.reduceat(power, bin_starts)
        self._binned = _Ordinates(bin_power, _LogSpectrum(bin_middles, n_lags))

    def _objective(self, point: np.ndarray, p: int, ordinates: _Ordinates) -> tuple[float, np.ndarray]:
        """The log of the noise's variance, and its gradient."""
        d, free_ar, free_ma = _split(point, p)
        ar, ar_jacobian = _from_partials(free_ar)
        # The MA polynomial has plus signs where the AR polynomial has minus signs.
        minus_ma, ma_jacobian = _from_partials(free_ma)
        log_spectrum, scores = ordinates.log_spectrum.with_scores(d, ar, -minus_ma)

        ratio = ordinates.power * np.exp(-log_spectrum)
        total = ratio.sum()
        log_variance = np.log(4 * np.pi * total / self._n_values)

        by_d, by_ar, by_ma = _split(-scores @ ratio / total, p)
        gradient = np.r_[by_d, by_ar @ ar_jacobian, -by_ma @ ma_jacobian]
        return float(log_variance), gradient

    def _starts(self, p: int, q: int) -> list[np.ndarray]:
        """The fixed starts, and the optima of the next lower orders with the new term at 0."""
        starts = []
        for d, first_ar in _STARTS:
            start = np.zeros(1 + p + q)
            start[0] = d
            if p > 0:
                start[1] = first_ar
            starts.append(start)
        with_less_ar = self._optima.get((p - 1, q))
        if with_less_ar is not None:
            starts.append(np.insert(with_less_ar, p, 0))
        with_less_ma = self._optima.get((p, q - 1))
        if with_less_ma is not None:
            starts.append(np.append(with_less_ma, 0))
        return starts

    def _status(self, optimum: optimize.OptimizeResult, upper: np.ndarray) -> str:
        """Whether the search has settled, and if so whether at the edge of the stationary, invertible processes."""
        # The optimiser stops on a bound, or within rounding of it.
        is_on_edge = np.abs(optimum.x) > upper - 1e-7
        # A d that is held at 0 need not have a slope of 0, but it is an ordinary process.
        is_free = ~is_on_edge & (optimum.x != self._least_d)
        steepest = np.abs(optimum.jac[is_free]).max(initial=0)
        # The curvature is of order 1 and standard errors of order 1 / sqrt(n), so a small part of one is left to go.
        is_settled = steepest < 0.05 / self._n_values**0.5
        if not is_settled:
            return "not_converged"
        return "boundary" if is_on_edge.any() else "converged"

    def fit(self, p: int, q: int) -> FarimaFit:
        """The fit of one order: from every start on the binned periodogram, then from the best on the whole."""
        upper = np.r_[_MOST_D, np.full(p + q, _MOST_PARTIAL)]
        lower = np.r_[self._least_d, -upper[1:]]
        bounds = optimize.Bounds(lower, upper)

        def descend(start: np.ndarray, ordinates: _Ordinates) -> optimize.OptimizeResult:
            return optimize.minimize(
                self._objective,
                start,
                args=(p, ordinates),
                method="L-BFGS-B",
                jac=True,
                bounds=bounds,
                options=_OPTIMISER_OPTIONS,
            )

        rough_optima = [descend(start, self._binned) for start in self._starts(p, q)]
        best_rough = min(rough_optima, key=lambda rough: rough.fun)
        optimum = descend(best_rough.x, self._exact)
        self._optima[p, q] = optimum.x

        d, free_ar, free_ma = _split(optimum.x, p)
        ar, _ = _from_partials(free_ar)
        minus_ma, _ = _from_partials(free_ma)
        log_variance = optimum.fun
        n_parameters = p + q + 1
        penalty = 2 * self._c * np.log(np.log(self._n_values)) * n_parameters
        return FarimaFit(
            d=float(d),
            ar=tuple(ar.tolist()),
            ma=tuple((-minus_ma).tolist()),
            variance=float(np.exp(log_variance)),
            status=self._status(optimum, upper),
            n=self._n_values,
            hic=float(self._n_values * log_variance + penalty),
            periodogram=self._periodogram,
        )


@typed
def fit_farima(
    y: SeriesLike, order: Order | None = None, *, max_order: Order = (4, 3), c: float = 1.5, negative_d: bool = True
) -> FarimaFit:
    """A FARIMA(p, d, q) process fitted to a series by Whittle's approximate maximum likelihood.

    It minimises the sum, over the Fourier frequencies, of the periodogram divided by the spectrum's shape. That is
    Beran's form of the estimator, without a sum of log spectra. Unless they are given, the orders are chosen by the
    Hannan-Quinn information criterion::

        HIC = n log(variance) + 2 c log(log(n)) (p + q + 1)

    Args:
        y: A series at regular times, without gaps, of at least ``20 + 4 (p + q)`` values for the highest order. Its
            mean is removed. Take any seasons out first, as :func:`prepare_daily` does.
        order: The numbers ``(p, q)`` of autoregressive and moving-average terms, each from 0 to 20. The default is
            that with the lowest HIC among the orders up to ``max_order`` with ``q <= p``.
        max_order: The highest ``(p, q)`` that is tried. It is ignored if ``order`` is given.
        c: The weight of the HIC's penalty, above 1. A larger one favours lower orders.
        negative_d: Allow d below 0, under which wet and dry spells cancel out faster than chance would have them.

    Returns:
        A ``FarimaFit``: the process, with its ``params``, ``se``, ``status``, the ``p_value`` of Beran's
        goodness-of-fit test, and the ``candidates`` that were tried.

    Raises:
        InputError: If ``y`` is not one series of numbers, is too short, has missing or infinite values, is constant
            or only alternates between two values; or if an order or ``c`` is out of its range.

    Warns:
        SpatialevWarning: If d reaches 1/2, so that the series may not be stationary; or if the chosen fit has
            another status than ``"converged"``.

    References:
        Beran (1994), Statistics for Long-Memory Processes, Chapman & Hall.

        Hannan and Quinn (1979), The determination of the order of an autoregression, Journal of the Royal Statistical
        Society B.

        Rust, Kallache, Schellnhuber and Kropp (2011), Confidence Intervals for Flood Return Level Estimates assuming
        Long-Range Dependence, section 11.4.3 and equation 11.6.

    Example:
        >>> import spatialev as sev
        >>> series = sev.Farima(d=0.3).simulate(20_000)
        >>> fit = sev.fit_farima(series, max_order=(1, 1))
        >>> fit.order, round(fit.d, 1)
        ((0, 0), 0.3)
    """
    highest_order = max_order if order is None else order
    _check_order(highest_order)
    if not c > 1:
        raise InputError(f"c must be above 1, not {c!r}")
    # Two values make one frequency, so this asks for about ten frequencies and two more for each ARMA term.
    least_values = 20 + 4 * sum(highest_order)
    values = varying(checked_series(y, least_values))

    least_d = -_MOST_D if negative_d else -0.0
    search = _WhittleSearch(values, n_lags=max(highest_order), c=c, least_d=least_d)
    orders = _orders_up_to(max_order) if order is None else [order]
    # The products are small, and BLAS threads would cost more than they save.
    with one_blas_thread():
        fits = [search.fit(p, q) for p, q in orders]
    best = min(fits, key=lambda fit: fit.hic)

    doubt = _doubt_about(best)
    if doubt is not None:
        warn(doubt)
    rows = [(*fit.order, fit.hic, fit.d, fit.status) for fit in fits]
    candidates = pd.DataFrame(rows, columns=["p", "q", "hic", "d", "status"])
    return replace(best, candidates=candidates.set_index(["p", "q"]))


def _check_order(order: Order) -> None:
    def is_allowed(n_terms: object) -> bool:
        return isinstance(n_terms, int | np.integer) and 0 <= int(n_terms) <= _MOST_ORDER

    if len(as_list(order, "order")) != 2 or not all(map(is_allowed, order)):
        raise InputError(f"an order is (p, q), two whole numbers from 0 to {_MOST_ORDER}, not {order!r}")


def _orders_up_to(max_order: Order) -> list[Order]:
    """The orders with ``q <= p``, each after the lower ones from whose optima its search starts."""
    most_p, most_q = max_order
    every_order = product(range(most_p + 1), range(most_q + 1))
    return [(p, q) for p, q in every_order if q <= p]


def _doubt_about(fit: FarimaFit) -> str | None:
    """The warning that a fit deserves, if any."""
    # On its upper bound, but for the optimiser's last digits.
    if fit.d > _MOST_D - 1e-6:
        return "d reaches 1/2, so the series may not be stationary: look for a trend or a break. It is held below 1/2"
    if fit.status != "converged":
        return f"the FARIMA fit has the status {fit.status!r}, and its standard errors do not hold; try a lower order"
    return None
