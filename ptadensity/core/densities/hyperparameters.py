"""A model's parameters together: `eta` of the processes and the white noise, and `theta` of the signals."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ptadensity._base.pytrees import pytree, static
from ptadensity.core.deterministic.signals import Signals
from ptadensity.core.layout.data import Rows
from ptadensity.core.parameters import hyperprior, naming
from ptadensity.core.parameters.hyperprior import draw_branches
from ptadensity.core.parameters.naming import Arrays, Parameter, Shapes, check_dtype


@pytree
class Hyperparameters:
    """The priors and the names of all of a model's parameters.

    Samplers see each parameter as an unconstrained coordinate whose prior is about a standard normal. The code calls
    these coordinates `normals`.
    """

    spectral: tuple[Parameter, ...] = static()
    # The keys of the sampled amplitudes: +1 for one that makes its process louder as it rises, and -1 if quieter.
    amplitudes: dict[str, int] = static()
    dtype: np.dtype = static()
    signals: Signals | None

    @property
    def deterministic(self) -> tuple[Parameter, ...]:
        return self.signals.placed.parameters if self.signals else ()

    @property
    def shapes(self) -> tuple[Shapes, Shapes]:
        return {p.key: p.shape for p in self.spectral}, {p.key: p.shape for p in self.deterministic}

    @property
    def names(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        return {p.key: p.names.copy() for p in self.spectral}, {p.key: p.names.copy() for p in self.deterministic}

    @property
    def descriptions(self) -> dict[str, str]:
        found = {str(name): p.prior.description for p in self.spectral for name in p.names.flat}
        found |= self.signals.placed.descriptions if self.signals else {}
        return {name: found[name] for name in sorted(found, key=naming.name_order)}

    def cast(self, eta: Mapping[str, ArrayLike], theta: Mapping[str, ArrayLike]) -> tuple[Arrays, Arrays]:
        check_dtype(self.dtype)
        spectral, deterministic = self.shapes
        return naming.cast(eta, spectral, self.dtype, "eta"), naming.cast(theta, deterministic, self.dtype, "theta")

    def from_normal(self, eta: Arrays, theta: Arrays) -> tuple[Arrays, Arrays]:
        return hyperprior.from_normal(self.spectral, eta), hyperprior.from_normal(self.deterministic, theta)

    def to_normal(self, eta: Arrays, theta: Arrays) -> tuple[Arrays, Arrays]:
        return hyperprior.to_normal(self.spectral, eta), hyperprior.to_normal(self.deterministic, theta)

    def log_prior(self, eta: Arrays, theta: Arrays) -> Array:
        total = hyperprior.log_prior(self.spectral, eta)
        return total + self.signals.prior.of_values(theta, self.dtype) if self.signals else total

    def log_normal_prior(self, eta: Arrays, theta: Arrays) -> Array:
        """The log-prior of the unconstrained coordinates of eta and theta."""
        total = hyperprior.log_normal_prior(self.spectral, eta)
        return total + self.signals.prior.of_normals(theta, self.dtype) if self.signals else total

    def draw(self, normals: Arrays, key: Array) -> tuple[Arrays, Arrays]:
        """A draw from the prior: eta at the quantiles of `normals`, and theta from `key`."""
        eta: Arrays = {}
        for p in self.spectral:
            eta[p.key] = hyperprior.draw(p, normals[p.key], eta)
        return eta, self.signals.prior.draw(jax.random.fold_in(key, 2**30), self.dtype) if self.signals else {}

    def draw_coordinates(self, key: Array, eta: Arrays, theta: Arrays) -> tuple[Arrays, Arrays]:
        """The unconstrained coordinates of these values, with each periodic one on a turn drawn from its prior."""
        eta, theta = self.to_normal(eta, theta)
        first, second = jax.random.split(key)
        return draw_branches(first, self.spectral, eta), draw_branches(second, self.deterministic, theta)

    def effect(self, theta: Arrays) -> tuple[Rows | None, Array | float]:
        """The shifts of y, and what else the signals add to ln L."""
        return self.signals.effect(theta) if self.signals else (None, 0.0)

    def where_computable(self, theta: Arrays, value: Array) -> Array:
        """`value`, or -inf at a theta where the signals' effect cannot be computed."""
        return jnp.where(self.signals.computable(theta), value, -jnp.inf) if self.signals else value

    def to_named(self, eta: Mapping[str, ArrayLike], theta: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
        return naming.to_named(self.spectral + self.deterministic, {**eta, **(theta or {})})

    def from_named(self, named: Mapping[str, ArrayLike]) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        values = naming.from_named(self.spectral + self.deterministic, named)
        return {p.key: values[p.key] for p in self.spectral}, {p.key: values[p.key] for p in self.deterministic}
