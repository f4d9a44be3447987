"""A common process's Gamma, and its split into an independent and a correlated part: Gamma = lam I + U U'."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import matmul
from ptadensity._base.linalg.lapack import cholesky, eigh
from ptadensity._base.pytrees import pytree, static
from ptadensity.parts.anisotropy import Anisotropy
from ptadensity.parts.correlations import checked_matrix, hellings_downs
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.priors.definite import uniform_where_definite
from ptadensity.parts.processes import Process
from ptadensity.parts.sampled_correlations import SampledPattern

SINGULAR = 0.01  # lam below this share of the diagonal no longer bounds the latents' precision
FEW_MODES = 4  # a monopole has 1, and a dipole 3
# For a sampled Gamma, lam is SAFETY times a smooth minimum of the eigenvalues: their power mean of order -SHARPNESS.
SAFETY = 0.95  # below 1, so that Gamma - lam I is positive definite and has a Cholesky factor
SHARPNESS = 16


class SplitMatrix(NamedTuple):
    """A correlation matrix with its independent and its correlated part: Gamma = lam I + U U'."""

    matrix: Float[Array, "pulsars pulsars"]  # Gamma
    diagonal: Float[Array, " pulsars"]
    independent: Float[Array, "*pulsars"]  # lam, which is a column where pulsars have switches
    modes: Float[Array, "pulsars modes"]  # U

    def switched(self, switches: Float[Array, " pulsars"]) -> "SplitMatrix":
        """The matrix of the process when it is multiplied by 1 or 0 in each pulsar."""
        column = switches[:, None]
        matrix = column * self.matrix * switches
        return SplitMatrix(matrix, self.diagonal * switches**2, self.independent * column**2, column * self.modes)


@pytree
class FixedCorrelation:
    """A fixed Gamma, where lam is its least eigenvalue, and U has the other eigenvectors, the strongest first."""

    independent: Float[Array, ""]
    modes: Float[Array, "pulsars modes"]
    mode_count: int = static()
    singular: bool = static()

    @property
    def low_rank(self) -> bool:
        return self.singular and 0 < self.mode_count <= FEW_MODES

    def split(self, eta: Mapping[str, Array]) -> SplitMatrix:
        identity = jnp.eye(len(self.modes), dtype=self.modes.dtype)
        matrix = self.independent * identity + matmul(self.modes, self.modes.T)
        diagonal = self.independent + jnp.sum(self.modes**2, axis=1)
        return SplitMatrix(matrix, diagonal, self.independent, self.modes)


@pytree
class SampledCorrelation:
    """Gamma = I + sum_j w_j T_j, where the weights w are `eta[key]`. On a `sky` they follow from that, and I is HD."""

    terms: Float[Array, "weights pulsars pulsars"]  # T
    isotropic: Float[Array, "pulsars pulsars"] | None = None
    sky: Anisotropy | None = static(default=None)
    key: str = static()
    prior: Prior = static()
    size: int = static()  # the number of parameters
    mode_count: int = static()

    singular = low_rank = False

    def split(self, eta: Mapping[str, Array]) -> SplitMatrix:
        identity = jnp.eye(self.mode_count, dtype=self.terms.dtype)
        weights = self.sky.weights(jnp.asarray(eta[self.key])) if self.sky else eta[self.key]
        matrix = jnp.tensordot(weights, self.terms, 1, precision="highest")
        matrix += identity if self.isotropic is None else self.isotropic
        values, _ = eigh(matrix)
        independent = SAFETY * values[0] * jnp.sum((values[0] / values) ** SHARPNESS) ** (-1 / SHARPNESS)
        modes = cholesky(matrix - independent * identity)
        return SplitMatrix(matrix, jnp.diagonal(matrix), independent, modes)


Correlation = FixedCorrelation | SampledCorrelation


def correlation_of(process: Process, positions: Float[np.ndarray, "pulsars 3"], dtype: np.dtype) -> Correlation | None:
    """The correlation of a common process between pulsars at these positions; None for any other process."""
    pattern = process.correlation
    if pattern is None:
        return None
    if isinstance(pattern, Anisotropy):
        return SampledCorrelation(
            terms=jnp.asarray(pattern.terms(positions), dtype),
            isotropic=jnp.asarray(hellings_downs(positions), dtype),
            sky=pattern,
            key=f"{process.name}_{pattern.parameter}",
            prior=pattern.prior,
            size=pattern.size,
            mode_count=len(positions),
        )
    if isinstance(pattern, SampledPattern):
        terms = pattern.terms(positions)
        return SampledCorrelation(
            terms=jnp.asarray(terms, dtype),
            key=f"{process.name}_{pattern.parameter}",
            prior=uniform_where_definite(terms),
            size=len(terms),
            mode_count=len(positions),
        )
    values, vectors = np.linalg.eigh(checked_matrix(pattern(positions.copy()), len(positions), process.name))
    # LAPACK builds differ in the signs of eigenvectors, which would change what a stored z means.
    vectors *= np.sign(np.cos(np.arange(len(values))) @ vectors + 1e-300)
    least = max(float(values[0]), 0.0)
    keep = np.flatnonzero(values - least > 1e-13 * values[-1])[::-1]
    return FixedCorrelation(
        independent=jnp.asarray(np.asarray(least, dtype)),
        modes=jnp.asarray(vectors[:, keep] * np.sqrt(values[keep] - least), dtype),
        mode_count=len(keep),
        singular=bool(least < SINGULAR * values.mean()),
    )
