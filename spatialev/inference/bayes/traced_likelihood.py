"""The likelihood as JAX traces it into the sampler's programs, which are compiled for each shape of problem."""

from __future__ import annotations

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spatialev.models.autodiff.row_terms import row_term
from spatialev.models.design_matrix import Design, pad, padded_size
from spatialev.models.likelihood import Likelihood, Terms

# Records of block maxima seldom have more years than this, so nearly all of them share one program.
_LEAST_ROWS = 128

jax.tree_util.register_dataclass(Design)
jax.tree_util.register_dataclass(Terms)
jax.tree_util.register_dataclass(Likelihood)


def padded(likelihood: Likelihood) -> Likelihood:
    """The likelihood of one record with a round number of terms, so that similar records share their programs."""
    intensity = None if likelihood.intensity is None else _padded_terms(likelihood.intensity)
    return replace(likelihood, intensity=intensity, density=_padded_terms(likelihood.density))


def _padded_terms(terms: Terms) -> Terms:
    value, weight = np.broadcast_arrays(terms.value, terms.weight)
    n_rows = padded_size(weight.shape[1], least=_LEAST_ROWS)
    design = terms.design.map_rows(lambda array: pad(array, n_rows, repeat=True))
    return Terms(design, value=pad(value, n_rows, axis=1, repeat=True), weight=pad(weight, n_rows, axis=1))


def negative_log_likelihood(likelihood: Likelihood, theta: Array) -> Array:
    """One record's values ``(points,)`` at ``(points, size)``; infinite where an observation is impossible."""
    total = likelihood.penalty(theta)
    for terms, is_intensity, is_density in likelihood.kinds():
        location, scale, shape = terms.design.predictors(theta)
        log_scale = scale if terms.design.log_scale else jnp.log(scale)
        intensity = terms.weight if is_intensity else None
        density = terms.weight if is_density else None
        total += row_term(terms.value, intensity, density, location, log_scale, shape).sum(-1)
    return total
