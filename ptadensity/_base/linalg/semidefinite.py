"""A square root of a covariance matrix that may be singular to working precision, as a smooth kernel's is."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.lapack import cholesky

FIRST_JITTER, GROWTH, LAST_JITTER = 4.0, 4.0, 4.0**7  # epsilons


@jax.jit
def semidefinite_root(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """Lower-triangular L with L L' = A + j diag(A), for an A whose diagonal is of order one or less.

    Rounding leaves a singular A with eigenvalues of either sign. So j is the least of 4, 16, 64, ... epsilons with
    which it factors, which is as large as the rounding was. L is NaN if A is plainly not a covariance.
    """
    limits = np.finfo(matrix.dtype)

    def with_jitter(matrix: Array, epsilons: Array) -> Array:
        return matrix + jnp.diag(epsilons * limits.eps * jnp.diagonal(matrix) + np.sqrt(limits.tiny))

    def fails(epsilons: Array) -> Array:
        # Half of the jitter must do, so that no pivot is so small that the derivative is lost.
        root = cholesky(with_jitter(jax.lax.stop_gradient(matrix), epsilons / 2))
        return ~jnp.isfinite(root).all() & (epsilons < LAST_JITTER)

    epsilons = jax.lax.while_loop(fails, lambda epsilons: GROWTH * epsilons, jnp.asarray(FIRST_JITTER, matrix.dtype))
    return cholesky(with_jitter(matrix, epsilons))
