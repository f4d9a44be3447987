"""The marginal likelihood and the prior over flat NumPy vectors, for samplers that know nothing of JAX."""

import math

import jax
import numpy as np
from numpy.typing import ArrayLike

from ptadensity._base.errors import InputError
from ptadensity.core.densities.marginal import refuse_non_gaussian
from ptadensity.model.model import Model


class FlatPosterior:
    """A Gaussian model as PTMCMCSampler, emcee and their like take it. A float64 model needs no x64 mode here.

    Attributes:
        names: The parameters, in the order of every vector: that of a run's `pars.txt`.

    It pickles, for a pool of workers, if the model's parts do.

    >>> import ptadensity as pta
    >>> noise = [pta.red_noise(frequencies=2)]
    >>> flat = pta.FlatPosterior(pta.build_model(pta.simulate(0, noise, pulsars=1, years=2).pulsars, noise))
    >>> flat.names
    ('SIM0000_red_noise_gamma', 'SIM0000_red_noise_log10_A')
    >>> round(flat.log_prior([3.0, -14.0]), 3)  # -ln(7 * 9)
    -4.143
    """

    def __init__(self, model: Model) -> None:
        refuse_non_gaussian(model.density.layout)
        self.names = tuple(model.priors)
        self._model = model
        self._offset = model.marginal_offset
        order = {name: i for i, name in enumerate(self.names)}
        self._indices = jax.tree.map(np.vectorize(order.get, otypes=[int]), model.names)

    def log_likelihood(self, x: ArrayLike) -> float:
        """ln L(model) - ln L(white noise only); -inf where it overflows."""
        with jax.enable_x64(self._model.dtype == np.float64):
            value = float(self._model.offset_marginal(*self._point(x))) + self._offset
        return value if math.isfinite(value) else -math.inf

    def log_prior(self, x: ArrayLike) -> float:
        """Normalized, and -inf outside the priors."""
        with jax.enable_x64(self._model.dtype == np.float64):
            return float(self._model.log_prior(*self._point(x)))

    def sample_prior(self, seed: int) -> np.ndarray:
        with jax.enable_x64(self._model.dtype == np.float64):
            named = self._model.to_named(*self._model.sample_prior(jax.random.key(seed))[1:])
        return np.array([named[name] for name in self.names], float)

    def _point(self, x: ArrayLike) -> tuple[dict, dict]:
        if (vector := np.asarray(x, float)).shape != (len(self.names),):
            raise InputError(f"expected a vector of {len(self.names)} parameters, not an array of shape {vector.shape}")
        return jax.tree.map(lambda indices: vector[indices], self._indices)
