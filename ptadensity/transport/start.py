"""Starting points: climb a cheap density of the hyper-parameters, and take the white noise from its rough fit."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity.densities.density import Density
from ptadensity.parameters.hyperprior import to_normal
from ptadensity.parameters.naming import Arrays
from ptadensity.pytrees import jit_unoptimized

STEPS = 80
FARTHEST = 3.0  # of a start, in the same coordinates
SCATTER = 0.3  # of the first guess, in the prior's standard normal coordinates


def climb(logdensity: Callable[[Arrays], Array], normals: Arrays) -> Arrays:
    """Rprop from `normals` times SCATTER. It follows the gradient's signs, as its sizes span ten decades."""
    import optax

    optimizer = optax.rprop(learning_rate=0.05, max_step_size=0.2)

    def step(_: int, state: tuple[Arrays, optax.OptState]) -> tuple[Arrays, optax.OptState]:
        point, memory = state
        updates, memory = optimizer.update(jax.grad(lambda x: -logdensity(x))(point), memory)
        return jax.tree.map(jnp.add, point, updates), memory

    first = jax.tree.map(lambda normal: SCATTER * normal, normals)
    return jax.lax.fori_loop(0, STEPS, step, (first, optimizer.init(first)))[0]


def reference_normals(density: Density) -> dict[str, np.ndarray]:
    """The coordinates of any sampled white noise at the model's reference, on the host."""
    if not density.samples_white:
        return {}
    return {key: np.clip(each, -FARTHEST, FARTHEST) for key, each in jax.device_get(_to_normal(density)).items()}


@jit_unoptimized
def _to_normal(density: Density) -> Arrays:
    assert density.white is not None
    return to_normal([p for p in density.hyperparameters.spectral if p.role == "white"], density.white.reference)
