"""The points at which a bridge needs a model's likelihood: its own draws, and those of the density at the other end."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.stats import norm

from ptadensity._base.pytrees import jit_unoptimized
from ptadensity.core.parameters import hyperprior
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.model.model import Model
from ptadensity.moves.transport.triangular import Weights
from ptadensity.workflows.compare.evaluation import Points

Point = tuple[Arrays, Arrays]  # eta and theta
PRIOR_DRAWS = 16  # from each of two priors, at which their densities must agree


def completed(key: Array, model: Model, draws: Points, shared: set[str]) -> Points:
    """Points of `model` at the draws of another: the `shared` parameters from those, and the rest from its prior.

    Both posteriors are thus extended to the union of their parameters, which leaves their integrals as they were.
    """
    given = {name: values for part in draws.values for name, values in part.items() if name in shared}
    eta_names, theta_names = model.names
    if given.keys() != {*eta_names, *theta_names}:
        eta, theta = jax.device_get(_from_prior(model, jax.random.split(key, draws.size)))
        given = eta | theta | given
    values = tuple({name: np.asarray(given[name], model.dtype) for name in names} for names in model.names)
    return Points(values, draws.size)


@jit_unoptimized
def _from_prior(model: Model, keys: Array) -> Point:
    return jax.vmap(model.sample_prior)(keys)[1:]


def posterior_against_map(model: Model, fitted: Weights, key: Array, draw: Point) -> tuple[Point, Array]:
    """A draw of the posterior, and there ln(prior / the fitted map's normalized density)."""
    eta, theta = model.hyperparameters.draw_coordinates(key, *draw)
    base = model.transport.inverse(_without_latents(fitted), {"z": {}, "eta": eta, "theta": theta})
    return _prior_over_map(model, fitted, base)


def draw_of_map(model: Model, fitted: Weights, key: Array, placeholder: None) -> tuple[Point, Array]:
    """A draw of the fitted map, and the same ratio there."""
    leaves, structure = jax.tree.flatten(model.transport.base | {"z": {}})
    normals = [jax.random.normal(jax.random.fold_in(key, i), leaf.shape) for i, leaf in enumerate(leaves)]
    return _prior_over_map(model, fitted, jax.tree.unflatten(structure, normals))


def _prior_over_map(model: Model, fitted: Weights, base: dict[str, Arrays]) -> tuple[Point, Array]:
    hyper = model.hyperparameters
    position, log_slopes = model.transport.forward(_without_latents(fitted), base)
    normals = hyper.cast(position["eta"], position["theta"])
    log_map = norm.logpdf(ravel_pytree(base)[0]).sum() - ravel_pytree(log_slopes)[0].sum()
    return hyper.from_normal(*normals), hyper.log_normal_prior(*normals) - log_map


def _without_latents(fitted: Weights) -> Weights:
    return {name: part for name, part in fitted.items() if name != "z"}


def shared_keys(first: Model, second: Model) -> set[str]:
    """The entries of `eta` and `theta` that have the same names and the same prior in both models."""
    shared: set[str] = set()
    for keys, (in_first, in_second) in _log_priors_at_draws(first, second).items():
        if np.allclose(in_first, in_second, rtol=1e-6, atol=1e-5):
            shared.update(keys)
    return shared


@jit_unoptimized
def _log_priors_at_draws(first: Model, second: Model) -> dict[tuple[str, ...], tuple[Array, Array]]:
    """For each set of parameters that both models label alike, both log-priors at draws from both."""
    keys = jax.random.split(jax.random.key(0), PRIOR_DRAWS)
    draws = [jax.vmap(model.sample_prior)(keys) for model in (first, second)]
    of_second = {_labels(block): log_prior for block, log_prior in _blocks(second)}
    found = {}
    for block, log_prior in _blocks(first):
        if _labels(block) in of_second:
            values = {p.key: jnp.concatenate([(eta | theta)[p.key] for _, eta, theta in draws]) for p in block}
            found[tuple(values)] = jax.vmap(log_prior)(values), jax.vmap(of_second[_labels(block)])(values)
    return found


def _labels(block: tuple[Parameter, ...]) -> tuple:
    return tuple((p.key, p.prior.description, p.prior.support, *p.names.flat) for p in block)


def _blocks(model: Model) -> Iterator[tuple[tuple[Parameter, ...], Callable[[Arrays], Array]]]:
    """The sets of parameters that are independent in the prior, each with its log-density."""
    hyper = model.hyperparameters
    for p in [p for p in hyper.spectral if p.role != "population"]:
        governing = {f"{p.key}_{name}" for name in p.prior.hyperpriors}
        block = (*(other for other in hyper.spectral if other.key in governing), p)
        yield block, partial(hyperprior.log_prior, block)
    if hyper.signals and hyper.deterministic:
        yield hyper.deterministic, partial(hyper.signals.prior.of_values, dtype=hyper.dtype)
