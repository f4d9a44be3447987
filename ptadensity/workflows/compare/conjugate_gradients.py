"""Conjugate gradients on the latents' precision H = I + N, and the Gauss quadrature that their coefficients give.

For a vector v, the coefficients are those of a small tridiagonal matrix (Lanczos's). With its eigenvalues 1 + n_j and
the first entries of its eigenvectors,

    v' f(N) v = sum_j w_j f(n_j),    w_j = |v|^2 (first entry)^2,

for any smooth f. As H is at least I, the squared residual bounds the error of v' H^-1 v, and about that of v' ln(H) v.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from ptadensity.workflows.compare.curvature import Curvature, Latents, inner_products

TOLERANCE = 1e-4  # of a squared residual, and so of ln L. Hellings-Downs reaches it in about ten steps.
MOST_STEPS = 64  # several times the usual ten. A point that needs more is factored instead, so this costs only time.


class Iterations(NamedTuple):
    """What conjugate gradients found for each of some vectors. The entries after its last step are zero."""

    lengths: Float[Any, "*draws vectors steps"]  # of each step, in units of its direction
    squares: Float[Any, "*draws vectors steps+1"]  # of the residual before each step, and after the last

    @property
    def steps(self) -> Int[np.ndarray, "*draws vectors"]:
        """How many each vector took. MOST_STEPS means that it did not reach the tolerance."""
        return np.count_nonzero(self.lengths, axis=-1)

    @property
    def inverse_forms(self) -> Float[np.ndarray, "*draws vectors"]:
        """Each vector's v' H^-1 v."""
        return np.sum(self.lengths * self.squares[..., :-1], axis=-1, dtype=float)


class Quadrature(NamedTuple):
    """The rule for v' f(N) v. One with fewer nodes than the others is filled up with weights of zero."""

    nodes: Float[np.ndarray, "*vectors nodes"]
    weights: Float[np.ndarray, "*vectors nodes"]


def iterate(curvature: Curvature, vectors: Latents) -> Iterations:
    """Solve H x = v for all the vectors together, each to the tolerance or to the rounding of |v|^2."""
    first = inner_products(vectors, vectors)
    enough = TOLERANCE + np.finfo(first.dtype).eps * first
    State = tuple[Array, Latents, Latents, Iterations]  # the step's number, the residuals, the directions, the record

    def is_unfinished(state: State) -> Array:
        number, _, _, record = state
        return (number < MOST_STEPS) & jnp.any(record.squares[:, number] > enough)

    def step(state: State) -> State:
        number, residuals, directions, record = state
        before = record.squares[:, number]
        goes_on = before > enough
        pushed = jax.tree.map(jnp.add, directions, curvature.times(directions))
        lengths = jnp.where(goes_on, before / inner_products(directions, pushed), 0)
        residuals = _plus(residuals, -lengths, pushed)
        after = jnp.where(goes_on, inner_products(residuals, residuals), 0)
        directions = _plus(residuals, jnp.where(goes_on, after / before, 0), directions)
        record = Iterations(record.lengths.at[:, number].set(lengths), record.squares.at[:, number + 1].set(after))
        return number + 1, residuals, directions, record

    zeros = jnp.zeros((len(first), MOST_STEPS), first.dtype)
    start = jnp.zeros((), int), vectors, vectors, Iterations(zeros, jnp.column_stack([first, zeros]))
    return lax.while_loop(is_unfinished, step, start)[-1]


def quadrature(iterations: Iterations) -> Quadrature:
    """On the host, in float64."""
    size = max(int(iterations.steps.max()), 1)
    lengths, squares = iterations.lengths[..., :size].astype(float), iterations.squares[..., :size].astype(float)
    taken = lengths != 0
    inverse_lengths = 1 / np.where(taken, lengths, 1)
    shrinkage = np.divide(
        squares[..., 1:], squares[..., :-1], out=np.zeros_like(squares[..., 1:]), where=taken[..., 1:]
    )

    tridiagonal = np.zeros((*lengths.shape, size))
    rows = np.arange(size)
    tridiagonal[..., rows, rows] = inverse_lengths
    tridiagonal[..., rows[1:], rows[1:]] += shrinkage * inverse_lengths[..., :-1]
    tridiagonal[..., rows[1:], rows[:-1]] = np.sqrt(shrinkage) * inverse_lengths[..., :-1]
    values, vectors = np.linalg.eigh(tridiagonal, UPLO="L")
    return Quadrature(values - 1, squares[..., :1] * vectors[..., 0, :] ** 2)


def _plus(vectors: Latents, factors: Float[Array, " vectors"], others: Latents) -> Latents:
    return [own + factors[:, None] * other for own, other in zip(vectors, others, strict=True)]
