"""Correlations between pulsars: functions from (P, 3) unit vectors to a (P, P) matrix, Gamma."""

from collections.abc import Callable

import numpy as np


def hellings_downs(positions: np.ndarray) -> np.ndarray:
    """(3/2) x ln x - x/4 + 1/2 with x = (1 - cos angle) / 2, and 1 on the diagonal."""
    x = np.clip((1 - positions @ positions.T) / 2, 1e-300, 1)
    matrix = 1.5 * x * np.log(x) - x / 4 + 0.5
    np.fill_diagonal(matrix, 1.0)
    return matrix


def uncorrelated(positions: np.ndarray) -> np.ndarray:
    return np.eye(len(positions))


PATTERNS: dict[str, Callable[[np.ndarray], np.ndarray]] = {"hd": hellings_downs, "curn": uncorrelated}
