"""Maximum-likelihood fits of one record: GEV, Gumbel, r largest, GPD and point process, each with formulas."""

from __future__ import annotations

from dataclasses import replace

from spatialev.aliases import SeriesLike, TableLike
from spatialev.inference.families.block_samples import BlockTable, fit_blocks, most_extreme
from spatialev.inference.families.formula_fit import Fixed, FormulaSpec
from spatialev.inference.families.peak_samples import PeakThreshold, fit_peaks
from spatialev.inference.records import as_series, units_of
from spatialev.inference.results.fit import Fit


def fit_gev(
    y: SeriesLike,
    data: TableLike | None = None,
    location: str = "1",
    scale: str = "1",
    shape: str = "1",
    scale_link: str = "log",
    minima: bool = False,
    *,
    fixed: Fixed = None,
    per_year: float | None = None,
    dry_years: bool = True,
) -> Fit:
    """Fit the generalised extreme value (GEV) distribution to block maxima, or minima, by maximum likelihood.

    The distribution function is ``exp(-(1 + shape (y - location) / scale) ** (-1 / shape))``, so a positive shape is
    a heavy tail. A formula makes a parameter depend on covariates, and the model nonstationary.

    Args:
        y: One value for each block, such as those of :func:`block_maxima`; NaN where missing.
        data: Covariates. Rows are paired with those of ``y`` by label where both have labels, and else by position.
        location: The location's formula over the columns of ``data``: ``"1"`` for a constant, or such as
            ``"t + soi"``, ``"poly(t, 3)"``, ``"cr(t, df=4, constraints='center')"``, ``"C(phase)"`` or
            ``"harmonics(day, 2)"``. Formulas are run as code.
        scale: The formula of the scale, or of its log under the log link.
        shape: The formula of the shape.
        scale_link: ``"log"``, which keeps the scale positive, or ``"identity"``.
        minima: Whether ``y`` holds minima. The location and all levels keep the data's own sign, and a positive
            shape is then a heavy lower tail.
        fixed: Coefficients to hold at a value, by name, such as ``{"shape": 0.1}``.
        per_year: The number of blocks in a year, such as 12 for monthly maxima. By default it follows from the dates,
            and is 1 without any. The coefficients are those of one block, and return periods are in years.
        dry_years: Where no value is negative, take zeros for dry blocks, which have a probability of their own.

    Returns:
        The fit. Its coefficients are ``location``, ``log_scale`` (``scale`` under the identity link) and ``shape``,
        and for each term of a formula one such as ``location_t``.

    Raises:
        InputError: If ``y`` is not one series of numbers, ``data`` does not match it, a formula cannot be evaluated
            or has collinear terms, or ``scale_link`` or ``fixed`` is invalid.
        FitError: If the values are too few or constant, or no maximum is found even with a penalty.

    Warns:
        SpatialevWarning: If the likelihood has no regular maximum, so that the fit is ``"penalized"``; if the
            shape lies beyond -1/2 or 1/2; or if the record's own maxima contradict the fit.

    References:
        Coles (2001), An Introduction to Statistical Modeling of Extreme Values, Springer.

    Example:
        >>> import spatialev as sev
        >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
        >>> fit.status, round(fit.return_level(10).value, 1)
        ('converged', 5.3)
    """
    spec = FormulaSpec("gev", location, scale, shape, scale_link, minima, fixed)
    fit = fit_blocks(spec, as_series(y).to_frame(), data, per_year, dry_years)
    return replace(fit, units=units_of(y))


def fit_gumbel(
    y: SeriesLike,
    data: TableLike | None = None,
    location: str = "1",
    scale: str = "1",
    scale_link: str = "log",
    minima: bool = False,
    *,
    fixed: Fixed = None,
    per_year: float | None = None,
    dry_years: bool = True,
) -> Fit:
    """Fit the Gumbel distribution to block maxima, or minima, by maximum likelihood.

    It is the GEV with a shape of 0, whose distribution function is ``exp(-exp(-(y - location) / scale))``.

    Args:
        y: One value for each block, such as those of :func:`block_maxima`; NaN where missing.
        data: Covariates. Rows are paired with those of ``y`` by label where both have labels, and else by position.
        location: The location's formula over the columns of ``data``, such as ``"t"``; ``"1"`` for a constant.
            :func:`fit_gev` shows more of them.
        scale: The formula of the scale, or of its log under the log link.
        scale_link: ``"log"``, which keeps the scale positive, or ``"identity"``.
        minima: Whether ``y`` holds minima. The location and all levels keep the data's own sign.
        fixed: Coefficients to hold at a value, by name, such as ``{"scale": 0.7}``.
        per_year: The number of blocks in a year, such as 12 for monthly maxima. By default it follows from the dates,
            and is 1 without any. The coefficients are those of one block, and return periods are in years.
        dry_years: Where no value is negative, take zeros for dry blocks, which have a probability of their own.

    Returns:
        The fit. Its coefficients are ``location`` and ``log_scale`` (``scale`` under the identity link), and for each
        term of a formula one such as ``location_t``.

    Raises:
        InputError: If ``y`` is not one series of numbers, ``data`` does not match it, a formula cannot be evaluated
            or has collinear terms, or ``scale_link`` or ``fixed`` is invalid.
        FitError: If the values are too few or constant, or no maximum is found even with a penalty.

    Warns:
        SpatialevWarning: If the likelihood has no regular maximum, so that the fit is ``"penalized"``; or if the
            record's own maxima contradict the fit.

    References:
        Coles (2001), An Introduction to Statistical Modeling of Extreme Values, Springer.

    Example:
        >>> import spatialev as sev
        >>> fit = sev.fit_gumbel([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
        >>> fit.params.round(2).to_dict()
        {'location': 3.56, 'log_scale': -0.41}
    """
    spec = FormulaSpec("gumbel", location, scale, shape=None, scale_link=scale_link, minima=minima, fixed=fixed)
    fit = fit_blocks(spec, as_series(y).to_frame(), data, per_year, dry_years)
    return replace(fit, units=units_of(y))


def fit_rlargest(
    table: BlockTable,
    r: int,
    data: TableLike | None = None,
    location: str = "1",
    scale: str = "1",
    shape: str = "1",
    scale_link: str = "log",
    minima: bool = False,
    *,
    fixed: Fixed = None,
    per_year: float | None = None,
    dry_years: bool = True,
) -> Fit:
    """Fit the GEV of the block maximum to the ``r`` largest order statistics of each block.

    The parameters are those of :func:`fit_gev`, and more values estimate them more closely. The values of a block
    must come from separate events.

    Args:
        table: One row for each block, the most extreme value first, with NaN where a block is short.
        r: How many of the table's columns to use, from the first.
        data: Covariates. Rows are paired with those of ``table`` by label where both have labels, else by position.
        location: The location's formula over the columns of ``data``, such as ``"t"``; ``"1"`` for a constant.
            :func:`fit_gev` shows more of them.
        scale: The formula of the scale, or of its log under the log link.
        shape: The formula of the shape, which is positive for a heavy tail.
        scale_link: ``"log"``, which keeps the scale positive, or ``"identity"``.
        minima: Whether the rows hold the smallest values, rising. The location and all levels keep the data's sign.
        fixed: Coefficients to hold at a value, by name, such as ``{"shape": 0.1}``.
        per_year: The number of blocks in a year, such as 12 for monthly maxima. By default it follows from the dates,
            and is 1 without any. The coefficients are those of one block, and return periods are in years.
        dry_years: Where no value is negative, take zeros for dry blocks, which have a probability of their own.

    Returns:
        The fit. Its coefficients are ``location``, ``log_scale`` (``scale`` under the identity link) and ``shape``,
        and for each term of a formula one such as ``location_t``.

    Raises:
        InputError: If the table lacks ``r`` columns of numbers, a row is out of order, ``data`` does not match the
            table, a formula cannot be evaluated or has collinear terms, or ``scale_link`` or ``fixed`` is invalid.
        FitError: If the values are too few or constant, or no maximum is found even with a penalty.

    Warns:
        SpatialevWarning: If the likelihood has no regular maximum, so that the fit is ``"penalized"``; if the
            shape lies beyond -1/2 or 1/2; or if the record's own maxima contradict the fit.

    References:
        Smith (1986), Extreme value theory based on the r largest annual events, Journal of Hydrology 86.

    Example:
        >>> import spatialev as sev
        >>> two_largest = [[3.1, 2.8], [4.0, 3.3], [3.4, 3.2], [5.2, 3.5], [3.8, 2.9], [2.9, 2.7], [4.4, 3.9]]
        >>> fit = sev.fit_rlargest(two_largest, r=2)
        >>> round(fit.return_level(10).value, 1)
        4.8
    """
    spec = FormulaSpec("rlargest", location, scale, shape, scale_link, minima, fixed)
    fit = fit_blocks(spec, most_extreme(table, r, spec.sign), data, per_year, dry_years)
    return replace(fit, units=units_of(table))


def fit_gpd(
    y: SeriesLike,
    threshold: PeakThreshold,
    per_year: float | None = None,
    decluster: int | str = 0,
    data: TableLike | None = None,
    scale: str = "1",
    shape: str = "1",
    scale_link: str = "log",
    minima: bool = False,
    *,
    fixed: Fixed = None,
    years: float | None = None,
    rate_uncertainty: bool = False,
) -> Fit:
    """Fit the generalised Pareto distribution (GPD) to the peaks over a threshold, with their Poisson rate.

    An excess is above ``x`` with probability ``(1 + shape x / scale) ** (-1 / shape)``. The rate is the number of
    exceedances over the years observed, and does not depend on covariates; in :func:`fit_pp` it can.

    Args:
        y: Values at regular times, with NaN or no row where missing; or a list of events, with ``years``.
        threshold: A number in the units of ``y``, one for each value, or a percentile such as ``"95%"``,
            ``"95% wet"`` or ``"95% seasonal"``.
        per_year: The number of rows of ``y`` in a year. By default it follows from the dates, and is 365.25 without
            any. Only observed rows count as time, and a record of one season counts each season as a year.
        decluster: The run length: so many rows without an exceedance (days, for dated events) end a cluster, of which
            only the peak is kept. 0 keeps every exceedance, and ``"intervals"`` estimates the run length.
        data: Covariates. Rows are paired with those of ``y`` by label where both have labels, and else by position.
        scale: The formula of the scale, or of its log under the log link, over the columns of ``data``; ``"1"`` for
            a constant. :func:`fit_gev` shows some formulas.
        shape: The formula of the shape, which is positive for a heavy tail.
        scale_link: ``"log"``, which keeps the scale positive, or ``"identity"``.
        minima: Whether to fit the values below the threshold. All levels keep the data's own sign.
        fixed: Coefficients to hold at a value, by name, such as ``{"shape": 0}`` for exponential excesses.
        years: The length of the period over which a list of events was observed. It replaces ``per_year``.
        rate_uncertainty: Let errors and delta intervals allow for the error of the rate, as calibrated intervals do.

    Returns:
        The fit, with its ``rate`` a year. Its coefficients are ``log_scale`` (``scale`` under the identity link) and
        ``shape``, and for each term of a formula one such as ``log_scale_t``.

    Raises:
        InputError: If ``y`` is not one series of numbers, its dates contradict ``per_year`` or ``years``,
            ``threshold`` or ``data`` does not match it, a formula cannot be evaluated or has collinear terms, or
            another option is invalid.
        FitError: If the exceedances are too few or constant, or no maximum is found even with a penalty.

    Warns:
        SpatialevWarning: If the likelihood has no regular maximum, so that the fit is ``"penalized"``; if the
            shape lies beyond -1/2 or 1/2; or if the record's own maxima contradict the fit.

    References:
        Davison and Smith (1990), Models for exceedances over high thresholds, Journal of the Royal Statistical
        Society B 52.

    Example:
        >>> import spatialev as sev
        >>> storms = [31, 45, 33, 62, 38, 30.5, 41, 35, 88, 32, 52, 36]  # invented, in mm
        >>> fit = sev.fit_gpd(storms, threshold=30, years=6)
        >>> round(fit.rate, 1), round(fit.return_level(10).value)
        (2.0, 78)
    """
    spec = FormulaSpec(
        "gpd", location=None, scale=scale, shape=shape, scale_link=scale_link, minima=minima, fixed=fixed
    )
    return fit_peaks(
        spec, y, threshold, data, per_year=per_year, decluster=decluster, years=years, rate_uncertainty=rate_uncertainty
    )


def fit_pp(
    y: SeriesLike,
    threshold: PeakThreshold,
    per_year: float | None = None,
    decluster: int | str = 0,
    data: TableLike | None = None,
    location: str = "1",
    scale: str = "1",
    shape: str = "1",
    scale_link: str = "log",
    minima: bool = False,
    *,
    fixed: Fixed = None,
    years: float | None = None,
    grid: TableLike | None = None,
) -> Fit:
    """Fit the Poisson point process of the peaks over a threshold, whose parameters are the annual maximum's GEV.

    Values above ``x`` come ``(1 + shape (x - location) / scale) ** (-1 / shape)`` times a year. So a covariate moves
    both the rate and the size of the exceedances, and the parameters do not depend on the threshold.

    Args:
        y: Values at regular times, with NaN or no row where missing; or a list of events, with ``years``.
        threshold: A number in the units of ``y``, one for each value, or a percentile such as ``"95%"``,
            ``"95% wet"`` or ``"95% seasonal"``.
        per_year: The number of rows of ``y`` in a year. By default it follows from the dates, and is 365.25 without
            any. Only observed rows count as time, and a record of one season counts each season as a year.
        decluster: The run length: so many rows without an exceedance (days, for dated events) end a cluster, of which
            only the peak is kept. 0 keeps every exceedance, and ``"intervals"`` estimates the run length.
        data: Covariates. Rows are paired with those of ``y`` by label where both have labels, and else by position.
        location: The location's formula over the columns of ``data``, such as ``"t + harmonics(day, 2)"``; ``"1"``
            for a constant. :func:`fit_gev` shows more of them.
        scale: The formula of the scale, or of its log under the log link.
        shape: The formula of the shape, which is positive for a heavy tail.
        scale_link: ``"log"``, which keeps the scale positive, or ``"identity"``.
        minima: Whether to fit the values below the threshold. The location and all levels keep the data's own sign.
        fixed: Coefficients to hold at a value, by name, such as ``{"shape": 0.1}``.
        years: The length of the period over which a list of events was observed. It replaces ``per_year``.
        grid: For a list of events with covariates: the covariates at evenly spaced times over all the ``years``,
            because the times without an event count too.

    Returns:
        The fit. Its coefficients are ``location``, ``log_scale`` (``scale`` under the identity link) and ``shape``,
        and for each term of a formula one such as ``location_t``.

    Raises:
        InputError: If ``y`` is not one series of numbers, its dates contradict ``per_year`` or ``years``,
            ``threshold`` or ``data`` does not match it, a list of events has covariates but no ``grid`` or has a
            varying threshold, a formula cannot be evaluated or has collinear terms, or another option is invalid.
        FitError: If the exceedances are too few or constant, or no maximum is found even with a penalty.

    Warns:
        SpatialevWarning: If the likelihood has no regular maximum, so that the fit is ``"penalized"``; if the
            shape lies beyond -1/2 or 1/2; or if the record's own maxima contradict the fit.

    References:
        Smith (1989), Extreme value analysis of environmental time series: an application to trend detection in
        ground-level ozone, Statistical Science 4.

    Example:
        >>> import spatialev as sev
        >>> storms = [31, 45, 33, 62, 38, 30.5, 41, 35, 88, 32, 52, 36]  # invented, in mm
        >>> sev.fit_pp(storms, threshold=30, years=6).params.round(1).to_dict()
        {'location': 37.6, 'log_scale': 2.5, 'shape': 0.3}
    """
    spec = FormulaSpec("pp", location, scale, shape, scale_link, minima, fixed)
    return fit_peaks(spec, y, threshold, data, per_year=per_year, decluster=decluster, years=years, grid=grid)
