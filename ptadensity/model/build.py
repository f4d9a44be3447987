"""Assemble a model from data and processes. All checks happen here, on the host."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from ptadensity.errors import InputError
from ptadensity.fourier.from_toas import reduce
from ptadensity.fourier.reduction import Reduction
from ptadensity.model import parameters as params
from ptadensity.model.bundle import Model, Point, Position
from ptadensity.model.collapsed import collapsed_form, pulsar_terms
from ptadensity.model.jumps import form_jump
from ptadensity.model.latent_map import build_latent_map
from ptadensity.model.layout import Layout, lay_out
from ptadensity.model.marginal import marginal_likelihood
from ptadensity.model.parameters import Arrays
from ptadensity.model.pulsar_integral import pulsar_integral
from ptadensity.model.standardized import standardized_form
from ptadensity.model.start import climb
from ptadensity.model.transport import build_transport
from ptadensity.model.variances import log_spectrum, own_variances
from ptadensity.parts.processes import Process, check_processes
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.units import NANOSECOND

FORMS = ("collapsed", "standardized")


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
        form: "collapsed" (the default) or "standardized" (the paper's). Both give the same posterior.
        dtype: float32, or float64 if JAX's x64 mode is on.
    """
    processes, precision, form = check_processes(processes), _check_dtype(dtype), form or "collapsed"
    if form not in FORMS:
        raise InputError(f"unknown form {form!r}; choose from {', '.join(FORMS)}")
    layout = lay_out(data if isinstance(data, Reduction) else reduce(data, processes), processes, precision)
    parameters = params.parameters_of(layout.placements, layout.names)
    shapes = {p.key: p.names.shape for p in parameters}
    _check_arrays(layout, shapes, precision)
    integral = pulsar_integral(layout, precision)
    terms = pulsar_terms(layout, integral, precision)
    collapsed = collapsed_form(layout, terms, precision)
    latent = collapsed if form == "collapsed" else standardized_form(layout, precision)
    latent_map = build_latent_map(layout, precision) if form == "collapsed" else None
    marginal = marginal_likelihood(layout, integral, precision)

    def hyper(eta: Mapping[str, Any], theta: Mapping[str, Any]) -> Arrays:
        _check_dtype(precision)
        params.cast(theta, {}, precision, "theta")
        return params.cast(eta, shapes, precision, "eta")

    def checked(z: Arrays, eta: Arrays, theta: Arrays) -> tuple[Arrays, Arrays]:
        return params.cast(z, latent.shapes, precision, "z"), hyper(eta, theta)

    def logdensity(z: Arrays, eta: Arrays, theta: Arrays) -> Array:
        z, eta = checked(z, eta, theta)
        prior = params.log_prior(parameters, eta)
        return jnp.where(prior > -jnp.inf, prior + latent.log_joint(z, eta), -jnp.inf)

    def unconstrained_logdensity(position: Position) -> Array:
        z, normals = checked(**position)
        return params.log_normal_prior(parameters, normals) + latent.log_joint(
            z, params.from_normal(parameters, normals)
        )

    def constrain(position: Position) -> Point:
        z, normals = checked(**position)
        return z, params.from_normal(parameters, normals), {}

    def unconstrain(z: Arrays, eta: Arrays, theta: Arrays) -> Position:
        z, eta = checked(z, eta, theta)
        return _position(z, params.to_normal(parameters, eta))

    def surrogate(normals: Arrays) -> Array:
        """The marginal posterior without correlations between pulsars."""
        normals = hyper(normals, {})
        variances = own_variances(layout, params.from_normal(parameters, normals), precision)
        pulsars = integral(variances, jnp.zeros_like(variances)).log_value
        return params.log_normal_prior(parameters, normals) + pulsars.sum()

    def jump(key: Array, position: Position) -> tuple[Position, Array]:
        z, normals, hastings = form_jump(key, *checked(**position), parameters, terms, collapsed, latent)
        return _position(z, normals), hastings

    def draw_normals(key: Array) -> tuple[Arrays, Arrays]:
        first, second = jax.random.split(key)
        return _normals(first, latent.shapes, precision), _normals(second, shapes, precision)

    def initial_position(key: Array) -> Position:
        z, normals = draw_normals(key)
        return _position(z, climb(surrogate, normals))

    def sample_prior(key: Array) -> Point:
        z, normals = draw_normals(key)
        return z, params.from_normal(parameters, normals), {}

    descriptions = {str(name): p.prior.description for p in parameters for name in p.names.flat}
    latents = sum(map(math.prod, latent.shapes.values()))
    return Model(
        logdensity=jax.jit(logdensity),
        unconstrained_logdensity=jax.jit(unconstrained_logdensity),
        constrain=jax.jit(constrain),
        unconstrain=jax.jit(unconstrain),
        initial_position=jax.jit(initial_position),
        sample_prior=jax.jit(sample_prior),
        log_prior=jax.jit(lambda eta, theta: params.log_prior(parameters, hyper(eta, theta))),
        log_marginal_likelihood=jax.jit(lambda eta, theta: marginal(hyper(eta, theta))),
        coefficients=jax.jit(lambda key, z, eta, theta: latent.coefficients(key, *checked(z, eta, theta)) * NANOSECOND),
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
        dtype=precision,
    )


def _position(z: Arrays, normals: Arrays) -> Position:
    """Positions are in JAX's default dtype, because with x64 on BlackJAX cannot move float32 ones."""
    return jax.tree.map(lambda array: array.astype(float), {"z": z, "eta": normals, "theta": {}})


def _normals(key: Array, shapes: Mapping[str, tuple[int, ...]], dtype: np.dtype) -> Arrays:
    return {name: jax.random.normal(jax.random.fold_in(key, i), shapes[name], dtype) for i, name in enumerate(shapes)}


def _check_dtype(dtype: DTypeLike) -> np.dtype:
    precision = np.dtype(dtype)
    if precision not in (np.float32, np.float64):
        raise InputError(f"dtype must be float32 or float64, not {precision}")
    if jax.dtypes.canonicalize_dtype(precision) != precision:
        raise InputError("a float64 model needs JAX's x64 mode: build and call it under `with jax.enable_x64():`")
    return precision


def _check_arrays(layout: Layout, shapes: Mapping[str, tuple[int, ...]], dtype: np.dtype) -> None:
    for root, projection in zip(layout.roots, layout.projections, strict=True):
        chex.assert_shape(root, (len(projection), layout.shape[1]))
        chex.assert_type([root, projection], np.float64)
    eta = {key: jax.ShapeDtypeStruct(shape, dtype) for key, shape in shapes.items()}
    for placement in layout.placements:
        spectrum = jax.eval_shape(lambda eta, placement=placement: log_spectrum(placement, eta, dtype), eta)
        chex.assert_shape(spectrum, placement.frequencies.shape[placement.process.common :])
        chex.assert_equal(spectrum.dtype, dtype)
