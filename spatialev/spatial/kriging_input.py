"""The input checks of kriging."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from spatialev.checks import as_floats, check_choice, is_single
from spatialev.errors import InputError, some, warn
from spatialev.missing_codes import is_code
from spatialev.spatial.covariance import earth_centred
from spatialev.spatial.reml import CovarianceParameters, Reml


def checked_numbers(values: ArrayLike, name: str, rows: int | None = None, *, vector: bool = False) -> np.ndarray:
    """A finite matrix, or vector, with the right number of rows. ``name`` is what messages call it."""
    array = as_floats(values, name)
    given_shape = array.shape
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or (vector and array.shape[1] != 1):
        wanted = "vector" if vector else "matrix"
        raise InputError(f"{name} must be a {wanted}, not of shape {given_shape}")
    if rows is not None and len(array) != rows:
        raise InputError(f"{name} has {len(array)} rows, where {rows} are needed")
    is_finite = np.isfinite(array).all(axis=1)
    if not is_finite.all():
        raise InputError(f"{name} is missing or infinite in rows {some(np.flatnonzero(~is_finite))}")
    return array[:, 0] if vector else array


def check_no_codes(columns: np.ndarray, name: str) -> None:
    """Refuse a code such as -9999 among the stations' values ``(stations, columns)``."""
    for column in columns.T:
        rows = np.flatnonzero(is_code(column))
        if rows.size:
            raise InputError(f"{name} has the code {column[rows[0]]:g} for a missing value in rows {some(rows)}")


def paired_with(coordinates: Any, **others: Any) -> list[Any]:
    """The others in the order of the stations' labels, where both have labels. Row numbers are no labels."""
    labelled = {name: given for name, given in {"coordinates": coordinates, **others}.items() if _has_labels(given)}
    _warn_if_shuffled({"coordinates": coordinates, **others})
    if not labelled:
        return list(others.values())
    leader, first = next(iter(labelled.items()))
    for name, given in labelled.items():
        if given.index.equals(first.index):
            continue
        absent = first.index.difference(given.index)
        if absent.size or given.index.has_duplicates:
            raise InputError(
                f"{name} needs one row for each label of {leader}, such as {some(absent) or first.index[0]}"
            )
        is_square = isinstance(given, pd.DataFrame) and given.columns.equals(given.index)
        others[name] = given.loc[first.index, first.index] if is_square else given.loc[first.index]
    return list(others.values())


def _warn_if_shuffled(arguments: dict[str, Any]) -> None:
    """Warn of row numbers that sorting has mixed, beside row numbers in their order, which pair by position."""
    indexes = {name: given.index for name, given in arguments.items() if isinstance(given, pd.Series | pd.DataFrame)}
    plain = [name for name in indexes if not _has_labels(arguments[name])]
    for name, index in indexes.items():
        if plain and name not in plain and index.dtype.kind in "iu" and index.sort_values().equals(indexes[plain[0]]):
            warn(f"{name} and {plain[0]} have the same row numbers in different orders, and are paired by position")
            return


def in_fitted_order(coordinates: Any, fitted: list[Any]) -> Any:
    """A table of coordinates with its columns in the order of the fit's, if it has the same names."""
    is_alike = isinstance(coordinates, pd.DataFrame) and sorted(map(str, coordinates)) == sorted(map(str, fitted))
    return coordinates[fitted] if is_alike and coordinates.columns.is_unique else coordinates


def _has_labels(given: object) -> bool:
    return isinstance(given, pd.Series | pd.DataFrame) and not given.index.equals(pd.RangeIndex(len(given)))


def checked_points(coordinates: ArrayLike, distance: str) -> np.ndarray:
    """Points ``(n, dimensions)`` between which the distance is Euclidean."""
    check_choice(distance, ("euclidean", "geodesic"), "distance")
    if distance == "euclidean":
        return checked_numbers(coordinates, "coordinates")
    points = checked_numbers(_longitude_first(coordinates), "coordinates")
    # Longitudes may run from -180 to 180 or from 0 to 360.
    limits = [360, 90]
    if points.shape[1] != 2 or (np.abs(points) > limits).any():
        raise InputError("geodesic coordinates must be two columns: longitude, then latitude, in degrees")
    lon, lat = points.T
    return earth_centred(lon, lat)


def _longitude_first(coordinates: Any) -> Any:
    """The coordinates, with two columns that are named for latitude and longitude in the other order."""
    if not isinstance(coordinates, pd.DataFrame):
        return coordinates
    names = [str(name).lower()[:3] for name in coordinates]
    return coordinates.iloc[:, ::-1] if names in (["lat", "lon"], ["lat", "lng"], ["y", "x"]) else coordinates


def checked_covariates(
    covariates: pd.DataFrame | ArrayLike | None, rows: int, fitted: list[str] | None = None
) -> tuple[np.ndarray, list[str]]:
    """The covariates ``(rows, k)`` and their names. A table's columns are matched by name to those ``fitted``."""
    if covariates is None:
        columns = np.empty((rows, 0))
        names = []
    elif isinstance(covariates, pd.DataFrame):
        table = _fitted_columns(covariates.rename(columns=str), fitted)
        columns = checked_numbers(table, "covariates", rows)
        names = list(table.columns)
    else:
        columns = checked_numbers(covariates, "covariates", rows)
        names = _numbered(columns.shape[1])
    if fitted is not None and len(names) != len(fitted):
        raise InputError(f"covariates has {len(names)} columns, and the fit had {len(fitted)}")
    return columns, names


def _numbered(n_columns: int) -> list[str]:
    """The names of columns that have none."""
    return [str(number) for number in range(n_columns)]


def _fitted_columns(table: pd.DataFrame, fitted: list[str] | None) -> pd.DataFrame:
    """The columns that the fit used, in its order; all of them if it knew no names."""
    if fitted is None or fitted == _numbered(len(fitted)):
        return table
    absent = [name for name in fitted if name not in table]
    if absent:
        raise InputError(f"covariates lack {some(absent)}, which the fit used")
    return table[fitted]


def checked_error(error: ArrayLike | None, rows: int) -> np.ndarray:
    """``W`` as variances ``(rows,)`` or as a covariance matrix ``(rows, rows)``."""
    if error is None:
        error = 0.0
    if is_single(error):
        error = np.full(rows, error)
    matrix = checked_numbers(error, "error", rows)
    n_columns = matrix.shape[1]
    if n_columns not in (1, rows):
        raise InputError(f"error must be {rows} variances or a {rows} x {rows} matrix, not of shape {matrix.shape}")
    variances = matrix[:, 0] if n_columns == 1 else np.diag(matrix)
    negative = np.flatnonzero(variances < 0)
    if negative.size:
        raise InputError(f"error has a negative variance in rows {some(negative)}")
    if n_columns == 1:
        return variances

    # Rounding leaves a computed matrix a little asymmetric, or a singular one a little indefinite. The last term lets
    # a matrix of zeros pass.
    slack = 1e-8 * variances.max() + 1e-300
    if np.abs(matrix - matrix.T).max() > slack:
        raise InputError("error is not a symmetric matrix")
    try:
        linalg.cholesky(matrix + slack * np.eye(rows), check_finite=False)
    except linalg.LinAlgError:
        raise InputError("error is not a covariance matrix: it is not positive semi-definite") from None
    return matrix


def checked_parameters(parameters: tuple[float, float, float]) -> CovarianceParameters:
    """The sill, range and nugget that a user gave."""
    numbers = checked_numbers(parameters, "parameters", 3, vector=True)
    given = CovarianceParameters(*numbers.tolist())
    if min(given) < 0 or given.range == 0:
        raise InputError(f"parameters must be (sill >= 0, range > 0, nugget >= 0), not {parameters}")
    return given


def checked_shares(weights: ArrayLike | None, rows: int) -> np.ndarray:
    """The weights ``(rows,)`` of an average, scaled to sum to 1; equal if none are given."""
    if weights is None:
        weights = np.ones(rows)
    numbers = checked_numbers(weights, "weights", rows, vector=True)
    total = numbers.sum()
    if (numbers < 0).any() or not total > 0:
        raise InputError("weights must not be negative, and some must be positive")
    return numbers / total


def check_not_constant(names: list[str], centres: np.ndarray, spreads: np.ndarray) -> None:
    """Refuse a covariate that does not vary, given each one's mean and standard deviation."""
    for name, centre, spread in zip(names, centres, spreads, strict=True):
        # The rounding of its mean gives even a constant a little spread.
        if spread <= 1e-12 * abs(centre):
            raise InputError(f"covariate {name} is constant over the stations, and the intercept covers that")


def check_not_collinear(names: list[str], design: np.ndarray) -> None:
    """Refuse a covariate that those before it explain, given the intercept and the standardised covariates."""
    triangle = np.linalg.qr(design, mode="r")
    # A pivot is the length of what the earlier columns leave of a column, whose own length is the root of n.
    pivots = np.abs(np.diag(triangle))[1:]
    # With less left than this, X'X has a condition number over 1e14, and is singular for all purposes.
    dependent = np.flatnonzero(pivots < 1e-7 * len(design) ** 0.5)
    if dependent.size:
        raise InputError(f"covariate {names[dependent[0]]} is collinear with those before it; leave it out")


def check_coincident(problem: Reml) -> None:
    """Refuse two error-free stations at one point with different values, which only a nugget could explain."""
    exact = np.flatnonzero(problem.error_variances == 0)
    values = problem.z[exact]
    is_at_one_point = problem.distance[np.ix_(exact, exact)] == 0
    is_clash = is_at_one_point & (values[:, None] != values)
    if is_clash.any():
        clashes = np.argwhere(is_clash)
        first, second = exact[clashes[0]]
        raise InputError(
            f"stations {first} and {second} share a point but differ, and have no error; give an error or a nugget"
        )
