"""Fit a learned map by reverse Kullback-Leibler divergence, with optax."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Bool, Float, PRNGKeyArray

from samplers.maps.optimizer import ADAM, FitReport, Optimizer, Schedule
from samplers.maps.regions import Atlas, Membership, log_memberships, membership_of, regions_of
from samplers.maps.transport import Forward, Transport
from samplers.runtime.programs import mark_data
from samplers.runtime.trees import AnyArray, Index, PyTree, Scalar, real

CLIP_NORM = 300.0  # only meant for the first steps: clipping near the optimum biases the fit
MAX_SWEEPS = 16  # of the Jacobi solve for the score, each of which settles one more level of the triangular map
SWEEP_TOLERANCE = 1e-2  # the norm of the residual at which that solve ends

_Sweep = tuple[Index, PyTree, Array]  # their count so far, the score, and whether that has yet to settle


class DensityPiece(NamedTuple):
    """The density times the membership of one region, among those that are in use."""

    borders: PyTree
    used: Bool[AnyArray, " regions"]
    region: Index


class _MapFitState(NamedTuple):
    parameters: PyTree
    adam: optax.OptState
    piece: DensityPiece


class MapFitter:
    """Finds parameters with which a transport's map carries a standard normal close to a piece of the surrogate."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self.steps = 0  # the gradients that it has taken, in all its fits

    def everywhere(self) -> DensityPiece:
        """The piece that is the whole surrogate, with no region's membership."""
        whole = Atlas.of_one_map(None, regions_of(self._transport))
        return DensityPiece(whole.borders, whole.shares > 0, 0)

    def fit(
        self, key: PRNGKeyArray, parameters: PyTree, piece: DensityPiece, schedule: Schedule
    ) -> tuple[PyTree, FitReport]:
        """The fitted parameters, starting from `parameters`. The transport has yet to `finish` them."""
        if not jax.tree.leaves(parameters):
            return parameters, FitReport(0, settled=True)
        first = _first_state(jax.tree.map(real, parameters), piece)
        state, report = self._optimizer.run(key, first, schedule)
        self.steps += report.steps
        return state.parameters, report

    def log_weights(
        self, key: PRNGKeyArray, parameters: PyTree, piece: DensityPiece, count: int
    ) -> Float[np.ndarray, " count"]:
        """ln(piece / the map's density) at draws that the fit has not seen, up to a constant that all pieces share."""
        state = _first_state(jax.tree.map(real, parameters), piece)
        self.steps += count
        return self._optimizer.elbo_draws(jax.random.fold_in(key, 2**30), state, count)

    @cached_property
    def _optimizer(self) -> Optimizer:
        """The optimizer of all the fits. It is made late, as a map without parameters needs no surrogate."""
        transport = self._transport
        functions: list[PyTree] = [transport.forward, transport.surrogate, membership_of(transport)]
        return Optimizer(Partial(_step, *mark_data(*functions), jax.tree.map(real, transport.base)))


@jax.jit
def _first_state(parameters: PyTree, piece: DensityPiece) -> _MapFitState:
    return _MapFitState(parameters, ADAM.init(parameters), piece)


def _step(
    forward: Forward,
    surrogate: Callable[[PyTree], Scalar],
    membership: Membership | None,
    like: PyTree,
    key: PRNGKeyArray,
    index: Index,
    rate: Scalar,
    state: _MapFitState,
) -> tuple[_MapFitState, Scalar]:
    """One step of Adam, and the ELBO at its draw."""
    borders, used, region = state.piece

    def logdensity(position: PyTree) -> Scalar:
        """The log-density of the piece that is being fitted."""
        return surrogate(position) + log_memberships(membership, borders, used, position)[region]

    # Successive steps use opposite draws, which cancels some noise in Adam's running mean.
    base = _normal_like(jax.random.fold_in(key, index // 2), like)
    base = jax.tree.map(lambda x: jnp.where(index % 2, -x, x), base)
    elbo, gradient = path_gradient(forward, logdensity, state.parameters, base)
    updates, adam = ADAM.update(jax.tree.map(_clip_rows, gradient), state.adam)
    parameters = optax.tree.add_scale(state.parameters, -rate, updates)
    return _MapFitState(parameters, adam, state.piece), elbo


def _normal_like(key: PRNGKeyArray, tree: PyTree) -> PyTree:
    leaves, structure = jax.tree.flatten(tree)
    keys = jax.random.split(key, len(leaves))
    draws = [jax.random.normal(own, jnp.shape(leaf)) for own, leaf in zip(keys, leaves, strict=True)]
    return jax.tree.unflatten(structure, draws)


def path_gradient(
    forward: Forward, logdensity: Callable[[PyTree], Scalar], parameters: PyTree, base: PyTree
) -> tuple[Scalar, PyTree]:
    """The ELBO at one draw, and the gradient of the divergence by the parameters.

    The gradient goes through the position alone, so that its noise vanishes as the fit becomes exact. This is the
    estimator of Roeder et al. 2017 (arXiv:1703.09194). It needs the score s of the fitted density, which solves

        J's = -base - d ln det J / d base,    with J = d position / d base.

    J is triangular, so each Jacobi sweep settles one more level of it.
    """
    (position, log_slopes), pull_back = jax.vjp(forward, parameters, base)

    def sweep(state: _Sweep) -> _Sweep:
        count, score, _ = state
        _, by_base = pull_back((score, optax.tree.ones_like(log_slopes)))
        residual = optax.tree.add(by_base, base)
        score = jax.tree.map(lambda s, r, log_slope: s - r * jnp.exp(-log_slope), score, residual, log_slopes)
        return count + 1, score, optax.tree.norm(residual) > SWEEP_TOLERANCE

    def goes_on(state: _Sweep) -> Array:
        count, _, unsettled = state
        return unsettled & (count < MAX_SWEEPS)

    first: _Sweep = (0, optax.tree.zeros_like(position), jnp.array(True))
    _, score, _ = jax.lax.while_loop(goes_on, sweep, first)
    value, target_score = jax.value_and_grad(logdensity)(position)

    def entropy_of(u: Array, log_slope: Array, slope_of_target: Array) -> Array:
        """Each coordinate's part of the entropy. One that the surrogate ignores would only add noise."""
        return jnp.where(slope_of_target == 0, 0, u**2 / 2 + log_slope)

    entropy = jax.tree.map(entropy_of, base, log_slopes, target_score)
    gradient, _ = pull_back((optax.tree.sub(score, target_score), optax.tree.zeros_like(log_slopes)))
    return value + optax.tree.sum(entropy), gradient


def _clip_rows(gradient: Float[Array, "..."]) -> Float[Array, "..."]:
    """Clip each row's norm, and zero a row that is not finite."""
    norms = jnp.sqrt(jnp.sum(gradient**2, axis=tuple(range(1, gradient.ndim)), keepdims=True))
    return jnp.where(jnp.isfinite(norms), gradient * (CLIP_NORM / jnp.maximum(norms, CLIP_NORM)), 0)
