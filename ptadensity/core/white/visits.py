"""The noise of the means of a tile's visits.

With S the visits' sums of weights, and J the ECORR variances of the epochs U, its covariance is

    C = S^-1 + U J U' = S^(-1/2) L L' S^(-1/2),    L L' = I + S^(1/2) U J U' S^(1/2).

L is diagonal unless ECORRs overlap. Even then, it joins only the visits of one session.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.lapack import cholesky, solve_lower, solve_lower_transposed
from ptadensity.core.white.tiles import Tile, indices

ByVisit = Float[Array, "visits *columns"]


class VisitNoise(NamedTuple):
    roots: Float[Array, " visits"]  # S^(1/2), which is zero for a spare visit
    lower: Float[Array, "visits ..."]  # L, or its diagonal

    @property
    def log_growth(self) -> Float[Array, ""]:
        """What ECORR adds to ln det N."""
        return 2 * jnp.log(self.lower if self.lower.ndim == 1 else jnp.diagonal(self.lower)).sum()

    def whiten(self, means: ByVisit) -> ByVisit:
        """The visits' means whitened, L^-1 S^(1/2) m."""
        scaled = (means.T * self.roots).T
        return (scaled.T / self.lower).T if self.lower.ndim == 1 else solve_lower(self.lower, scaled)

    def solve(self, means: ByVisit) -> ByVisit:
        """The visits' means times their inverse covariance, C^-1 m."""
        white = self.whiten(means)
        solved = white.T / self.lower if self.lower.ndim == 1 else solve_lower_transposed(self.lower, white).T
        return (self.roots * solved).T


def visit_noise(tile: Tile, totals: Float[Array, " visits"], effects: Float[Array, " slots"]) -> VisitNoise:
    """The factored covariance of a tile's visits. `totals` is the diagonal of S."""
    jitter, roots = effects[indices(tile.jitter_slots)], safe_root(totals)
    if len(jitter) == 1:
        return VisitNoise(roots, jnp.sqrt(1 + jitter[0] * totals))
    shared = jnp.sum(jitter[:, :, None] * (tile.visit_epochs[:, :, None] == tile.visit_epochs[:, None]), axis=0)
    # Far from any posterior, a huge ECORR would round the identity away. A few epsilons of it take its place.
    floor = 1 + 4 * jnp.finfo(totals.dtype).eps * jnp.diagonal(shared) * totals
    return VisitNoise(roots, cholesky(roots[:, None] * shared * roots + jnp.diag(floor)))


def safe_root(values: Array) -> Array:
    """The square root, with a slope of zero where the padding has a zero."""
    return jnp.where(values > 0, jnp.sqrt(jnp.where(values > 0, values, 1)), 0)
