"""The likelihood with every coefficient integrated out.

The collapsed density is Gaussian in z. With m = B z, and u and G from the pulsars' integrals at m = 0,

    H = I + B' G B,    ln L = sum_I ln Z_I + (u' B H^-1 B' u - ln det H) / 2.

H has a row for every latent, so this costs as much as hundreds of collapsed gradients.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from ptadensity.linalg.cholesky import matmul
from ptadensity.model.collapsed import Split, deviations, independent_variances, split_processes
from ptadensity.model.layout import Layout
from ptadensity.model.parameters import Arrays
from ptadensity.model.pulsar_integral import Integral


def marginal_likelihood(
    layout: Layout, integral: Callable[[Array, Array], Integral], dtype: np.dtype
) -> Callable[[Arrays], Array]:
    """A function from eta to ln L(model) - ln L(white noise only)."""
    splits = split_processes(layout)
    correlated = [split for split in splits if split.modes.size]
    null = jnp.asarray([projection @ projection / 2 for projection in layout.projections], dtype)

    def log_likelihood(eta: Arrays) -> Array:
        pulsars = integral(independent_variances(layout, splits, eta, dtype), jnp.zeros(layout.shape, dtype))
        independent = jnp.sum(pulsars.log_value + null)
        if not correlated:
            return independent

        def pull(split: Split) -> Array:
            scores = pulsars.score[:, split.placement.columns] * deviations(split, eta, dtype)
            return matmul(jnp.asarray(split.modes.T, dtype), scores).ravel()

        def block(first: Split, second: Split) -> Array:
            inner = pulsars.precision[:, first.placement.columns, second.placement.columns]
            inner *= jnp.outer(deviations(first, eta, dtype), deviations(second, eta, dtype))
            modes = jnp.asarray(first.modes, dtype), jnp.asarray(second.modes, dtype)
            full = jnp.einsum("pa,pb,pij->aibj", *modes, inner, precision="highest")
            return full.reshape(full.shape[0] * full.shape[1], -1)

        gradient = jnp.concatenate([pull(split) for split in correlated])
        curvature = jnp.block([[block(first, second) for second in correlated] for first in correlated])
        root = jnp.linalg.cholesky(jnp.eye(len(gradient), dtype=dtype) + curvature)
        white = solve_triangular(root, gradient, lower=True)
        return independent + jnp.sum(white**2) / 2 - jnp.log(jnp.diagonal(root)).sum()

    return log_likelihood
