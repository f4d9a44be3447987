"""Assemble a model from data and processes. All checks happen here, on the host."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from ptadensity.fourier.from_toas import reduce
from ptadensity.fourier.reduction import Reduction
from ptadensity.model import hyperprior
from ptadensity.model import parameters as params
from ptadensity.model.bundle import Model, Point, Position
from ptadensity.model.collapsed import collapsed_form
from ptadensity.model.compatibility import check_custom_spectra, check_density, check_dtype, check_layout, choose_form
from ptadensity.model.fields import draw_components
from ptadensity.model.jumps import build_jump
from ptadensity.model.latent_map import build_latent_map
from ptadensity.model.layout import lay_out
from ptadensity.model.marginal import marginal_likelihood, surrogate_likelihood
from ptadensity.model.parameters import Arrays
from ptadensity.model.pulsar_integral import pulsar_integral
from ptadensity.model.standardized import standardized_form
from ptadensity.model.start import climb
from ptadensity.model.transport import build_transport
from ptadensity.parts.processes import Process, check_processes
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.units import NANOSECOND


def build_model(
    data: Reduction | Sequence[Pulsar],
    processes: Sequence[Process] | None = None,
    *,
    form: str | None = None,
    dtype: DTypeLike = np.float32,
) -> Model:
    """The posterior of `processes` given `data`.

    Args:
        data: A reduction, or pulsars, which are then reduced.
        processes: By default `[red_noise(), common_process()]`, the NANOGrav 15-year analysis.
        form: "collapsed", "standardized" (the paper's) or "split" (the same, with coefficients for each process).
            All give the same posterior. By default it is collapsed, unless a process is not Gaussian.
        dtype: float32, or float64 if JAX's x64 mode is on.
    """
    processes, precision = check_processes(processes), check_dtype(dtype)
    form = choose_form(form, processes)
    reduction = data if isinstance(data, Reduction) else reduce(data, processes)
    layout = lay_out(reduction, processes, precision, split=form == "split")
    check_layout(layout, form)
    parameters = params.parameters_of(layout.placements)
    shapes = {p.key: p.names.shape for p in parameters}
    integral = pulsar_integral(layout, precision)
    latent = (
        collapsed_form(layout, integral, precision) if form == "collapsed" else standardized_form(layout, precision)
    )
    check_density(latent, shapes, precision)
    check_custom_spectra(layout, parameters, precision)
    latent_map = build_latent_map(layout, precision) if form == "collapsed" else None
    marginal = marginal_likelihood(layout, integral, precision)
    propose = build_jump(layout, parameters, integral, latent, precision)
    approximate = surrogate_likelihood(layout, integral, precision)

    def hyper(eta: Mapping[str, Any], theta: Mapping[str, Any]) -> Arrays:
        check_dtype(precision)
        params.cast(theta, {}, precision, "theta")
        return params.cast(eta, shapes, precision, "eta")

    def checked(z: Arrays, eta: Arrays, theta: Arrays) -> tuple[Arrays, Arrays]:
        return params.cast(z, latent.shapes, precision, "z"), hyper(eta, theta)

    def logdensity(z: Arrays, eta: Arrays, theta: Arrays) -> Array:
        z, eta = checked(z, eta, theta)
        prior = hyperprior.log_prior(parameters, eta)
        return jnp.where(prior > -jnp.inf, prior + latent.log_joint(z, eta), -jnp.inf)

    def unconstrained_log_prior(position: Position) -> Array:
        return hyperprior.log_normal_prior(parameters, hyper(position["eta"], position["theta"]))

    def unconstrained_logdensity(position: Position) -> Array:
        z, normals = checked(**position)
        return unconstrained_log_prior(position) + latent.log_joint(z, hyperprior.from_normal(parameters, normals))

    def constrain(position: Position) -> Point:
        z, normals = checked(**position)
        return z, hyperprior.from_normal(parameters, normals), {}

    def unconstrain(z: Arrays, eta: Arrays, theta: Arrays) -> Position:
        z, eta = checked(z, eta, theta)
        return _position(z, hyperprior.to_normal(parameters, eta))

    def surrogate(normals: Arrays) -> Array:
        normals = hyper(normals, {})
        return hyperprior.log_normal_prior(parameters, normals) + approximate(
            hyperprior.from_normal(parameters, normals)
        )

    def jump(key: Array, position: Position) -> tuple[Position, Array]:
        z, normals, hastings = propose(key, *checked(**position))
        return _position(z, normals), hastings

    def coefficients(key: Array, z: Arrays, eta: Arrays, theta: Arrays) -> Array:
        return latent.expand(key, *checked(z, eta, theta))[0] * NANOSECOND

    def components(key: Array, z: Arrays, eta: Arrays, theta: Arrays) -> Arrays:
        z, eta = checked(z, eta, theta)
        parts = draw_components(layout, jax.random.fold_in(key, 2**30), *latent.expand(key, z, eta), eta)
        return {name: part * NANOSECOND for name, part in parts.items()}

    def draw_normals(key: Array) -> tuple[Arrays, Arrays]:
        first, second = jax.random.split(key)
        return _normals(first, latent.shapes, precision), _normals(second, shapes, precision)

    def initial_position(key: Array) -> Position:
        z, normals = draw_normals(key)
        return _position(z, climb(surrogate, normals))

    def sample_prior(key: Array) -> Point:
        (z, normals), eta = draw_normals(key), dict[str, Array]()
        for p in parameters:
            eta[p.key] = hyperprior.draw(p, normals[p.key], eta)
        return z, eta, {}

    descriptions = {str(name): p.prior.description for p in parameters for name in p.names.flat}
    latents = sum(map(math.prod, latent.shapes.values()))
    return Model(
        logdensity=jax.jit(logdensity),
        unconstrained_logdensity=jax.jit(unconstrained_logdensity),
        constrain=jax.jit(constrain),
        unconstrain=jax.jit(unconstrain),
        initial_position=jax.jit(initial_position),
        sample_prior=jax.jit(sample_prior),
        log_prior=jax.jit(lambda eta, theta: hyperprior.log_prior(parameters, hyper(eta, theta))),
        unconstrained_log_prior=jax.jit(unconstrained_log_prior),
        log_marginal_likelihood=jax.jit(lambda eta, theta: marginal(hyper(eta, theta))),
        coefficients=jax.jit(coefficients),
        components=jax.jit(components),
        to_named=lambda eta, theta: params.to_named(parameters, eta),
        from_named=lambda named: (params.from_named(parameters, named), {}),
        transport=build_transport(parameters, surrogate, latent.shapes, latent_map),
        jump=jax.jit(jump),
        log_offset=float(sum(y @ y for y in layout.projections) - latents * math.log(2 * math.pi)) / 2,
        names=({p.key: p.names.copy() for p in parameters}, {}),
        priors=MappingProxyType({name: descriptions[name] for name in sorted(descriptions, key=params.name_order)}),
        pulsars=layout.names,
        frequencies=layout.frequencies.copy(),
        form=form,
        placements=layout.placements,
        dtype=precision,
    )


def _position(z: Arrays, normals: Arrays) -> Position:
    """Positions are in JAX's default dtype, because with x64 on BlackJAX cannot move float32 ones."""
    return jax.tree.map(lambda array: array.astype(float), {"z": z, "eta": normals, "theta": {}})


def _normals(key: Array, shapes: Mapping[str, tuple[int, ...]], dtype: np.dtype) -> Arrays:
    return {name: jax.random.normal(jax.random.fold_in(key, i), shapes[name], dtype) for i, name in enumerate(shapes)}
