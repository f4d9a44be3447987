"""Whiten matrices A that change from call to call, at the cost of the smaller of their two sizes.

With A = Q T, where Q has orthonormal columns, the covariance C = I + A diag(phi) A' is the identity outside Q's span.
Within it, it is I + T diag(phi) T' = L L'. So C^-1 = X'X for

    X = (I - Q Q') + Q L^-1 Q'.

T has only as many rows as A has rows or columns, whichever is less. L comes from a second QR factorization, so no
condition number is ever squared.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import apply, apply_transposed, matmul
from ptadensity._base.linalg.lapack import qr, qr_upper, solve_lower, solve_lower_transposed
from ptadensity._base.linalg.platforms import over_members

Matrix = Float[Array, "rows columns"]


class WhitenedInSpan(NamedTuple):
    """As `whitening.Whitened`, with X in place of L^-1. Under `jit`, the fields that are not used are not computed."""

    matrices: Float[Array, "*batch rows columns"]  # X A
    logdet: Float[Array, "*batch"]  # ln det C
    residuals: Float[Array, "*batch rows"]  # X (y - A m)
    solved: Float[Array, "*batch rows"]  # C^-1 (y - A m)
    inverse: Float[Array, "*batch rows rows"]  # X
    cross: Float[Array, "*batch columns rows"]  # A' C^-1


def whiten_in_span(
    matrices: Float[Array, "batch rows columns"],
    variances: Float[Array, "batch columns"],
    means: Float[Array, "batch columns"],
    data: Float[Array, "batch rows"],
) -> WhitenedInSpan:
    """For A, phi, m and y. The rows may be in any order, and A of any rank. Not differentiable."""
    return over_members(lambda member: _whiten_one(*member), (matrices, variances, means, data))


def _whiten_one(
    matrix: Matrix, variances: Float[Array, " columns"], means: Float[Array, " columns"], data: Float[Array, " rows"]
) -> WhitenedInSpan:
    scales = jnp.sqrt(variances)
    basis, root = _factor_loudest_first(matrix, scales)
    inside = apply_transposed(basis, data)
    outside = data - apply(basis, inside)
    identity = jnp.eye(len(root), dtype=root.dtype)
    lower = qr_upper(jnp.vstack([(root * scales).T, identity])).T

    white_root = solve_lower(lower, root)
    white_misfit = solve_lower(lower, inside - apply(root, means))
    change_within = solve_lower(lower, identity) - identity
    return WhitenedInSpan(
        matrices=matmul(basis, white_root),
        logdet=2 * jnp.log(jnp.abs(jnp.diagonal(lower))).sum(),
        residuals=outside + apply(basis, white_misfit),
        solved=outside + apply(basis, solve_lower_transposed(lower, white_misfit)),
        inverse=jnp.eye(len(data), dtype=data.dtype) + matmul(matmul(basis, change_within), basis.T),
        cross=matmul(basis, solve_lower_transposed(lower, white_root)).T,
    )


def _factor_loudest_first(
    matrix: Matrix, scales: Float[Array, " columns"]
) -> tuple[Float[Array, "rows size"], Float[Array, "size columns"]]:
    """Q and T. Each row of T adds the loudest column that is left, so that loud ones cost the later rows no digits."""
    order = jnp.argsort(jnp.linalg.norm(matrix, axis=0) * scales, descending=True)
    basis, triangle = qr(matrix.T[order].T)
    return basis, triangle.T[jnp.argsort(order)].T
