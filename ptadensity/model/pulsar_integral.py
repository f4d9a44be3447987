"""The likelihood of each pulsar with independent Gaussian coefficients integrated out.

For a ~ N(m, diag(phi)) and C = I + R diag(phi) R',

    ln Z = -[(y - R m)' C^-1 (y - R m) + ln det C] / 2,    u = R' C^-1 (y - R m),    G = R' C^-1 R,

    d ln Z = u' dm + sum_j (u_j^2 - G_jj) dphi_j / 2,    du = -G (dm + u dphi),    dG = -G diag(dphi) G.

The derivatives close on themselves, so every order costs one factorization and none is taken through it.
A signal's shift of y is the mean of further columns, an identity beside R, that have no variance.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity.linalg.cholesky import apply, apply_transposed, diagonal, matmul
from ptadensity.linalg.whitening import staircase, whiten
from ptadensity.model.groups import by_group
from ptadensity.model.layout import Layout
from ptadensity.model.parameters import Shifts

VECTOR_WIDTH = 8  # rows padded to whole SIMD registers multiply faster


class Integral(NamedTuple):
    """Under `jit`, the fields that are not used are not computed."""

    log_value: Array  # (P,) ln Z
    score: Array  # (P, common) u on the columns of common processes, 1/ns
    precision: Array  # (P, common, common) G, 1/ns^2
    bins: Any = None  # five (P, columns / 2) arrays: u of each sine and cosine, their G, and the G between them


class Rest(NamedTuple):
    """What else the derivatives of an `Integral` need."""

    score: Array  # (P, columns) all of u
    information: Array  # (P, columns) the diagonal of G
    leading: Array  # (P, common, columns) the first rows of G
    precision: Array  # (P, columns, columns) all of G


Integrator = Callable[[Array, Array, Shifts], Integral]


def pulsar_integral(layout: Layout, dtype: np.dtype) -> Integrator:
    """A function of the (P, columns) variances phi (ns^2) and means m (ns), and the shifts."""
    return by_group(layout, lambda members, width: _group_integral(layout, members, width, dtype))


def _group_integral(layout: Layout, members: np.ndarray, columns: int, dtype: np.dtype) -> Integrator:
    ranks = np.array([len(layout.roots[i]) for i in members])
    order = np.argsort(-ranks, kind="stable")
    roots, projections = layout.padded(members, columns)
    rows = roots.shape[1] if layout.shifted else 0
    roots, width = np.dstack([roots, np.tile(np.eye(roots.shape[1], rows), (len(roots), 1, 1))]), columns + rows
    spare, common = -(width + 1) % VECTOR_WIDTH, layout.common_width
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

    def padded_integral(variances: Array, means: Array, shifts: Shifts) -> Integral:
        variances, means = variances[:, :columns], means[:, :columns]
        if shifts is not None:
            variances, means = jnp.pad(variances, ((0, 0), (0, rows))), jnp.hstack([means, shifts[:, :rows]])
        result, rest = integral(variances, means)
        pairs = [array[:, first:columns:2] for array in (rest.score, rest.information) for first in (0, 1)]
        pairs.append(diagonal(rest.precision[:, :columns:2, 1:columns:2]))
        return result._replace(bins=tuple(jnp.pad(x, ((0, 0), (0, (layout.shape[1] - columns) // 2))) for x in pairs))

    return padded_integral


def log_value_by_bin(bins: tuple[Array, ...], more_variances: Array, more_means: Array) -> Array:
    """(P, columns / 2) ln Z, up to a constant, when one bin's phi and m alone rise by so much. For proposals."""
    sine, cosine, first, second, between = bins
    angle, spread = jnp.arctan2(2 * between, first - second) / 2, jnp.hypot(2 * between, first - second)
    strong = (first + second + spread) / 2 + 1e-30
    total = jnp.zeros_like(strong)
    for turn, g in ((angle, strong), (angle + np.pi / 2, jnp.maximum(strong - spread, 1e-6 * strong))):
        u, shift = (
            jnp.cos(turn) * s + jnp.sin(turn) * c
            for s, c in ((sine, cosine), (more_means[:, ::2], more_means[:, 1::2]))
        )
        growth = 1 + more_variances[:, ::2] * g
        total -= ((u / jnp.sqrt(g) - jnp.sqrt(g) * shift) ** 2 / growth + jnp.log(growth)) / 2
    return total
