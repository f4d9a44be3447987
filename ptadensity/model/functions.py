"""A model's functions, each with the model's `Density` as its first argument. `Model` fills that in, and compiles."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Float

from ptadensity._base.pytrees import jit_unoptimized
from ptadensity._base.units import NANOSECOND
from ptadensity.core.densities.density import Density, Point, Position, log_joint, marginal_offset, offset_marginal
from ptadensity.core.densities.fields import Fields, draw_components
from ptadensity.core.densities.mixing import on_copies
from ptadensity.core.densities.pulsar_integral import pulsar_integral
from ptadensity.core.layout.layout import Columns
from ptadensity.core.parameters.evaluate import CoefficientPrior, evaluate_prior
from ptadensity.core.parameters.naming import Arrays, Shapes
from ptadensity.moves.jumps import jump as jumps
from ptadensity.moves.jumps.search import SignalModes
from ptadensity.moves.transport.start import rough_fit

Scalar = Float[Array, ""]


def logdensity(density: Density, z: Mapping, eta: Mapping, theta: Mapping, beta: ArrayLike | None = None) -> Scalar:
    """ln p(z, eta, theta | data), up to a constant; -inf outside the priors."""
    z, eta, theta = density.checked(z, eta, theta)
    prior = density.hyperparameters.log_prior(eta, theta)
    return jnp.where(prior > -jnp.inf, prior + log_joint(density, z, eta, theta, beta), -jnp.inf)


def unconstrained_logdensity(density: Density, position: Position, beta: ArrayLike | None = None) -> Scalar:
    """The same posterior over a position, Jacobian included."""
    z, eta, theta = constrain(density, position)
    return unconstrained_log_prior(density, position) + log_joint(density, z, eta, theta, beta)


def log_prior(density: Density, eta: Mapping, theta: Mapping) -> Scalar:
    """The normalized log-prior."""
    return density.hyperparameters.log_prior(*density.checked_parameters(eta, theta))


def unconstrained_log_prior(density: Density, position: Position) -> Scalar:
    """The prior of a position's `eta` and `theta` alone. It leaves out z, so do not temper from it."""
    normals = density.checked_parameters(position["eta"], position["theta"])
    return density.hyperparameters.log_normal_prior(*normals)


def position_log_prior(density: Density, position: Position) -> Scalar:
    """The normalized prior of a whole position, z included: the density of `prior_position`."""
    z, eta, _ = constrain(density, position)
    return unconstrained_log_prior(density, position) + _log_latent_prior(density, z, eta)


def position_log_likelihood(density: Density, position: Position) -> Scalar:
    """What the data add to that prior, less the model's `log_offset`."""
    z, eta, theta = constrain(density, position)
    return log_joint(density, z, eta, theta, None) - _log_latent_prior(density, z, eta)


def _log_latent_prior(density: Density, z: Arrays, eta: Arrays) -> Scalar:
    """ln p(z | eta)."""
    return density.form.log_latent_prior(evaluate_prior(density.layout, eta), z) + density.log_normalization


def log_marginal_likelihood(density: Density, eta: Mapping, theta: Mapping) -> Scalar:
    """ln L(model) - ln L(white noise only), with every coefficient integrated out."""
    return offset_marginal(density, eta, theta) + marginal_offset(density)


def constrain(density: Density, position: Position) -> Point:
    """(z, eta, theta) of a position."""
    z, eta, theta = density.checked(**position)
    return z, *density.hyperparameters.from_normal(eta, theta)


def unconstrain(density: Density, z: Mapping, eta: Mapping, theta: Mapping) -> Position:
    """The position of (z, eta, theta)."""
    z, eta, theta = density.checked(z, eta, theta)
    return _position(z, *density.hyperparameters.to_normal(eta, theta))


def sample_prior(density: Density, key: Array) -> Point:
    """Parameters from their priors, and a standard normal z."""
    density.check_unchanged()
    z, normals = _standard_normals(density, key)
    return z, *density.hyperparameters.draw(normals, key)


def prior_position(density: Density, key: Array) -> Position:
    """An exact draw of a position at beta = 0."""
    point_key, latent_key, coordinate_key = jax.random.split(key, 3)
    z, eta, theta = sample_prior(density, point_key)
    z = density.form.from_prior(latent_key, evaluate_prior(density.layout, eta), z)
    return _position(z, *density.hyperparameters.draw_coordinates(coordinate_key, eta, theta))


@jit_unoptimized
def initial_position(density: Density, modes: SignalModes, key: Array) -> Position:
    """A position near the bulk of the posterior."""
    density.check_unchanged()
    shapes = density.shapes["z"], density.shapes["eta"]
    flat, unravel = ravel_pytree([{name: np.zeros(own[name], density.layout.dtype) for name in own} for own in shapes])
    z, normals = unravel(jax.random.normal(key, flat.shape, density.layout.dtype))  # one call compiles fastest
    return _position(z, rough_fit(density, modes.shifts, normals), modes.centre)


def jump(density: Density, modes: SignalModes, key: Array, position: Position) -> tuple[Position, Scalar]:
    """A proposed position, and ln q(back) - ln q(forth)."""
    proposed, hastings = jumps.jump(density, modes.clouds, key, density.checked(**position))
    return _position(*proposed), hastings


def coefficients(density: Density, key: Array, z: Mapping, eta: Mapping, theta: Mapping) -> Columns:
    """The coefficients, s, summed over the processes that share a column."""
    prior, drawn, _ = _expand(density, key, z, eta, theta)
    for process in prior.processes:
        placement = process.placement
        if process.node_factors is not None:
            drawn = on_copies(process, drawn)
        if placement.process.basis is not None:  # it has its columns to itself
            own = placement.to_own_units(process.unmixed(placement.take(drawn)))
            is_own = placement.place(jnp.ones(placement.width, bool), prior.layout.shape)
            drawn = jnp.where(is_own, placement.place(own, prior.layout.shape), drawn)
    return drawn * NANOSECOND


def components(density: Density, key: Array, z: Mapping, eta: Mapping, theta: Mapping) -> Arrays:
    """Each process's own coefficients, s, by name."""
    prior, drawn, fields = _expand(density, key, z, eta, theta)
    parts = draw_components(jax.random.fold_in(key, 2**30), prior, drawn, fields)
    return {p.name: p.placement.to_own_units(p.unmixed(parts[p.name])) * NANOSECOND for p in prior.processes}


def uncorrelated_moments(
    density: Density, eta: Mapping, theta: Mapping
) -> tuple[Float[Array, "pulsars common"], Float[Array, "pulsars common common"]]:
    """Each pulsar's u and G, with the correlations between pulsars left out."""
    eta, theta = density.checked_parameters(eta, theta)
    prior = evaluate_prior(density.layout, eta)
    data, _ = density.data_at(prior, eta, theta)
    pulsars = pulsar_integral(data, prior.diagonal, prior.layout.zeros(), prior.layout.common_width)
    return density.hyperparameters.where_computable(theta, pulsars.score), pulsars.precision


def _expand(
    density: Density, key: Array, z: Mapping, eta: Mapping, theta: Mapping
) -> tuple[CoefficientPrior, Columns, Fields]:
    z, eta, theta = density.checked(z, eta, theta)
    prior = evaluate_prior(density.layout, eta)
    data, _ = density.data_at(prior, eta, theta)
    return prior, *density.form.expand(key, data, prior, z)


def _position(z: Arrays, eta: Arrays, theta: Arrays) -> Position:
    """Positions are in JAX's default dtype, because with x64 on BlackJAX cannot move float32 ones."""
    return jax.tree.map(lambda array: jnp.asarray(array, float), {"z": z, "eta": eta, "theta": theta})


def _standard_normals(density: Density, key: Array) -> tuple[Arrays, Arrays]:
    """In the shapes of z and of eta."""
    latent_key, eta_key = jax.random.split(key)
    dtype = density.layout.dtype
    return _normals(latent_key, density.shapes["z"], dtype), _normals(eta_key, density.shapes["eta"], dtype)


def _normals(key: Array, shapes: Shapes, dtype: np.dtype) -> Arrays:
    return {name: jax.random.normal(jax.random.fold_in(key, i), shapes[name], dtype) for i, name in enumerate(shapes)}
