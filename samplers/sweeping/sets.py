"""Sets of coordinates that are proposed together, and how warm-up's draws say which those should be.

Two groups that can take each other's place mix slowly one at a time, since neither gives way while the other is held.
Their draws are then correlated, and one mixture that is fitted to both can move them.

A block's own coordinates can be in a set with its slow ones. So here all lie in one vector, with the slow ones first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from samplers.convergence.diagnostics import diagnose
from samplers.runtime.trees import AnyArray
from samplers.sweeping.mixtures import fit_mixture, standard_mixture
from samplers.sweeping.proposals import Mixture

LARGEST_SET = 6  # coordinates; with more, a draw from a fitted mixture is seldom accepted
SMOOTHING = 4  # draws. In running means, slow switches stand out against quick steps.
LEAST_CORRELATION = 0.35  # by which a group joins a set: four times the scatter of that in 400 independent draws

Vectors = Float[np.ndarray, "draws coordinates"]
Members = tuple[int, ...]  # the numbers of a set's groups, in rising order


class Group(NamedTuple):
    """Coordinates that always move together."""

    block: int
    places: Int[np.ndarray, " coordinates"]  # in the vector
    labels: Int[np.ndarray, " coordinates"]  # those with one label are redrawn together


class Sets(NamedTuple):
    """A table. Each group alone has the row of its number, and larger sets follow. Untried rows are empty."""

    blocks: Int[AnyArray, " sets"]
    places: Int[AnyArray, "sets size"]  # in the vector, or past its end
    labels: Int[AnyArray, "sets size"]  # as `propose` takes them
    mixture: Mixture


def groups_of(
    slow_labels: Int[np.ndarray, "groups size"],
    slow_blocks: Int[np.ndarray, " groups"],
    own_labels: Int[np.ndarray, "blocks size"],
) -> list[Group]:
    """Each row of the slow coordinates, and then each group of each block's own."""
    groups = []
    for number, row in enumerate(slow_labels):
        used = np.flatnonzero(row >= 0)
        groups.append(Group(int(slow_blocks[number]), number * len(row) + used, row[used]))
    for block, row in enumerate(own_labels):
        for label in np.unique(row[row >= 0]):
            used = np.flatnonzero(row == label)
            groups.append(Group(block, slow_labels.size + block * len(row) + used, np.zeros(len(used), int)))
    return groups


def longest_times(draws: Vectors, places: Sequence[Int[np.ndarray, " coordinates"]]) -> Float[np.ndarray, " groups"]:
    """The correlation time of each group's slowest coordinate, in draws.

    It is summed over all lags, since quick steps on a plateau can hide slow switches to a peak.
    """
    with np.errstate(all="ignore"):
        times = len(draws) / diagnose(draws[None]).ess_bulk
    times = np.where(np.isfinite(times), times, len(draws))
    return np.array([times[each].max(initial=1) for each in places])


def correlated_groups(groups: Sequence[Group], draws: Vectors) -> list[list[int]]:
    """For each group, itself and then those of its block that are most correlated with it, as far as a set has room."""
    found = [[number] for number in range(len(groups))]
    for block in {group.block for group in groups}:
        numbers = [number for number, group in enumerate(groups) if group.block == block and len(group.places)]
        if not numbers:
            continue
        sizes = np.array([len(groups[number].places) for number in numbers])
        correlations = _correlations(draws[:, np.concatenate([groups[number].places for number in numbers])])
        firsts = np.cumsum(sizes) - sizes
        between_groups = np.maximum.reduceat(np.maximum.reduceat(np.abs(correlations), firsts), firsts, axis=1)
        for first, number in enumerate(numbers):
            found[number] = [numbers[member] for member in _grown(first, between_groups, sizes)]
    return found


def _grown(
    first: int, correlations: Float[np.ndarray, "groups groups"], sizes: Int[np.ndarray, " groups"]
) -> list[int]:
    """Add to one group, again and again, the group that is most correlated with any member."""
    members = [first]
    while True:
        closeness = correlations[members].max(axis=0)
        closeness[members] = 0
        closeness[sizes > LARGEST_SET - sizes[members].sum()] = 0
        if closeness.max() < LEAST_CORRELATION:
            return members
        members.append(int(np.argmax(closeness)))


def _correlations(draws: Vectors) -> Float[np.ndarray, "coordinates coordinates"]:
    """The correlations between running means of the coordinates' ranks."""
    from scipy.ndimage import uniform_filter1d
    from scipy.stats import rankdata

    smooth = uniform_filter1d(rankdata(draws, axis=0), SMOOTHING, axis=0)
    smooth = (smooth - smooth.mean(axis=0)) / np.maximum(smooth.std(axis=0), 1e-9)
    return smooth.T @ smooth / len(smooth)


def fitted_sets(
    groups: Sequence[Group],
    members: Sequence[Members],
    draws: Vectors,
    weights: Float[np.ndarray, " draws"],
    least_width: float,
) -> Sets:
    """The table of the sets with these members, of which some may have none. Each gets a mixture of its own."""
    size = max(LARGEST_SET, *(len(group.places) for group in groups))
    blocks = np.zeros(len(members), int)
    places = np.full((len(members), size), draws.shape[1])
    labels = np.full((len(members), size), -1)
    for number, own in enumerate(members):
        if own:
            in_vector = np.concatenate([groups[member].places for member in own])
            blocks[number] = groups[own[0]].block
            places[number, : len(in_vector)] = in_vector
            labels[number, : len(in_vector)] = np.concatenate([groups[member].labels for member in own])

    counts = np.sum(labels >= 0, axis=1)
    mixture = standard_mixture(labels >= 0)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        used = np.ones((len(rows), count), bool)
        fitted = fit_mixture(draws[:, places[rows, :count]], weights, used, least_width, clusters=True)
        mixture.weights[rows] = fitted.weights
        mixture.log_heights[rows] = fitted.log_heights
        mixture.means[rows, :, :count] = fitted.means
        mixture.roots[rows, :, :count, :count] = fitted.roots
        mixture.inverse_roots[rows, :, :count, :count] = fitted.inverse_roots
    return Sets(blocks, places, labels, mixture)
