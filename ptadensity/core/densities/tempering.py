"""The likelihood to the power beta is that of the data sqrt(beta) R and sqrt(beta) y."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from ptadensity._base.errors import InputError

FLOOR = 1e-15  # keeps ratios of scales defined at beta = 0, and is far below what any data can feel

RootBeta = Float[Array, ""] | None  # sqrt(beta), or None for the posterior itself


def root_of_beta(beta: ArrayLike | None, dtype: np.dtype) -> RootBeta:
    if beta is None:
        return None
    if jnp.shape(beta) != ():
        raise InputError(f"beta must be one number, not an array of shape {jnp.shape(beta)}; use jax.vmap for several")
    return jnp.sqrt(jnp.asarray(beta, dtype)) + FLOOR
