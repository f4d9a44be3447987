"""Starting points: climb a cheap density of the hyper-parameters, and take the white noise from its rough fit."""

from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from ptadensity._base.pytrees import jit_unoptimized
from ptadensity.core.densities.density import Density
from ptadensity.core.densities.uncorrelated import tangent_likelihood
from ptadensity.core.layout.data import Rows
from ptadensity.core.parameters.evaluate import evaluate_prior
from ptadensity.core.parameters.hyperprior import from_normal, log_normal_prior, to_normal
from ptadensity.core.parameters.naming import Arrays

STEPS = 80  # of the climb
# These are in unconstrained coordinates, whose prior is about a standard normal.
SCATTER = 0.3  # of the first guess about the middle of the prior
FARTHEST = 3.0  # from that middle, of the white noise's start


def rough_fit(density: Density, shifts: Rows | None, normals: Arrays) -> Arrays:
    """The coordinates of eta near a peak of the uncorrelated posterior, with y less these `shifts`."""
    parameters = density.hyperparameters.spectral

    def logdensity(point: Arrays) -> Array:
        eta = from_normal(parameters, point)
        fixed, of_white = replace(density, data=density.data.shifted(shifts)).at_white(eta)
        prior = evaluate_prior(density.layout, eta)
        of_data = tangent_likelihood(fixed.data_given(prior, None), prior) + of_white.sum()
        return log_normal_prior(parameters, point) + of_data

    return climb(logdensity, normals)


def climb(logdensity: Callable[[Arrays], Array], normals: Arrays) -> Arrays:
    """Climb towards a peak by Rprop, from `normals` times SCATTER.

    Rprop follows only the gradient's signs, which suits a gradient whose sizes span ten decades.
    """
    import optax

    optimizer = optax.rprop(learning_rate=0.05, max_step_size=0.2)
    flat, unravel = ravel_pytree(normals)  # one vector compiles faster than several

    def step(_: int, state: tuple[Array, optax.OptState]) -> tuple[Array, optax.OptState]:
        point, memory = state
        updates, memory = optimizer.update(jax.grad(lambda x: -logdensity(unravel(x)))(point), memory)
        return point + updates, memory

    first = SCATTER * flat
    return unravel(jax.lax.fori_loop(0, STEPS, step, (first, optimizer.init(first)))[0])


def reference_normals(density: Density) -> dict[str, np.ndarray]:
    """The coordinates of any sampled white noise at the model's reference, on the host."""
    if not density.samples_white:
        return {}
    return {key: np.clip(each, -FARTHEST, FARTHEST) for key, each in jax.device_get(_to_normal(density)).items()}


@jit_unoptimized
def _to_normal(density: Density) -> Arrays:
    assert density.white is not None
    return to_normal([p for p in density.hyperparameters.spectral if p.role == "white"], density.white.reference)
