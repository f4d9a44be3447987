"""Make the variational fit in two stages, the maps and then the normals, or take it from a checkpoint."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial
from jaxtyping import Float, PRNGKeyArray

from samplers.convergence.shares import NOTABLE
from samplers.maps.migration import saved_arrays
from samplers.maps.optimizer import ADAM, FitReport, Optimizer, Schedule
from samplers.maps.regions import Atlas, regions_of
from samplers.maps.survey import fit_atlas
from samplers.maps.target import FlatLogDensity, Target, unfitted
from samplers.maps.transport import Transport
from samplers.runtime.checkpoint import Store, check_same_density
from samplers.runtime.named import agreed, unflatten
from samplers.runtime.programs import compile_program
from samplers.runtime.trees import Index, PyTree, Scalar, real, row_of, stack
from samplers.variational.normals import (
    Normal,
    VariationalFit,
    choose_leaders,
    from_standard,
    log_standard_normal,
    to_standard,
)

FIRST_LOG_SCALE = -1.0  # without a map
LOADING_SPEED = 4.0  # the loadings of all but the leaders learn more slowly, by this over the root of their number


class FinishedFit(NamedTuple):
    """A variational fit with its record, as a checkpoint holds it."""

    fit: VariationalFit
    steps: int
    settled: bool  # whether both stages met their stopping rule
    probe: Float[np.ndarray, ""]  # the log-density one deviation up every axis, by which it knows its density again
    lacking: float  # the share of the mass in regions without a map, if the fit is from a version 1 checkpoint

    @property
    def problems(self) -> list[str]:
        if self.lacking < NOTABLE:
            return []
        return [
            f"the checkpoint's fit has one map, and may have missed regions that hold about {self.lacking:.0%} of the "
            "mass. A new run covers them."
        ]


def fit_or_restore(
    key: PRNGKeyArray, target: Target, transport: Transport | None, like: PyTree, store: Store, progress: bool
) -> FinishedFit:
    """The checkpoint's fit, or else a new one that starts from the position `like`. All processes get the same."""
    map_key, normal_key = jax.random.split(key)
    max_steps = store.settings["max_fit_steps"]
    centre = real(ravel_pytree(like)[0])
    leaders = choose_leaders([leaf.size for leaf in jax.tree.leaves(like)])
    log_scale = np.full(centre.shape, FIRST_LOG_SCALE if transport is None else 0)
    first = Normal(centre, real(log_scale), real(np.zeros((len(centre), len(leaders)))))

    def probe(fit: VariationalFit) -> Float[np.ndarray, ""]:
        return real(compile_program(Partial(_probe, target.logdensity), (fit,))(fit))

    def fit_maps() -> tuple[Atlas, FitReport]:
        if transport is None:
            return unfitted(None), FitReport(0, settled=True)
        return fit_atlas(map_key, transport, Schedule("fitting the map", max_steps, progress, adaptive=True))

    if store.saved:
        blank = unfitted(transport)
        blank_fit = VariationalFit(blank, stack([first] * len(blank.shares)), leaders)
        restored = unflatten(FinishedFit(blank_fit, 0, False, real(0), 0.0), saved_arrays(store, blank), "fitting")
        check_same_density(restored.probe, probe(restored.fit))
        if store.migrated and regions_of(transport):
            surveyed, _ = fit_maps()
            return restored._replace(lacking=agreed(store.hosts, surveyed.shares[1:].sum()))
        return restored
    atlas, of_maps = fit_maps()
    schedule = Schedule("fitting the density", max_steps, progress, adaptive=True)
    normals, of_normals = _fit_normals(normal_key, target, atlas, first, tuple(leaders.tolist()), schedule)
    fit = VariationalFit(atlas, normals, leaders)
    own = FinishedFit(
        fit=fit,
        steps=of_maps.steps + of_normals.steps,
        settled=of_maps.settled and of_normals.settled,
        probe=probe(fit) if store.used else real(0),
        lacking=0.0,
    )
    finished = agreed(store.hosts, own)
    store.save(lambda: {"fitting": finished})
    return finished


def _probe(logdensity: FlatLogDensity, fit: VariationalFit) -> Scalar:
    main = jnp.argmax(fit.atlas.shares)
    normal = row_of(fit.normals, main)
    return logdensity(fit.atlas, main, from_standard(normal, fit.leaders, jnp.ones_like(normal.mean)))


class _NormalFitState(NamedTuple):
    normal: Normal
    adam: optax.OptState
    atlas: Atlas
    region: Index


def _fit_normals(
    key: PRNGKeyArray, target: Target, atlas: Atlas, first: Normal, leaders: tuple[int, ...], schedule: Schedule
) -> tuple[Normal, FitReport]:
    """One normal for each region, stacked. A region that is not used keeps the `first`."""
    optimizer = Optimizer(Partial(_step, target.logdensity, leaders))
    normals = [first] * len(atlas.shares)
    reports = []
    for region in np.flatnonzero(atlas.shares):
        start = _NormalFitState(first, ADAM.init(first), atlas, jnp.asarray(region, np.int32))
        state, report = optimizer.run(key, start, schedule)
        normals[region] = state.normal
        reports.append(report)
    return stack(normals), FitReport(sum(each.steps for each in reports), all(each.settled for each in reports))


def _step(
    logdensity: FlatLogDensity,
    leader_indices: tuple[int, ...],
    key: PRNGKeyArray,
    index: Index,
    rate: Scalar,
    state: _NormalFitState,
) -> tuple[_NormalFitState, Scalar]:
    """One step of Adam, and the ELBO at its draw.

    The gradient goes through the draw alone, so that its noise vanishes as the fit becomes exact.
    """
    normal, adam, atlas, region = state
    leaders = np.array(leader_indices, int)
    size, count = normal.loadings.shape
    noise = jax.random.normal(jax.random.fold_in(key, index), (size,))

    def log_weight(trial: Normal) -> Scalar:
        """ln(density / fit) at the draw from `trial`, without the normal's log-scales."""
        point = from_standard(trial, leaders, noise)
        return logdensity(atlas, region, point) - log_standard_normal(to_standard(normal, leaders, point))

    value, gradient = jax.value_and_grad(log_weight)(normal)
    updates, next_adam = ADAM.update(gradient, adam)
    speeds = np.full((size, count), min(1, LOADING_SPEED / math.sqrt(size)))
    speeds[leaders] = np.tri(count, k=-1)
    moved = optax.tree.add_scale(normal, rate, updates._replace(loadings=real(speeds) * updates.loadings))
    # Where the density is zero only the entropy has a gradient, which would widen the fit without end.
    usable = jnp.isfinite(value + optax.tree.sum((moved, next_adam)))
    moved, next_adam = optax.tree.where(usable, (moved, next_adam), (normal, adam))
    return _NormalFitState(moved, next_adam, atlas, region), value + normal.log_scale.sum()
