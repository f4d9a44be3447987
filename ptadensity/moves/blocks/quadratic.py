"""The Gaussian integrals of which every step of the sweeps is made.

A pulsar's likelihood of its coefficients a is quadratic, and is held as the inner products of [R y]:

    ln L(a) = -|y - R a|^2 / 2 = -(y'y - 2 b'a + a'T a) / 2,    gram = [[T, b], [b', y'y]].

Under a prior a ~ N(m, S^2) with a diagonal S, its integral is

    ln Z = -(y'y + |m / S|^2 - v'A^-1 v + ln det A) / 2,    A = I + S T S,    v = S b + m / S.

Integrating out only some coefficients, E, leaves a quadratic in those that are kept, K:

    gram_KK - W'W,    W = L^-1 S_E gram_EK,    L L' = I + S_E T_EE S_E,    and the constant -ln det L.

So a try of a few processes costs a factorization of their columns alone, once the others have been eliminated.

Inner products square the condition number, so all this is in float64, and needs JAX's x64 mode. A function of several
pulsars takes one after another on a CPU, and all at once on a GPU.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from ptadensity._base.linalg.cholesky import gram_of_rows
from ptadensity._base.linalg.lapack import cholesky_of_upper, solve_lower_by_rows
from ptadensity._base.linalg.platforms import over_members
from ptadensity._base.linalg.skipping import map_wanted

TINY = 1e-100  # ns^2. A column that no process has gets this variance, so that m / S is zero there.


class Quadratic(NamedTuple):
    """ln L(a) = constant - [a; -1]' gram [a; -1] / 2, for each of some pulsars or for one."""

    gram: Float[Array, "*pulsars columns+1 columns+1"]
    constant: Float[Array, " *pulsars"]


class Factorization(NamedTuple):
    """The part of an elimination that calls LAPACK, and so takes one pulsar at a time."""

    cross: Float[Array, "*pulsars eliminated kept+1"]  # W
    pivots: Float[Array, "*pulsars eliminated"]  # the diagonal of L

    def taken_from(self, kept: Float[Array, "*pulsars kept+1 kept+1"]) -> Quadratic:
        """What is left of the kept columns' inner products."""
        return Quadratic(kept - gram_of_rows(self.cross.mT), -jnp.log(self.pivots).sum(axis=-1))


def scales_of(variances: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The diagonal of S, ns."""
    return jnp.sqrt(variances.astype(float) + TINY)


def factor(
    products: Float[Array, "columns columns"], scales: Float[Array, " columns"]
) -> Float[Array, "columns columns"]:
    """One pulsar's L, with L L' = I + S T S. It is NaN if rounding leaves none."""
    return _factor_plus_identity(products * scales[:, None] * scales)


def whiten(
    products: Float[Array, "eliminated eliminated"],
    cross: Float[Array, "eliminated kept+1"],
    scales: Float[Array, " eliminated"],
) -> Factorization:
    """One pulsar's W and L, from T_EE, gram_EK and S_E."""
    lower = factor(products, scales)
    return Factorization(solve_lower_by_rows(lower, cross * scales[:, None]), jnp.diagonal(lower))


def eliminate(
    products: Float[Array, "pulsars eliminated eliminated"],
    cross: Float[Array, "pulsars eliminated kept+1"],
    kept: Float[Array, "pulsars kept+1 kept+1"],
    variances: Float[Array, "pulsars eliminated"],
) -> Quadratic:
    """Integrate out coefficients of zero mean, from the three blocks of each pulsar's gram."""
    whitened = over_members(lambda pulsar: whiten(*pulsar), (products, cross, scales_of(variances)))
    return whitened.taken_from(kept)


def eliminate_by_rows(
    scaled_root: Float[Array, "rows eliminated"], others: Float[Array, "rows kept+1"]
) -> Float[Array, "kept+1 kept+1"]:
    """One pulsar's gram of the `others`, once the columns of R S are integrated out: others' (I + R S S R')^-1 others.

    It costs by the rows, and needs no inner products of R. But it keeps fewer digits than `eliminate` does where one
    process is far louder than the rest.
    """
    lower = _factor_plus_identity(gram_of_rows(scaled_root))
    return gram_of_rows(solve_lower_by_rows(lower, others).T)


def log_integral(
    grams: Float[Array, "pulsars columns+1 columns+1"],
    variances: Float[Array, "pulsars columns"],
    means: Float[Array, "pulsars columns"] | float = 0.0,
    wanted: Bool[Array, " pulsars"] | None = None,
) -> Float[Array, " pulsars"]:
    """Each pulsar's ln Z. Any that is not `wanted` is skipped, and gets 0.

    A with v as one more row is factored at once: the square of the last pivot is then 1 + y'y + |m / S|^2 - v'A^-1 v.
    """
    scales = scales_of(variances)
    offsets = means / scales
    pulls = scales * grams[:, -1, :-1] + offsets  # v
    squares = grams[:, -1, -1] + jnp.sum(offsets**2, axis=1)
    members = grams, jnp.pad(scales, ((0, 0), (0, 1))), jnp.column_stack([pulls, squares])

    def pivots_of(pulsar: tuple[Array, Array, Array]) -> Array:
        gram, scales, last_column = pulsar
        is_last = np.arange(len(gram)) == len(gram) - 1
        matrix = jnp.where(is_last, last_column[:, None], gram * scales[:, None] * scales)
        return jnp.diagonal(_factor_plus_identity(matrix))

    if wanted is None:
        pivots = over_members(pivots_of, members)
    else:
        pivots = jnp.where(wanted[:, None], map_wanted(pivots_of, members, wanted), 1)
    return -jnp.log(pivots[:, :-1]).sum(axis=1) - (pivots[:, -1] ** 2 - 1) / 2


def _factor_plus_identity(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """L with L L' = I + M, from the upper half of M."""
    return cholesky_of_upper(matrix + np.eye(len(matrix)))
