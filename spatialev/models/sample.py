"""The extremes of one record, in the form that every family's likelihood and simulation start from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from spatialev.models.autodiff.basis_kernels import TILE
from spatialev.models.design_matrix import Design, Values
from spatialev.models.gev import from_reduced, reduced
from spatialev.models.likelihood import Likelihood, Terms

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Sample:
    """The extremes of one record with their design, in the units of the data, and negated for minima.

    Attributes:
        kind: The largest values of ``"blocks"``, the sizes of ``"excesses"``, or a whole point ``"process"``.
        design: With a row for each block, or for each time of observation.
        rows: The row of each value, rising. A block's values come largest first.
        values: The extremes themselves.
        time: A label for each row.
        threshold: That of each row; None for blocks.
        exposure: The years of observation that each row stands for; None for blocks.
        timed: Whether the rows are in the order of time, with the right exposure between them.
        run_length: That of the declustering; None unless the rows are regular.
        steps: The recording step of each value; None if it is not known.
        censored_at: Of a block's maximum that is no higher than this, nothing more is known.
    """

    kind: Literal["blocks", "excesses", "process"]
    design: Design
    rows: np.ndarray
    values: np.ndarray
    time: pd.Index | np.ndarray
    threshold: Values = None
    exposure: Values = None
    timed: bool = True
    run_length: int | None = None
    steps: np.ndarray | None = None
    censored_at: float = -np.inf

    @property
    def rank(self) -> np.ndarray:
        """The rank of each value within its block, from 0 for the largest."""
        block_starts = np.searchsorted(self.rows, self.rows)
        return np.arange(len(self.rows)) - block_starts

    def rebased(self, shift: np.ndarray, matrix: np.ndarray) -> Sample:
        """The sample in coefficients ``theta`` that stand for ``shift + matrix @ theta``.

        Args:
            shift: ``(size,)``.
            matrix: ``(size, size)``, block diagonal with a block for each of the three parameters.
        """
        design = self.design
        pairs = zip(design.matrices, design.blocks, strict=True)
        matrices = tuple(columns @ matrix[block, block] for columns, block in pairs)
        offset = np.stack(design.predictors(shift), axis=-1)
        return replace(self, design=replace(design, matrices=matrices, offset=offset))

    def likelihood(self, others: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None) -> Likelihood:
        """The likelihood of this sample, or of a batch of ``others`` from :meth:`simulate`."""
        if others is None:
            rows = self.rows[None]
            values = self.values[None]
            weight = np.ones((1, len(self.rows)))
        else:
            rows, values, weight = others

        is_censored = self.censored_at > -np.inf
        if is_censored:
            # Such a block keeps its intensity term, which is the chance of no higher value.
            weight = weight * (values > self.censored_at)
            values = np.maximum(values, self.censored_at)
        density = _density_terms(self.design, rows, values, weight)
        is_maxima = self.kind == "blocks" and len(self.rows) == len(self.time) and not is_censored
        if is_maxima or self.kind == "excesses":
            return Likelihood.plain(None, density, maxima=is_maxima)

        intensity = self._intensity_terms(values)
        if others is not None and self.design.log_scale and len(self.time) >= TILE:
            intensity = intensity.with_basis()
        return Likelihood.plain(intensity, density)

    def _intensity_terms(self, values: np.ndarray) -> Terms:
        """A term for each row: at the threshold, or at the smallest value of the block."""
        if self.kind == "blocks":
            is_smallest = np.diff(self.rows, append=-1) != 0
            level = values[:, is_smallest]
            exposure = np.ones(len(self.time))
        else:
            level = self.threshold
            exposure = self.exposure
        return Terms(self.design, value=np.atleast_2d(level), weight=exposure[None])

    def simulate(
        self, theta: np.ndarray, count: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, values and weights of ``count`` samples like this one.

        Each is ``(count, values)``, or ``(1, values)`` if all samples share it. A weight of 0 is padding.
        """
        location, scale, shape = self.design.parameters(theta)
        if self.kind == "process":
            h_threshold = reduced(self.threshold, location, scale, shape)
            rows, weight = self._draw_exceedance_rows(h_threshold, count, random)
        else:
            rows = self.rows[None]
            weight = np.ones((1, len(self.rows)))

        # On the reduced scale, the excess over any threshold is standard exponential.
        h = random.exponential(size=(count, rows.shape[1]))
        if self.kind == "process":
            h += h_threshold[rows]
        elif self.kind == "blocks":
            # The largest values of a block are the first arrivals of a Poisson process.
            ranks = self.rank
            for rank in range(1, ranks.max() + 1):
                later = np.flatnonzero(ranks == rank)
                h[:, later] += h[:, later - 1]
            h = -np.log(h)

        values = from_reduced(h, location[rows], scale[rows], shape[rows])
        return rows, values, weight

    def _draw_exceedance_rows(
        self, h_threshold: np.ndarray, count: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows and weights of the exceedances of ``count`` Poisson processes, from the reduced thresholds."""
        # An unobserved row may have an infinite intensity, and 0 times that would be NaN.
        h_threshold = np.where(self.exposure > 0, h_threshold, np.inf)
        expected = self.exposure * np.exp(-h_threshold)
        total = expected.sum()
        n_exceedances = random.poisson(total, count)

        width = max(n_exceedances.max(), 1)
        rows = random.choice(len(expected), (count, width), p=expected / total)
        is_exceedance = np.arange(width) < n_exceedances[:, None]
        return rows, is_exceedance.astype(float)


def _density_terms(design: Design, rows: np.ndarray, values: np.ndarray, weight: np.ndarray) -> Terms:
    """A term for each value of ``(batch, values)``."""
    if len(rows) == 1:
        # Rows that all members share are looked up once, here.
        shared_design = design.map_rows(lambda array: array[rows[0]])
        return Terms(shared_design, values, weight)
    return Terms(design, values, weight, rows)
