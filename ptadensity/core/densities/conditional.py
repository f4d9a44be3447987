"""Draw each pulsar's coefficients given its data and an independent prior, N(m, diag(phi))."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import apply
from ptadensity._base.linalg.lapack import qr_upper, solve_lower_transposed
from ptadensity._base.linalg.platforms import over_members
from ptadensity.core.densities.fields import Fields, field_means, independent_variances
from ptadensity.core.layout.data import Data, PulsarGroup, fill_up
from ptadensity.core.layout.layout import Columns
from ptadensity.core.parameters.evaluate import CoefficientPrior


def draw_coefficients(key: Array, data: Data, prior: CoefficientPrior, fields: Fields) -> Columns:
    """A draw of every pulsar's coefficients, ns, given its data and the fields."""

    def in_group(group: PulsarGroup, projections: Array, *by_column: Array) -> Array:
        inputs = group.roots, projections[:, : group.rows], *(array[:, : group.width] for array in by_column)
        return fill_up(over_members(lambda pulsar: _draw(*pulsar), inputs), data.columns)

    scales = jnp.sqrt(independent_variances(prior))
    noise = jax.random.normal(key, scales.shape, scales.dtype)
    return data.by_group(in_group, data.projections, scales, field_means(prior, fields), noise)


def _draw(
    root: Float[Array, "rows columns"],
    projection: Float[Array, " rows"],
    scales: Float[Array, " columns"],
    mean: Float[Array, " columns"],
    noise: Float[Array, " columns"],
) -> Float[Array, " columns"]:
    """A draw of one pulsar's coefficients, from standard normal `noise`.

    It is a = m + S T^-1 (c + noise), where S = sqrt(phi), and [T | c] is the QR of [R S | y - R m] over [I | 0].
    """
    width = len(scales)
    of_data = jnp.column_stack([root * scales, projection - apply(root, mean)])
    of_prior = jnp.eye(width, width + 1, dtype=root.dtype)
    upper = qr_upper(jnp.vstack([of_data, of_prior]))[:width]
    white = upper[:, width] + jnp.sign(jnp.diag(upper)) * noise
    return mean + scales * solve_lower_transposed(upper[:, :width].T, white)
