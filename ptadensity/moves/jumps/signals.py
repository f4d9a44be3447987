"""Metropolis-Hastings moves of the signals' parameters, given the noise. Together they leave the posterior as it is.

The pulsars' phases are summed out during the moves, and drawn again after them.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import matmul
from ptadensity.core.densities.density import Density
from ptadensity.core.densities.fields import Fields, independent_variances
from ptadensity.core.deterministic.placement import Source
from ptadensity.core.deterministic.signals import Signals
from ptadensity.core.parameters.evaluate import CoefficientPrior
from ptadensity.core.parameters.hyperprior import draw_branches, from_normal
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.moves.jumps.signal_likelihood import (
    FixedNoise,
    draw_phases,
    filters_of,
    fix_noise,
    moving_field,
    phase_key,
    phase_table,
)
from ptadensity.moves.jumps.signal_proposals import Cloud, RandomNumbers, SharedParameters

# Kinds of move: the three of `SharedParameters`; a redraw of each pulsar's own parameters; and no move at all.
INDEPENDENT, REDRAW, STEP, OWN, LOOK = range(5)
SHARED_MOVES = [INDEPENDENT, STEP, INDEPENDENT, REDRAW, STEP] * 6
OWN_MOVES = [OWN] * 2


class _SourceState(NamedTuple):
    normals: Arrays
    moved: Float[Array, "modes columns"]  # how far the moving field's latents have gone
    pulls: Float[Array, "pulsars columns"]
    table: Float[Array, "pulsars phases"]


def own_parameters(signals: Signals, source: Source) -> list[Parameter]:
    """A signal's per-pulsar parameters, but for the phase that is summed out."""
    keys = {slot.key for slot in source.slots.values() if slot.sources is not None} - {phase_key(source)}
    return [p for p in signals.placed.parameters if p.key in keys]


def move_signals(
    key: Array,
    density: Density,
    clouds: Sequence[Cloud | None],
    prior: CoefficientPrior,
    z: Arrays,
    fields: Fields,
    normals: Arrays,
) -> tuple[Arrays, Fields, Arrays]:
    """Move each signal in turn, and return the new z, fields and unconstrained coordinates of theta."""
    signals = density.hyperparameters.signals
    assert signals is not None
    moving = moving_field(prior)
    noise = fix_noise(density, prior, independent_variances(prior), fields)
    latents = moved = jnp.zeros((noise.modes.shape[1], noise.loading.shape[2]), signals.dtype)
    if moving:
        field = fields[moving.process.name][:, : moving.columns]
        latents = matmul((moving.modes / jnp.sum(moving.modes**2, axis=0)).T, field)
    moves_key, branch_key = jax.random.split(key)
    for i, (source, cloud) in enumerate(zip(signals.placed.sources, clouds, strict=True)):
        own_key = jax.random.fold_in(moves_key, i)
        normals, moved = _move_source(signals, source, cloud, noise, latents, own_key, normals, moved)
    normals = draw_branches(branch_key, signals.placed.parameters, normals)
    if moving:
        name = moving.process.name
        fields = fields | {name: fields[name].at[:, : moving.columns].add(matmul(noise.modes, moved))}
        if name in z:
            z = z | {name: z[name].at[: len(moved), : moving.columns].add(moved)}
    return z, fields, normals


def _move_source(
    signals: Signals,
    source: Source,
    cloud: Cloud | None,
    noise: FixedNoise,
    latents: Array,
    key: Array,
    normals: Arrays,
    moved: Array,
) -> tuple[Arrays, Array]:
    """Move one signal, and return theta's coordinates and how far the moving field's latents have then gone."""
    dtype, pulsars = signals.dtype, len(source.members)
    block = SharedParameters.of(source, signals.placed)
    own = own_parameters(signals, source)
    factors = jnp.ones(len(signals.placed.sources), dtype)
    # The first step moves nothing: it finds the values at the start without a second copy of them to compile.
    schedule = [LOOK, *(SHARED_MOVES if cloud else []), *(OWN_MOVES if own else [])]

    def propose(random: RandomNumbers, fresh: Array, kind: Array, current: Arrays) -> tuple[Arrays, Array, Array]:
        """A trial, and the logarithm of its prior and proposal ratios: of the array, and of each pulsar."""
        trial = dict(current)
        shared = jnp.zeros((), dtype)
        each = jnp.zeros(pulsars, dtype)
        if cloud:
            x = block.pack(current)
            options: list[Callable] = [
                partial(block.independent, cloud=cloud),
                block.redraw,
                partial(block.step, points=cloud.points),
            ]
            y, hastings = jax.lax.switch(jnp.minimum(kind, STEP), options, random, x)
            trial |= {name: jnp.where(kind <= STEP, u, current[name]) for name, u in block.unpack(y).items()}
            shared = hastings + block.log_prior(y) - block.log_prior(x)
        for p, row in zip(own, fresh, strict=True):
            trial[p.key] = jnp.where(kind == OWN, row[: p.names.size], current[p.key])
            if p.prior.log_weight:
                each = each.at[p.pulsars].add(p.prior.log_weight(trial[p.key]) - p.prior.log_weight(current[p.key]))
        return trial, shared, each

    def attempt(state: _SourceState, step: tuple[RandomNumbers, Array, Array, Array]) -> tuple[_SourceState, None]:
        random, fresh, thresholds, kind = step
        trial, shared, each = propose(random, fresh, kind, state.normals)
        products, pulls = filters_of(signals, source, noise, trial, factors)
        moved = state.moved + jnp.where(kind <= STEP, noise.response(pulls - state.pulls), 0)
        table = phase_table(noise, products, moved)
        log_ratios = jax.nn.logsumexp(table, axis=1) - jax.nn.logsumexp(state.table, axis=1)
        of_data = log_ratios.sum()
        latent_prior_fall = jnp.sum((moved - state.moved) * (2 * latents + moved + state.moved)) / 2
        shared += of_data - latent_prior_fall

        # A move of shared parameters is accepted by all pulsars together. Each accepts a move of its own alone.
        inside = signals.prior.in_band(from_normal(signals.placed.parameters, trial), dtype)
        together = (kind == LOOK) | ((kind <= STEP) & inside & (thresholds[-1] < shared))
        alone = together | ((kind == OWN) & (thresholds[:-1] < log_ratios + each))
        accept = {p.key: together for p in block.parameters} | {p.key: alone[p.pulsars] for p in own}
        updated = {name: jnp.where(yes, trial[name], state.normals[name]) for name, yes in accept.items()}
        following = _SourceState(
            normals=state.normals | updated,
            moved=jnp.where(together, moved, state.moved),
            pulls=jnp.where(alone[:, None], pulls, state.pulls),
            table=jnp.where(alone[:, None], table, state.table),
        )
        return following, None

    blank = jax.eval_shape(lambda: filters_of(signals, source, noise, normals, factors))
    table = jax.eval_shape(phase_table, noise, blank.products, moved)
    first = _SourceState(normals, moved, jnp.zeros_like(blank.pulls), jnp.zeros_like(table))
    keys = jax.random.split(key, 4)
    count = len(schedule)
    fresh = jax.random.normal(keys[0], (count, len(own), pulsars), dtype)
    thresholds = jnp.log(jax.random.uniform(keys[1], (count, pulsars + 1), dtype))
    steps = block.random_numbers(keys[2], count, dtype), fresh, thresholds, jnp.array(schedule)
    last, _ = jax.lax.scan(attempt, first, steps)
    return draw_phases(keys[3], source, last.normals, last.table), last.moved
