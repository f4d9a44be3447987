"""Jumps of spectral parameters between modes that gradient steps seldom cross.

A pulsar's posterior is often a plateau beside a narrow ridge, and some have a second mode behind a valley. Given
the fields and the common parameters, pulsars are independent, so one evaluation tries a fresh draw from the prior in
all of them, and each accepts its own. Common parameters are tried in the same way, and accepted by all at once.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity.model.form import Form
from ptadensity.model.hyperprior import from_normal, log_weights
from ptadensity.model.parameters import Arrays, Parameter

ATTEMPTS, FREE_ATTEMPTS = 3, 16  # for the pulsars, without and with a free spectrum
COMMON_ATTEMPTS = 6  # made where there are several common processes, or a free spectrum
REDRAWN = 2  # about how many of a process's single parameters one attempt redraws
SWAP_REACH = 2  # bins

Move = Sequence[Parameter]  # a process's single parameters, or one that has a value for each frequency


def form_jump(
    key: Array,
    z: Arrays,
    normals: Arrays,
    parameters: Sequence[Parameter],
    terms: Callable[[Arrays, Arrays], Array],
    form: Form,
) -> tuple[Arrays, Arrays, Array]:
    """A proposal, and its Hastings term, ln q(back) - ln q(forth). `terms(fields, eta)` is each pulsar's ln Z.

    Unless z holds the fields, they and the new z are exact conditional draws. That leaves the posterior invariant
    as it is, which a Hastings term of +inf says.
    """
    keys = jax.random.split(key, 3)
    _, fields = form.expand(keys[0], z, from_normal(parameters, normals))
    moved, hastings = _metropolis(keys[1], normals, parameters, lambda u: terms(fields, from_normal(parameters, u)))
    z = form.contract(keys[2], z, fields, from_normal(parameters, moved))
    return z, moved, hastings if form.keeps_z else jnp.full_like(hastings, jnp.inf)


def _metropolis(
    key: Array, normals: Arrays, parameters: Sequence[Parameter], terms: Callable[[Arrays], Array]
) -> tuple[Arrays, Array]:
    """A few steps that are reversible under the prior and the pulsars' (P,) `terms`. Owner P is the whole array."""
    shape = jax.eval_shape(terms, normals)
    own, common = _moves(parameters)
    owners = {p.key: np.full(p.names.shape, shape.size) if p.pulsars is None else p.pulsars for p in parameters}
    own_attempts = max((ATTEMPTS if move[0].bins is None else FREE_ATTEMPTS for move in own), default=0)
    # The first attempt moves nothing: it finds the terms at the start without a second copy of them to compile.
    ranges = (
        [(-1, 0)] + [(0, len(own))] * own_attempts + [(len(own), len(own + common))] * COMMON_ATTEMPTS * bool(common)
    )

    def values(point: Arrays) -> Array:
        total = jnp.pad(terms(point), (0, 1))
        for name, weights in log_weights(parameters, point).items():
            total = total.at[owners[name] if weights.ndim else shape.size].add(weights)
        return total

    def attempt(state: tuple[Arrays, Array], step: tuple[Array, Array]) -> tuple[tuple[Arrays, Array], Array]:
        (current, value), (step_key, (low, high)) = state, step
        choice_key, accept_key, *keys = jax.random.split(step_key, 2 + len(own + common))
        chosen, trial = jax.random.randint(choice_key, value.shape, low, high), dict(current)
        for index, (move, move_key) in enumerate(zip(own + common, keys, strict=True)):
            changed = (_redraw if move[0].bins is None else _shuffle)(move_key, move, current, owners, len(value))
            trial |= {name: jnp.where(chosen[owners[name]] == index, x, current[name]) for name, x in changed.items()}
        trial_value = values(trial)
        gain, threshold = trial_value - value, jnp.log(jax.random.uniform(accept_key, value.shape))
        accept = (low < 0) | jnp.where(low < len(own), threshold < gain, threshold[-1] < gain.sum())
        current = {name: jnp.where(accept[owners[name]], trial[name], x) for name, x in current.items()}
        value = jnp.where(accept, trial_value, value)
        return (current, value), value

    steps = jax.random.split(key, len(ranges)), jnp.array(ranges)
    (moved, _), visited = jax.lax.scan(attempt, (normals, jnp.zeros(shape.size + 1, shape.dtype)), steps)
    prior_change = sum(jnp.sum(normals[name] ** 2 - moved[name] ** 2) / 2 for name in normals)
    return moved, jnp.sum(visited[0] - visited[-1]) - prior_change


def _moves(parameters: Sequence[Parameter]) -> tuple[list[Move], list[Move]]:
    """The pulsars' moves, and the array's."""
    grouped: dict[tuple[str, str], list[Parameter]] = {}
    for p in parameters:
        if p.role == "spectrum":
            grouped.setdefault((p.process, "" if p.bins is None else p.key), []).append(p)
    own: list[Move] = [move for move in grouped.values() if move[0].pulsars is not None]
    common: list[Move] = [move for move in grouped.values() if move[0].pulsars is None]
    return own, common if len(common) > 1 or any(move[0].bins is not None for move in common) else []


def _redraw(key: Array, move: Move, current: Arrays, owners: dict[str, np.ndarray], count: int) -> Arrays:
    changed = {}
    for p, (mask_key, draw_key) in zip(move, jax.random.split(key, (len(move), 2)), strict=True):
        fresh = jax.random.normal(draw_key, p.names.shape, current[p.key].dtype)
        redraw = len(move) <= REDRAWN or jax.random.uniform(mask_key, p.names.shape) < REDRAWN / len(move)
        changed[p.key] = jnp.where(redraw, fresh, current[p.key])
    return changed


def _shuffle(key: Array, move: Move, current: Arrays, owners: dict[str, np.ndarray], count: int) -> Arrays:
    """Redraw one bin in each owner, or swap it with a neighbour: in a short pulsar, either can hold the same power."""
    (p,), keys = move, jax.random.split(key, 3)
    assert p.bins is not None
    values, bins, owner = current[p.key].ravel(), p.bins.ravel(), owners[p.key].ravel()
    sizes = np.bincount(owner, minlength=count)
    first = jax.random.randint(keys[0], (count,), 0, sizes)[owner]
    reach = jnp.maximum(jax.random.randint(keys[1], (count,), 1 - SWAP_REACH, SWAP_REACH + 1), 0)[owner]
    reach = jnp.where(first + reach < sizes[owner], reach, 0)
    swapped = values[np.arange(len(bins)) + reach * (bins == first) - reach * (bins == first + reach)]
    fresh = jax.random.normal(keys[2], (count,), values.dtype)[owner]
    return {p.key: jnp.where((reach == 0) & (bins == first), fresh, swapped).reshape(p.names.shape)}
