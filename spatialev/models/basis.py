"""A few columns that span a design's columns and all their products.

Products of harmonics are harmonics again, so the 378 entries of the default model's Hessian are combinations of only
39 sums over the rows for each pair of parameters.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialev.models.autodiff.basis_kernels import as_table, as_tiles
from spatialev.models.design_matrix import PAIRS, Design, Values

# What is left of columns of length 1 after projection is rounding error if it is below this, and no new direction.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Basis:
    """Orthonormal columns, and the way from sums over them to sums over the design.

    Attributes:
        columns: ``(*rows, rank)``.
        to_design: For each parameter, ``(rank, its coefficients)``.
        to_products: For each of :data:`PAIRS`, ``(rank, the first one's coefficients, the second one's)``.
    """

    columns: Values
    to_design: list[Values]
    to_products: list[Values]

    @classmethod
    def of(cls, design: Design) -> Basis:
        """The basis of a design whose matrices are ``(rows, coefficients)``."""
        matrices = [np.asarray(matrix) for matrix in design.matrices]
        products = [_products(matrices[j], matrices[k]) for j, k in PAIRS]
        n_rows = len(matrices[0])

        columns = np.empty((n_rows, 0))
        for block in (*products, *matrices):
            columns = _extended(columns, block.reshape(n_rows, -1))

        to_design = [columns.T @ matrix for matrix in matrices]
        to_products = [np.tensordot(columns, product, (0, 0)) for product in products]
        return cls(columns, to_design, to_products)

    @cached_property
    def tiles(self) -> np.ndarray:
        """The columns as the kernel of shared rows takes them."""
        return as_tiles(self.columns)

    @cached_property
    def table(self) -> np.ndarray:
        """The columns as the kernel of members' own rows takes them."""
        return as_table(self.columns)

    def coordinates(self, design: Design, theta: np.ndarray) -> np.ndarray:
        """The linear predictors of coefficients ``(batch, size)`` as multiples ``(batch, 3, rank)`` of the columns."""
        pairs = zip(self.to_design, design.blocks, strict=True)
        return np.stack([theta[:, block] @ to_design.T for to_design, block in pairs], axis=1)

    def gradient(self, slopes: np.ndarray) -> np.ndarray:
        """The gradient ``(..., size)``, from the three slopes' products ``(3, ..., rank)`` with the columns."""
        return np.concatenate(list(map(np.matmul, slopes, self.to_design)), axis=-1)

    def hessian(self, curvatures: np.ndarray) -> np.ndarray:
        """The Hessian ``(batch, size, size)``, from the six curvatures' products ``(6, batch, rank)``."""
        pairs = zip(curvatures, self.to_products, strict=True)
        return from_blocks([np.tensordot(sums, to_product, 1) for sums, to_product in pairs])


def from_blocks(blocks: list[np.ndarray]) -> np.ndarray:
    """A symmetric matrix ``(batch, size, size)`` from its blocks for :data:`PAIRS`."""
    upper = dict(zip(PAIRS, blocks, strict=True))

    def block(j: int, k: int) -> np.ndarray:
        return upper[j, k] if j <= k else upper[k, j].mT

    rows = [np.concatenate([block(j, k) for k in range(3)], axis=-1) for j in range(3)]
    return np.concatenate(rows, axis=-2)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each column of one matrix times each of another, ``(rows, first's columns, second's columns)``."""
    return first[:, :, None] * second[:, None]


def _extended(columns: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span both the orthonormal ``columns`` and those of ``block``."""
    # At length 1, one tolerance serves columns in any units. The floor keeps a column of zeros from 0 / 0.
    lengths = np.maximum(np.linalg.norm(block, axis=0), 1e-300)
    block = block / lengths
    residual = block - columns @ (columns.T @ block)
    if np.linalg.norm(residual) > _NEGLIGIBLE:
        # The small triangle has the singular values and right singular vectors of the tall residual.
        triangle = np.linalg.qr(residual, mode="r")
        _, singular_values, directions = np.linalg.svd(triangle, full_matrices=False)
        new_columns = residual @ directions[singular_values > _NEGLIGIBLE].T
        columns, _ = np.linalg.qr(np.hstack([columns, new_columns]))
    return columns
