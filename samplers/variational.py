"""The variational family: a normal with a diagonal covariance, carried to positions by a learned map if there is one.

The map follows the blocks and curves of its cheap surrogate. The normal is then fitted to the density itself.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from samplers.descent import Schedule, descend
from samplers.fit import PyTree, Transport, fit_transport
from samplers.target import Target, real

FIRST_LOG_SCALE = -1.0  # without a map


class Fit(NamedTuple):
    map: PyTree
    mean: Array
    log_scale: Array


def fit_family(
    key: Array, target: Target, transport: Transport | None, centre: np.ndarray, max_steps: int, progress: bool
) -> tuple[Fit, int, bool]:
    """The fit, its number of steps, and whether both stages met their stopping rule within `max_steps` each."""
    from blackjax.vi import meanfield_vi

    (map_key, normal_key), parameters, descents = jax.random.split(key), None, []
    if transport is not None:
        parameters, descent = fit_transport(map_key, transport, Schedule("fitting the map", max_steps, progress, True))
        descents.append(descent)

    adam = partial(optax.adam, b2=0.99)

    def step(key: Array, index: Array, rate: Array, both: tuple[PyTree, PyTree]) -> tuple[PyTree, Array]:
        parameters, state = both
        key = jax.random.fold_in(key, index)
        trial, info = meanfield_vi.step(key, state, lambda x: target.logdensity(parameters, x), adam(rate), 1)
        # Beyond a wall only the entropy has a gradient, which would widen the fit without end.
        usable = jnp.isfinite(info.elbo + optax.tree.sum(trial))
        bound = -info.elbo  # BlackJAX reports its negative
        return (parameters, optax.tree.where(usable, trial, state)), bound

    first = centre, real(np.full(centre.shape, FIRST_LOG_SCALE if transport is None else 0))
    state = parameters, meanfield_vi.MFVIState(*first, adam(1).init(first))
    (_, last), descent = descend(normal_key, step, state, Schedule("fitting the density", max_steps, progress, True))
    descents.append(descent)
    return Fit(parameters, last.mu, last.rho), sum(d.steps for d in descents), all(d.settled for d in descents)


def standardize(target: Target) -> Target:
    """The target in the coordinates in which a `Fit`, its new parameters, is a standard normal."""

    def outward(fit: Fit, point: Array) -> Array:
        return fit.mean + jnp.exp(fit.log_scale) * point

    def logdensity(fit: Fit, point: Array) -> Array:
        return target.logdensity(fit.map, outward(fit, point)) + fit.log_scale.sum()

    def record(fit: Fit, point: Array) -> tuple[PyTree, Array]:
        kept, log_jacobian = target.record(fit.map, outward(fit, point))
        return kept, log_jacobian + fit.log_scale.sum()

    def jump(fit: Fit, key: Array, point: Array) -> tuple[Array, Array]:
        assert target.jump is not None
        moved, hastings = target.jump(fit.map, key, outward(fit, point))
        return (moved - fit.mean) * jnp.exp(-fit.log_scale), hastings

    return Target(logdensity, record, jump if target.jump else None)


def log_standard_normal(point: Array) -> Array:
    return -jnp.sum(point**2 + math.log(2 * math.pi)) / 2
