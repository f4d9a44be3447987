"""A model's whole jump: of the signals, then of the spectra and the white noise, with the latents carried along."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ptadensity.core.densities.density import Density, Point
from ptadensity.core.layout.data import Rows
from ptadensity.core.parameters.evaluate import CoefficientPrior, evaluate_prior
from ptadensity.core.parameters.hyperprior import from_normal
from ptadensity.core.parameters.naming import Arrays
from ptadensity.moves.jumps.signal_proposals import Cloud
from ptadensity.moves.jumps.signals import move_signals
from ptadensity.moves.jumps.spectral import move_spectra
from ptadensity.moves.jumps.spectral_proposals import GivenFields
from ptadensity.moves.jumps.white import move_white


def jump(density: Density, clouds: Sequence[Cloud | None], key: Array, start: Point) -> tuple[Point, Float[Array, ""]]:
    """Move z and the unconstrained coordinates of eta and theta, and give ln q(back) - ln q(forth).

    Unless z holds the fields, they and the new z are exact conditional draws. That leaves the posterior invariant
    as it is, which a Hastings term of +inf says. So does a move of the signals.
    """
    hyperparameters, form = density.hyperparameters, density.form
    expand_key, spectra_key, contract_key, signals_key = jax.random.split(key, 4)
    z, eta, theta = start

    prior, fixed = _given(density, eta)
    _, fields = form.expand(expand_key, fixed.data_given(prior, _shifts(fixed, theta)), prior, z)
    if hyperparameters.deterministic:
        z, fields, theta = move_signals(signals_key, fixed, clouds, prior, z, fields, theta)

    shifts = _shifts(fixed, theta)
    eta, hastings = move_spectra(spectra_key, GivenFields(fixed, fields, shifts), eta)
    if density.samples_white:
        values = from_normal(hyperparameters.deterministic, theta)
        eta, of_white = move_white(jax.random.fold_in(spectra_key, 2**30), density, fields, eta, values)
        hastings += of_white
    prior, fixed = _given(density, eta)
    shifts = _shifts(fixed, theta) if density.samples_white else shifts
    z = form.contract(contract_key, fixed.data_given(prior, shifts), prior, z, fields)

    needs_correction = form.fields_determine_z(density.layout) and not hyperparameters.deterministic
    return (z, eta, theta), hastings if needs_correction else jnp.full_like(hastings, jnp.inf)


def _given(density: Density, normals: Arrays) -> tuple[CoefficientPrior, Density]:
    """The coefficients' prior, and the density with its white noise fixed, at these coordinates of eta."""
    eta = from_normal(density.hyperparameters.spectral, normals)
    return evaluate_prior(density.layout, eta), density.at_white(eta)[0]


def _shifts(density: Density, normals: Arrays) -> Rows | None:
    """The signals' shifts of y, at these unconstrained coordinates of theta."""
    hyperparameters = density.hyperparameters
    return hyperparameters.effect(from_normal(hyperparameters.deterministic, normals))[0]
