"""Proposals for rivals: a few groups of one block that can take each other's place.

Neither of two rivals gives way while the other is held, so tries of one group at a time are sluggish. Warm-up finds
each block's most sluggish groups, adds those that are most correlated with them, and fits one mixture to each such set.

A block's own coordinates can be rivals of its slow ones. So here all lie in one vector, with the slow ones first.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from samplers.convergence.diagnostics import diagnose
from samplers.runtime.trees import AnyArray, Index, stack
from samplers.sweeping.blocks import Slow
from samplers.sweeping.mixtures import Draws, fit_mixture
from samplers.sweeping.proposals import UNIFORMS, Mixture, Points, log_correction, propose, random_numbers

SETS, SIZE = 3, 6  # the most sets of a block, and the most coordinates of a set
RIVALRY, SMOOTHING = 0.35, 4  # the least correlation by which a group joins a set, in means of so many draws
# Correlation times, in transitions, above which a group starts a set: with cheap tries, and at the full price.
SLUGGISH, PINNED_DOWN = 2.5, 4.0
LEAST_DRAWS = 20


class Rivals(NamedTuple):
    """The sets of each block, from the most sluggish. The last may be empty."""

    places: Int[AnyArray, "sets blocks size"]  # in the vector, or past its end
    times: Float[AnyArray, "sets blocks"]  # the correlation time of the group that started it; 0 if it is empty
    mixture: Mixture  # with the sets on one more axis in front

    def slow_groups_in(self, number: Index, slow: Points) -> Bool[Array, " groups"]:
        """Those in one set of every block."""
        groups = jnp.asarray(self.places)[number] // slow.shape[1]
        return jnp.zeros(len(slow), bool).at[groups].set(True, mode="drop")


class BlockTrial(NamedTuple):
    slow: Points
    own: Points
    corrections: Float[Array, " blocks"]  # as `log_correction` gives them
    uniforms: Float[Array, " blocks"]  # to decide each block by


def rival_trial(
    rivals: Rivals,
    chances: Float[AnyArray, " 3"],
    numbers: Int[Array, " blocks"],
    key: PRNGKeyArray,
    slow: Points,
    own: Points,
    moves: Bool[Array, " blocks"],
) -> BlockTrial:
    """New coordinates for one set, by its number, in each block that it `moves`."""
    places, _, mixture = jax.tree.map(lambda array: jnp.asarray(array)[numbers, np.arange(len(own))], rivals)
    vector = jnp.concatenate([slow.ravel(), own.ravel()])
    present = vector.at[places].get(mode="fill", fill_value=0)
    normals, uniforms = random_numbers(key, present, UNIFORMS + 1)
    points, kind = propose(mixture, jnp.where(places < len(vector), 0, -1), chances, present, normals, uniforms)
    corrections = log_correction(kind, present, points, mixture.log_ratio(points) - mixture.log_ratio(present))
    vector = vector.at[places].set(jnp.where(moves[:, None], points, present), mode="drop")
    new_slow, new_own = vector[: slow.size].reshape(slow.shape), vector[slow.size :].reshape(own.shape)
    return BlockTrial(new_slow, new_own, jnp.where(moves, corrections, 0), uniforms[-1])


class _Group(NamedTuple):
    """One that may be in a set."""

    block: int
    places: Int[np.ndarray, " coordinates"]
    width: float  # what it takes up of its block's room
    starts: bool  # whether it may start a set


def cheap_rivals(
    slow: Slow,
    own_labels: Int[AnyArray, "blocks size"],
    slow_draws: Draws,
    own_draws: Draws,
    weights: Float[np.ndarray, " draws"],
    least_width: float,
) -> Rivals | None:
    """Among the groups that have cheap terms together; None if the density has no such terms."""
    if slow.together is None:
        return None
    widths = np.asarray(slow.together.widths)
    labels = np.where(slow.together.own, own_labels, -1) if np.size(slow.together.own) else np.asarray(own_labels)
    groups = _groups(slow, labels, np.where(widths >= 0, widths, np.inf), widths >= 0, own_start=True)
    rooms = np.asarray(slow.together.rooms)
    return _fitted(groups, rooms, SLUGGISH, _in_one_vector(slow_draws, own_draws), weights, least_width)


def dear_rivals(
    slow: Slow,
    own_labels: Int[AnyArray, "blocks size"],
    slow_draws: Draws,
    own_draws: Draws,
    weights: Float[np.ndarray, " draws"],
    least_width: float,
) -> Rivals | None:
    """The groups that a stage pins down, each with any others; None unless tries at the full price are for those."""
    if not slow.is_dear or slow.pinned is None:
        return None
    groups = _groups(slow, np.asarray(own_labels), np.zeros(len(slow.blocks)), slow.pinned, own_start=False)
    rooms = np.zeros(len(own_labels))
    return _fitted(groups, rooms, PINNED_DOWN, _in_one_vector(slow_draws, own_draws), weights, least_width)


def _in_one_vector(*draws: Draws) -> Float[np.ndarray, "draws coordinates"]:
    return np.hstack([each.reshape(len(each), -1) for each in draws])


def _groups(
    slow: Slow,
    own_labels: Int[np.ndarray, "blocks size"],
    widths: Float[np.ndarray, " groups"],
    starts: Bool[np.ndarray, " groups"],
    *,
    own_start: bool,
) -> list[_Group]:
    labels = np.asarray(slow.labels)
    groups = [
        _Group(int(slow.blocks[i]), i * len(row) + np.flatnonzero(row >= 0), widths[i], bool(starts[i]))
        for i, row in enumerate(labels)
    ]
    for block, row in enumerate(own_labels):
        first = labels.size + block * len(row)
        groups += [
            _Group(block, first + np.flatnonzero(row == each), 0, own_start) for each in np.unique(row[row >= 0])
        ]
    return [group for group in groups if 0 < len(group.places) <= SIZE]


def _fitted(
    groups: list[_Group],
    rooms: Float[np.ndarray, " blocks"],
    least_time: float,
    draws: Float[np.ndarray, "draws coordinates"],
    weights: Float[np.ndarray, " draws"],
    least_width: float,
) -> Rivals:
    past_end = draws.shape[1]
    places, times = np.full((SETS, len(rooms), SIZE), past_end), np.zeros((SETS, len(rooms)))
    for block, room in enumerate(rooms):
        sets = _sets_among([group for group in groups if group.block == block], room, least_time, draws)
        for number, (time, own) in enumerate(sets):
            times[number, block], places[number, block, : len(own)] = time, own
    padded = np.pad(draws, ((0, 0), (0, 1)))
    mixtures = [fit_mixture(padded[:, each], weights, each < past_end, least_width, clusters=True) for each in places]
    return Rivals(places, times, stack(mixtures))


def _sets_among(
    groups: list[_Group], room: float, least_time: float, draws: Float[np.ndarray, "draws coordinates"]
) -> list[tuple[float, Int[np.ndarray, " coordinates"]]]:
    """Of one block: each set's correlation time and places. A group that is in a set starts no other."""
    if not groups:
        return []
    own = draws[:, np.concatenate([group.places for group in groups])]
    firsts = np.cumsum([0, *(len(group.places) for group in groups[:-1])])
    times = np.maximum.reduceat(_correlation_times(own), firsts) * [group.starts for group in groups]
    correlations = np.maximum.reduceat(np.maximum.reduceat(np.abs(_correlations(own)), firsts), firsts, axis=1)

    def fit(members: list[int]) -> bool:
        return sum(len(groups[i].places) for i in members) <= SIZE and sum(groups[i].width for i in members) <= room

    sets: list[list[int]] = []
    for first in np.argsort(times, kind="stable")[::-1].tolist():
        if times[first] < least_time or len(sets) == SETS:
            break
        if any(first in members for members in sets) or not fit([first]):
            continue
        members = [first]
        while others := [i for i in range(len(groups)) if i not in members and fit([*members, i])]:
            closeness = correlations[np.ix_(others, members)].max(axis=1)
            if closeness.max() < RIVALRY:
                break
            members.append(others[np.argmax(closeness)])
        sets.append(members)
    return [(times[members[0]], np.concatenate([groups[i].places for i in members])) for members in sets]


def _correlation_times(draws: Float[np.ndarray, "draws coordinates"]) -> Float[np.ndarray, " coordinates"]:
    """Over all lags, since quick steps on a plateau can hide slow switches. Too few draws give 0."""
    if len(draws) < LEAST_DRAWS:
        return np.zeros(draws.shape[1])
    with np.errstate(all="ignore"):
        times = len(draws) / diagnose(draws[None]).ess_bulk
    return np.where(np.isfinite(times), times, len(draws))


def _correlations(draws: Float[np.ndarray, "draws coordinates"]) -> Float[np.ndarray, "coordinates coordinates"]:
    """Of running means of the ranks, in which the slow switches stand out."""
    from scipy.ndimage import uniform_filter1d
    from scipy.stats import rankdata

    smooth = uniform_filter1d(rankdata(draws, axis=0), SMOOTHING, axis=0)
    smooth = (smooth - smooth.mean(axis=0)) / np.maximum(smooth.std(axis=0), 1e-9)
    return smooth.T @ smooth / len(smooth)
