"""Differential evolution Markov chains with the snooker update (ter Braak and Vrugt 2008), for many targets at once.

Jumps are differences between points of an archive of past states. The archive is renewed between stages of the
warm-up and then frozen, so the chains that are kept are exact, independent Markov chains.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spatialev.errors import InputError
from spatialev.models.autodiff.programs import compiled
from spatialev.waiting import waiting

# Enough chains for R-hat to compare. Each more is another warm-up to pay for.
CHAINS = 8
# The archive's differences stand for the posterior's covariance, so it needs many more points than dimensions.
ARCHIVE = 1000
# One compiled scan of a fixed length serves any number of draws.
_STEPS_AT_ONCE = 250
# Densities are found for so many points at a time, which bounds the memory of a long record. It divides ARCHIVE.
_POINTS_AT_ONCE = 50
# The first stage moves by the differences of a guess, and the second by those of the posterior itself.
_WARM_UP_STAGES = 2
# Nine jumps in ten run parallel to a difference, and one is a snooker update, as ter Braak and Vrugt advise.
_SNOOKER_SHARE = 0.1
# A whole difference now and then can carry a chain from one peak to another.
_LEAP_SHARE = 0.1
# The best random walk on a normal target takes steps of 2.38 / sqrt(size) standard deviations.
_BEST_STEP = 2.38
# The first archive's spreads, as multiples of the guess's, in the order in which they are tried. A little too wide is
# best. Narrower ones stay inside the support around the centre, and wider ones reach a prior that excludes the centre.
_ARCHIVE_WIDTHS = (1.3, 0.3, 4, 15, 0.01)

# Each step of each chain uses seven uniform numbers. The first three pick points of the archive.
_N_UNIFORMS = 7
_FOR_POINTS = slice(3)
_FOR_KIND, _FOR_STRETCH, _FOR_ACCEPTANCE, _FOR_REVIEW = range(3, _N_UNIFORMS)


class LogDensity(Protocol):
    """A pytree with a log density ``(points,)`` at ``(points, size)``, known but for a constant."""

    def log_density(self, theta: Array, /) -> Array: ...


class ChainTarget(LogDensity, Protocol):
    """What the chains sample: a density, with or without a cheap approximation to it."""

    @property
    def sketch(self) -> LogDensity | None: ...


class Run(NamedTuple):
    """The draws of the chains of several targets.

    Attributes:
        theta: ``(targets, chains, draws, size)``.
        log_density: ``(targets, chains, draws)``.
    """

    theta: np.ndarray
    log_density: np.ndarray

    @property
    def archive(self) -> np.ndarray:
        """Evenly spaced draws ``(targets, points, size)``, the last ones first: the chains go on from those."""
        n_targets, n_chains, n_draws, size = self.theta.shape
        latest_first = self.theta[:, :, ::-1].swapaxes(1, 2)
        pooled = latest_first.reshape(n_targets, -1, size)
        oldest = n_chains * n_draws - 1
        earlier = np.linspace(CHAINS, oldest, ARCHIVE - CHAINS).astype(int)
        return pooled[:, np.r_[:CHAINS, earlier]]


class _ChainState(NamedTuple):
    """Where the chains are, ``(chains, size)``, and a log density there, ``(chains,)``."""

    theta: Array
    log_density: Array

    @classmethod
    def at(cls, theta: Array, density: LogDensity) -> _ChainState:
        return cls(theta, density.log_density(theta))

    def moved(self, proposed: _ChainState, is_accepted: Array) -> _ChainState:
        """The proposed state for the chains that accept it, and this one for the others."""
        return _ChainState(
            jnp.where(is_accepted[:, None], proposed.theta, self.theta),
            jnp.where(is_accepted, proposed.log_density, self.log_density),
        )


# Where the steps have got to, with the density that they follow; and the last draw, with the target's own.
_StatePair = tuple[_ChainState, _ChainState]


def _propose(theta: Array, archive: Array, uniforms: Array) -> tuple[Array, Array]:
    """New points ``(chains, size)``, and the log of the factor ``(chains,)`` that each one's acceptance ratio needs."""
    size = theta.shape[-1]
    picked = (uniforms[_FOR_POINTS] * len(archive)).astype(int)
    first, second, anchor = archive[picked]
    kind = uniforms[_FOR_KIND, :, None]
    stretch = uniforms[_FOR_STRETCH, :, None]

    # A difference has twice the posterior's variance. Its length varies by 40% either way, so that a frozen archive
    # does not confine the chains to a fixed set of jumps.
    is_leap = kind > 1 - _LEAP_SHARE
    usual_length = _BEST_STEP / np.sqrt(2 * size) * (0.6 + 0.8 * stretch)
    length = jnp.where(is_leap, 1.0, usual_length)

    # A snooker update moves on the line to the anchor, by 1.2 to 2.2 times the difference's projection on it. The
    # range lies around the best step in one dimension, 2.38 / sqrt(2).
    axis = theta - anchor
    squared_distance = (axis**2).sum(-1, keepdims=True)
    snooker_length = 1.2 + stretch
    projection = snooker_length * ((first - second) * axis).sum(-1, keepdims=True)
    # A chain that sits on its anchor has no line, and stays.
    along = projection / jnp.where(squared_distance > 0, squared_distance, 1.0)

    is_snooker = kind < _SNOOKER_SHARE
    snooker_jump = along * axis
    parallel_jump = length * (first - second)
    proposal = theta + jnp.where(is_snooker, snooker_jump, parallel_jump)
    # Spheres around the anchor grow as their radius to the power size - 1.
    log_growth = (size - 1) * jnp.log(jnp.abs(1 + along))
    log_factor = jnp.where(is_snooker, log_growth, 0.0)
    return proposal, log_factor[:, 0]


def _metropolis_step(density: LogDensity, current: _ChainState, archive: Array, uniforms: Array) -> _ChainState:
    """The state after one proposal, which ``density`` accepts or not."""
    proposal, log_factor = _propose(current.theta, archive, uniforms)
    proposed = _ChainState.at(proposal, density)
    log_uniform = jnp.log(uniforms[_FOR_ACCEPTANCE])
    log_ratio = proposed.log_density - current.log_density + log_factor
    is_accepted = (log_uniform < log_ratio) & jnp.isfinite(proposed.log_density)
    return current.moved(proposed, is_accepted)


def _chains(target: ChainTarget, start: Array, archive: Array, uniforms: Array, is_due: Array) -> _ChainState:
    """The state after each step, with the steps as a first axis. Only those that are due are draws from the target.

    If the target has a ``sketch``, a cheap approximation, the steps follow that. Each stretch of them is then one
    proposal, which the target itself accepts or not (Liu's surrogate transitions), so the draws are still exact.

    Args:
        start: ``(chains, size)``.
        archive: ``(points, size)``.
        uniforms: ``(steps, 7, chains)``.
        is_due: ``(steps,)``.
    """
    guide = target if target.sketch is None else target.sketch

    def review(current: _ChainState, last_draw: _ChainState, uniform: Array) -> _StatePair:
        """Make the current state the next draw, or go back to the last one."""
        candidate = _ChainState.at(current.theta, target)
        fallback = _ChainState.at(last_draw.theta, guide)
        log_uniform = jnp.log(uniform)
        log_ratio = candidate.log_density - current.log_density - last_draw.log_density + fallback.log_density
        is_accepted = (log_uniform < log_ratio) & jnp.isfinite(candidate.log_density)
        return fallback.moved(current, is_accepted), last_draw.moved(candidate, is_accepted)

    def carry_on(current: _ChainState, last_draw: _ChainState, _: Array) -> _StatePair:
        return current, last_draw

    def step(states: _StatePair, inputs: tuple[Array, Array]) -> tuple[_StatePair, _ChainState]:
        current, last_draw = states
        own_uniforms, is_reviewed = inputs
        current = _metropolis_step(guide, current, archive, own_uniforms)
        if target.sketch is None:
            return (current, last_draw), current
        current, last_draw = jax.lax.cond(is_reviewed, review, carry_on, current, last_draw, own_uniforms[_FOR_REVIEW])
        return (current, last_draw), last_draw

    first_states = _ChainState.at(start, guide), _ChainState.at(start, target)
    # The next call goes on from the last step, so the target must have reviewed that one too.
    is_reviewed = is_due.at[-1].set(True)
    _, path = jax.lax.scan(step, first_states, (uniforms, is_reviewed))
    return path


# For a stack of targets, each with its own chains and archive, and all with the same random numbers.
_advance = compiled(jax.vmap(_chains, in_axes=(0, 0, 0, None, None)))


@compiled
def _log_density(target: LogDensity, theta: Array) -> Array:
    batches = theta.reshape(-1, _POINTS_AT_ONCE, theta.shape[-1])
    return jax.lax.map(target.log_density, batches).ravel()


def log_density(target: LogDensity, theta: np.ndarray) -> np.ndarray:
    """The log density at any number of points ``(points, size)``, with minus infinity where one is impossible."""
    n_points = len(theta)
    # Points are repeated up to whole archives, so that one compiled shape serves every call.
    n_parts = -(-n_points // ARCHIVE)
    parts = np.resize(theta, (n_parts, ARCHIVE, theta.shape[-1]))
    densities = np.concatenate([_log_density(target, part) for part in parts])[:n_points]
    return np.where(np.isfinite(densities), densities, -np.inf)


def first_archive(target: LogDensity, centre: np.ndarray, root: np.ndarray, seed: int) -> np.ndarray:
    """Points ``(points, size)`` around a normal guess at the posterior, with possible ones first.

    Args:
        centre: The guess's mean ``(size,)``.
        root: ``(size, size)``, with ``root @ root.T`` its covariance.
    """
    random = np.random.default_rng([seed, 0])
    noise = random.standard_normal((ARCHIVE, len(centre)))
    for width in _ARCHIVE_WIDTHS:
        points = centre + width * noise @ root.T
        is_possible = np.isfinite(log_density(target, points))
        # The chains start from the first points. The others only give differences, and may be impossible.
        if is_possible.sum() >= CHAINS:
            possible_first = np.argsort(~is_possible, kind="stable")
            return np.asarray(points[possible_first])
    raise InputError("the priors allow no parameters near the fit under which the data are possible; widen them")


def sample(targets: Sequence[ChainTarget], archive: np.ndarray, draws: int, thin: int, seed: Sequence[int]) -> Run:
    """Warm up from the first points of each archive ``(targets, points, size)``, then keep ``draws`` in each chain.

    Targets are pytrees of one shape. They all get the same random numbers, so that none depends on its company. One
    step in ``thin`` is a draw.
    """
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *targets)
    random = np.random.default_rng(seed)
    # Enough draws to fill an archive, and more for a long run, beside which they cost little.
    n_warm_up = max(ARCHIVE // CHAINS, draws // 10)
    with waiting("Sampling"):
        for _ in range(_WARM_UP_STAGES):
            archive = _stage(stacked, archive, n_warm_up, thin, random).archive
        return _stage(stacked, archive, draws, thin, random)


def _stage(stacked: ChainTarget, archive: np.ndarray, n_draws: int, thin: int, random: np.random.Generator) -> Run:
    """Run the chains of a stack of targets on one archive, from its first points."""
    position = archive[:, :CHAINS]
    thetas = []
    densities = []
    for n_done in range(0, n_draws * thin, _STEPS_AT_ONCE):
        step_numbers = n_done + np.arange(1, _STEPS_AT_ONCE + 1)
        is_due = step_numbers % thin == 0
        uniforms = random.random((_STEPS_AT_ONCE, _N_UNIFORMS, CHAINS))
        theta, density = _advance(stacked, position, archive, uniforms, is_due)
        position = theta[:, -1]
        thetas.append(theta[:, is_due])
        densities.append(density[:, is_due])
    return Run(_by_chain(thetas, n_draws), _by_chain(densities, n_draws))


def _by_chain(pieces: list[np.ndarray], n_draws: int) -> np.ndarray:
    """Pieces ``(targets, draws, chains, ...)`` joined and cut to ``(targets, chains, n_draws, ...)``."""
    joined = np.concatenate(pieces, axis=1)
    return joined[:, :n_draws].swapaxes(1, 2)
