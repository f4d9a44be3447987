"""The compiled steps of the search for signals: fits of the noise, and a signal's likelihood at the fitted noise."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import apply_transposed
from ptadensity.core.densities.density import Density, surrogate
from ptadensity.core.deterministic.placement import Source
from ptadensity.core.deterministic.signals import Signals
from ptadensity.core.layout.data import Data, Rows
from ptadensity.core.layout.layout import Columns
from ptadensity.core.parameters.evaluate import ProcessPrior, evaluate_prior
from ptadensity.core.parameters.hyperprior import from_normal, log_normal_prior, to_normal
from ptadensity.core.parameters.naming import Arrays
from ptadensity.moves.jumps.signal_likelihood import (
    FixedNoise,
    draw_phases,
    filters_of,
    fix_noise,
    moving_field,
    phase_table,
    whitened,
)
from ptadensity.moves.jumps.signal_proposals import RandomNumbers, SharedParameters
from ptadensity.moves.jumps.signals import own_parameters
from ptadensity.moves.jumps.spectral import move_spectra
from ptadensity.moves.jumps.spectral_proposals import GivenFields
from ptadensity.moves.transport.start import climb

BATCH = 96  # points in one call
AT_ONCE = 11  # points that share a pass over the matrices
WIDEST = 0.5  # the width of an unconstrained coordinate about which the data say nothing
NOISE_JUMPS = 8  # of the spectra, each time that the noise is drawn again


class Held(NamedTuple):
    """What stays as it is while one signal is sought."""

    noise: FixedNoise
    normals: Arrays  # of theta
    spectral: Arrays  # the coordinates of eta that give the noise
    factors: Float[Array, " sources"]  # 1 for each signal that is switched on


def shared_of(signals: Signals, index: int) -> SharedParameters:
    """The parameters that all pulsars share in the signal at `index`."""
    return SharedParameters.of(signals.placed.sources[index], signals.placed)


@jax.jit
def prior_normals(signals: Signals, key: Array) -> Arrays:
    """The unconstrained coordinates of one draw of theta from its prior."""
    return to_normal(signals.placed.parameters, signals.prior.draw(key, signals.dtype))


@jax.jit
def fit_noise(density: Density, normals: Arrays, factors: Array) -> tuple[Held, Rows]:
    """Fit the noise, together with the signals' per-pulsar parameters.

    It returns the fitted noise, and the signals' shifts of y there.
    """
    signals, spectral = density.hyperparameters.signals, density.hyperparameters.spectral
    assert signals is not None
    own = list({p.key: p for source in signals.placed.sources for p in own_parameters(signals, source)}.values())

    def with_own(point: Arrays) -> Arrays:
        return normals | {p.key: point[p.key] for p in own}

    def logdensity(point: Arrays) -> Array:
        shifts, of_signals = signals.effect(from_normal(signals.placed.parameters, with_own(point)), factors)
        of_noise = surrogate(density, {p.key: point[p.key] for p in spectral}, shifts)
        return of_noise + of_signals + log_normal_prior(own, point)

    point = climb(logdensity, {p.key: jnp.zeros(p.shape, signals.dtype) for p in (*spectral, *own)})
    shifts, _ = signals.effect(from_normal(signals.placed.parameters, with_own(point)), factors)
    return _held(density, with_own(point), {p.key: point[p.key] for p in spectral}, factors), shifts


class _Uncorrelated(GivenFields):
    """The pulsars as if no process were correlated."""

    def moments(self, normals: Arrays) -> tuple[Data, Columns, Columns]:
        prior = evaluate_prior(self.density.layout, from_normal(self.density.hyperparameters.spectral, normals))
        return self.density.data_given(prior, self.shifts), prior.diagonal, prior.layout.zeros()


@jax.jit
def redraw_noise(density: Density, key: Array, held: Held) -> Held:
    """Move the spectra by a few jumps, given the signals.

    A fit gives a pulsar red noise for any excess, but draws seldom do.
    """
    signals = density.hyperparameters.signals
    assert signals is not None
    shifts, _ = signals.effect(from_normal(signals.placed.parameters, held.normals), held.factors)

    def jump(number: Array, spectral: Arrays) -> Arrays:
        return move_spectra(jax.random.fold_in(key, number), _Uncorrelated(density, {}, shifts), spectral)[0]

    return _held(density, held.normals, jax.lax.fori_loop(0, NOISE_JUMPS, jump, held.spectral), held.factors)


def _held(density: Density, normals: Arrays, spectral: Arrays, factors: Array) -> Held:
    """The noise fixed at the coordinates `spectral`, with the signals' coordinates and factors."""
    prior = evaluate_prior(density.layout, from_normal(density.hyperparameters.spectral, spectral))
    moving = moving_field(prior)

    def share(process: ProcessPrior) -> ArrayLike:
        """The part of a process that counts as each pulsar's own noise: all but the modes that move."""
        if moving is None or process is not moving.process:
            return process.diagonal
        moves = np.arange(process.placement.width) < moving.columns
        return process.diagonal - moves * jnp.sum(moving.modes**2, axis=1, keepdims=True)

    variances = prior.total((process, share(process)) for process in prior.processes)
    return Held(fix_noise(density, prior, variances, {}), normals, spectral, factors)


def _table(signals: Signals, source: Source, held: Held) -> tuple[Array, Array]:
    """Each pulsar's ln L at each phase, with the moving field's latents at their mean; and their log-prior."""
    noise = held.noise
    products, pulls = filters_of(signals, source, noise, held.normals, held.factors)
    latents = noise.response(pulls + apply_transposed(noise.loading, noise.residuals))
    return phase_table(noise, products, latents), -jnp.sum(latents**2) / 2


@partial(jax.jit, static_argnums=1)
def log_likelihoods(
    signals: Signals, index: int, held: Held, points: Float[Array, "points shared"]
) -> Float[Array, " points"]:
    """The rise in ln L that the signal at `index` brings, at each point of its shared parameters."""
    source, shared = signals.placed.sources[index], shared_of(signals, index)

    def value(x: Array, factors: Array) -> Array:
        trial = held.normals | shared.unpack(x)
        table, log_prior = _table(signals, source, held._replace(normals=trial, factors=factors))
        inside = signals.prior.in_band(from_normal(signals.placed.parameters, trial), x.dtype, [source])
        return jnp.where(inside, jax.nn.logsumexp(table, axis=1).sum() + log_prior, -jnp.inf)

    # More points, with the signal switched off, share the compiled loop and fill its last pass.
    extra = AT_ONCE - len(points) % AT_ONCE if signals.errors else 1
    points = jnp.vstack([jnp.tile(shared.pack(held.normals), (extra, 1)), points])
    factors = jnp.tile(held.factors, (len(points), 1)).at[:extra, index].set(0)
    values = jax.lax.map(lambda each: value(*each), (points, factors), batch_size=AT_ONCE if signals.errors else None)
    return jnp.nan_to_num(values[extra:] - values[0], nan=-jnp.inf, neginf=-jnp.inf)


@partial(jax.jit, static_argnums=1)
def directions(
    signals: Signals, index: int, held: Held, points: Float[Array, "points shared"]
) -> Float[Array, "points pulsars*rows"]:
    """Unit vectors along the signal's whitened shifts of y, averaged over the pulsars' phases."""
    source, shared = signals.placed.sources[index], shared_of(signals, index)
    alone = jnp.zeros_like(held.factors).at[index].set(1)

    def direction(x: Array) -> Array:
        products, _ = filters_of(signals, source, held.noise, held.normals | shared.unpack(x), alone)
        shifts = products.shifts.mean(axis=1).ravel()
        return jnp.nan_to_num(shifts / jnp.linalg.norm(shifts))

    return jax.lax.map(direction, points)


@partial(jax.jit, static_argnums=1)
def proposals(
    signals: Signals, index: int, key: Array, step: int, points: Array, guides: Array, redrawn: float
) -> tuple[Array, Array]:
    """A trial for each point, and the logarithm of its prior and proposal ratios.

    The share `redrawn` of them take values from the prior. The rest step along differences of the `guides`.
    """
    shared = shared_of(signals, index)

    def one(random: RandomNumbers, x: Array) -> tuple[Array, Array]:
        options = shared.redraw(random, x), shared.step(random, x, guides)
        trial, hastings = jax.tree.map(partial(jnp.where, random.choices[-1] < redrawn), *options)
        return trial, hastings + shared.log_prior(trial) - shared.log_prior(x)

    return jax.vmap(one)(shared.random_numbers(jax.random.fold_in(key, step), len(points), points.dtype), points)


@partial(jax.jit, static_argnums=1)
def prior_points(signals: Signals, index: int, key: Array, batch: int) -> Float[Array, "points shared"]:
    """One batch of prior draws of a signal's shared parameters, as unconstrained coordinates."""
    shared = shared_of(signals, index)

    def one(key: Array) -> Array:
        return shared.pack(to_normal(shared.parameters, signals.prior.draw(key, signals.dtype)))

    return jax.vmap(one)(jax.random.split(jax.random.fold_in(key, batch), BATCH))


@partial(jax.jit, static_argnums=1)
def with_drawn_phases(signals: Signals, index: int, key: Array, held: Held) -> Arrays:
    """The coordinates of theta, with the pulsars' phases in one signal drawn given all else."""
    source = signals.placed.sources[index]
    table, _ = _table(signals, source, held)
    return draw_phases(key, source, held.normals, table)


@jax.jit
def widths_at(signals: Signals, noise: FixedNoise, normals: Arrays) -> Arrays:
    """The width of each coordinate of theta with the others fixed, from the diagonal of the Fisher matrix.

    Pulsars are independent, so one derivative serves all the elements of an entry.
    """
    parameters = signals.placed.parameters
    if not parameters:
        return {}

    def delays(steps: Array) -> list[Array]:
        moved = {p.key: normals[p.key] + steps[i] for i, p in enumerate(parameters)}
        return signals.delays(from_normal(parameters, moved))

    slopes = jax.tree.map(
        lambda x: jnp.moveaxis(x, -1, 0), jax.jacfwd(delays)(jnp.zeros(len(parameters), signals.dtype))
    )
    shifts, _, grams = whitened(noise, signals.project(slopes))
    information = jnp.nan_to_num(jnp.sum(shifts**2, axis=2) + jnp.diagonal(grams, axis1=1, axis2=2))
    return {
        p.key: (WIDEST**-2 + (each.sum() if p.pulsars is None else each[p.pulsars])) ** -0.5
        for p, each in zip(parameters, information.T, strict=True)
    }
