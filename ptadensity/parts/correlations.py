"""Fixed correlations between pulsars: functions from (P, 3) unit vectors to a (P, P) matrix, Gamma."""

from collections.abc import Callable

import numpy as np

from ptadensity.checks import finite_array
from ptadensity.errors import InputError

DIAGONAL_EXCESS = 1e-5  # enterprise adds it to the singular patterns, and it can move ln L by 0.8
ROUNDING = 1e-6  # of a user's matrix, relative to its largest entry


def hellings_downs_curve(cosines: np.ndarray) -> np.ndarray:
    """(3/2) x ln x - x/4 + 1/2 with x = (1 - cos angle) / 2."""
    x = np.clip((1 - cosines) / 2, 1e-300, 1)
    return 1.5 * x * np.log(x) - x / 4 + 0.5


def with_diagonal(matrix: np.ndarray, value: float) -> np.ndarray:
    return np.where(np.eye(matrix.shape[-1], dtype=bool), value, matrix)


def hellings_downs(positions: np.ndarray) -> np.ndarray:
    return with_diagonal(hellings_downs_curve(positions @ positions.T), 1.0)


def uncorrelated(positions: np.ndarray) -> np.ndarray:
    return np.eye(len(positions))


def monopole(positions: np.ndarray) -> np.ndarray:
    return with_diagonal(np.ones((len(positions),) * 2), 1 + DIAGONAL_EXCESS)


def dipole(positions: np.ndarray) -> np.ndarray:
    return with_diagonal(positions @ positions.T, 1 + DIAGONAL_EXCESS)


PATTERNS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "hd": hellings_downs,
    "curn": uncorrelated,
    "monopole": monopole,
    "dipole": dipole,
}


def checked_matrix(values: object, pulsars: int, name: str) -> np.ndarray:
    """`values` as a covariance between the pulsars, or an error that says why it is not one."""
    matrix = finite_array(values, f"{name}: the correlations", 2)
    if matrix.shape != (pulsars, pulsars):
        raise InputError(f"{name}: the correlation matrix has shape {matrix.shape}, but there are {pulsars} pulsars")
    if np.abs(matrix - matrix.T).max() > ROUNDING * np.abs(matrix).max():
        raise InputError(f"{name}: the correlation matrix is not symmetric")
    values = np.linalg.eigvalsh(matrix := (matrix + matrix.T) / 2)
    if values[0] < -ROUNDING * np.abs(matrix).max() * pulsars**0.5 or values[-1] <= 0:
        raise InputError(
            f"{name}: the correlation matrix is not positive definite (it has an eigenvalue {values[0]:.2g})"
        )
    return matrix
