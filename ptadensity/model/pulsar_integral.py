"""The likelihood of each pulsar with independent Gaussian coefficients integrated out.

For a ~ N(m, diag(phi)) and C = I + R diag(phi) R',

    ln Z = -[(y - R m)' C^-1 (y - R m) + ln det C] / 2,    u = R' C^-1 (y - R m),    G = R' C^-1 R,

    d ln Z = u' dm + sum_j (u_j^2 - G_jj) dphi_j / 2,    du = -G (dm + u dphi),    dG = -G diag(dphi) G.

The derivatives close on themselves, so every order costs one factorization and none is taken through it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity.linalg.cholesky import apply, apply_transposed, matmul
from ptadensity.linalg.whitening import staircase, whiten
from ptadensity.model.layout import Layout

VECTOR_WIDTH = 8  # rows padded to whole SIMD registers multiply faster


class Integral(NamedTuple):
    """Under `jit`, the fields that are not used are not computed."""

    log_value: Array  # (P,) ln Z
    score: Array  # (P, columns) u, 1/ns
    information: Array  # (P, columns) the diagonal of G, 1/ns^2
    precision: Array  # (P, columns, columns) G, 1/ns^2


def pulsar_integral(layout: Layout, dtype: np.dtype) -> Callable[[Array, Array], Integral]:
    """A function of the (P, columns) variances phi (ns^2) and means m (ns)."""
    width = layout.shape[1]
    spare = -(width + 1) % VECTOR_WIDTH
    order = np.argsort([-len(root) for root in layout.roots], kind="stable")
    # y rides along as one more column, with no variance and a mean of -1.
    matrices = [np.pad(np.column_stack([layout.roots[i], layout.projections[i]]), ((0, 0), (0, spare))) for i in order]
    bands = tuple(map(jnp.asarray, staircase(matrices, dtype)))

    @jax.custom_jvp
    def integral(variances: Array, means: Array) -> Integral:
        extend = ((0, 0), (0, 1 + spare))
        whitened, logdet = whiten(bands, jnp.pad(variances[order], extend))
        residuals = apply(whitened, jnp.pad(-means[order], extend).at[:, width].set(1))
        result = Integral(
            log_value=-(jnp.sum(residuals**2, axis=1) + logdet) / 2,
            score=apply_transposed(whitened, residuals)[:, :width],
            information=jnp.sum(whitened**2, axis=1)[:, :width],
            precision=matmul(whitened.mT, whitened)[:, :width, :width],
        )
        return jax.tree.map(lambda array: array[np.argsort(order)], result)

    @integral.defjvp
    def integral_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Integral, Integral]:
        _, score, information, precision = result = integral(*primals)
        d_variances, d_means = tangents
        return result, Integral(
            log_value=jnp.sum(score * d_means + (score**2 - information) / 2 * d_variances, axis=1),
            score=-apply(precision, d_means + score * d_variances),
            information=-apply(precision**2, d_variances),
            precision=-matmul(precision * d_variances[:, None], precision),
        )

    return integral
