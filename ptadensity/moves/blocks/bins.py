"""Draw the bins of a common free spectrum in turn, nearly from its conditional distribution.

A bin's posterior is a narrow peak beside a plateau that is several decades wide, and gradients do not lead from one to
the other. But a bin is two columns. Given u and G, in the notation of `densities.pulsar_integral`, a pulsar's ln Z at
any value of it takes 2 x 2 matrices alone, and the value that is chosen changes G by a matrix of rank 2. So each bin
chooses among values from all over its prior, and the whole spectrum costs one factorization.

A loud bin's latents follow the data, and a quiet one's do not. So each value takes them along by a guess at their mean.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import matmul
from ptadensity.core.densities.density import Density
from ptadensity.core.parameters.evaluate import ProcessPrior, log_spectrum
from ptadensity.core.parameters.hyperprior import from_normal, hyper
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.moves.blocks.latents import field_moments
from ptadensity.moves.blocks.likelihood import (
    BlockedDensity,
    OnCommon,
    PulsarSummary,
    common_prior,
    common_switches,
    means_of,
)

# One from each of so many equal parts of the prior, which are then about as narrow as a well-measured bin's peak. The
# present value stands for its own part.
CANDIDATES = 48
# The bins that every call draws, as they trade power with red noise; and one in how many of the others.
LOWEST, STRIDE = 6, 4

Pairs = Float[Array, "2 *candidates pulsars"]  # of a bin's sine and cosine


class _Symmetric(NamedTuple):
    """2 x 2 matrices, one for each pulsar."""

    first: Array
    between: Array
    second: Array

    def times(self, pairs: Pairs) -> Pairs:
        return jnp.stack(
            [self.first * pairs[0] + self.between * pairs[1], self.between * pairs[0] + self.second * pairs[1]]
        )

    def determinant_with(self, variance: Array) -> Array:
        """det(I + variance G)."""
        return (1 + variance * self.first) * (1 + variance * self.second) - (variance * self.between) ** 2

    def damping(self, variance: Array) -> "_Symmetric":
        """(I + variance G)^-1."""
        scale = 1 / self.determinant_with(variance)
        return _Symmetric(
            scale * (1 + variance * self.second), -scale * variance * self.between, scale * (1 + variance * self.first)
        )

    def after(self, other: "_Symmetric") -> "_Symmetric":
        """The product of two that commute."""
        return _Symmetric(
            self.first * other.first + self.between * other.between,
            self.first * other.between + self.between * other.second,
            self.between * other.between + self.second * other.second,
        )


class _Bin(NamedTuple):
    column: Array  # its first
    variances: Float[Array, " candidates"]  # rho, ns^2
    log_weights: Float[Array, " candidates"]  # of the prior
    present: Array  # which candidate that is
    latents: Float[Array, "2 modes"]
    uniform: Array


def binned_parameters(density: Density) -> list[Parameter]:
    """The parameters of the common free spectra in which each bin has its two columns to itself, in every pulsar."""
    processes = [p.process for p in density.layout.placements]
    plain = {p.name for p in processes if not p.spectrum.custom and p.cutoff is None and not p.has_switches}
    common = [p for p in density.hyperparameters.spectral if p.bins is not None and p.pulsars is None]
    return [p for p in common if p.process in plain]


def draw_bins(
    blocked: BlockedDensity,
    p: Parameter,
    key: Array,
    summary: PulsarSummary,
    shared: Float[Array, " shared"],
    z: Arrays,
) -> tuple[Float[Array, " shared"], Arrays]:
    """New coordinates of `p`, and new latents of its process. The posterior is left as it is."""
    prior = common_prior(blocked, shared, common_switches(blocked, summary.own))
    process = next(each for each in prior.processes if each.name == p.process)
    slots = blocked.coordinates.slots[p.key]
    count = len(slots)
    uniforms = jax.random.uniform(key, (count, CANDIDATES + 2))
    present = jnp.minimum(ndtr(shared[slots]) * CANDIDATES, CANDIDATES - 1).astype(int)
    fresh = ndtri(jnp.clip((np.arange(CANDIDATES) + uniforms[:, 2:]) / CANDIDATES, 1e-7, 1 - 1e-7))
    candidates = jnp.where(np.arange(CANDIDATES) == present[:, None], shared[slots, None], fresh)
    variances, log_weights = _prior_at(blocked, p, process, shared, candidates)
    latents = z.get(p.process, jnp.zeros((0, 2 * count))).T.reshape(count, 2, process.modes.shape[1])
    columns = process.placement.columns.start + 2 * jnp.arange(count)

    bins = _Bin(columns, variances, log_weights, present, latents, uniforms[:, 0])
    visited = _some_bins(count, uniforms[0, 1])
    moments, means = field_moments(blocked, summary, prior), means_of(prior, z)
    with jax.enable_x64():  # switching a loud bin off cancels digits
        chosen, drawn = _in_turn(jax.tree.map(lambda array: array[visited], bins), process, moments, means)
    moved = {p.process: latents.at[visited].set(drawn).reshape(2 * count, -1).T} if p.process in z else {}
    return shared.at[jnp.asarray(slots)[visited]].set(candidates[visited, chosen]), z | moved


def _in_turn(
    bins: _Bin, process: ProcessPrior, moments: Array, means: OnCommon
) -> tuple[Array, Float[Array, "bins 2 modes"]]:
    """Each bin's chosen candidate, and its latents. It needs x64."""
    assert process.correlation is not None
    precision = moments[:, :-1, :-1]
    score = moments[:, -1, :-1] - jnp.sum(precision * means[:, None], axis=2)
    step = partial(_draw_bin, process.correlation.independent.astype(float), process.modes.astype(float))
    wide = bins._replace(variances=bins.variances.astype(float), latents=bins.latents.astype(float))
    chosen, latents = lax.scan(step, (score, precision), wide)[1]
    return chosen.astype(np.int32), latents.astype(bins.latents.dtype)


def _some_bins(count: int, uniform: Array) -> Array:
    """All of the lowest, which are entangled with the pulsars' red noise, and some of the others."""
    if count <= LOWEST:
        return jnp.arange(count)
    others = count - LOWEST
    picked = ((uniform * others).astype(int) + np.arange(0, others, STRIDE)) % others
    return jnp.concatenate([np.arange(LOWEST), LOWEST + picked])


def _prior_at(
    blocked: BlockedDensity, p: Parameter, process: ProcessPrior, shared: Array, candidates: Array
) -> tuple[Float[Array, "bins candidates"], Float[Array, "bins candidates"]]:
    """rho, and by how much the prior differs from a standard normal."""
    coordinates, dtype = blocked.coordinates, process.placement.dtype
    eta = from_normal(coordinates.shared_parameters, coordinates.shared_normals(shared, dtype))

    def at(normals: Array) -> tuple[Array, Array]:
        log_variances = log_spectrum(process.placement, eta | {p.key: p.prior.from_normal(normals)})
        log_weights = p.prior.log_weight(normals, **hyper(p, eta)) if p.prior.log_weight else jnp.zeros_like(normals)
        return jnp.exp(log_variances), log_weights

    return jax.vmap(at, 1, 1)(candidates.astype(dtype))


def _draw_bin(
    independent: Array, modes: Float[Array, "pulsars modes"], moments: tuple[OnCommon, Array], one: _Bin
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """From u and G to those after the draw; and the candidate that is chosen, with its latents."""
    score, precision = moments
    rows = lax.dynamic_slice_in_dim(precision, one.column, 2, axis=1)
    block = lax.dynamic_slice_in_dim(rows, one.column, 2, axis=2)
    own_precision = _Symmetric(block[:, 0, 0], block[:, 0, 1], block[:, 1, 1])
    own_score = lax.dynamic_slice_in_dim(score, one.column, 2, axis=1).T
    variance = one.variances[one.present]
    mean = jnp.sqrt(variance) * matmul(one.latents, modes.T)

    # With the bin switched off, the likelihood of its coefficients a is exp(b'a - a'T a / 2).
    undone = own_precision.damping(-independent * variance)
    gram = undone.after(own_precision)
    pull = undone.times(own_score + own_precision.times(mean))[:, None]

    # For each candidate, the guess is the latents' mean to first order in the correlations.
    variances = one.variances[:, None]
    whole = variances * (independent + jnp.sum(modes**2, axis=1))
    guesses = jnp.sqrt(variances) * matmul(gram.damping(whole).times(pull), modes)
    latents = one.latents[:, None] + guesses - guesses[:, one.present, None]
    means = jnp.sqrt(variances) * matmul(latents, modes.T)

    own = independent * variances
    misfit = pull - gram.times(means)
    exponents = jnp.sum(means * (pull + misfit) + own * misfit * gram.damping(own).times(misfit), axis=0)
    log_values = jnp.sum(exponents - jnp.log(gram.determinant_with(own)), axis=1) - jnp.sum(latents**2, axis=(0, 2))
    chosen = _choose(log_values / 2 + one.log_weights, one)

    rise = independent * (one.variances[chosen] - variance)
    shift = means[:, chosen] - mean
    damping = own_precision.damping(rise)
    pushed = shift + rise * damping.times(own_score - own_precision.times(shift))
    score = score - rows[:, 0] * pushed[0, :, None] - rows[:, 1] * pushed[1, :, None]
    weighted = rise * damping.times(rows.transpose(1, 2, 0)).transpose(0, 2, 1)
    precision = precision - sum(rows[:, i, :, None] * weighted[i, :, None] for i in range(2))
    return (score, precision), (chosen, latents[:, chosen])


def _choose(log_values: Float[Array, " candidates"], one: _Bin) -> Array:
    """Choose a candidate in proportion to its value. If the present one cannot be computed, it stays."""
    log_values = jnp.where(jnp.isfinite(log_values), log_values, -jnp.inf)
    totals = jnp.cumsum(jnp.exp(log_values - log_values.max()))
    chosen = jnp.sum(totals[:-1] < one.uniform * totals[-1])
    return jnp.where(jnp.isfinite(log_values[one.present]), chosen, one.present)
