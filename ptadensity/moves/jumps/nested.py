"""Find the modes of a cheap likelihood, by climbing its level sets with a population of points.

This is nested sampling in steps of a quarter of the volume (Salomone et al., arXiv:1805.03924). Unlike tempering, it
follows a narrow peak while that still holds none of the mass. Its points only shape proposals.
"""

from collections.abc import Callable

import numpy as np

SURVIVORS = 96  # the best points, which go on to the next level
COPIES = 4  # of each survivor, so that a level keeps a quarter of the volume
LEAST_LEVELS = 6  # before the climb may end by LEFT_OVER
MOST_LEVELS = 60
LEFT_OVER = 0.05  # it ends when the best likelihood in all the volume left would add less than this share

Population = tuple[np.ndarray, np.ndarray]  # (N, D) points and their ln L
# From the level's index, the points to move and the survivors: moves under the prior, above the survivors' lowest ln L.
Mover = Callable[[int, Population, Population], Population]


def climb_levels(draws: Population, move: Mover) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Climb the likelihood's level sets from draws of the prior.

    It returns all the points passed, their ln L, and the logarithm of the prior volume that each stands for.
    """
    points, values = draws
    passed = []
    log_volume = 0.0
    log_evidence = -np.inf
    for level in range(MOST_LEVELS + 1):
        order = np.argsort(-values, kind="stable")
        points, values = points[order], values[order]
        each = log_volume - np.log(len(values))
        log_volume = each + np.log(SURVIVORS)
        log_evidence = np.logaddexp(log_evidence, each + np.logaddexp.reduce(values[SURVIVORS:]))
        settled = level >= LEAST_LEVELS and log_volume + values[0] < log_evidence + np.log(LEFT_OVER)
        first = 0 if settled or level == MOST_LEVELS else SURVIVORS
        passed.append((points[first:], values[first:], np.full(len(values) - first, each)))
        if not first:
            break
        points, values = points[:SURVIVORS], values[:SURVIVORS]
        copies = points.repeat(COPIES, axis=0), values.repeat(COPIES)
        points, values = move(level, copies, (points, values))
    points, values, log_volumes = map(np.concatenate, zip(*passed, strict=True))
    return points, values, log_volumes


def resample(log_weights: np.ndarray, count: int) -> np.ndarray:
    """Indices at even quantiles of the weights."""
    sums = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.searchsorted(sums, sums[-1] * (np.arange(count) + 0.5) / count)
