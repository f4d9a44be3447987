"""Jumps of sampled white noise. An EQUAD or an ECORR often has a peak and a plateau, which gradients seldom cross."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity.core.densities.density import Density
from ptadensity.core.densities.fields import Fields, field_means, independent_variances
from ptadensity.core.densities.pulsar_integral import pulsar_integral
from ptadensity.core.parameters.evaluate import evaluate_prior
from ptadensity.core.parameters.hyperprior import from_normal, log_weights
from ptadensity.core.parameters.naming import Arrays

ATTEMPTS = 6  # in one jump, each of which takes a pass over the TOAs


def move_white(key: Array, density: Density, fields: Fields, normals: Arrays, theta: Arrays) -> tuple[Arrays, Array]:
    """Move the EQUADs and ECORRs by Metropolis-Hastings steps, which each leave the posterior invariant.

    It returns the unconstrained coordinates of eta, and the fall in the log-posterior.

    In each, every pulsar draws one of its logarithmic parameters from the prior, and accepts it alone.
    """
    moving = [p for p in density.hyperparameters.spectral if p.role == "white" and "_log10_" in p.key]
    if not moving:
        return normals, jnp.zeros((), density.layout.dtype)
    pulsars = density.layout.shape[0]
    owners = np.concatenate([np.asarray(p.pulsars) for p in moving])
    ends = np.cumsum([p.names.size for p in moving])[:-1]

    def with_vector(vector: Array) -> Arrays:
        return normals | {p.key: part for p, part in zip(moving, jnp.split(vector, ends), strict=True)}

    def attempt(current: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], Array]:
        """One step in every pulsar. Step 0 moves nothing, and only finds the values at the start."""
        vector, values = current
        choice_key, draw_key, accept_key = jax.random.split(jax.random.fold_in(key, number), 3)
        scores = jax.random.uniform(choice_key, vector.shape)
        # In each pulsar, the parameter with the highest random score is the one that is drawn again.
        chosen = (scores == jax.ops.segment_max(scores, owners, pulsars)[owners]) & (number > 0)
        trial = jnp.where(chosen, jax.random.normal(draw_key, vector.shape, vector.dtype), vector)
        found = _log_densities(density, fields, with_vector(trial), theta)
        accept = (number == 0) | (jnp.log(jax.random.uniform(accept_key, (pulsars,))) < found - values)
        values = jnp.where(accept, found, values)
        return (jnp.where(accept[owners], trial, vector), values), values

    first = jnp.concatenate([normals[p.key] for p in moving])
    (last, _), history = jax.lax.scan(attempt, (first, jnp.zeros(pulsars, first.dtype)), jnp.arange(ATTEMPTS + 1))
    return with_vector(last), jnp.sum(history[0] - history[-1]) - jnp.sum(first**2 - last**2) / 2


def _log_densities(density: Density, fields: Fields, normals: Arrays, theta: Arrays) -> Float[Array, " pulsars"]:
    """What each pulsar's white noise changes, relative to a standard normal."""
    parameters = density.hyperparameters.spectral
    eta = from_normal(parameters, normals)
    fixed, total = density.at_white(eta)
    signals, shifts = fixed.hyperparameters.signals, None
    if signals is not None:
        shifts, of_signals = signals.effect_by_pulsar(theta)
        total += of_signals
    prior = evaluate_prior(density.layout, eta)
    data = fixed.data_given(prior, shifts)
    total += pulsar_integral(data, independent_variances(prior), field_means(prior, fields), 0).log_value
    weights = log_weights(parameters, normals)
    for p in parameters:
        if p.role == "white" and p.key in weights:
            total = total.at[p.pulsars].add(weights[p.key])
    return total
