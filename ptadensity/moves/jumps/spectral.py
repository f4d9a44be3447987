"""Jumps of spectral parameters between modes that gradient steps seldom cross.

A pulsar's posterior is often a plateau beside a narrow ridge, and some have a second mode behind a valley. Given
the fields and the common parameters, pulsars are independent, so one evaluation tries a move in all of them, and each
accepts its own. A move of common parameters is accepted by all at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity.core.densities.pulsar_integral import pulsar_integral
from ptadensity.core.parameters.hyperprior import log_weights
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.moves.jumps.spectral_proposals import GivenFields, block_of, proposals_of


class _Visited(NamedTuple):
    normals: Arrays
    log_densities: Float[Array, " blocks"]  # relative to a standard normal


def move_spectra(key: Array, given: GivenFields, normals: Arrays) -> tuple[Arrays, Float[Array, ""]]:
    """Move the spectral parameters by Metropolis-Hastings steps, which each leave the posterior invariant.

    It returns their unconstrained coordinates, and the fall in the log-posterior.
    """
    parameters = given.density.hyperparameters.spectral
    blocks = {p.key: block_of(p, given.pulsars) for p in parameters}
    zeros = jnp.zeros(given.pulsars + 1, given.density.layout.dtype)
    proposals = proposals_of(given)
    # The first step moves nothing: it finds the values at the start without a second copy of them to compile.
    functions = [lambda key, current: (current, zeros), *(each.propose for each in proposals)]
    is_common = jnp.array([False, *(each.common for each in proposals)])
    schedule = np.repeat(np.arange(len(functions)), [1, *(each.attempts for each in proposals)])

    def attempt(current: _Visited, step: tuple[Array, Array]) -> tuple[_Visited, Array]:
        (move_key, accept_key), index = step
        trial, hastings = jax.lax.switch(index, functions, move_key, current.normals)
        log_densities = _log_densities(given, parameters, trial)
        log_ratios = log_densities - current.log_densities + hastings
        thresholds = jnp.log(jax.random.uniform(accept_key, zeros.shape))
        together = thresholds[-1] < log_ratios.sum()
        accept = (index == 0) | jnp.where(is_common[index], together, thresholds < log_ratios)
        moved = {name: jnp.where(accept[blocks[name]], trial[name], x) for name, x in current.normals.items()}
        log_densities = jnp.where(accept, log_densities, current.log_densities)
        return _Visited(moved, log_densities), log_densities

    steps = jax.random.split(key, (len(schedule), 2)), jnp.asarray(schedule)
    last, history = jax.lax.scan(attempt, _Visited(normals, zeros), steps)
    prior_change = sum(jnp.sum(normals[name] ** 2 - last.normals[name] ** 2) / 2 for name in normals)
    return last.normals, jnp.sum(history[0] - history[-1]) - prior_change


def _log_densities(given: GivenFields, parameters: Sequence[Parameter], normals: Arrays) -> Float[Array, " blocks"]:
    """The log-density of each block's coordinates, relative to a standard normal."""
    total = jnp.pad(pulsar_integral(*given.moments(normals), 0).log_value, (0, 1))
    blocks = {p.key: block_of(p, given.pulsars) for p in parameters}
    for name, weights in log_weights(parameters, normals).items():
        total = total.at[blocks[name] if weights.ndim else given.pulsars].add(weights)
    return total
