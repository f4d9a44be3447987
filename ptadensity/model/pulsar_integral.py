"""The likelihood of each pulsar with independent Gaussian coefficients integrated out.

For a ~ N(m, diag(phi)) and C = I + R diag(phi) R',

    ln Z = -[(y - R m)' C^-1 (y - R m) + ln det C] / 2,    u = R' C^-1 (y - R m),    G = R' C^-1 R,

    d ln Z = u' dm + sum_j (u_j^2 - G_jj) dphi_j / 2,    du = -G (dm + u dphi),    dG = -G diag(dphi) G.

The derivatives close on themselves, so every order costs one factorization and none is taken through it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity.linalg.cholesky import apply, apply_transposed, matmul
from ptadensity.linalg.whitening import staircase, whiten
from ptadensity.model.groups import by_group
from ptadensity.model.layout import Layout

VECTOR_WIDTH = 8  # rows padded to whole SIMD registers multiply faster


class Integral(NamedTuple):
    """u and G are given on the columns of common processes. Under `jit`, unused fields are not computed."""

    log_value: Array  # (P,) ln Z
    score: Array  # (P, common) u, 1/ns
    precision: Array  # (P, common, common) G, 1/ns^2


class Rest(NamedTuple):
    """What else the derivatives of an `Integral` need."""

    score: Array  # (P, columns) all of u
    information: Array  # (P, columns) the diagonal of G
    leading: Array  # (P, common, columns) the first rows of G
    precision: Array  # (P, columns, columns) all of G


Integrator = Callable[[Array, Array], Integral]


def pulsar_integral(layout: Layout, dtype: np.dtype) -> Integrator:
    """A function of the (P, columns) variances phi (ns^2) and means m (ns)."""
    return by_group(layout, lambda members, width: _group_integral(layout, members, width, dtype))


def _group_integral(layout: Layout, members: np.ndarray, width: int, dtype: np.dtype) -> Integrator:
    spare, common = -(width + 1) % VECTOR_WIDTH, layout.common_width
    ranks = np.array([len(layout.roots[i]) for i in members])
    order = np.argsort(-ranks, kind="stable")
    roots, projections = layout.padded(members, width)
    # y rides along as one more column, with no variance and a mean of -1.
    matrices = np.pad(np.dstack([roots, projections]), ((0, 0), (0, 0), (0, spare)))
    bands = tuple(map(jnp.asarray, staircase([matrices[i, : ranks[i]] for i in order], dtype)))

    @jax.custom_jvp
    def integral(variances: Array, means: Array) -> tuple[Integral, Rest]:
        extend = ((0, 0), (0, 1 + spare))
        whitened, logdet = whiten(bands, jnp.pad(variances[order], extend))
        residuals = apply(whitened, jnp.pad(-means[order], extend).at[:, width].set(1))
        score = apply_transposed(whitened, residuals)[:, :width]
        leading = matmul(whitened[:, :, :common].mT, whitened)[:, :, :width]
        result = Integral(-(jnp.sum(residuals**2, axis=1) + logdet) / 2, score[:, :common], leading[:, :, :common])
        information, precision = jnp.sum(whitened**2, axis=1), matmul(whitened.mT, whitened)
        rest = Rest(score, information[:, :width], leading, precision[:, :width, :width])
        return jax.tree.map(lambda array: array[np.argsort(order)], (result, rest))

    @integral.defjvp
    def integral_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Any, Any]:
        result, (score, information, leading, precision) = integral(*primals)
        d_variances, d_means = tangents
        push, weighted = -(d_means + score * d_variances), -leading * d_variances[:, None]
        d_result = Integral(
            log_value=jnp.sum(score * d_means + (score**2 - information) / 2 * d_variances, axis=1),
            score=apply(leading, push),
            precision=matmul(weighted, leading.mT),
        )
        d_rest = Rest(
            score=apply(precision, push),
            information=-apply(precision**2, d_variances),
            leading=matmul(weighted, precision),
            precision=-matmul(precision * d_variances[:, None], precision),
        )
        return (result, Rest(score, information, leading, precision)), (d_result, d_rest)

    return lambda variances, means: integral(variances[:, :width], means[:, :width])[0]
