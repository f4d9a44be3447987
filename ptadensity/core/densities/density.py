"""A model's posterior: its data, its parameters and its form, and the log-densities that they give."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from ptadensity._base.pytrees import pytree, static
from ptadensity.core.densities import collapsed, standardized
from ptadensity.core.densities.form import Form
from ptadensity.core.densities.hyperparameters import Hyperparameters
from ptadensity.core.densities.marginal import log_marginal, log_surrogate
from ptadensity.core.densities.mixing import mixed_data
from ptadensity.core.densities.signature import check_signature
from ptadensity.core.densities.tempering import root_of_beta
from ptadensity.core.deterministic.signals import Signals
from ptadensity.core.layout.data import Data, Rows
from ptadensity.core.layout.layout import Layout
from ptadensity.core.parameters import hyperprior
from ptadensity.core.parameters.evaluate import CoefficientPrior, evaluate_prior
from ptadensity.core.parameters.naming import Arrays, Shapes, cast, check_dtype
from ptadensity.core.white.correction import Correction, corrected_data, correction_of
from ptadensity.core.white.products import Effects
from ptadensity.core.white.sampled import ModelWhite

Point = tuple[Arrays, Arrays, Arrays]  # z, eta and theta
Position = dict[str, Arrays]  # the same by name, with each parameter mapped to the real line


@pytree
class Density:
    """All that the equations need. The names of the pulsars play no part in which compiled program serves it."""

    layout: Layout
    data: Data
    hyperparameters: Hyperparameters
    white: ModelWhite | None  # where white noise is a part of the model
    form_name: str = static()
    signature: str = static()  # of any functions of the user's own

    @property
    def form(self) -> Form:
        return collapsed if self.form_name == "collapsed" else standardized

    @property
    def shapes(self) -> dict[str, Shapes]:
        eta, theta = self.hyperparameters.shapes
        return {"z": self.form.latent_shapes(self.layout), "eta": eta, "theta": theta}

    @property
    def log_normalization(self) -> float:
        """The logarithm of the normalizing constant of the standard normal latents z."""
        return -sum(map(math.prod, self.shapes["z"].values())) * math.log(2 * math.pi) / 2

    def checked(self, z: Mapping, eta: Mapping, theta: Mapping) -> Point:
        """The point in the model's dtype. It is refused unless it has the model's keys and shapes."""
        eta, theta = self.checked_parameters(eta, theta)
        return cast(z, self.shapes["z"], self.layout.dtype, "z"), eta, theta

    def checked_parameters(self, eta: Mapping, theta: Mapping) -> tuple[Arrays, Arrays]:
        self.check_unchanged()
        return self.hyperparameters.cast(eta, theta)

    def check_unchanged(self) -> None:
        """Refuse to go on if x64 mode or a user's function no longer suits the model as it was built.

        Each of a model's functions does this while it is traced, at no cost to the compiled program.
        """
        check_dtype(self.layout.dtype)
        check_signature(self.signature, self.layout, self.hyperparameters)

    @property
    def samples_white(self) -> bool:
        return self.white is not None and bool(self.white.groups)

    def at_white(self, eta: Arrays) -> tuple["Density", Float[Array, " pulsars"]]:
        """The density with its white noise fixed at that of `eta`, and what that adds to each pulsar's ln L."""
        constants = jnp.zeros(self.layout.shape[0], self.layout.dtype)
        if self.white is None or not self.samples_white:
            return self, constants
        groups, effects = self.white.groups, self.white.effects(eta)
        corrections = [correction_of(group, effects) for group in groups]
        for group, correction in zip(groups, corrections, strict=True):
            constants = constants.at[group.members].set(correction.constants)
        hyperparameters = replace(self.hyperparameters, signals=self.signals_under(effects, corrections))
        data = corrected_data(self.data, groups, corrections)
        return replace(self, data=data, hyperparameters=hyperparameters, white=None, signature=""), constants

    def signals_under(
        self, effects: Effects, corrections: Sequence[Correction], *, differentiable: bool = True
    ) -> Signals | None:
        """The signals, with their projections for one value of the sampled white noise."""
        signals, white = self.hyperparameters.signals, self.white
        if signals is None or white is None or white.projection is None:
            return signals
        others = signals.projections if len(white.projection.pulsars) < self.layout.shape[0] else ()
        projections: tuple = (
            *others,
            white.projection.under(white.groups, effects, corrections, differentiable=differentiable),
        )
        return replace(signals, projections=projections)

    def data_given(self, prior: CoefficientPrior, shifts: Rows | None) -> Data:
        """(R, y) with the signals taken out, for coefficients whose prior is diagonal in each pulsar."""
        return mixed_data(self.data.shifted(shifts), prior)

    def data_at(self, prior: CoefficientPrior, eta: Arrays, theta: Arrays) -> tuple[Data, Float[Array, ""]]:
        """(R, y) at these parameters, whose `prior` is given, and what the signals and the white noise add to ln L.

        The columns are mixed first, so that a new white noise turns only those that are left.
        """
        density, of_white = replace(self, data=mixed_data(self.data, prior)).at_white(eta)
        shifts, of_signals = density.hyperparameters.effect(theta)
        return density.data.shifted(shifts), of_signals + of_white.sum()


def log_joint(density: Density, z: Arrays, eta: Arrays, theta: Arrays, beta: ArrayLike | None) -> Float[Array, ""]:
    """ln p(z, data | eta, theta), with the likelihood to the power beta, less beta times the model's `log_offset`."""
    dtype = density.layout.dtype
    prior = evaluate_prior(density.layout, eta)
    data, added = density.data_at(prior, eta, theta)
    value = density.form.log_joint(data, prior, z, root_of_beta(beta, dtype))
    beta = jnp.asarray(1 if beta is None else beta, dtype)
    return value + beta * added + (1 - beta) * density.log_normalization


def offset_marginal(density: Density, eta: Mapping, theta: Mapping) -> Float[Array, ""]:
    """The marginal likelihood's logarithm, less the model's `marginal_offset`."""
    eta, theta = density.checked_parameters(eta, theta)
    prior = evaluate_prior(density.layout, eta)
    data, added = density.data_at(prior, eta, theta)
    return density.hyperparameters.where_computable(theta, log_marginal(data, prior) + added)


def marginal_offset(density: Density) -> Float[Array, ""]:
    """The constant that `offset_marginal` leaves out.

    It is |y|^2 / 2. Where white noise is a part of the model, it also has the gain in ln L of the reference noise over
    the raw uncertainties.
    """
    return density.data.half_squares + (0 if density.white is None else density.white.baseline_parts.sum())


def surrogate(density: Density, normals: Mapping, shifts: Rows | None) -> Float[Array, ""]:
    """A cheap approximation to the log-posterior of eta's unconstrained coordinates.

    The signals are held fixed, where they shift y by `shifts`.
    """
    parameters = density.hyperparameters.spectral
    density.check_unchanged()
    normals = cast(normals, density.shapes["eta"], density.layout.dtype, "eta")
    eta = hyperprior.from_normal(parameters, normals)
    density, of_white = replace(density, data=density.data.shifted(shifts)).at_white(eta)
    prior = evaluate_prior(density.layout, eta)
    of_data = log_surrogate(density.data_given(prior, None), prior) + of_white.sum()
    return hyperprior.log_normal_prior(parameters, normals) + of_data
