"""The variational family: a normal, carried to positions by a learned map if there is one.

The map follows the blocks and curves of its cheap surrogate. The normal is then fitted to the density itself. Its
coordinates are independent given a few leaders, those of the smallest arrays, which are what many others depend on:

    x = mean + scale (e + loadings e_leaders),    for a standard normal e.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from samplers.checkpoint import Store, check_same_density
from samplers.descent import Descent, Schedule, descend
from samplers.fit import PyTree, Transport, fit_transport
from samplers.named import flatten, unflatten
from samplers.target import Target, real, unfitted

FIRST_LOG_SCALE = -1.0  # without a map
MAX_LEADERS = 8  # each adds as many noisy parameters as there are coordinates
FOLLOWING = 4.0  # the followers' loadings learn more slowly, by this over the root of their number


class Normal(NamedTuple):
    mean: Any
    log_scale: Any
    loadings: Any  # (size, leaders), and strictly lower triangular in the leaders' own rows


class Fit(NamedTuple):
    map: PyTree
    normal: Normal
    leaders: Any  # their indices


class Fitting(NamedTuple):
    fit: Fit
    steps: int
    settled: bool  # whether both stages met their stopping rule
    probe: Any  # the log-density one deviation up every axis, by which a checkpoint knows its density again


def fit_or_restore(
    key: Array, target: Target, transport: Transport | None, like: PyTree, store: Store, progress: bool
) -> Fitting:
    """From the position `like`, to the same fit in every process."""
    centre, leaders = real(ravel_pytree(like)[0]), _leaders([leaf.size for leaf in jax.tree.leaves(like)])
    log_scale = np.full(centre.shape, FIRST_LOG_SCALE if transport is None else 0)
    first = Normal(centre, real(log_scale), real(np.zeros((len(centre), len(leaders)))))
    probe = jax.jit(lambda fit: target.logdensity(fit.map, _outward(fit, jnp.ones_like(centre))))
    if store.saved:
        shapes = Fitting(Fit(unfitted(transport), first, leaders), 0, False, real(0))
        restored = unflatten(shapes, store.saved, "fitting")
        check_same_density(restored.probe, probe(restored.fit))
        return restored
    (map_key, normal_key), cap, parameters = jax.random.split(key), store.settings["max_fit_steps"], None
    before = Descent(0, True)
    if transport is not None:
        parameters, before = fit_transport(map_key, transport, Schedule("fitting the map", cap, progress, True))
    schedule = Schedule("fitting the density", cap, progress, True)
    fit, after = _fit_normal(normal_key, target, Fit(parameters, first, leaders), schedule)
    own = Fitting(
        fit, before.steps + after.steps, before.settled and after.settled, real(probe(fit) if store.used else 0)
    )
    fitting = unflatten(own, store.hosts.from_first(flatten({"fitting": own})), "fitting")
    store.save(lambda: {"fitting": fitting})
    return fitting


def _leaders(sizes: Sequence[int]) -> np.ndarray:
    order = np.argsort(sizes, kind="stable")
    chosen = order[np.cumsum(np.take(sizes, order)) <= MAX_LEADERS]
    return np.flatnonzero(np.isin(np.repeat(np.arange(len(sizes)), sizes), chosen))


def _fit_normal(key: Array, target: Target, first: Fit, schedule: Schedule) -> tuple[Fit, Descent]:
    """The gradient goes through the draw alone, so that its noise vanishes as the fit becomes exact."""
    adam, (size, leaders) = optax.scale_by_adam(b2=0.99), first.normal.loadings.shape
    speeds = np.full((size, leaders), min(1, FOLLOWING / math.sqrt(size)))
    speeds[first.leaders] = np.tri(leaders, k=-1)

    def step(key: Array, index: Array, rate: Array, state: tuple[Fit, PyTree]) -> tuple[tuple[Fit, PyTree], Array]:
        (fit, memory), noise = state, jax.random.normal(jax.random.fold_in(key, index), (size,))

        def bound(normal: Normal) -> Array:
            point = _outward(fit._replace(normal=normal), noise)
            return target.logdensity(fit.map, point) - log_standard_normal(_inward(fit, point))

        value, gradient = jax.value_and_grad(bound)(fit.normal)
        updates, memory = adam.update(gradient, memory)
        normal = optax.tree.add_scale(fit.normal, rate, updates._replace(loadings=real(speeds) * updates.loadings))
        # Beyond a wall only the entropy has a gradient, which would widen the fit without end.
        usable = jnp.isfinite(value + optax.tree.sum((normal, memory)))
        return optax.tree.where(
            usable, (fit._replace(normal=normal), memory), state
        ), value + fit.normal.log_scale.sum()

    (fit, _), descent = descend(key, step, (first, adam.init(first.normal)), schedule)
    return fit, descent


def _outward(fit: Fit, noise: Array) -> Array:
    mean, log_scale, loadings = fit.normal
    return mean + jnp.exp(log_scale) * (noise + jnp.sum(loadings * noise[fit.leaders], axis=1))


def _inward(fit: Fit, point: Array) -> Array:
    mean, log_scale, loadings = fit.normal
    scaled = (point - mean) * jnp.exp(-log_scale)
    own = scaled[fit.leaders]
    for _ in range(len(own) - 1):  # each sweep settles one more row of the triangle
        own = scaled[fit.leaders] - jnp.sum(loadings[fit.leaders] * own, axis=1)
    return scaled - jnp.sum(loadings * own, axis=1)


def standardize(target: Target) -> Target:
    """The target in the coordinates in which a `Fit`, its new parameters, is a standard normal."""

    def logdensity(fit: Fit, point: Array) -> Array:
        return target.logdensity(fit.map, _outward(fit, point)) + fit.normal.log_scale.sum()

    def record(fit: Fit, point: Array) -> tuple[PyTree, Array]:
        kept, log_jacobian = target.record(fit.map, _outward(fit, point))
        return kept, log_jacobian + fit.normal.log_scale.sum()

    def jump(fit: Fit, key: Array, point: Array) -> tuple[Array, Array]:
        assert target.jump is not None
        moved, hastings = target.jump(fit.map, key, _outward(fit, point))
        return _inward(fit, moved), hastings

    return Target(logdensity, record, jump if target.jump else None)


def log_standard_normal(point: Array) -> Array:
    return -jnp.sum(point**2 + math.log(2 * math.pi)) / 2
