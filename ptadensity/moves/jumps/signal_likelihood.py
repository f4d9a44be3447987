"""The likelihood of one signal's parameters at fixed noise, in the shape that searches and jumps need.

Two things would otherwise pin those parameters. The pulsars' phases are summed over an even grid through their present
values. And the background's strongest modes, which can stand in for an Earth term, move with the signal: by the change
in their conditional mean, which is a shear and so has no Jacobian.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import apply, apply_transposed, matmul
from ptadensity._base.linalg.lapack import solve_lower
from ptadensity.core.densities.density import Density
from ptadensity.core.densities.fields import Fields, correlated, field_means
from ptadensity.core.densities.latent_integral import Loading, factor_curvature
from ptadensity.core.deterministic.placement import Source
from ptadensity.core.deterministic.projection import Products
from ptadensity.core.deterministic.signals import Signals
from ptadensity.core.layout.correlation import FixedCorrelation
from ptadensity.core.layout.data import PulsarGroup, fill_up
from ptadensity.core.layout.layout import Columns
from ptadensity.core.parameters.evaluate import CoefficientPrior, ProcessPrior
from ptadensity.core.parameters.hyperprior import from_normal
from ptadensity.core.parameters.naming import Arrays
from ptadensity.parts.priors.basic import TURN

MODES = 12  # of the background, which move with a signal: the quadrupole's 5 and the octupole's 7
COLUMNS = 60  # in which they move, at most: a sine and a cosine in each of 30 bins
GRID = 24  # phases in a turn, over which each pulsar's likelihood is summed


class MovingField(NamedTuple):
    """The process whose latents move with a signal."""

    process: ProcessPrior
    modes: Float[Array, "pulsars modes"]  # orthogonal columns of U
    columns: int


class FixedNoise(NamedTuple):
    """The data whitened by one value of the noise, with C = L L' as in `pulsar_integral`.

    Without a moving field, there are no modes and no columns.
    """

    whitener: Float[Array, "pulsars rows rows"]  # the transpose of L^-1, which multiplies rows faster
    residuals: Float[Array, "pulsars rows"]  # L^-1 (y - R m)
    modes: Float[Array, "pulsars modes"]
    loading: Float[Array, "pulsars rows columns"]  # L^-1 R sqrt(rho)
    spread: Float[Array, "modes*columns modes*columns"]  # X, where X'X is the covariance of the latents

    def response(self, pulls: Array) -> Array:
        """The (modes, columns) change in the latents' mean."""
        total = matmul(self.modes.T, pulls)
        return apply_transposed(self.spread, apply(self.spread, total.ravel())).reshape(total.shape)


class Filters(NamedTuple):
    """The delays at each of a few phases, from which those at any other follow."""

    products: Products  # with whitened shifts
    pulls: Float[Array, "pulsars columns"]  # on the latents, of the delays' mean over phase


def moving_field(prior: CoefficientPrior) -> MovingField | None:
    """The process whose latents move with a signal: that with most modes, a fixed pattern and no switches."""
    fixed = [p for p in correlated(prior) if isinstance(p.placement.correlation, FixedCorrelation)]
    fixed = [p for p in fixed if not p.placement.process.has_switches]
    if not fixed:
        return None
    process = max(fixed, key=lambda each: each.modes.shape[1])
    return MovingField(process, process.modes[:, :MODES], min(process.placement.width, COLUMNS))


def fix_noise(density: Density, prior: CoefficientPrior, variances: Columns, fields: Fields) -> FixedNoise:
    """Whiten the data by the independent variances phi, ns^2, with these fields taken out."""
    data, dtype = density.data_given(prior, None), prior.layout.dtype

    def in_group(group: PulsarGroup, variances: Array, means: Array, projections: Array) -> tuple[Array, Array, Array]:
        white = group.whitened(variances[:, : group.width], means[:, : group.width], projections[:, : group.rows])
        return (
            fill_up(white.matrices[:, :, : group.width], data.rows, data.columns),
            fill_up(white.residuals, data.rows),
            fill_up(white.inverse.mT, data.rows, data.rows),
        )

    matrices, residuals, inverse = data.by_group(in_group, variances, field_means(prior, fields), data.projections)
    moving = moving_field(prior)
    if moving is None:
        return FixedNoise(inverse, residuals, residuals[:, :0], matrices[:, :, :0], residuals[:0, :0])
    process, modes = moving.process, moving.modes
    loading = (matrices[:, :, process.placement.columns] * process.deviations)[:, :, : moving.columns]
    root = factor_curvature(matmul(loading.mT, loading), [Loading(modes, jnp.ones(moving.columns, dtype), 0)])
    # Any fixed matrix keeps a move exact, so one that failed to factor just leaves the latents where they are.
    spread = solve_lower(root, jnp.eye(len(root), dtype=dtype))
    return FixedNoise(inverse, residuals, modes, loading, jnp.where(jnp.isfinite(spread).all(), spread, 0))


def phase_key(source: Source) -> str | None:
    """The key in theta of the pulsars' phases, which are summed out; None if the signal has none."""
    return source.slots[source.signal.pulsar_phase].key if source.signal.pulsar_phase else None


def filters_of(signals: Signals, source: Source, noise: FixedNoise, normals: Arrays, factors: Array) -> Filters:
    """The whitened products of a signal at three even phases of the pulsars, or at one if it has no phase."""
    phase = phase_key(source)

    def delays(offset: Array) -> list[Array]:
        turned = normals | {phase: normals[phase] + offset} if phase else normals
        return signals.delays(from_normal(signals.placed.parameters, turned), factors)

    offsets = TURN / 3 * np.arange(3 if phase else 1)
    products = whitened(noise, signals.project(jax.vmap(delays)(jnp.asarray(offsets, signals.dtype))))
    return Filters(products, -apply_transposed(noise.loading, products.shifts.mean(axis=1)))


def whitened(noise: FixedNoise, products: Products) -> Products:
    return products._replace(shifts=matmul(products.shifts, noise.whitener))


def phase_table(noise: FixedNoise, products: Products, moved: Array) -> Float[Array, "pulsars phases"]:
    """Each pulsar's ln L at GRID phases, or at 1 if it has none, with the latents `moved` by so much."""
    count = products.shifts.shape[1]
    # The delay is a constant plus one sinusoid in the phase, so at any phase it is a weighted sum of those at three.
    angles = 2 * np.pi * np.subtract.outer(np.arange(GRID) / GRID, np.arange(3) / 3)
    weights = jnp.asarray((1 + 2 * np.cos(angles)) / 3 if count == 3 else np.ones((1, 1)), moved.dtype)
    residuals = noise.residuals - apply(noise.loading, matmul(noise.modes, moved))
    misfits = residuals[:, None] - products.shifts
    grams = products.grams + jnp.sum(misfits[:, :, None] * misfits[:, None], axis=-1)
    pairs = (weights[:, :, None] * weights[:, None]).reshape(len(weights), -1)
    table = matmul(products.overlaps, weights.T) - matmul(grams.reshape(len(grams), -1), pairs.T) / 2
    return jnp.where(jnp.isnan(table), -jnp.inf, table)


def draw_phases(key: Array, source: Source, normals: Arrays, table: Array) -> Arrays:
    """The coordinates of theta, with each pulsar's phase drawn from its row of the `phase_table`."""
    if (phase := phase_key(source)) is None:
        return normals
    steps = jax.random.categorical(key, table).astype(table.dtype)
    return normals | {phase: normals[phase] + TURN / GRID * steps}
