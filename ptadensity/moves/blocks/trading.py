"""Let a pulsar's red noise and its slow twin try each other's values.

PPTA's `hf_noise` is red noise on more frequencies, so either can explain a pulsar's spin noise while the other is
quiet. One at a time, they would seldom change places. The exchange is its own inverse and keeps the standard normal, so
the ratio of the pulsar's terms decides it.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity.core.parameters.naming import Arrays
from ptadensity.moves.blocks.coordinates import SlowPoints
from ptadensity.moves.blocks.likelihood import BlockedDensity
from ptadensity.moves.blocks.narrowing import Focused, focus_terms_with_own


class TwinPlaces(NamedTuple):
    """Where each pair of like parameters lies, among the own coordinates and among the slow ones."""

    pulsars: Int[np.ndarray, " pairs"]
    own_slots: Int[np.ndarray, " pairs"]
    groups: Int[np.ndarray, " pairs"]
    slow_slots: Int[np.ndarray, " pairs"]


def twins_in(blocked: BlockedDensity, focus: int) -> TwinPlaces | None:
    """None if the focus has no twin. This is on the host."""
    assert blocked.foci is not None
    coordinates, places = blocked.coordinates, blocked.slow
    own_pulsars = {p.key: p.pulsars for p in coordinates.own_parameters}
    found = []
    for p in places.processes:
        for row, pulsar in enumerate(np.ravel(p.pulsars).tolist()):  # type: ignore[arg-type]
            slow, fast = blocked.foci.twins.get(pulsar, (None, ""))
            if slow == p.process and blocked.foci.numbers[slow][pulsar] == focus:
                key = fast + p.key.removeprefix(slow)
                own_slot = coordinates.slots[key][own_pulsars[key] == pulsar].item()
                found.append((pulsar, own_slot, places.groups[p.key][row], places.slots[p.key][row]))
    return TwinPlaces(*np.transpose(found).astype(np.int32)) if found else None


def trade(
    blocked: BlockedDensity,
    twins: TwinPlaces,
    key: Array,
    focused: Focused,
    slow: SlowPoints,
    own: Float[Array, "pulsars own"],
    shared: Float[Array, " shared"],
    latents: Arrays | None,
) -> tuple[SlowPoints, Float[Array, "pulsars own"]]:
    """One Metropolis step in each pulsar that has twins."""
    at_own, at_slow = (twins.pulsars, twins.own_slots), (twins.groups, twins.slow_slots)
    slow, own = jnp.asarray(slow), jnp.asarray(own)
    other_slow, other_own = slow.at[at_slow].set(own[at_own]), own.at[at_own].set(slow[at_slow])
    has_twins = jnp.zeros(len(own), bool).at[twins.pulsars].set(True)
    terms = partial(focus_terms_with_own, blocked, focused, has_twins)
    log_uniforms = jnp.log(jax.random.uniform(key, has_twins.shape))
    before, after = terms(slow, own, shared, latents), terms(other_slow, other_own, shared, latents)
    with jax.enable_x64():
        taken = has_twins & (log_uniforms < after - before)
    return jnp.where(taken[blocked.slow.pulsars, None], other_slow, slow), jnp.where(taken[:, None], other_own, own)
