"""Integrate out the latents z of common fields. With m = B z, and u and G from the pulsars' integrals at z = 0,

    H = I + B' G B,    z ~ N(H^-1 B' u, H^-1),    ln Z = sum_I ln Z_I + (u' B H^-1 B' u - ln det H) / 2.

A change in ln Z is the mean, over that distribution of z, of the change in the exponent at fixed z:

    d ln Z = sum_I d ln Z_I + < d(u' m - m' G m / 2) >.

That needs the mean of m, and its covariance within each pulsar. So a gradient takes the factor L of H and L^-1, at
n^3 / 3 operations each for n latents, and no derivative of either. That is cheap for a monopole or a dipole, and about
a hundred gradients of the collapsed form for Hellings-Downs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ptadensity._base.devices import check_memory
from ptadensity._base.linalg.cholesky import apply, matmul
from ptadensity._base.linalg.lapack import cholesky_of_symmetric, inverse_lower, solve_lower, solve_lower_transposed
from ptadensity.core.densities.pulsar_integral import Integral
from ptadensity.core.parameters.evaluate import ProcessPrior

COPIES = 2  # of H that are held at once, at the least: itself and its factor


class Loading(NamedTuple):
    """One process's part of B."""

    modes: Float[Array, "pulsars modes"]  # U
    deviations: Float[Array, " width"]  # sqrt(rho), ns
    first: int  # its first column

    @classmethod
    def of(cls, process: ProcessPrior) -> "Loading":
        return cls(process.modes, process.deviations, process.placement.columns.start)

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + len(self.deviations))


class _Exponent(NamedTuple):
    """u' m - m' G m / 2 as a function of the fields U z. Each list runs over the loadings."""

    modes: list[Float[Array, "pulsars modes"]]  # U
    scores: list[Float[Array, "pulsars width"]]  # u sqrt(rho)
    precisions: list[list[Float[Array, "pulsars width width"]]]  # sqrt(rho) G sqrt(rho), between each two loadings

    @classmethod
    def of(cls, pulsars: Integral, loadings: Sequence[Loading]) -> "_Exponent":
        scores = [pulsars.score[:, each.columns] * each.deviations for each in loadings]
        return cls([each.modes for each in loadings], scores, _scaled(pulsars.precision, loadings))


def log_integral(pulsars: Integral, loadings: Sequence[Loading]) -> Float[Array, ""]:
    """What the latents add to the sum of the pulsars' ln Z."""
    if not loadings:
        return jnp.zeros((), pulsars.log_value.dtype)
    return _log_integral(_Exponent.of(pulsars, loadings))


def draw_integrated(key: Array, pulsars: Integral, loadings: Sequence[Loading]) -> list[Float[Array, "pulsars width"]]:
    """A draw of each loading's field U z, from the posterior of the latents that were integrated out."""
    exponent = _Exponent.of(pulsars, loadings)
    root, white = _factor(exponent)
    z = solve_lower_transposed(root, white + jax.random.normal(key, white.shape, white.dtype))
    return _fields(exponent, z)


def factor_curvature(
    precision: Float[Array, "pulsars common common"], loadings: Sequence[Loading]
) -> Float[Array, "latents latents"]:
    """The Cholesky factor L of the latents' precision H, from the pulsars' precisions G."""
    return _root(_curvature([each.modes for each in loadings], _scaled(precision, loadings)))


@jax.custom_jvp
def _log_integral(exponent: _Exponent) -> Float[Array, ""]:
    return _log_value(*_factor(exponent))


@_log_integral.defjvp
def _log_integral_jvp(primals: tuple[_Exponent], tangents: tuple[_Exponent]) -> tuple[Array, Array]:
    """The derivative of the integral, as the mean change of the exponent.

    The mean and the spread of z are fixed in this derivative, but not in the next, so every order is exact.
    """
    root, white = _factor(*primals)
    mean = solve_lower_transposed(root, white)
    spread = inverse_lower(root).T

    def mean_exponent(exponent: _Exponent) -> Array:
        return _exponent_at(exponent, mean) - _trace(exponent, spread) / 2

    _, change = jax.jvp(mean_exponent, primals, tangents)
    return _log_value(root, white), change


def _log_value(root: Array, white: Array) -> Array:
    return jnp.sum(white**2) / 2 - jnp.log(jnp.diagonal(root)).sum()


def _exponent_at(exponent: _Exponent, z: Float[Array, " latents"]) -> Float[Array, ""]:
    fields = _fields(exponent, z)
    total = jnp.zeros((), z.dtype)
    for field, score, row in zip(fields, exponent.scores, exponent.precisions, strict=True):
        pushed = sum(apply(precision, other) for precision, other in zip(row, fields, strict=True))
        total += jnp.sum(field * (score - pushed / 2))
    return total


def _trace(exponent: _Exponent, spread: Float[Array, "latents latents"]) -> Float[Array, ""]:
    """tr(B' G B H^-1), where H^-1 = spread spread', in whichever order takes fewer operations."""
    block_entries = sum(precision.size for row in exponent.precisions for precision in row)
    if spread.size <= block_entries:  # few modes: all of H^-1 is smaller than the pulsars' blocks of B H^-1 B'
        return jnp.sum(_curvature(exponent.modes, exponent.precisions) * matmul(spread, spread.T))
    fields = _fields(exponent, spread)
    total = jnp.zeros((), spread.dtype)
    for field, row in zip(fields, exponent.precisions, strict=True):
        for other, precision in zip(fields, row, strict=True):
            total += jnp.sum(precision * matmul(field, other.mT))
    return total


def _fields(exponent: _Exponent, z: Float[Array, "latents ..."]) -> list[Float[Array, "pulsars width ..."]]:
    """The field U z of each loading."""
    fields = []
    start = 0
    for modes, score in zip(exponent.modes, exponent.scores, strict=True):
        stop = start + modes.shape[1] * score.shape[1]
        field = matmul(modes, z[start:stop].reshape(modes.shape[1], -1))
        fields.append(field.reshape(*score.shape, *z.shape[1:]))
        start = stop
    return fields


def _scaled(precision: Float[Array, "pulsars common common"], loadings: Sequence[Loading]) -> list[list[Array]]:
    """The blocks sqrt(rho) G sqrt(rho) between each two loadings."""

    def between(first: Loading, second: Loading) -> Array:
        return precision[:, first.columns, second.columns] * jnp.outer(first.deviations, second.deviations)

    return [[between(first, second) for second in loadings] for first in loadings]


def _curvature(modes: list[Array], precisions: list[list[Array]]) -> Float[Array, "latents latents"]:
    """The data's part of the latents' precision, B' G B."""
    latents = sum(own.shape[1] * row[0].shape[1] for own, row in zip(modes, precisions, strict=True))
    what = f"the marginal likelihood's matrix of {latents:,} correlated coefficients"
    check_memory(COPIES * latents**2 * modes[0].dtype.itemsize, what, "use fewer common frequencies or pulsars")

    def block(i: int, j: int) -> Array:
        pairs = modes[i][:, :, None] * modes[j][:, None]
        full = jnp.einsum("pab,pij->aibj", pairs, precisions[i][j], precision="highest")
        return full.reshape(full.shape[0] * full.shape[1], -1)

    return jnp.block([[block(i, j) for j in range(len(modes))] for i in range(len(modes))])


def _root(curvature: Float[Array, "latents latents"]) -> Float[Array, "latents latents"]:
    return cholesky_of_symmetric(jnp.eye(len(curvature), dtype=curvature.dtype) + curvature)


def _factor(exponent: _Exponent) -> tuple[Array, Array]:
    """The Cholesky factor L of the latents' precision, and their whitened pull L^-1 B' u."""
    pulls = [matmul(modes.T, score).ravel() for modes, score in zip(exponent.modes, exponent.scores, strict=True)]
    root = _root(_curvature(exponent.modes, exponent.precisions))
    return root, solve_lower(root, jnp.concatenate(pulls))
