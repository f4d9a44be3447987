"""The slopes of the likelihood without its correlations, by the shortest program that gives them. It serves starts.

Given the data, a pulsar's coefficients a = S b are normal, where S^2 holds their prior variances:

    K = I + S R'R S,    b ~ N(K^-1 S R'y, K^-1).

The gradient of ln Z by any parameter is the mean, over that distribution, of the gradient of ln p(y, a). So no
derivative is taken through the factorization. It is rough in float32, which is why no density uses it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import apply, apply_transposed, matmul
from ptadensity._base.linalg.lapack import cholesky_of_upper, solve_lower_by_rows
from ptadensity._base.linalg.platforms import over_members
from ptadensity.core.densities.standardizer import JITTER_EPSILONS
from ptadensity.core.layout.data import Data, PulsarGroup
from ptadensity.core.parameters.evaluate import CoefficientPrior, ProcessPrior


def tangent_likelihood(data: Data, prior: CoefficientPrior) -> Float[Array, ""]:
    """A number whose gradient is that of the uncorrelated ln L. Its value means nothing."""
    variances = prior.total((process, _own_share(process)) for process in prior.processes)
    log_variances = jnp.log(variances + np.finfo(variances.dtype).tiny)

    def in_group(group: PulsarGroup, projections: Array, log_variances: Array) -> Float[Array, " members"]:
        roots, projections, log_variances = group.roots, projections[:, : group.rows], log_variances[:, : group.width]
        scales = jax.lax.stop_gradient(jnp.exp(log_variances / 2))
        products = jax.lax.stop_gradient((matmul(roots.mT, roots), apply_transposed(roots, projections)))
        means, spreads = over_members(_posterior, (*products, scales))
        mean_squares = means**2 + jnp.sum(spreads**2, axis=1)
        of_prior = jnp.sum((mean_squares - 1) * log_variances, axis=1) / 2
        # This part has a gradient only where R or y moves, as under a dense prior or sampled white noise.
        misfit = projections - apply(roots, scales * means)
        scatter = matmul(roots * scales[:, None], spreads.mT)
        return of_prior - (jnp.sum(misfit**2, axis=1) + jnp.sum(scatter**2, axis=(1, 2))) / 2

    return data.by_group(in_group, data.projections, log_variances).sum()


def _own_share(process: ProcessPrior) -> Array | float:
    """What a process adds to each pulsar's own noise. A monopole or a dipole cannot stand in for that."""
    pattern = process.placement.correlation
    return 0.0 if pattern is not None and pattern.low_rank else process.diagonal


def _posterior(pulsar: tuple[Array, Array, Array]) -> tuple[Float[Array, " width"], Float[Array, "width width"]]:
    """The mean of b, and X with X'X = K^-1, from R'R, R'y and the diagonal of S."""
    gram, overlaps, scales = pulsar
    identity = jnp.asarray(np.eye(len(scales), dtype=scales.dtype))
    jitter = 1 + JITTER_EPSILONS * np.finfo(scales.dtype).eps * identity
    spread = solve_lower_by_rows(cholesky_of_upper(identity + jitter * gram * scales * scales[:, None]), identity)
    return apply_transposed(spread, apply(spread, scales * overlaps)), spread
