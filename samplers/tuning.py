"""The metric and the last touch to the step size, from a chain's warm-up history."""

import numpy as np

MAX_STRETCH = 1.5
MAX_ROUND_UP = 1.25  # raises the rejection rate by about half


def diagonal_metric(positions: np.ndarray, gradients: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """The inverse mass of each coordinate, from (draws, size) positions and gradients.

    sd(x) / sd(gradient) is the variance of an independent Gaussian coordinate, free of sampling noise. Where a
    coordinate is coupled to others, it is raised towards var(x) by up to MAX_STRETCH, as those mix slowest.
    """
    spread, steepness = positions.std(axis=0, dtype=float), gradients.std(axis=0, dtype=float)
    # A rare jump far into a tail must not set the scale. A normal's central 80% spans 2.56 deviations.
    spread = np.minimum(spread, np.ptp(np.quantile(positions, [0.1, 0.9], axis=0), axis=0) / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        metric = np.where(steepness > 0, spread / steepness * np.clip(spread * steepness, 1, MAX_STRETCH), spread**2)
    return np.where(np.isfinite(metric) & (metric > 0), metric, fallback)


def round_up_step_size(step_size: float, durations: np.ndarray) -> float:
    """Raise the step size a little where that saves a doubling of every trajectory.

    In a well-scaled posterior of many dimensions all trajectories turn at one time, and the `durations` of
    warm-up lie between once and twice that. If 2^d - 1 steps fall just short of it, NUTS doubles to almost a
    full period, misses the turn and may double again: up to four times the cost, for worse draws.
    """
    turn, median = np.quantile(durations, [0.15, 0.5])
    steps = 2 ** np.floor(np.log2(turn / step_size + 1)) - 1
    if turn < median / 2 or steps < 7 or turn / steps > MAX_ROUND_UP * step_size:
        return step_size
    return float(turn / steps)
