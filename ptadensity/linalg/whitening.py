"""W = L^-1 A and ln det C, where L L' = C = I + A diag(phi) A', for a batch of wide matrices A."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ptadensity.linalg.cholesky import LEAF, diagonal, eliminate, matmul, redo

# A pivot that is r times smaller than its diagonal entry of C has a relative error of about r eps.
# A matrix whose pivots lose more than this in all is done again without forming C.
PIVOT_ERROR_LIMIT = {"float32": 1e-3, "float64": 1e-8}


def staircase(matrices: Sequence[np.ndarray], dtype: np.dtype) -> tuple[np.ndarray, ...]:
    """Cut (rows, columns) matrices, given tallest first, into bands of rows.

    A band, (matrices, band rows, columns), holds only the matrices that reach it, so short ones cost less.
    """
    tallest = max(len(matrices[0]), 1)
    height = -(-tallest // -(-tallest // LEAF))
    bands = []
    for start in range(0, tallest, height):
        parts = [matrix[start : start + height] for matrix in matrices if len(matrix) > start or start == 0]
        bands.append(np.array([np.pad(part, ((0, height - len(part)), (0, 0))) for part in parts], dtype))
    return tuple(bands)


def whiten(bands: Sequence[Array], variances: Array) -> tuple[Array, Array]:
    """W (batch, rows, columns) and ln det C (batch,), for (batch, columns) variances phi. Not differentiable."""
    whitened, logdet, error = _by_cholesky(bands, variances)
    matrices = _stack(bands, len(variances))

    def stable(i: Array) -> tuple[Array, Array]:
        rows, value = orthonormalize(matrices[i], variances[i])
        return rows[:, : matrices.shape[2]], value

    return redo((whitened, logdet), ~(error < PIVOT_ERROR_LIMIT[variances.dtype.name]), stable)


def _by_cholesky(bands: Sequence[Array], variances: Array) -> tuple[Array, Array, Array]:
    """A left-looking block Cholesky, whose off-diagonal blocks are A_j phi W_earlier'. Also gives the error."""
    finished: list[Array] = []
    all_pivots, losses = [], []
    for band in bands:
        count, height, _ = band.shape
        weighted = band * variances[:count, None]
        block = matmul(weighted, band.mT) + np.eye(height, dtype=band.dtype)
        before = diagonal(block)
        if finished:
            earlier = jnp.concatenate([rows[:count] for rows in finished], axis=1)
            coupling = matmul(weighted, earlier.mT)
            block, band = block - matmul(coupling, coupling.mT), band - matmul(coupling, earlier)
        inverse, pivots = eliminate(block)
        finished.append(matmul(inverse, band))
        all_pivots.append(jnp.log(pivots))
        losses.append(before / pivots)
    logdet, loss = (_stack(parts, len(variances)).sum(axis=1) for parts in (all_pivots, losses))
    error = jnp.where(jnp.isfinite(logdet), loss * jnp.finfo(loss.dtype).eps, jnp.inf)
    return _stack(finished, len(variances)), logdet, error


def orthonormalize(matrix: Array, variances: Array) -> tuple[Array, Array]:
    """L^-1 [A | I] and ln det C for one matrix: slow, but it never squares the condition number.

    It is Gram-Schmidt, done twice, on the rows of [A sqrt(phi) | I].
    """
    rows = len(matrix)
    vectors = jnp.concatenate([matrix, jnp.eye(rows, dtype=matrix.dtype)], axis=1)
    metric = jnp.concatenate([variances, jnp.ones(rows, matrix.dtype)])

    def step(done: Array, index: Array) -> tuple[Array, Array]:
        vector = vectors[index]
        for _ in range(2):
            vector = vector - matmul(matmul(done, metric * vector), done)
        pivot = jnp.sum(metric * vector**2)
        return done.at[index].set(vector * lax.rsqrt(pivot)), pivot

    done, pivots = lax.scan(step, jnp.zeros_like(vectors), jnp.arange(rows))
    return done, jnp.log(pivots).sum()


def _stack(bands: Sequence[Array], batch: int) -> Array:
    """Join bands along their rows, with zeros for the matrices that a band leaves out."""
    return jnp.concatenate([jnp.pad(b, [(0, batch - len(b))] + [(0, 0)] * (b.ndim - 1)) for b in bands], axis=1)
