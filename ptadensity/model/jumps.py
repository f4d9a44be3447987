"""Jumps of the pulsars' noise parameters between modes that gradient steps seldom cross.

A pulsar's posterior is often a plateau beside a narrow ridge, and some have a second mode behind a valley. Given
the collapsed latents and the common parameters, pulsars are independent, so one evaluation tries a fresh draw from
the prior in all of them, and each accepts its own.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array

from ptadensity.model.form import Form
from ptadensity.model.parameters import Arrays, Parameter, from_normal

ATTEMPTS = 3
REDRAWN = 2  # about how many of a process's parameters one attempt redraws


def form_jump(
    key: Array,
    z: Arrays,
    normals: Arrays,
    parameters: Sequence[Parameter],
    terms: Callable[[Arrays, Arrays], Array],
    collapsed: Form,
    form: Form,
) -> tuple[Arrays, Arrays, Array]:
    """A proposal in any form, and its Hastings term, ln q(back) - ln q(forth).

    Another form goes to the collapsed one and back through the Fourier coefficients, by exact conditional draws.
    That leaves the posterior invariant as it is, which a Hastings term of +inf says.
    """
    keys = jax.random.split(key, 5)
    if form is not collapsed:
        eta = from_normal(parameters, normals)
        z = collapsed.latents(keys[0], form.coefficients(keys[1], z, eta), eta)
    moved, hastings = _pulsar_jump(keys[2], normals, parameters, lambda u: terms(z, from_normal(parameters, u)))
    if form is collapsed:
        return z, moved, hastings
    eta = from_normal(parameters, moved)
    return form.latents(keys[3], collapsed.coefficients(keys[4], z, eta), eta), moved, jnp.full_like(hastings, jnp.inf)


def _pulsar_jump(
    key: Array, normals: Arrays, parameters: Sequence[Parameter], terms: Callable[[Arrays], Array]
) -> tuple[Arrays, Array]:
    """A few Metropolis steps that are reversible under the prior and the pulsars' (P,) `terms`."""
    own = [p for p in parameters if p.pulsars is not None]
    processes = sorted({p.process for p in own})
    sizes = {name: sum(p.names[0].size for p in own if p.process == name) for name in processes}
    shape = jax.eval_shape(terms, normals)

    def rows(flags: Array, p: Parameter) -> Array:
        return flags[p.pulsars].reshape(-1, *[1] * (p.names.ndim - 1))

    def attempt(state: tuple[Arrays, Array], index: Array) -> tuple[tuple[Arrays, Array], Array]:
        current, value = state
        choice_key, accept_key, *keys = jax.random.split(jax.random.fold_in(key, index), 2 + 2 * len(own))
        # Attempt 0 redraws nothing: it finds the terms at the start without a second copy of them to compile.
        chosen = jnp.where(index > 0, jax.random.randint(choice_key, shape.shape, 0, len(processes)), -1)
        trial = dict(current)
        for p, mask_key, draw_key in zip(own, keys[::2], keys[1::2], strict=True):
            redraw = rows(chosen == processes.index(p.process), p)
            if sizes[p.process] > REDRAWN:
                redraw &= jax.random.uniform(mask_key, p.names.shape) < REDRAWN / sizes[p.process]
            trial[p.key] = jnp.where(redraw, jax.random.normal(draw_key, p.names.shape, shape.dtype), current[p.key])
        trial_value = terms(trial)
        accept = (index == 0) | (jnp.log(jax.random.uniform(accept_key, shape.shape)) < trial_value - value)
        current = current | {p.key: jnp.where(rows(accept, p), trial[p.key], current[p.key]) for p in own}
        value = jnp.where(accept, trial_value, value)
        return (current, value), value

    (moved, _), values = jax.lax.scan(attempt, (normals, jnp.zeros(shape.shape, shape.dtype)), jnp.arange(ATTEMPTS + 1))
    prior_change = sum(jnp.sum(normals[p.key] ** 2 - moved[p.key] ** 2) / 2 for p in own)
    return moved, jnp.sum(values[0] - values[-1]) - prior_change
