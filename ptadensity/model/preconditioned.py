"""A model's posterior in coordinates where it is nearly a standard normal, for any sampler."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import Bound, pytree
from ptadensity.core.densities.density import Position
from ptadensity.core.parameters.hyperprior import from_normal
from ptadensity.core.parameters.naming import Arrays, Shapes, check_dtype
from ptadensity.model.model import Model
from ptadensity.moves.transport import latent_map
from ptadensity.moves.transport.flow import Flow
from ptadensity.moves.transport.latent_map import LatentMap

Vector = Float[Array, " size"]


@pytree
class Preconditioned:
    """What `analysis.precondition` returns. Like a `Model`, it passes through `jit`, `vmap` and `pickle`.

    A point u is one flat vector, with the parameters first and the latents after them. A draw of a standard normal is
    a good start. The map shapes the density, and has its exact Jacobian, so a poor fit costs only time.

    Attributes:
        logdensity: `(u)` to the log-posterior, in the model's dtype. Its integral is that of the model's
            `unconstrained_logdensity`, so add `log_offset` for the evidence.
        size: The length of u.
        left_out: The share of the posterior that the map puts so far out that a sampler may never get there.
    """

    left_out: Float[Array, ""]
    # These three are not a stable interface.
    model: Model
    flow: Flow
    latents: LatentMap

    def __repr__(self) -> str:
        return f"Preconditioned({self.size} coordinates, of {self.model})"

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for own in self.model.density.shapes.values() for shape in own.values())

    @cached_property
    def logdensity(self) -> Bound:
        return Bound(logdensity, self)

    def to_position(self, u: Float[ArrayLike, "*leading size"]) -> Position:
        """The model's position, z included, as `constrain` and `reconstruct` take it. Leading axes are kept."""
        return _over_leading_axes(_position, self, u)

    def to_named(self, u: Float[ArrayLike, "*leading size"]) -> dict[str, Any]:
        """The parameters' values under the field's flat names. Leading axes, such as chains and draws, are kept."""
        return self.model.to_named(*_over_leading_axes(_values, self, u))


def logdensity(posterior: Preconditioned, u: Vector) -> Float[Array, ""]:
    """The log-posterior of one flat vector, Jacobian included."""
    if jnp.shape(u) != (posterior.size,):
        raise InputError(f"u must be one vector of {posterior.size} numbers, not {jnp.shape(u)}; use jax.vmap for many")
    position, log_jacobian = _mapped(posterior, u)
    return posterior.model.unconstrained_logdensity(position) + log_jacobian


def with_latents(
    model: Model, latents: LatentMap, parameters: Float[Array, " parameters"], base: Float[Array, " latents"]
) -> tuple[Position, Float[Array, ""]]:
    """The position of these parameters' coordinates and base latents, and the log-Jacobian of the latents' map."""
    density = model.density
    eta, theta = unravel_parameters(model, parameters)
    values = from_normal(density.hyperparameters.spectral, eta)
    z, log_slopes = latent_map.forward(density.layout, latents, _unraveller(density.shapes["z"], base)(base), values)
    log_jacobian = sum((each.sum() for each in log_slopes.values()), jnp.zeros((), base.dtype))
    return {"z": z, "eta": eta, "theta": theta}, log_jacobian


def unravel_parameters(model: Model, parameters: Float[Array, " parameters"]) -> tuple[Arrays, Arrays]:
    """The flow's vector holds eta and then theta, each in the model's order, in which the flow conditions them."""
    every = model.hyperparameters.spectral + model.hyperparameters.deterministic
    pieces = jnp.split(parameters, np.cumsum([p.names.size for p in every])[:-1])
    by_key = {p.key: piece.reshape(p.shape) for p, piece in zip(every, pieces, strict=True)}
    eta, theta = ({key: by_key[key] for key in shapes} for shapes in model.hyperparameters.shapes)
    return eta, theta


def _unraveller(shapes: Shapes, like: Array) -> Callable[[Array], Arrays]:
    return ravel_pytree({name: jnp.zeros(shape, like.dtype) for name, shape in shapes.items()})[1]


def _mapped(posterior: Preconditioned, u: Vector) -> tuple[Position, Float[Array, ""]]:
    check_dtype(posterior.model.dtype)
    of_parameters, of_latents = jnp.split(jnp.asarray(u, posterior.model.dtype), [len(posterior.flow.centre)])
    parameters, of_flow = posterior.flow.forward(of_parameters)
    position, of_map = with_latents(posterior.model, posterior.latents, parameters, of_latents)
    return position, of_flow + of_map


def _position(posterior: Preconditioned, u: Vector) -> Position:
    return _mapped(posterior, u)[0]


def _values(posterior: Preconditioned, u: Vector) -> tuple[Arrays, Arrays]:
    return posterior.model.constrain(_position(posterior, u))[1:]


@jax.jit(static_argnums=0)
def _in_rows(function: Callable[[Preconditioned, Vector], Any], posterior: Preconditioned, u: Array) -> Any:
    rows = jax.vmap(function, (None, 0))(posterior, u.reshape(-1, u.shape[-1]))
    return jax.tree.map(lambda array: array.reshape(*u.shape[:-1], *array.shape[1:]), rows)


def _over_leading_axes(function: Callable[[Preconditioned, Vector], Any], posterior: Preconditioned, u: Any) -> Any:
    u = jnp.asarray(u)
    if u.shape[-1:] != (posterior.size,):
        raise InputError(f"u must have {posterior.size} numbers on its last axis, not the shape {u.shape}")
    return _in_rows(function, posterior, u)
