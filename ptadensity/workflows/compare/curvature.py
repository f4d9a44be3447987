"""The precision H = I + N of the fields' latents, as an operator that is never formed or factored.

With B, u and G as in `densities.latent_integral`, N = B' G B. A product with it takes one small product in each pulsar,
and two with the correlations' modes U. So do tr N and tr N^2, and all of them grow as the square of the array.

The eigenvalues of H lie between 1 and the condition number of Gamma. A monopole or a dipole has no such bound, but few
latents. So those are integrated out first, which takes a term V V' of low rank from the others' N.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import matmul
from ptadensity._base.linalg.lapack import inverse_lower
from ptadensity.core.densities.latent_integral import Loading, factor_curvature
from ptadensity.core.densities.pulsar_integral import Integral

Latents = list[Float[Array, "modes vectors width"]]  # some vectors of latents, with an array for each loading
OnCommon = Float[Array, "pulsars vectors common"]


class Curvature(NamedTuple):
    """N = B' G B - V V', at one value of the parameters."""

    loadings: Sequence[Loading]  # B
    precision: Float[Array, "pulsars common common"]  # G, 1/ns^2
    removed: Latents | None  # the columns of V

    def times(self, vectors: Latents) -> Latents:
        """N times each of the vectors."""
        products = _coupled(self.loadings, self.precision, self.loadings, vectors)
        if self.removed is None:
            return products
        return _less_combinations(products, self.removed, _all_products(vectors, self.removed))

    def traces(self) -> Float[Array, " 2"]:
        """The traces of N and of N^2."""
        trace = trace_of_square = jnp.zeros((), self.precision.dtype)
        correlations = [matmul(each.modes, each.modes.T) for each in self.loadings]  # U U'
        for first, of_first in zip(self.loadings, correlations, strict=True):
            information = jnp.diagonal(self.precision, axis1=1, axis2=2)[:, first.columns]
            trace += jnp.sum(jnp.diagonal(of_first)[:, None] * information * first.deviations**2)
            for second, of_second in zip(self.loadings, correlations, strict=True):
                blocks = self.precision[:, first.columns, second.columns]
                scaled = (blocks * jnp.outer(first.deviations, second.deviations)).reshape(len(blocks), -1)
                trace_of_square += jnp.sum(of_first * of_second * matmul(scaled, scaled.T))
        if self.removed is not None:
            gram = _all_products(self.removed, self.removed)  # V'V
            pushed = _coupled(self.loadings, self.precision, self.loadings, self.removed)
            trace -= jnp.trace(gram)
            trace_of_square += jnp.sum(gram**2) - 2 * inner_products(self.removed, pushed).sum()
        return jnp.stack([trace, trace_of_square])


def curvature_and_pull(
    pulsars: Integral, loadings: Sequence[Loading], integrated: Sequence[Loading]
) -> tuple[Curvature, Latents]:
    """N, and the one vector B' u, for the latents of `loadings` once those of `integrated` are integrated out."""
    score = pulsars.score[:, None]
    pull = _to_latents(loadings, score)
    if not integrated:
        return Curvature(loadings, pulsars.precision, None), pull
    # The rows of L^-1, for their precision L L', are directions in which the integrated latents are independent.
    directions = _as_latents(integrated, inverse_lower(factor_curvature(pulsars.precision, integrated)))
    removed = _coupled(loadings, pulsars.precision, integrated, directions)
    means = _all_products(_to_latents(integrated, score), directions)
    return Curvature(loadings, pulsars.precision, removed), _less_combinations(pull, removed, means)


def inner_products(first: Latents, second: Latents) -> Float[Array, " vectors"]:
    """Of each vector with its counterpart."""
    return jnp.stack([jnp.sum(one * other, axis=(0, 2)) for one, other in zip(first, second, strict=True)]).sum(axis=0)


def _all_products(first: Latents, second: Latents) -> Float[Array, "first second"]:
    """The inner product of each of the first vectors with each of the second."""
    pairs = zip(first, second, strict=True)
    return jnp.stack([jnp.einsum("miw,mjw->ij", one, other, precision="highest") for one, other in pairs]).sum(axis=0)


def _less_combinations(vectors: Latents, basis: Latents, weights: Float[Array, "vectors basis"]) -> Latents:
    return jax.tree.map(lambda own, of_basis: own - matmul(weights, of_basis), vectors, basis)


def _coupled(rows: Sequence[Loading], precision: Array, columns: Sequence[Loading], vectors: Latents) -> Latents:
    """The block of B' G B between two sets of loadings, times vectors of the second."""
    return _to_latents(rows, matmul(_to_means(columns, vectors, precision.shape[-1]), precision))


def _to_means(loadings: Sequence[Loading], vectors: Latents, common: int) -> OnCommon:
    """B times the vectors."""
    parts = []
    for loading, own in zip(loadings, vectors, strict=True):
        means = jnp.tensordot(loading.modes, own, 1, precision="highest") * loading.deviations
        parts.append(jnp.pad(means, ((0, 0), (0, 0), (loading.columns.start, common - loading.columns.stop))))
    return sum(parts[1:], parts[0])


def _to_latents(loadings: Sequence[Loading], values: OnCommon) -> Latents:
    """B' times the vectors."""
    return [
        jnp.tensordot(each.modes.T, values[:, :, each.columns] * each.deviations, 1, precision="highest")
        for each in loadings
    ]


def _as_latents(loadings: Sequence[Loading], rows: Float[Array, "vectors latents"]) -> Latents:
    """From the order of `factor_curvature`: by loading, then by mode, then by column."""
    vectors, start = [], 0
    for loading in loadings:
        modes, width = loading.modes.shape[1], len(loading.deviations)
        vectors.append(rows[:, start : start + modes * width].reshape(-1, modes, width).swapaxes(0, 1))
        start += modes * width
    return vectors
