"""Products, and inverse Cholesky factors of a batch of small matrices."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ptadensity._base.linalg.platforms import by_platform

LEAF = 20  # rows of the largest matrix that is eliminated a row at a time
BLOCK_ROWS = 160  # about, of a block of a large symmetric product
BLOCK_ERROR_LIMIT = 3e-3  # on the summed relative errors of a matrix's pivots

Results = TypeVar("Results")
LowerBlocks = list[list[Array]]  # of a symmetric matrix: each row of blocks, up to the one on the diagonal


def matmul(left: Array, right: Array) -> Array:
    """A product at full precision, which a GPU would otherwise round to TF32."""
    return jnp.matmul(left, right, precision="highest")


def gram_of_rows(matrices: Float[Array, "*batch rows length"]) -> Float[Array, "*batch rows rows"]:
    """A A'. XLA has no symmetric product, so a CPU finds a large one in blocks, of which the upper are copies."""
    if matrices.shape[-2] < 2 * BLOCK_ROWS:
        return _whole_gram(matrices)
    return by_platform(matrices, cpu=_gram_in_blocks, accelerator=_whole_gram)


def _whole_gram(matrices: Array) -> Array:
    return matmul(matrices, matrices.mT)


def _gram_in_blocks(matrices: Array) -> Array:
    return from_lower_blocks(lower_blocks_of_gram(matrices))


def lower_blocks_of_gram(matrices: Float[Array, "*batch rows length"]) -> LowerBlocks:
    """A A' in a form that is cheap to add up. A small one is a single block."""
    parts = jnp.array_split(matrices, max(matrices.shape[-2] // BLOCK_ROWS, 1), axis=-2)
    return [[matmul(one, other.mT) for other in parts[: i + 1]] for i, one in enumerate(parts)]


def from_lower_blocks(lower: LowerBlocks) -> Float[Array, "*batch rows rows"]:
    return jnp.block([row + [later[i].mT for later in lower[i + 1 :]] for i, row in enumerate(lower)])


def apply(matrices: Float[Array, "*batch i j"], vectors: Float[Array, "*batch j"]) -> Float[Array, "*batch i"]:
    """Each matrix times its vector."""
    return jnp.einsum("...ij,...j->...i", matrices, vectors, precision="highest")


def apply_transposed(
    matrices: Float[Array, "*batch i j"], vectors: Float[Array, "*batch i"]
) -> Float[Array, "*batch j"]:
    """Each matrix's transpose times its vector."""
    return jnp.einsum("...ij,...i->...j", matrices, vectors, precision="highest")


def diagonal(matrices: Array) -> Array:
    """The diagonals, by a strided slice: indexing would put a slow scatter in the gradient."""
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    return lax.slice_in_dim(flat, 0, None, matrices.shape[-1] + 1, axis=flat.ndim - 1)


def redo(results: Results, pending: Array, compute: Callable[[Array], Results]) -> Results:
    """Replace entry i of the batched `results` by `compute(i)`, wherever `pending` is true.

    It is a loop and not a branch, because under vmap a branch would run for every entry at every call.
    """

    def step(state: tuple[Results, Array]) -> tuple[Results, Array]:
        results, pending = state
        i = jnp.argmax(pending)
        return jax.tree.map(lambda all_, one: all_.at[i].set(one), results, compute(i)), pending.at[i].set(False)

    return lax.while_loop(lambda state: state[1].any(), step, (results, pending))[0]


@jax.custom_jvp
def inverse_cholesky(matrices: Float[Array, "batch n n"]) -> Float[Array, "batch n n"]:
    """Lower-triangular X with X A X' = I, for each of the positive-definite matrices A."""
    return by_platform(matrices, cpu=_inverse_by_elimination, accelerator=inverse_by_library)


def inverse_by_library(matrices: Float[Array, "batch n n"]) -> Float[Array, "batch n n"]:
    """`inverse_cholesky` in two batched calls, for an accelerator alone. A matrix that does not factor gives NaN."""
    lower = lax.linalg.cholesky(matrices, symmetrize_input=False)
    identity = jnp.broadcast_to(jnp.eye(lower.shape[-1], dtype=lower.dtype), lower.shape)
    return lax.linalg.triangular_solve(lower, identity, left_side=True, lower=True)


def _inverse_by_elimination(matrices: Float[Array, "batch n n"]) -> Float[Array, "batch n n"]:
    fast = _by_halves(matrices)
    # Blocks are coupled through explicit inverses, which is not stable for the worst-conditioned matrices.
    loss = jnp.sum(diagonal(matrices) * diagonal(fast) ** 2, axis=1)
    unsafe = ~(loss * jnp.finfo(loss.dtype).eps < BLOCK_ERROR_LIMIT)
    return fast if matrices.shape[-1] <= LEAF else redo(fast, unsafe, lambda i: eliminate(matrices[i, None])[0][0])


@inverse_cholesky.defjvp
def _inverse_cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = inverse_cholesky(*primals)
    size = inverse.shape[-1]
    lower_half = (np.tri(size) - np.eye(size) / 2).astype(inverse.dtype)
    return inverse, -matmul(lower_half * matmul(matmul(inverse, tangents[0]), inverse.mT), inverse)


@jax.custom_jvp
def log_normal(covariances: Float[Array, "batch n n"], vectors: Float[Array, "batch n count"]) -> Float[Array, ""]:
    """The sum of ln N(v; 0, A) + n ln(2 pi) / 2 over the matrices A and their vectors v."""
    return _log_normal(inverse_cholesky(covariances), vectors)


@log_normal.defjvp
def _log_normal_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """One matrix product, where a derivative through the factor would take four."""
    covariances, vectors = primals
    d_covariances, d_vectors = tangents
    inverse = inverse_cholesky(covariances)
    precisions = matmul(inverse.mT, inverse)
    solved = matmul(inverse.mT, matmul(inverse, vectors))
    slopes = (matmul(solved, solved.mT) - vectors.shape[-1] * precisions) / 2
    change = jnp.vdot(slopes, d_covariances, precision="highest") - jnp.sum(solved * d_vectors)
    return _log_normal(inverse, vectors), change


def _log_normal(inverse: Array, vectors: Array) -> Array:
    return vectors.shape[-1] * jnp.log(diagonal(inverse)).sum() - jnp.sum(matmul(inverse, vectors) ** 2) / 2


def _by_halves(matrices: Array) -> Array:
    size = matrices.shape[-1]
    if size <= LEAF:
        return eliminate(matrices)[0]
    half = size // 2
    first = _by_halves(matrices[:, :half, :half])
    below = matmul(matrices[:, half:, :half], first.mT)
    second = _by_halves(matrices[:, half:, half:] - matmul(below, below.mT))
    corner = -matmul(second, matmul(below, first))
    return jnp.concatenate(
        [jnp.pad(first, ((0, 0), (0, 0), (0, size - half))), jnp.concatenate([corner, second], 2)], 1
    )


def eliminate(matrices: Float[Array, "batch n n"]) -> tuple[Float[Array, "batch n n"], Float[Array, "batch n"]]:
    """The inverse Cholesky factors and the pivots, by Gaussian elimination in place.

    The batch is the last axis in the loop, so that it fills the CPU's vector lanes. The masks are data and
    the pivot row is part of the loop's state: computed inline, either makes XLA's loop ten times slower.
    """
    size, dtype = matrices.shape[-1], matrices.dtype

    def step(state: tuple[Array, Array, Array], masks: tuple[Array, ...]) -> tuple[tuple[Array, Array, Array], Array]:
        work, row, multipliers = state
        index, later, previous = masks
        # Subtract the previous pivot's row. Its spent column is reused for a column of the inverse.
        work = work * (1 - previous) - multipliers[:, None] * (row * (1 - previous) + previous)
        row = work[index]
        return (work, row, row / row[index] * later), row[index]

    work = jnp.moveaxis(matrices, 0, -1)
    below = np.tri(size, k=-1, dtype=dtype)[..., None]
    masks: tuple[Any, ...] = (jnp.arange(size), below.swapaxes(0, 1), np.eye(size, k=-1, dtype=dtype)[..., None])
    (work, _, _), pivots = lax.scan(step, (work, jnp.zeros_like(work[0]), jnp.zeros_like(work[0])), masks)
    inverse = (work * below + np.eye(size, dtype=dtype)[..., None]) * lax.rsqrt(pivots)[:, None]
    return jnp.moveaxis(inverse, -1, 0), pivots.T
