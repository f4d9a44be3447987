"""Slow coordinates that are declared with a list of stages, which is the form that release 9c0b8c8 describes.

Each stage becomes a conditional, as the child of the one before. The other optional members are hints, and are not
used: warm-up finds what they would tell it. New code should declare a `samplers.SlowPart`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from samplers.runtime.trees import PyTree
from samplers.sweeping.conditionals import HELD, BlockPoint, Chosen, Conditional, SlowPart

# This form counts no operations. These make `settle` ten times as expensive as a try in a stage or in a sweep.
SETTLE_COST, TRY_COST = 1e8, 1e7


class Stage(NamedTuple):
    """Auxiliary variables, given which some groups of slow coordinates have cheap terms."""

    rounds: Int[np.ndarray, " groups"]  # -1 for a group that it does not move
    deciders: Int[np.ndarray, " groups"]  # the term that decides each group's tries
    # `(key, the last stage's variables or None, settled, slow, own, shared, latent)` to an exact draw of the variables.
    # `settled` is of the slow coordinates before the first stage.
    draw: Callable[..., PyTree]
    # `(those variables, slow, a boolean for each block)` to terms that sum to the log-density given them, up to a
    # constant. The terms of blocks whose boolean is false are not read.
    terms: Callable[[PyTree, Array, Array], Float[Array, " terms"]]
    swaps: object = None
    effort: object = None
    jump: object = None


class Together(NamedTuple):
    """A hint."""

    widths: object
    rooms: object
    own: object
    prepare: object
    terms: object


class Slow(NamedTuple):
    """The first five members are those of `samplers.SlowPart`. Any object with these attributes will do."""

    labels: Int[np.ndarray, "groups size"]
    blocks: Int[np.ndarray, " groups"]
    start: Float[np.ndarray, "groups size"]
    settle: Callable[[Array], PyTree]
    select: Callable[..., PyTree]
    stages: tuple[Stage, ...]  # there may be none
    follow: object = None
    is_dear: object = None
    pinned: object = None
    sweeps: object = None
    together: object = None


def as_slow_part(slow: Slow) -> SlowPart:
    """The same coordinates, with their stages as a chain of conditionals."""
    if not hasattr(slow, "stages"):
        raise ValueError(f"the blocks' slow must be a samplers.SlowPart, not a {type(slow).__name__}")
    below: tuple[Conditional, ...] = ()
    for number, stage in reversed(list(enumerate(slow.stages))):
        conditional = Conditional(
            deciders=np.where(np.asarray(stage.rounds) >= 0, stage.deciders, HELD),
            condition=Partial(_later_draw if number else _first_draw, stage.draw),
            log_terms=Partial(_terms, stage.terms),
            cost=(TRY_COST, TRY_COST),
            is_auxiliary=True,
            children=below,
        )
        below = (conditional,)
    return SlowPart(slow.labels, slow.blocks, slow.start, slow.settle, slow.select, (SETTLE_COST, TRY_COST), below)


class _StageCache(NamedTuple):
    settled: PyTree
    variables: PyTree


def _first_draw(
    draw: Callable[..., PyTree], key: PRNGKeyArray, settled: PyTree, point: BlockPoint, chosen: Chosen
) -> _StageCache:
    return _later_draw(draw, key, _StageCache(settled, None), point, chosen)


def _later_draw(
    draw: Callable[..., PyTree], key: PRNGKeyArray, earlier: _StageCache, point: BlockPoint, chosen: Chosen
) -> _StageCache:
    variables = draw(key, earlier.variables, earlier.settled, point.slow, point.own, point.shared, point.latent)
    return earlier._replace(variables=variables)


def _terms(terms: Callable[..., Array], cache: _StageCache, point: BlockPoint, wanted: Bool[Array, " blocks"]) -> Array:
    return terms(cache.variables, point.slow, wanted)
