"""Whiten by L^-1, where L L' = C = I + A diag(phi) A', for a batch of wide matrices A."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from ptadensity._base.linalg.cholesky import (
    LEAF,
    apply,
    apply_transposed,
    diagonal,
    eliminate,
    inverse_by_library,
    matmul,
    redo,
)
from ptadensity._base.linalg.platforms import by_platform

# A pivot that is r times smaller than its diagonal entry of C has a relative error of about r eps.
# A matrix whose pivots lose more than this in all is done again without forming C.
PIVOT_ERROR_LIMIT = {"float32": 1e-3, "float64": 1e-8}
# A pass divides C's condition number by about 1 / (rows eps), which is over 1e4. So these span float32's whole range.
MOST_PASSES = 10


class Whitened(NamedTuple):
    """Under `jit`, the fields that are not used are not computed."""

    matrices: Float[Array, "batch rows columns"]  # L^-1 A
    logdet: Float[Array, " batch"]  # ln det C
    residuals: Float[Array, "batch rows"]  # L^-1 (y - A m)
    solved: Float[Array, "batch rows"]  # C^-1 (y - A m)
    inverse: Float[Array, "batch rows rows"]  # L^-1

    @property
    def cross(self) -> Float[Array, "batch columns rows"]:
        """A' C^-1."""
        return matmul(self.matrices.mT, self.inverse)


def band_height(tallest: int) -> int:
    """The rows of each band, when matrices of up to `tallest` rows are cut into equal bands of at most LEAF."""
    bands = math.ceil(max(tallest, 1) / LEAF)
    return math.ceil(max(tallest, 1) / bands)


def staircase(matrices: Sequence[np.ndarray], dtype: np.dtype) -> tuple[np.ndarray, ...]:
    """Cut (rows, columns) matrices into bands of rows. Those that reach the most bands must come first.

    A band, (matrices, band rows, columns), holds only the matrices that reach it, so short ones cost less.
    """
    tallest = max(1, *map(len, matrices))
    height = band_height(tallest)
    bands = []
    for start in range(0, tallest, height):
        parts = [matrix[start : start + height] for matrix in matrices if len(matrix) > start or start == 0]
        bands.append(np.array([np.pad(part, ((0, height - len(part)), (0, 0))) for part in parts], dtype))
    return tuple(bands)


def whiten(
    bands: Sequence[Float[Array, "reaching band_rows columns"]],
    variances: Float[Array, "batch columns"],
    means: Float[Array, "batch columns"],
    data: Float[Array, "batch rows"],
) -> Whitened:
    """For A as from `staircase`, phi, m, and y with the rows of all bands. Not differentiable."""
    return by_platform(bands, variances, means, data, cpu=_whiten_by_bands, accelerator=_whiten_in_passes)


def _whiten_by_bands(bands: Sequence[Array], variances: Array, means: Array, data: Array) -> Whitened:
    """For a CPU: one band after another, and then one at a time the matrices that lost too many digits."""
    fast, error = _by_cholesky(bands, variances, means, data)

    def stable(i: Array) -> Whitened:
        matrix = jnp.concatenate([jnp.where(i < len(band), band[i], 0) for band in bands])
        reached = jnp.concatenate([jnp.full(band.shape[1], i < len(band)) for band in bands])
        rows, logdet = orthonormalize(matrix, variances[i])
        whitened, inverse = jnp.split(rows * reached[:, None], [matrix.shape[1]], axis=1)
        residuals = apply(inverse, data[i] - apply(matrix, means[i]))
        return Whitened(whitened, logdet, residuals, apply_transposed(inverse, residuals), inverse)

    return redo(fast, ~(error < PIVOT_ERROR_LIMIT[variances.dtype.name]), stable)


class _Band(NamedTuple):
    """One band of the factorization."""

    whitened: Array
    residuals: Array
    inverse: Array  # its rows of L^-1
    block: Array  # the inverse of its diagonal block of L
    coupling: Array  # the blocks of L before that, A phi W_earlier'
    log_pivots: Array
    losses: Array  # each diagonal entry of C over its pivot


def _by_cholesky(bands: Sequence[Array], variances: Array, means: Array, data: Array) -> tuple[Whitened, Array]:
    """A left-looking block Cholesky. Also gives the error."""
    done: list[_Band] = []
    batch, height = bands[0].shape[:2]
    for band, own in zip(bands, jnp.split(data, len(bands), axis=1), strict=True):
        count = len(band)
        weighted = band * variances[:count, None]
        misfit = own[:count] - apply(band, means[:count])
        block = matmul(weighted, band.mT) + np.eye(height, dtype=band.dtype)
        before = diagonal(block)
        coupling = band[:, :, :0]
        unit = jnp.eye(height, data.shape[1], height * len(done), band.dtype)
        if done:
            earlier, residuals, inverse = (jnp.hstack([each[i][:count] for each in done]) for i in range(3))
            coupling = matmul(weighted, earlier.mT)
            block = block - matmul(coupling, coupling.mT)
            band = band - matmul(coupling, earlier)
            misfit = misfit - apply(coupling, residuals)
            unit = unit - matmul(coupling, inverse)
        block, pivots = eliminate(block)
        solved = matmul(block, band), apply(block, misfit), matmul(block, unit)
        done.append(_Band(*solved, block, coupling, jnp.log(pivots), before / pivots))

    def joined(name: str) -> Array:
        return join_bands([getattr(each, name) for each in done], batch)

    logdet = joined("log_pivots").sum(axis=1)
    loss = joined("losses").sum(axis=1)
    error = jnp.where(jnp.isfinite(logdet), loss * jnp.finfo(loss.dtype).eps, jnp.inf)
    return Whitened(joined("whitened"), logdet, joined("residuals"), _substitute_back(done), joined("inverse")), error


def _substitute_back(bands: Sequence[_Band]) -> Array:
    """L^-T times the residuals, without forming L^-1."""
    batch, height = bands[0].residuals.shape
    left, solved = join_bands([band.residuals for band in bands], batch), []
    for band in reversed(bands):
        count = len(band.block)
        solved.append(apply_transposed(band.block, left[:count, -height:]))
        left = left[:, :-height] - join_bands([apply_transposed(band.coupling, solved[-1])], batch)
    return join_bands(solved[::-1], batch)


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


class _Rows(NamedTuple):
    """X [A | y - A m | I], for a lower-triangular X. Once they are white, X is L^-1."""

    matrices: Float[Array, "batch rows columns"]
    residuals: Float[Array, "batch rows"]
    inverse: Float[Array, "batch rows rows"]
    logdet: Float[Array, " batch"]  # -2 ln det X

    def times(self, factor: Float[Array, "batch rows rows"]) -> "_Rows":
        logdet = self.logdet - 2 * jnp.log(diagonal(factor)).sum(axis=1)
        return _Rows(matmul(factor, self.matrices), apply(factor, self.residuals), matmul(factor, self.inverse), logdet)


def _whiten_in_passes(bands: Sequence[Array], variances: Array, means: Array, data: Array) -> Whitened:
    """For an accelerator: all matrices and all rows at once, by batched Cholesky factorizations.

    One is nearly always enough. Where it would lose too many digits, the factor of C with a raised diagonal whitens
    the rows in part, and their covariance is formed again from them. That is repeated until they are white. It is the
    shifted Cholesky QR algorithm, and is as accurate as `orthonormalize`.
    """
    batch, size = data.shape
    identity = jnp.eye(size, dtype=data.dtype)
    matrices, reached = join_bands(bands, batch), rows_reached(bands)
    misfit = jnp.where(reached, data - apply(matrices, means), 0)

    def of_processes(matrices: Array) -> Array:
        return matmul(matrices * variances[:, None], matrices.mT)

    def another_pass(state: tuple[int, _Rows, Array]) -> tuple[int, _Rows, Array]:
        count, rows, _ = state
        covariances = of_processes(rows.matrices) + matmul(rows.inverse, rows.inverse.mT)
        raised = covariances * (1 + size * jnp.finfo(data.dtype).eps * identity)
        plain, partial = jnp.split(inverse_by_library(jnp.concatenate([covariances, raised])), 2)
        is_accurate = _is_accurate(covariances, plain)
        is_white = _loss(covariances, plain) < 2 * size  # they were nearly so, and have now lost no digits
        return count + 1, rows.times(jnp.where(is_accurate[:, None, None], plain, partial)), is_white

    def goes_on(state: tuple[int, _Rows, Array]) -> Array:
        count, rows, is_white = state
        return (count < MOST_PASSES) & jnp.any(~is_white & jnp.isfinite(rows.logdet))

    covariances = of_processes(matrices) + identity
    factor = inverse_by_library(covariances)
    is_white = _is_accurate(covariances, factor)
    factor = jnp.where(is_white[:, None, None], factor, identity)
    first = _Rows(matmul(factor, matrices), apply(factor, misfit), factor, -2 * jnp.log(diagonal(factor)).sum(axis=1))
    _, rows, is_white = lax.while_loop(goes_on, another_pass, (0, first, is_white))

    inverse = rows.inverse * reached[:, :, None]
    logdet = jnp.where(is_white, rows.logdet, jnp.nan)
    return Whitened(rows.matrices, logdet, rows.residuals, apply_transposed(inverse, rows.residuals), inverse)


def _is_accurate(covariances: Array, inverse_factors: Array) -> Bool[Array, " batch"]:
    dtype = covariances.dtype
    return _loss(covariances, inverse_factors) * jnp.finfo(dtype).eps < PIVOT_ERROR_LIMIT[dtype.name]


def _loss(covariances: Array, inverse_factors: Array) -> Float[Array, " batch"]:
    """The sum of each diagonal entry of C over its pivot."""
    return jnp.sum(diagonal(covariances) * diagonal(inverse_factors) ** 2, axis=1)


def rows_reached(bands: Sequence[Array]) -> Bool[np.ndarray, "batch rows"]:
    """Which rows of each matrix lie in a band."""
    reaching = np.repeat([band.shape[-3] for band in bands], bands[0].shape[-2])
    return np.arange(bands[0].shape[-3])[:, None] < reaching


def join_bands(bands: Sequence[Array], batch: int) -> Array:
    """Join bands along their rows, with zeros for the matrices that a band leaves out."""
    return jnp.concatenate([jnp.pad(b, [(0, batch - len(b))] + [(0, 0)] * (b.ndim - 1)) for b in bands], axis=1)
