"""LAPACK's factorizations of one matrix, in forms that are safe under `vmap`.

`vmap` turns JAX's own functions into batched LAPACK calls, and two of those at once can deadlock jaxlib's CPU thread
pool. These make the same call for one matrix, and a loop of such calls for a batch. JAX's derivatives would bring the
batched calls back, so each function has its own, written with the functions of this file and so valid to any order.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.scipy.linalg import solve_triangular

from ptadensity._base.linalg.cholesky import matmul
from ptadensity._base.linalg.platforms import by_platform

WHOLE_INVERSE = 512  # rows of the largest triangular matrix that is inverted in one call


def _one_at_a_time(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` of arrays, which `vmap` turns into a loop on a CPU. Other devices keep their batched routines."""
    looped = custom_vmap(function)

    @looped.def_vmap
    def over_batch(size: int, batched: Sequence[bool], *arrays: Array) -> tuple[Any, Any]:
        def entry(index: Array) -> Any:
            return looped(*(array[index] if varies else array for array, varies in zip(arrays, batched, strict=True)))

        results = by_platform(
            cpu=lambda: lax.map(entry, jnp.arange(size)),
            accelerator=lambda: jax.vmap(function, [0 if varies else None for varies in batched])(*arrays),
        )
        return results, jax.tree.map(lambda _: True, results)

    return looped


# LAPACK stores by columns, so the transpose of a matrix that is stored by rows is passed without being rearranged.
_cholesky = _one_at_a_time(lambda matrix: lax.linalg.cholesky(matrix.T, symmetrize_input=False))
_eigh = _one_at_a_time(lambda matrix: tuple(jnp.linalg.eigh(matrix)))
_qr = _one_at_a_time(lambda matrix: tuple(jnp.linalg.qr(matrix)))
_qr_upper = _one_at_a_time(lambda matrix: jnp.linalg.qr(matrix, mode="r"))
_substitute_forward = _one_at_a_time(lambda lower, right: solve_triangular(lower, right, lower=True))
_substitute_back = _one_at_a_time(lambda lower, right: solve_triangular(lower, right, lower=True, trans="T"))
_substitute_rows = _one_at_a_time(partial(lax.linalg.triangular_solve, lower=True, transpose_a=True))


def cholesky_of_upper(matrix: Array) -> Array:
    """Lower-triangular L with L L' = A, from the upper half of A, or NaN if there is none. Not differentiable."""
    return _cholesky(matrix)


def qr(matrix: Array) -> tuple[Array, Array]:
    """Q and R of A = Q R, for an A of any shape and rank. Q has no more columns than A. Not differentiable."""
    return _qr(matrix)


def solve_lower_by_rows(lower: Array, right: Array) -> Array:
    """L^-1 B for an (n, count) B, which is not rearranged for LAPACK. Not differentiable."""
    return _substitute_rows(lower, right.T).T


def solve_lower(lower: Array, right: Array) -> Array:
    """L^-1 b, for a lower-triangular (n, n) L, and b of (n,) or (n, count)."""
    return lax.custom_linear_solve(
        partial(matmul, jnp.tril(lower)),
        right,
        solve=lambda _, vector: _substitute_forward(lower, vector),
        transpose_solve=lambda _, vector: _substitute_back(lower, vector),
    )


def solve_lower_transposed(lower: Array, right: Array) -> Array:
    """L^-T b, for L and b as in `solve_lower`."""
    return lax.custom_linear_solve(
        partial(matmul, jnp.tril(lower).T),
        right,
        solve=lambda _, vector: _substitute_back(lower, vector),
        transpose_solve=lambda _, vector: _substitute_forward(lower, vector),
    )


def inverse_lower(lower: Array) -> Array:
    """L^-1, for a lower-triangular (n, n) L.

    JAX has no triangular inverse. A CPU finds it by halves, in about n^3 / 3 operations where one solve takes n^3.
    """
    if len(lower) <= WHOLE_INVERSE:
        return _inverse_in_one_solve(lower)
    return by_platform(lower, cpu=_inverse_by_halves, accelerator=_inverse_in_one_solve)


def _inverse_in_one_solve(lower: Array) -> Array:
    return solve_lower(lower, jnp.eye(len(lower), dtype=lower.dtype))


def _inverse_by_halves(lower: Array) -> Array:
    size = len(lower)
    if size <= WHOLE_INVERSE:
        return _inverse_in_one_solve(lower)
    half = size // 2
    first, below, second = lower[:half, :half], lower[half:, :half], lower[half:, half:]
    corner = -solve_lower(second, solve_lower_transposed(first, below.T).T)
    return jnp.block([[_inverse_by_halves(first), jnp.zeros_like(corner.T)], [corner, _inverse_by_halves(second)]])


def cholesky(matrix: Array) -> Array:
    """Lower-triangular L with L L' = (A + A') / 2, for an (n, n) A. It is NaN unless that is positive definite."""
    return cholesky_of_symmetric(_symmetric(matrix))


@jax.custom_jvp
def cholesky_of_symmetric(matrix: Array) -> Array:
    """The same for a symmetric A, of which it reads one triangle. That saves a slow pass over a large matrix."""
    return _cholesky(matrix)


@cholesky_of_symmetric.defjvp
def _cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """dL = L times the lower half of L^-1 dA L^-T."""
    lower = cholesky_of_symmetric(*primals)
    whitened = solve_lower(lower, solve_lower(lower, _symmetric(*tangents)).T)
    return lower, matmul(lower, _lower_half(whitened))


@jax.custom_jvp
def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues w of a symmetric (n, n) A, in rising order, and its eigenvectors, as the columns of V."""
    return _eigh(matrix)


@eigh.defjvp
def _eigh_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """First-order perturbation theory: with M = V' dA V, dw_j = M_jj and dv_j = sum_i v_i M_ij / (w_j - w_i)."""
    values, vectors = eigh(*primals)
    pushed = matmul(_symmetric(*tangents), vectors)
    same = np.eye(len(values), dtype=values.dtype)
    inverse_gaps = (1 - same) / (values - values[:, None] + same)
    mixing = inverse_gaps * matmul(vectors.T, pushed)
    return (values, vectors), (jnp.sum(vectors * pushed, axis=0), matmul(vectors, mixing))


@jax.custom_jvp
def qr_upper(matrix: Array) -> Array:
    """The upper-triangular R of A = Q R, for a tall A. The signs of its rows are LAPACK's."""
    return _qr_upper(matrix)


@qr_upper.defjvp
def _qr_upper_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """R' is a Cholesky factor of A'A. So with M = Q' dA R^-1, dR is the upper half of M + M', times R."""
    upper = qr_upper(*primals)
    basis, moved = (solve_lower(upper.T, array.T) for array in (*primals, *tangents))  # Q' and (dA R^-1)'
    overlap = matmul(basis, moved.T)
    return upper, matmul(_lower_half(overlap + overlap.T).T, upper)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def _lower_half(matrix: Array) -> Array:
    """The part below the diagonal, and half of the diagonal."""
    return jnp.tril(matrix) / (1 + jnp.eye(len(matrix), dtype=matrix.dtype))
