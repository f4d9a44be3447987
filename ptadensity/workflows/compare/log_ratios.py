"""Pairs of densities whose ratio of integrals bridge sampling can find. The coefficients are integrated out exactly.

Each function that is returned takes a key, and maybe a posterior draw `(eta, theta)`, and gives one log-ratio. The
likelihoods in it lack their models' `marginal_offset`, which must be added in float64.
"""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.stats import norm

from ptadensity.core.parameters import hyperprior
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.model.model import Model
from ptadensity.moves.transport.triangular import Weights

Draw = tuple[Arrays, Arrays]
PROBES = 16  # draws from each of two priors, at which their densities must agree


def against_model(model: Model, other: Model, shared: set[str]) -> Callable[[Array, Draw], Array]:
    """ln L(model) - ln L(other) at a draw of `model`, with other's parameters outside `shared` from their prior.

    Both posteriors are thus extended to the union of their parameters, which leaves their integrals as they were.
    """

    def log_ratio(key: Array, draw: Draw) -> Array:
        fresh = other.sample_prior(key)[1:]
        point = [
            {k: own[k] if k in shared else x for k, x in new.items()} for own, new in zip(draw, fresh, strict=True)
        ]
        return model.offset_marginal(*draw) - other.offset_marginal(*point)

    return log_ratio


def against_map(model: Model, fitted: Weights) -> tuple[Callable[[Array, Draw], Array], Callable[[Array], Array]]:
    """ln(posterior / the fitted map's normalized density), at a draw of the posterior and at one of the map."""
    hyper, transport = model.hyperparameters, model.transport
    weights = {name: part for name, part in fitted.items() if name != "z"}
    no_latents: dict[str, Arrays] = {"z": {}}

    def at_base(base: dict[str, Arrays]) -> Array:
        position, log_slopes = transport.forward(weights, base)
        normals = hyper.cast(position["eta"], position["theta"])
        log_map = norm.logpdf(ravel_pytree(base)[0]).sum() - ravel_pytree(log_slopes)[0].sum()
        return hyper.log_normal_prior(*normals) - log_map + model.offset_marginal(*hyper.from_normal(*normals))

    def at_posterior(key: Array, draw: Draw) -> Array:
        eta, theta = hyper.draw_coordinates(key, *draw)
        return at_base(transport.inverse(weights, {"eta": eta, "theta": theta} | no_latents))

    def at_map(key: Array) -> Array:
        leaves, structure = jax.tree.flatten(transport.base | no_latents)
        normals = [jax.random.normal(jax.random.fold_in(key, i), leaf.shape) for i, leaf in enumerate(leaves)]
        return at_base(jax.tree.unflatten(structure, normals))

    return at_posterior, at_map


def shared_keys(first: Model, second: Model) -> set[str]:
    """The entries of `eta` and `theta` that have the same names and the same prior in both models."""
    shared: set[str] = set()
    for keys, (in_first, in_second) in _log_priors_at_probes(first, second).items():
        if np.allclose(in_first, in_second, rtol=1e-6, atol=1e-5):
            shared.update(keys)
    return shared


@jax.jit
def _log_priors_at_probes(first: Model, second: Model) -> dict[tuple[str, ...], tuple[Array, Array]]:
    """For each set of parameters that both models label alike, both log-priors at draws from both."""
    keys = jax.random.split(jax.random.key(0), PROBES)
    draws = [jax.vmap(model.sample_prior)(keys) for model in (first, second)]
    of_second = {_labels(block): log_prior for block, log_prior in _blocks(second)}
    found = {}
    for block, log_prior in _blocks(first):
        if _labels(block) in of_second:
            probes = {p.key: jnp.concatenate([(eta | theta)[p.key] for _, eta, theta in draws]) for p in block}
            found[tuple(probes)] = jax.vmap(log_prior)(probes), jax.vmap(of_second[_labels(block)])(probes)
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
