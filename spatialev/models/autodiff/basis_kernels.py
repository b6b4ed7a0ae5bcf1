"""The kernels of large batches. They take in the products with a basis, which spares copies and Python's lock.

Their shapes are fixed too, but for a basis of over 40 columns or a period of over 44 years. Each call says how much of
its arrays is filled, and the rest costs nothing.
"""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from spatialev.models.autodiff.kernel import aligned, row_derivatives

if TYPE_CHECKING:
    from spatialev.models.autodiff.programs import Programs

# A basis is padded to a multiple of this many columns. That of the default model has 39.
_RANK = 40
# Shared rows come in tiles that hold a year's days, or the default model's nodes.
TILE = 384
# Members that are worked together on a tile, and such teams in one call. A team's derivatives fit the cache.
_TEAM = 8
_TEAMS = 32
# A member's own rows come in pieces of this many, with so many pieces in one call.
_PIECE = 288
_PIECES = 256
# The table in which they are looked up has at least this many rows, and otherwise four times as many, and so on.
_LEAST_TABLE = 16_384


def as_tiles(columns: np.ndarray) -> np.ndarray:
    """A basis ``(..., rows, rank)`` as :func:`sums_on_shared_rows` takes it, with an axis of tiles before the rows."""
    *groups, n_rows, rank = columns.shape
    n_tiles = math.ceil(n_rows / TILE)
    tiles = _padded(columns, (*groups, n_tiles * TILE, _round_up(rank, _RANK)))
    return tiles.reshape(*groups, n_tiles, TILE, -1)


def as_table(columns: np.ndarray) -> np.ndarray:
    """A basis ``(rows, rank)`` as :func:`sums_on_own_rows` takes it."""
    n_rows, rank = columns.shape
    length = _LEAST_TABLE
    while length < n_rows:
        length *= 4
    return _padded(columns, (length, _round_up(rank, _RANK)))


def sums_on_shared_rows(
    tiles: np.ndarray, offset: np.ndarray | None, coordinates: np.ndarray, value: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sums ``(batch,)`` of intensity terms, and the products ``(9, batch, rank)`` of their derivatives.

    Args:
        offset: ``(rows, 3)``.
        coordinates: ``(batch, 3, rank)``, of the location, the log scale and the shape.
        value: ``(batch, rows)`` once it is broadcast, as is ``weight``.
    """
    from spatialev.models.autodiff.programs import own_settings

    n_members, _, rank = coordinates.shape
    n_rows = weight.shape[1]
    value, weight = (np.broadcast_to(each, (n_members, n_rows)) for each in (value, weight))
    offset = np.zeros((n_rows, 3)) if offset is None else offset
    sums = np.zeros(n_members)
    products = np.zeros((9, n_members, rank))
    most = _TEAMS * _TEAM
    for first in range(0, n_members, most):
        members = slice(first, first + most)
        count = len(sums[members])
        n_teams = math.ceil(count / _TEAM)
        by_member = _padded(coordinates[members], (most, 3, tiles.shape[-1]))
        by_team = by_member.reshape(_TEAMS, _TEAM, 3, -1).swapaxes(1, 2).copy()
        for number, columns in enumerate(tiles):
            rows = slice(number * TILE, (number + 1) * TILE)
            of_rows = [_padded(each[members, rows], (most, TILE), n_teams * _TEAM) for each in (value, weight)]
            tile_value, tile_weight = (each.reshape(_TEAMS, _TEAM, TILE) for each in of_rows)
            tile_offset = _padded(offset[rows].T[:, None], (3, 1, TILE))
            arguments = np.int64(n_teams), columns, tile_offset, by_team, tile_value, tile_weight
            with own_settings():
                found = _programs("intensity_sums").like(*arguments)(*arguments)
            tile_sums, tile_products = (np.asarray(each)[:n_teams] for each in found)
            sums[members] += tile_sums.ravel()[:count]
            products[:, members] += tile_products.swapaxes(0, 1).reshape(9, n_teams * _TEAM, -1)[:, :count, :rank]
    return sums, products


def sums_on_own_rows(
    table: np.ndarray, coordinates: np.ndarray, rows: np.ndarray, value: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As :func:`sums_on_shared_rows`, for density terms ``(batch, terms)``; then their slopes ``(3, batch, terms)``."""
    from spatialev.models.autodiff.programs import own_settings

    n_members, _, rank = coordinates.shape
    n_terms = rows.shape[1]
    pieces_each = math.ceil(n_terms / _PIECE)
    n_pieces = n_members * pieces_each
    n_slots = _round_up(n_pieces, _PIECES)
    by_piece = [_padded(coordinates.repeat(pieces_each, axis=0), (n_slots, 3, table.shape[1]), n_pieces)]
    for each in (rows, value, weight):
        pieces = _padded(each, (n_members, pieces_each * _PIECE)).reshape(n_pieces, _PIECE)
        by_piece.append(_padded(pieces, (n_slots, _PIECE), n_pieces))

    calls = []
    with own_settings():
        for first in range(0, n_pieces, _PIECES):
            count = np.int64(min(n_pieces - first, _PIECES))
            arguments = count, table, *(each[first : first + _PIECES] for each in by_piece)
            calls.append(_programs("density_sums").like(*arguments)(*arguments))
    sums, products, slopes = (np.concatenate(parts)[:n_pieces] for parts in zip(*calls, strict=True))
    by_member = products.reshape(n_members, pieces_each, 9, -1).sum(axis=1)
    slopes = slopes.swapaxes(0, 1).reshape(3, n_members, -1)
    return sums.reshape(n_members, -1).sum(axis=1), by_member.swapaxes(0, 1)[..., :rank], slopes[..., :n_terms]


def prepare_kernels() -> None:
    """Import JAX and compile what a network needs, as a thread can while the files are being read."""
    one = np.zeros((1, 1))
    coordinates = np.zeros((1, 3, 1))
    sums_on_shared_rows(as_tiles(one), None, coordinates, one, one)
    sums_on_own_rows(as_table(one), coordinates, one.astype(int), one, one)
    row_derivatives(one, (one, one, one), order=1)


@cache
def _programs(name: str) -> Programs:
    from spatialev.models.autodiff import row_terms
    from spatialev.models.autodiff.programs import Programs

    return Programs(getattr(row_terms, name))


def _round_up(count: int, step: int) -> int:
    return math.ceil(count / step) * step


def _padded(array: np.ndarray, shape: tuple[int, ...], n_read: int | None = None) -> np.ndarray:
    """The array in the corner of a larger one of zeros. Beyond ``n_read`` along the first axis, that is left empty."""
    larger = aligned(shape, np.int64 if array.dtype.kind == "i" else float)
    larger[:n_read] = 0
    larger[tuple(map(slice, array.shape))] = array
    return larger
